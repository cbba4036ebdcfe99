"""The steps on either side of the Fourier transforms that look for a period."""

from math import isnan

import numpy as np

from shiftwatch.kernels.jit import Floats, kernel
from shiftwatch.kernels.quantiles import quantile_of


@kernel
def clip_and_centre(series: Floats, tail: float, centred: Floats) -> None:
    """From the median, as a share of the range without this much of each tail. A gap is 0."""
    n, room = len(series), np.empty(len(series) + 1)
    low, high = quantile_of(series, 0, n, 1, tail, room), quantile_of(series, 0, n, 1, 1 - tail, room)
    middle = quantile_of(series, 0, n, 1, 0.5, room)
    for i in range(n):
        is_there = high > low and not isnan(series[i])
        centred[i] = (min(max(series[i], low), high) - middle) / (high - low) if is_there else 0.0


@kernel
def fall_from_peak(pairs: Floats, differences: Floats, fewest: float) -> None:
    """In place, each mean difference's fall from the greatest so far, as a share. 0 with too few pairs."""
    peak = 0.0
    for lag in range(len(pairs)):
        mean = differences[lag] / max(pairs[lag], 1.0) if pairs[lag] > fewest else 0.0
        peak = max(peak, mean)
        differences[lag] = 1 - mean / peak if pairs[lag] > fewest and peak > 1e-9 else 0.0
