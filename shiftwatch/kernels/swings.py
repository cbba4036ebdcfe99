"""Slow swings in the columns of a table: their size, their direction, and limits that allow for them."""

from math import isnan, nan, sqrt

from shiftwatch.kernels.jit import Floats, Ints, brief_kernel
from shiftwatch.kernels.splits import SUM


@brief_kernel
def measure_swings(rows: Floats, block: int, found: Floats) -> None:
    """Give each column's mean, the variance of its block means, and that variance for independent rows.

    Blocks end with the last row, and the third comes from their steps. What is not known is NaN.
    """
    n, d = rows.shape
    first = n % block if n >= 2 * block else n
    for j in range(d):
        count = total = inside = part = blocks = centre = squares = steps = step_squares = 0.0
        edge = first + block - 1
        for i in range(n):
            value = rows[i, j]
            if not isnan(value):
                count += 1.0
                total += value
                if i >= first:
                    inside += 1.0
                    part += value
                step = value - rows[i - 1, j] if i > first else nan
                if not isnan(step):
                    steps += 1.0
                    step_squares += step * step
            if i == edge:
                edge += block
                if inside > 0.0:  # Welford's update
                    blocks += 1.0
                    miss = part / inside - centre
                    centre += miss / blocks
                    squares += miss * miss * (blocks - 1.0) / blocks
                inside = part = 0.0
        found[0, j] = total / count if count else nan
        found[1, j] = squares / blocks if blocks else nan
        found[2, j] = step_squares / (2.0 * block * steps) if steps else nan


@brief_kernel
def direction_of_move(
    before: Floats, old_rows: int, after: Floats, new_rows: int, first: int, stop: int, direction: Floats
) -> float:
    """Set columns `first` up to `stop` to the unit vector between two `totals`, with gaps as 0.

    Returns the largest of its squares.
    """
    squares = largest = 0.0
    for j in range(first, stop):
        direction[j] = shift = after[SUM, j] / new_rows - before[SUM, j] / old_rows
        squares, largest = squares + shift * shift, max(largest, shift * shift)
    squares = max(squares, 1e-24)
    for j in range(first, stop):
        direction[j] /= sqrt(squares)
    return largest / squares


@brief_kernel
def raise_limits(
    direction: Floats,
    variance: float,
    inflation: Floats,
    rows: int,
    levels: Floats,
    windows: Ints,
    families: Ints,
    f: int,
    variances: Floats,
    limits: Floats,
) -> None:
    """Allow in family f for swings along `direction`, which were measured on so many `rows`.

    `inflation` has one column. `levels` are a chi-square's thresholds, from the family's shortest window on.
    """
    scale = 0
    for w in range(families[f, 2], len(windows)):
        while 2 << scale < windows[w]:
            scale += 1
        long_run, weight = variance * inflation[scale, 0], 0.0
        for j in range(families[f, 0], families[f, 1]):
            share = direction[j] * direction[j]
            variances[w, j] = max(variances[w, j], 1.0 + (long_run - variance) * share)
            weight += share / variances[w, j]
        level = levels[w - families[f, 2]]
        level *= 1.0 + level * min(windows[w] / rows, 0.25) / 4.0  # Student's tails
        limits[w, f, 2] = min(limits[w, f, 2], 1.0 / (level * long_run * weight))
