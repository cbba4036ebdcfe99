"""Recognise a running total, such as a counter or a meter."""

import numpy as np

from shiftwatch.kernels.jit import Floats
from shiftwatch.stats.cycles.shape import lag_one


def is_total(values: Floats, *, is_known: bool = False) -> bool:
    """It only rises, but for resets to less than half. The steps of a steep trend under noise alternate."""
    steps = values[1:] - values[:-1]
    falls = steps < 0
    resets = int(np.count_nonzero(falls))
    if resets >= len(steps) / 10 if is_known else resets > 1 + len(values) // 20:
        return False
    if values.min() < 0 or (values[1:][falls] > values[:-1][falls] / 2).sum() > is_known * len(values) // 200:
        return False
    if is_known:
        return True
    rises = steps[~falls]
    if np.count_nonzero(rises) < max(len(rises) / 10, 8 * resets):
        return False
    is_even = np.ptp(rises) <= 1e-6 * rises.max()
    return resets > 0 or (not is_even and lag_one((rises - rises.mean()) / rises.max()) > -0.3)
