"""Steps in one column of values, measured robustly. NaN is skipped."""

from math import inf, isnan, nan

import numpy as np

from shiftwatch.kernels.jit import Floats, brief_kernel, kernel
from shiftwatch.kernels.quantiles import quantile_of

MOST_SCORE = 4.0


@brief_kernel
def has_long_step(values: Floats, low: int, high: int, ratio: float, share: float) -> bool:
    """Is a step into rows `low` to `high` over `ratio` times this quantile of the earlier ones above 0?"""
    largest, later, row, steps, shorter = 0.0, nan, high, 0, 0
    for i in range(min(high, len(values) - 1), -1, -1):
        if not isnan(values[i]):
            size = abs(later - values[i])
            if row >= low:
                largest = size if size > largest else largest
            else:
                steps += size > 0.0
                shorter += (size > 0.0) & (ratio * size < largest)
            later, row = values[i], i
    return largest > 0.0 and (steps == 0 or shorter > int(share * (steps - 1)))


@brief_kernel
def end_of_excursion(away: Floats, size: float) -> int:
    """How many of the first values, at least 1, are better put at `size` than at 0, by absolute error."""
    end, gain, most = 1, 0.0, -inf
    for i in range(len(away)):
        if not isnan(away[i]):
            gain += min(max(away[i] if size > 0.0 else -away[i], 0.0), abs(size)) - abs(size) / 2.0
        if gain > most:
            end, most = i + 1, gain
    return end


@kernel
def distance_of_run(rows: Floats, j: int, length: int, spare: int) -> float:
    """The mean distance of column j's last values from the median before, less the `spare` nearest."""
    n, d = rows.shape
    split, room = max(n - length - spare, 0), np.empty(n + 1)
    level, total = quantile_of(rows.ravel(), j, split, d, 0.5, room), 0.0
    for i in range(n - split):  # an insertion sort
        away, place = abs(rows[split + i, j] - level), i
        away = 0.0 if isnan(away) else away
        while place > 0 and room[place - 1] < away:
            room[place], place = room[place - 1], place - 1
        room[place] = away
    for i in range(min(length, n - split)):
        total += room[i]
    return total / length


@kernel
def score_levels(
    rows: Floats, j: int, first: int, split: int, stop: int, scale: float, scores: Floats
) -> None:
    """Set column j of `scores` to the values' clipped distances from their median in `first` up to `split`.

    The rows before `first` get NaN. Those from `split` up to `stop` hold the step.
    """
    n, d = rows.shape
    room, sizes, step = np.empty(n + 1), np.empty(n), min(d, 1)  # a literal step would compile a second form
    level = quantile_of(rows.ravel(), first * d + j, split - first, d, 0.5, room)
    level = 0.0 if isnan(level) else level
    for i in range(first, n):
        sizes[i] = abs(rows[i, j] - level)
    noise = quantile_of(sizes, first, split - first, step, 0.68, room)
    # A step is at most 3 units, so that its first row counts for no more than its last.
    third = quantile_of(sizes, split, stop - split, step, 0.7, room) / 3.0
    unit = noise if noise > 1e-300 else 1e-300
    unit = third if third > unit else unit
    for i in range(n):
        score = (rows[i, j] - level) / unit if i >= first else nan
        score = MOST_SCORE if score > MOST_SCORE else score  # unlike min and max, this lets NaN through
        scores[i, j] = scale * (-MOST_SCORE if score < -MOST_SCORE else score)
