"""The exhaustive search for a change in the mean of several series."""

from math import isnan

from shiftwatch.kernels.jit import Floats, kernel


@kernel
def scan_splits(series: Floats, weights: Floats, gains: Floats) -> None:
    """Add to `gains[k]` the weighted sum of squares that a split before row k explains. NaN is skipped."""
    n = len(series)
    for j in range(series.shape[1]):
        total = count = 0.0
        for i in range(n):
            if not isnan(series[i, j]):
                total += series[i, j]
                count += 1
        left = before = 0.0
        for i in range(n):
            if 0 < before < count:
                contrast = total * before - left * count
                gains[i] += weights[j] * contrast * contrast / (before * (count - before) * count)
            if not isnan(series[i, j]):
                left += series[i, j]
                before += 1
