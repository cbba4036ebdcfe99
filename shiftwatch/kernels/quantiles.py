"""Quantiles that pass over NaN, in loops that compile quickly. numba's own sort takes seconds."""

from math import inf, isnan, nan

import numpy as np

from shiftwatch.kernels.jit import Floats, kernel, subkernel


@kernel
def quantile_of(values: Floats, first: int, count: int, stride: int, share: float, room: Floats) -> float:
    """Of `count` values, `stride` apart: the one at or below this share of those that are there, or NaN."""
    n = np.uint64(0)
    for k in range(count):
        room[n] = value = values[np.uint64(first + k * stride)]
        n += np.uint64(value == value)
    size = int(n)
    wanted = int(share * (size - 1))
    # Quickselect that counts, and then keeps one side. No branch depends on a value, so none is mispredicted.
    while size > 1:
        one, two, three = room[size >> 2], room[size >> 1], room[size - 1]
        pivot, below, above = max(min(one, two), min(max(one, two), three)), 0, 0
        for i in range(size):
            below, above = below + (room[i] < pivot), above + (room[i] > pivot)
        if below <= wanted < size - above:
            return pivot
        side, n = 1.0 if wanted < below else -1.0, np.uint64(0)
        for i in range(size):
            room[n] = value = room[i]
            n += np.uint64(side * value < side * pivot)
        wanted, size = wanted if wanted < below else wanted - size + above, int(n)
    return room[0] if size else nan


@subkernel
def running_median(values: Floats, start: int, stop: int, width: int, medians: Floats) -> None:
    """Of the values that are there, over an odd window of about `width` with mirrored ends. NaN stays."""
    places, n = np.empty(stop - start, np.int64), 0
    for i in range(start, stop):
        medians[i], places[n] = nan, i
        n += not isnan(values[i])
    half = min(width // 2, (n - 1) // 2)
    size = 2 * max(half, 0) + 1
    # The sorted window lies between -inf and inf, and each is made from the last in one pass with no branch.
    room = (size + 7) // 8 * 8
    window, following = np.empty(room + 2), np.empty(room + 2)
    for i in range(room + 2):
        window[i] = following[i] = inf if i else -inf
    for k in range(-half, n + half if n else -half):
        value = values[places[_mirrored(k, n)]]
        oldest = values[places[_mirrored(k - size, n)]] if k > half else inf
        for i in range(room):
            low, middle, high = window[i], window[i + 1], window[i + 2]
            low, high = low if low < oldest else middle, middle if middle < oldest else high
            high = high if high < value else value
            following[i + 1] = low if low > high else high
        window, following = following, window
        if k >= half:
            medians[places[k - half]] = window[half + 1]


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
