"""A family's scores as unit vectors, whose products are their correlations."""

from math import isnan, sqrt

from shiftwatch.kernels.jit import Floats, flat_kernel

LEAST_SIZE = 1e-6  # scores that vary less are taken to be constant


@flat_kernel
def standardise(scores: Floats, first: int, units: Floats) -> tuple[int, int, int, float]:
    """Fill `units` with the columns from `first` on, centred and of length 1; or 0, if missing or constant.

    Returns the number of columns with scores, of those that vary and of rows with scores, and the variance of
    such a row's sum of squares.
    """
    n, size = units.shape
    active = varying = rows = 0
    for j in range(size):
        count = total = squares = 0.0
        for i in range(n):
            count += not isnan(scores[i, first + j])
            total += 0.0 if isnan(scores[i, first + j]) else scores[i, first + j]
        mean = total / max(count, 1.0)
        for i in range(n):
            units[i, j] = 0.0 if isnan(scores[i, first + j]) else scores[i, first + j] - mean
            squares += units[i, j] * units[i, j]
        factor = 1 / sqrt(squares) if squares > LEAST_SIZE**2 else 0.0
        active, varying = active + (count > 0), varying + (factor > 0)
        for i in range(n):
            units[i, j] *= factor
    fourth = 0.0
    for i in range(n):
        energy, is_seen = 0.0, False
        for j in range(size):
            energy, is_seen = energy + units[i, j] * units[i, j], is_seen | (not isnan(scores[i, first + j]))
        rows, fourth = rows + is_seen, fourth + energy * energy
    rows = max(rows, 1)
    return active, varying, rows, fourth / rows - (varying / rows) ** 2
