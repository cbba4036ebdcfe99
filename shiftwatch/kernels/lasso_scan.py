"""Lasso fits on a window that slides along the rows."""

import numpy as np

from shiftwatch.kernels.jit import Floats, Ints, fast_kernel
from shiftwatch.kernels.lasso import lasso


@fast_kernel
def sliding_lasso(
    x: Floats, y: Floats, starts: Ints, width: int, penalties: Floats, tolerance: float, betas: Floats
) -> None:
    """Fill `betas[penalty, window]` with the fit to the `width` rows from each of the rising `starts`.

    Column 0 of x holds ones, and its coefficient is free. Each fit starts from the last window's.
    """
    p = x.shape[1]
    sums, cross = np.zeros((p, p)), np.zeros(p)
    gram, centred_cross, weights = np.zeros((p, p)), np.zeros(p), np.zeros(p)
    current = np.zeros((len(penalties), p))
    low = high = starts[0]
    for window in range(len(starts)):
        start = starts[window]
        _add_rows(x, y, low, min(start, high), -1.0, sums, cross)
        _add_rows(x, y, max(start, high), start + width, 1.0, sums, cross)
        low, high = start, start + width
        for j in range(1, p):
            mean = sums[0, j] / width
            centred_cross[j] = (cross[j] - mean * cross[0]) / width
            for i in range(1, p):
                gram[j, i] = (sums[j, i] - mean * sums[0, i]) / width
        for level in range(len(penalties)):
            for j in range(p):
                weights[j] = penalties[level]
            lasso(gram, centred_cross, weights, current[level], tolerance)
            intercept = cross[0]
            for j in range(1, p):
                betas[level, window, j] = current[level, j]
                intercept -= current[level, j] * sums[0, j]
            betas[level, window, 0] = intercept / width


@fast_kernel
def _add_rows(x: Floats, y: Floats, start: int, stop: int, sign: float, sums: Floats, cross: Floats) -> None:
    for first in range(start, stop, 32):  # a few rows at a time stay in the cache
        for j in range(x.shape[1]):
            for t in range(first, min(first + 32, stop)):
                weight = sign * x[t, j]
                cross[j] += weight * y[t]
                for i in range(x.shape[1]):
                    sums[j, i] += weight * x[t, i]
