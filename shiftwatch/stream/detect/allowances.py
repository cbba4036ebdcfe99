"""What can explain a crossing without a change: drift, swings that channels share, and errors of the fit."""

import numpy as np

from shiftwatch.kernels.jit import Floats
from shiftwatch.kernels.live import dependence
from shiftwatch.kernels.swings import direction_of_move, raise_limits
from shiftwatch.stream.detect.calibration import rate_of_test, thresholds
from shiftwatch.stream.detect.engine import Engine
from shiftwatch.stream.models.base import Evidence, Model
from shiftwatch.stream.refine.columns import contrast, project, totals_of
from shiftwatch.stream.refine.jumps import is_shared_trend, is_trend

PLAIN_INFLATION = 1.5
PLAIN_LEVERAGE = 1.3
OWN_MOVE = 0.7  # a move that is this much in one component is for its own allowances to judge


def adopt_trend(model: Model, engine: Engine, evidence: Evidence, window: int) -> bool:
    """A slight trend shows only now, in all the rows together. If that is all, mark it for the next fit."""
    arrays, k = engine.arrays, model.layout.residuals
    split = max(len(evidence.scores) - arrays.windows[window], 1)
    shifts, statistics = contrast(evidence.scores[:split], evidence.scores[split:])
    statistics /= arrays.variances[window]
    top = int(model.layout.owners[np.argmax(statistics)])
    if statistics[top] < statistics[k:].max() / 3 or model.own_order is not None:
        return False
    # Where many channels trend, each may be too faint to tell, so all get a slope.
    may_share = k > 1 and abs(shifts[top]) < 1.5 and not arrays.channels["trending"].all()
    if may_share and is_shared_trend(evidence.scores, k):
        arrays.channels["trending"] = 1
        return True
    series = (evidence.scores if arrays.channels["filtered"][top] else evidence.residuals)[:, top]
    if arrays.channels["trending"][top] or not is_trend(series, slight=abs(shifts[top]) < 1):
        return False
    arrays.channels["trending"][top] = 1
    return True


def excuse_extrapolation(model: Model, engine: Engine, evidence: Evidence, window: int) -> bool:
    """Allow for the fit's own errors until the next fit, and say whether they explain the crossing."""
    arrays = engine.arrays
    least = model.extrapolation(evidence, max(len(evidence.scores) - int(arrays.windows[window]), 1))
    if least <= PLAIN_LEVERAGE:
        return False
    np.maximum(arrays.variances, least, out=arrays.variances)
    before = arrays.ratios.max()
    engine.refill(evidence.scores)
    return bool(arrays.ratios.max() < min(before, 1))


def allow_for_swings(engine: Engine, scores: Floats, window: int) -> None:
    """Raise the limits until the next fit, if the rows before the window swing the way that it has moved.

    Each channel may hold too little of such swings for its own fit to see. The direction comes from the
    window alone, so the rows before it give an unbiased measure.
    """
    arrays, families = engine.arrays, engine.layout.families
    windows, raised = arrays.windows.tolist(), False
    length, split = windows[window], len(scores) - windows[window]
    if split <= 0 or max([family.size for family in families]) == 1:
        return
    before, direction = scores[:split], np.empty(scores.shape[1])
    old, new = totals_of(before), totals_of(scores[split:])
    for f, family in enumerate(families):
        first, stop = family.first, family.stop
        if family.size == 1 or direction_of_move(old, split, new, length, first, stop, direction) > OWN_MOVE:
            continue
        variance, inflation = _long_run(project(before, np.arange(first, stop), direction), windows[-1])
        if inflation.item(_scale(length)) >= PLAIN_INFLATION:
            used, raised = tuple(windows[arrays.families.item(f, 2) :]), True
            levels = thresholds(used, rate_of_test(family, engine.budget), 1.0)
            bank = arrays.windows, arrays.families, f, arrays.variances, arrays.limits
            raise_limits(direction, variance, inflation, split, levels, *bank)
    if raised:
        engine.refill(scores)


def _scale(window: int) -> int:
    """The first at which `inflation` is for sums of so many rows."""
    return (window - 1).bit_length() - 1


def _long_run(series: Floats, longest: int) -> tuple[float, Floats]:
    """The series' variance, and in a column how much more its sums vary at each scale."""
    scales = _scale(longest) + 1
    links, inflation, moments = np.empty((scales, 1)), np.empty((scales, 1)), np.empty((3, 1))
    dependence.measure_links(series.reshape(-1, 1), links, moments)
    dependence.inflation(links, moments[0], inflation)
    return moments.item(1, 0), inflation
