"""Slow swings that many channels share. Each channel may hold too little of them for its own fit to see."""

import numpy as np

from shiftwatch.kernels.jit import Floats
from shiftwatch.kernels.live import dependence
from shiftwatch.stream.calibration import rate_of_test, thresholds
from shiftwatch.stream.engine import Engine

PLAIN_INFLATION = 1.5
OWN_MOVE = 0.7  # a move that is this much in one component is for its own allowances to judge


def allow_for_swings(engine: Engine, scores: Floats, window: int) -> bool:
    """Raise the limits until the next fit, if the rows before the window swing the way that it has moved.

    The direction comes from the window alone, so the rows before it give an unbiased measure.
    """
    arrays, raised = engine.arrays, False
    split = len(scores) - arrays.windows[window]
    scales = np.ceil(np.log2(arrays.windows)).astype(int) - 1
    for f, family in enumerate(engine.layout.families if split > 0 else ()):
        if family.size == 1:
            continue
        members = np.nan_to_num(scores[:, family.members])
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
    return raised


def _long_run(series: Floats, scales: int) -> tuple[float, Floats]:
    """The series' variance, and how much more its sums vary at each scale."""
    links, inflation, moments = np.empty((scales, 1)), np.empty((scales, 1)), np.empty((3, 1))
    dependence.measure_links(series[:, None].copy(), links, moments)
    dependence.inflation(links, moments[0], inflation)
    return float(moments[1, 0]), inflation[:, 0]
