"""A network needs stationary channels, so prices and running totals are fitted by their steps."""

from dataclasses import replace

import numpy as np

from shiftwatch.batch.forms import Levels, forms_of
from shiftwatch.batch.preparation import TRANSFORMS, check_transformable
from shiftwatch.batch.wording import kinds_in_words, listed
from shiftwatch.data.checks import choice
from shiftwatch.data.panel import Panel
from shiftwatch.kernels.jit import Bools, Floats
from shiftwatch.stats.design import standardise
from shiftwatch.stats.gaps import held
from shiftwatch.stats.kinds import REVERTING

PERSISTENT = 0.85  # the least autocorrelation of a channel that wanders, however few its rows are


class Stationary:
    """`panel` is what is fitted. Its rows are the data's, so steps have none in the first."""

    def __init__(self, data: Panel, transform: str | None) -> None:
        self.transform = None if transform is None else choice("transform", transform, TRANSFORMS)
        check_transformable(data, transform)
        forms, wanders = np.array(forms_of(data.values, transform), dtype=object), _wanders(data.values)
        if np.mean(forms == "price") >= 0.5:  # among prices, a doubtful one is a price too
            forms[(forms == "gauge") & wanders & ~(data.values <= 0).any(axis=0)] = "price"
        forms[forms == "angle"] = "gauge"
        self._levels = levels = Levels(data.values, forms.tolist())
        self.panel = replace(data, values=levels.steps(levels.values)) if levels.stepped.any() else data
        kinds = {
            name: form for name, form in zip(data.names, forms, strict=True) if form in ("price", "total")
        }
        self.notes = kinds_in_words(kinds)
        if doubtful := [data.names[j] for j in np.flatnonzero(wanders & (forms == "gauge"))]:
            self.notes.append(
                f"No steady level was found in {listed(doubtful)}, so edges may be missed or false: "
                "try transform diff, or log-return for prices."
            )

    def restored(self, forecasts: Floats, stop: int) -> Floats:
        """Forecasts of `panel` from its first `stop` rows, as forecasts of the data."""
        levels = self._levels
        summed = held(levels.values[:stop])[-1] + np.cumsum(forecasts, axis=0)
        return levels.unlogged(np.where(levels.stepped, summed, forecasts))


def _wanders(values: Floats) -> Bools:
    """By Dickey and Fuller's statistic, from how small the standardised steps are."""
    steps = np.diff(standardise(values).values, axis=0)
    count = np.maximum((steps == steps).sum(axis=0), 1)
    pull = np.nansum(steps**2, axis=0) / count / 2  # 1 - rho
    return (pull > 0) & (pull < np.minimum(REVERTING / count, 1 - PERSISTENT))
