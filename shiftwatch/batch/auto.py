"""The default method: pick one that suits the data, and say why."""

from dataclasses import replace
from typing import Any

import numpy as np

from shiftwatch.batch.segmentation import Segmentation, fit_segments
from shiftwatch.batch.sparse.moseg import segment_moseg
from shiftwatch.batch.sparse.tbfl import segment_tbfl
from shiftwatch.batch.trend import segment_trend
from shiftwatch.batch.trend.cleaning import pulled_in
from shiftwatch.batch.wording import listed
from shiftwatch.data.panel import Panel
from shiftwatch.stats.design import INTERCEPT, fill_gaps, fit_with_intercept, with_intercept

LEAST_REGRESSION_ROWS = 60
WILD_DEVIATIONS = 8.0


def segment_auto(data: Panel, target: Panel | None, *, alpha: float | None = None) -> Segmentation:
    """Method trend without y. With it, MOSEG for one response and TBFL for several."""
    options: dict[str, Any] = {} if alpha is None else {"alpha": alpha}
    if target is None:
        result = segment_trend(data, None, **options)
        return replace(result, reason=f"Each channel was searched for changes of its own.{_notes(result)}")

    answered = int(np.count_nonzero(~np.isnan(target.values).all(axis=1)))
    if answered < LEAST_REGRESSION_ROWS:
        reason = f"{answered} rows have a response, too few to refit, so one fit's errors were searched."
        return replace(_segment_errors(data, target, options), reason=reason)

    (x, wild_x), (y, wild_y) = _without_wild_values(data), _without_wild_values(target)
    if len(target.names) == 1:
        result = segment_moseg(x, y, **options)
        reason = "With one response, MOSEG searched its regression on the other columns."
    else:
        result = segment_tbfl(x, y, **options)
        reason = f"With {len(target.names):,} responses, TBFL searched their regressions together."
    if wild := wild_x + wild_y:
        reason += f" Wild values left out: {wild:,}."
    return replace(result, data=data, target=target, reason=reason)


def _without_wild_values(panel: Panel) -> tuple[Panel, int]:
    """A lone value far from its neighbours would steer every lasso fit that holds it. It becomes a gap."""
    clipped = np.column_stack([pulled_in(column, 2, WILD_DEVIATIONS) for column in panel.values.T])
    wild = (clipped < panel.values) | (clipped > panel.values)
    return replace(panel, values=np.where(wild, np.nan, panel.values)), int(wild.sum())


def _segment_errors(data: Panel, target: Panel, options: dict[str, float]) -> Segmentation:
    x, y = fill_gaps(data.values), target.values
    seen = ~np.isnan(y).all(axis=1)
    if x.shape[1] > seen.sum() // 3:
        x = x[:, :0]  # so many regressors would fit anything, so y is followed alone
    errors = y - with_intercept(x) @ fit_with_intercept(x[seen], fill_gaps(y)[seen]).T
    errors[np.abs(errors) < 1e-9 * np.abs(fill_gaps(y)).max(axis=0)] = 0.0
    result = segment_trend(replace(target, values=errors), None, **options)
    segments = fit_segments(data.values, y, result.changes)
    return replace(result, segments=segments, regressors=(INTERCEPT, *data.names), data=data, target=target)


def _notes(result: Segmentation) -> str:
    """What method trend did to the data before it looked for changes."""
    settings, notes = result.settings, []
    if names := settings["flickering"]:
        notes.append(f"Switching back and forth between levels was not counted as change in {listed(names)}.")
    if settings["outliers"]:
        notes.append(
            f"Stray values that were limited, so as not to count as changes: {settings['outliers']:,}."
        )
    if names := settings["erratic"]:
        subject = "the series" if len(result.responses) == 1 else listed(names)
        notes.append(f"There is no steady noise in {subject}, so main turns are reported without a test.")
    return "".join(f" {note}" for note in notes)
