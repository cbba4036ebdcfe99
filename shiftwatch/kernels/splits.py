"""The exhaustive search for a change in the mean of several series."""

from math import isnan

import numpy as np

from shiftwatch.kernels.jit import Floats, Ints, kernel

MOST_LINK = 0.7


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


@kernel
def contrast_splits(series: Floats, variances: Floats, splits: Ints, found: Floats) -> None:
    """For each of the rising `splits` and each column, give three numbers about the rows after it.

    They are the shift of the mean, its statistic, and the long-run variance over the one given, or 1 if more.
    """
    n, d = series.shape
    # Each column's count and sum; from the split on, those, the squares and neighbours' products; the last.
    sums = np.zeros((7, d))
    for i in range(n):
        for j in range(d):
            sums[0, j] += 0.0 if isnan(series[i, j]) else 1.0
            sums[1, j] += 0.0 if isnan(series[i, j]) else series[i, j]
    row = n
    for s in range(len(splits) - 1, -1, -1):
        while row > splits[s]:
            row -= 1
            for j in range(d):
                value = 0.0 if isnan(series[row, j]) else series[row, j]
                sums[2, j] += 0.0 if isnan(series[row, j]) else 1.0
                sums[3, j] += value
                sums[4, j] += value * value
                sums[5, j] += value * sums[6, j]
                sums[6, j] = value
        for j in range(d):
            after, before = sums[2, j], sums[0, j] - sums[2, j]
            mean = sums[3, j] / max(after, 1.0)
            shift = mean - (sums[1, j] - sums[3, j]) / max(before, 1.0)
            squares = max(sums[4, j] - after * mean * mean, 1e-9)
            link = min(max((sums[5, j] - (after - 1) * mean * mean) / squares, 0.0), MOST_LINK)
            found[0, s, j] = shift
            found[1, s, j] = shift * shift * before * after / (max(sums[0, j], 1.0) * variances[j])
            found[2, s, j] = max(squares / max(after, 1.0) * (1 + link) / (1 - link) / variances[j], 1.0)
