"""From a detection on the standardised series to a `Segmentation` in the user's rows and units."""

import numpy as np

from shiftwatch.batch.mosum.detect import Detection
from shiftwatch.batch.mosum.model import Mask, over_lags
from shiftwatch.batch.segmentation import Segment, Segmentation, fit_segments
from shiftwatch.data.panel import Name, Panel
from shiftwatch.stats.design import INTERCEPT, Floats, lag_names, standardise
from shiftwatch.stats.gaps import without_spikes
from shiftwatch.stats.lags import lagged_model


def as_segmentation(
    method: str,
    data: Panel,
    target: Panel | None,
    detection: Detection,
    series: Panel,
    channels: list[tuple[Name, ...]],
    fitted: Mask | None,
) -> Segmentation:
    """Put the detection on the user's rows, and fit each segment of `series` in its own units."""
    order, places = detection.model.order, detection.model.places
    statistic = np.full(len(data), np.nan)
    statistic[places] = detection.path
    regressors, responses = lagged_model(series.values, None if target is None else target.values, order)
    usable = np.zeros(len(data), dtype=bool)
    usable[places] = True
    for change in detection.changes:
        usable[change : change + order] = False  # their lags belong to the regime before
    responses = np.where(usable[order:, None], np.nan_to_num(responses), np.nan)
    mask = None if fitted is None else over_lags(fitted, order, target is not None)
    segments = _fit_restricted(regressors, responses, detection.changes, order, mask)
    now, lagging = ((), series.names) if target is None else (series.names, series.names + target.names)
    settings = detection.settings
    if skipped := len(data) - order - len(places):
        settings["skipped_rows"] = skipped
    return Segmentation(
        method=method,
        changes=detection.changes,
        intervals=detection.intervals,
        channels=channels,
        statistic=statistic,
        threshold=detection.thresholds[0],
        segments=segments,
        responses=(target or series).names,
        regressors=(INTERCEPT, *now, *lag_names(lagging, order)),
        data=data,
        target=target,
        settings=settings,
    )


def _fit_restricted(
    regressors: Floats, responses: Floats, changes: list[int], skip: int, fitted: Mask | None
) -> list[Segment]:
    segments = fit_segments(regressors, responses, changes, skip)
    for i, used in enumerate([] if fitted is None or fitted.all() else fitted.T):
        alone = fit_segments(regressors[:, used[1:]], responses[:, [i]], changes, skip)
        for segment, equation in zip(segments, alone, strict=True):
            segment.coefficients[i] = 0.0
            segment.coefficients[i, used] = equation.coefficients[0]
    return segments


def nothing_varies(method: str, data: Panel, target: Panel | None) -> Segmentation:
    modelled = target or data
    n = len(data)
    return Segmentation(
        method=method,
        changes=[],
        intervals=[],
        channels=[],
        statistic=np.full(n, np.nan),
        threshold=np.inf,
        segments=[Segment(0, n, standardise(without_spikes(modelled.values)).centre[:, None])],
        responses=modelled.names,
        regressors=(INTERCEPT,),
        data=data,
        target=target,
        reason="The data is constant.",
    )
