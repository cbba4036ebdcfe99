"""What can explain a crossing without a change: drift, swings that channels share, and errors of the fit."""

import numpy as np

from shiftwatch.kernels.jit import Floats
from shiftwatch.kernels.live import dependence
from shiftwatch.stream.detect.calibration import rate_of_test, thresholds
from shiftwatch.stream.detect.engine import Engine
from shiftwatch.stream.models.base import Evidence, Model
from shiftwatch.stream.refine.jumps import is_shared_trend, is_trend
from shiftwatch.stream.refine.localisation import contrast_at, known

PLAIN_INFLATION = 1.5
PLAIN_LEVERAGE = 1.3
OWN_MOVE = 0.7  # a move that is this much in one component is for its own allowances to judge


def adopt_trend(model: Model, engine: Engine, evidence: Evidence, window: int) -> bool:
    """A slight trend shows only now, in all the rows together. If that is all, mark it for the next fit."""
    arrays, k = engine.arrays, model.layout.residuals
    split = max(len(evidence.scores) - arrays.windows[window], 1)
    shifts, statistics, _ = contrast_at(evidence.scores, arrays.variances[window], split)
    top = int(model.layout.owners[np.argmax(statistics)])
    if statistics[top] < statistics[k:].max() / 3 or model.own_order is not None:
        return False
    # Where many channels trend, each may be too faint to tell, so all get a slope.
    may_share = k > 1 and abs(shifts[top]) < 1.5 and not arrays.channels["trending"].all()
    if may_share and is_shared_trend(evidence.scores[:, :k]):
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
    arrays, raised = engine.arrays, False
    split = len(scores) - arrays.windows[window]
    scales = np.ceil(np.log2(arrays.windows)).astype(int) - 1
    for f, family in enumerate(engine.layout.families if split > 0 else ()):
        if family.size == 1:
            continue
        members = known(scores[:, family.members])
        direction = members[split:].mean(axis=0) - members[:split].mean(axis=0)
        direction /= max(np.sqrt((direction**2).sum()), 1e-12)
        variance, inflation = _long_run((members[:split] * direction).sum(axis=1), scales[-1] + 1)
        if inflation[scales[window]] < PLAIN_INFLATION or (direction**2).max() > OWN_MOVE:
            continue
        used, raised = slice(arrays.families[f, 2], None), True
        windows, long_run = arrays.windows[used], variance * inflation[scales[used]]
        variances = arrays.variances[used, family.members]
        np.maximum(variances, 1 + np.outer(long_run - variance, direction**2), out=variances)
        levels = thresholds(tuple(windows.tolist()), rate_of_test(family, engine.budget), 1.0)
        levels = levels * (1 + levels * np.minimum(windows / split, 0.25) / 4)  # Student's tails
        excess = levels * long_run * (direction**2 / variances).sum(axis=1)
        arrays.limits[used, f, 2] = np.minimum(arrays.limits[used, f, 2], 1 / excess)
    if raised:
        engine.refill(scores)


def _long_run(series: Floats, scales: int) -> tuple[float, Floats]:
    """The series' variance, and how much more its sums vary at each scale."""
    links, inflation, moments = np.empty((scales, 1)), np.empty((scales, 1)), np.empty((3, 1))
    dependence.measure_links(series[:, None].copy(), links, moments)
    dependence.inflation(links, moments[0], inflation)
    return float(moments[1, 0]), inflation[:, 0]
