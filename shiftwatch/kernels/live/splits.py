"""The search for a change in the mean of several series. NaN is skipped."""

from math import isnan

import numpy as np

from shiftwatch.kernels.jit import Floats, Ints, brief_kernel, kernel

COUNT, SUM = range(2)  # the rows of `totals`
LANES = 128  # values that are added side by side, at the least


@kernel
def total_columns(series: Floats, totals: Floats) -> None:
    """Fill `totals` with each column's count and sum. Several rows are taken as one, so that SIMD pays."""
    d, flat = series.shape[1], series.ravel()
    lanes = d * (1 + LANES // d)
    counts, sums = np.empty(lanes), np.empty(lanes)
    for k in range(lanes):
        counts[k] = sums[k] = 0.0
    for start in range(0, len(flat), lanes):
        for k in range(min(lanes, len(flat) - start)):
            value = flat[np.uint64(start + k)]  # an unsigned index needs no check for counting from the end
            counts[k] += 0.0 if isnan(value) else 1.0
            sums[k] += 0.0 if isnan(value) else value
    for j in range(d):
        count = total = 0.0
        for k in range(j, lanes, d):
            count, total = count + counts[k], total + sums[k]
        totals[COUNT, j], totals[SUM, j] = count, total


@brief_kernel
def add_gains(series: Floats, j: int, totals: Floats, variance: float, first: int, gains: Floats) -> None:
    """Add to `gains[k]` the scaled squares in column j that a split before row `first + k` explains."""
    count, total, after, right = totals[COUNT, j], totals[SUM, j], 0.0, 0.0
    for i in range(len(series) - 1, first - 1, -1):
        if not isnan(series[i, j]):
            right += series[i, j]
            after += 1.0
        if after > 0.0 and after < count and i - first < len(gains):
            contrast = right * count - total * after
            gains[i - first] += contrast * contrast / (after * (count - after) * count * variance)


@brief_kernel
def project_rows(series: Floats, columns: Ints, weights: Floats, along: Floats) -> None:
    """Each row's sum over some columns. Every column has a weight."""
    for i in range(len(along)):
        total = 0.0
        for c in range(len(columns)):
            j = np.uint64(columns[c])
            total += 0.0 if isnan(series[i, j]) else series[i, j] * weights[j]
        along[i] = total


@brief_kernel
def span_above(gains: Floats, least: float) -> tuple[int, int]:
    """The first and the last that reach `least`, which one must."""
    low, high = 0, len(gains) - 1
    while low < high and gains[low] < least:
        low += 1
    while low < high and gains[high] < least:
        high -= 1
    return low, high
