"""Latencies, counts and volumes have one long tail, and are much nearer to normal on a log scale."""

from math import log1p
from typing import Any

import numpy as np

from shiftwatch.kernels.jit import Floats, row_subkernel, subkernel
from shiftwatch.kernels.live.samples import sort_few

SKEW_SAMPLE = 127
# A channel that has been skewed so far needs less to stay so.
SKEWED_STILL = 1.3
WIDER, WIDER_STILL = 1.6, 1.25  # the same for the mean step on each side. A walk's steps are alike on both
TAPER = 1.3  # the long side's 90% point over its quartile; 1.9 for a normal
STEEPEST = 0.7  # of the way from the base to where the logarithm ends


@row_subkernel
def unskewed(channel: Any, value: float) -> float:
    """The distance from the base, on the scale on which a shifted lognormal is normal.

    That is `knee * log(1 + distance / knee)`, and a straight line where the logarithm would plunge.
    """
    distance = value - channel.base
    if channel.knee == 0:
        return distance
    share = distance / channel.knee
    bend = max(share, -STEEPEST)
    return min(max(channel.knee * (log1p(bend) + (share - bend) / (1 - STEEPEST)), -1e150), 1e150)


@subkernel
def knee_of(values: Floats, is_known: bool, skewed: float) -> float:
    """The distance from the median to the end of the shifted lognormal with these 10% and 90% points; or 0.

    Values that seldom cross their median, or move no more on their long side, are skewed by chance.
    """
    count = min(SKEW_SAMPLE, len(values))
    sample = np.empty(count)
    for k in range(count):
        sample[k] = values[k * len(values) // count]
    sort_few(sample, count)
    middle = sample[count // 2]
    up, down = sample[count - 1 - count // 10] - middle, middle - sample[count // 10]
    if not 0 < min(up, down) * (SKEWED_STILL if is_known else skewed) < max(up, down):
        return 0.0
    quartile = sample[count - 1 - count // 4] - middle if up > down else middle - sample[count // 4]
    if max(up, down) < TAPER * quartile:  # a second mode, and no tail
        return 0.0
    crossings, long_steps, long_count, short_steps = 0, 0.0, 0, 0.0
    for i in range(1, len(values)):
        step = min(abs(values[i] - values[i - 1]), up + down)
        if (values[i] > middle) != (values[i - 1] > middle):
            crossings += 1
        elif (values[i] > middle) == (up > down):
            long_steps, long_count = long_steps + step, long_count + 1
        else:
            short_steps += step
    short_count = len(values) - 1 - crossings - long_count
    if long_steps * short_count < (WIDER_STILL if is_known else WIDER) * short_steps * long_count:
        return 0.0
    return up * down / (up - down) if crossings >= max(len(values) // 12, 8 if is_known else 12) else 0.0
