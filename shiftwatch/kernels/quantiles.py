"""Quantiles that pass over NaN, in loops that compile quickly. numba's own sort takes seconds."""

from math import isnan, nan

import numpy as np

from shiftwatch.kernels.jit import Floats, kernel, subkernel


@kernel
def quantile_of(values: Floats, first: int, count: int, stride: int, share: float, room: Floats) -> float:
    """Of `count` values, `stride` apart: the one at or below this share of those that are there, or NaN."""
    n = 0
    for k in range(count):
        room[n] = values[first + k * stride]
        n += not isnan(room[n])
    if n == 0:
        return nan
    wanted, low, high = int(share * (n - 1)), 0, n - 1
    while low < high:  # Hoare's selection
        pivot, i, j = room[wanted], low, high
        while i <= j:
            while room[i] < pivot:
                i += 1
            while pivot < room[j]:
                j -= 1
            if i <= j:
                room[i], room[j] = room[j], room[i]
                i, j = i + 1, j - 1
        low, high = i if j < wanted else low, j if wanted < i else high
    return room[wanted]


@subkernel
def running_median(values: Floats, start: int, stop: int, width: int, medians: Floats) -> None:
    """Of the values that are there, over an odd window of about `width` with mirrored ends. NaN stays."""
    places, n = np.empty(stop - start, np.int64), 0
    for i in range(start, stop):
        medians[i], places[n] = nan, i
        n += not isnan(values[i])
    half = min(width // 2, (n - 1) // 2)
    window, size = np.empty(2 * max(half, 0) + 1), 0
    for k in range(-half, n + half if n else -half):
        place, value = size, values[places[_mirrored(k, n)]]
        if size == len(window):  # the new value takes the oldest one's place, and moves to its own
            oldest, place, high = values[places[_mirrored(k - size, n)]], 0, size - 1
            while place < high:
                middle = (place + high) >> 1
                place, high = (middle + 1, high) if window[middle] < oldest else (place, middle)
        else:
            size += 1
        while place > 0 and window[place - 1] > value:
            window[place], place = window[place - 1], place - 1
        while place < size - 1 and window[place + 1] < value:
            window[place], place = window[place + 1], place + 1
        window[place] = value
        if k >= half:
            medians[places[k - half]] = window[half]


@subkernel
def _mirrored(k: int, n: int) -> int:
    return -1 - k if k < 0 else 2 * n - 1 - k if k >= n else k


@subkernel
def bridge(values: Floats, start: int, stop: int) -> None:
    """Fill gaps by straight lines, and hold the ends."""
    last = -1
    for i in range(start, stop):
        if not isnan(values[i]):
            for gap in range(start if last < 0 else last + 1, i):
                values[gap] = (
                    values[i]
                    if last < 0
                    else values[last] + (values[i] - values[last]) * (gap - last) / (i - last)
                )
            last = i
    for gap in range(last + 1, stop if last >= 0 else 0):
        values[gap] = values[last]
