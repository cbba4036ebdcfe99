"""Moving sums of scores, and their statistics on a grid.

A window's sum is the running total less the total that was marked one window ago. Each component's
statistic compares the window's mean with that of the regime before it, and is chi-square under no change.
"""

from math import isnan

import numpy as np

from shiftwatch.kernels.jit import row_subkernel, subkernel
from shiftwatch.kernels.live.memory import STEPS, Arrays

FEWEST_BEFORE = 16
# Keeps a stray value or two from raising an alarm on a channel that hardly varies.
LEAST_VARIANCE = 3.0


@row_subkernel
def add_scores(arrays: Arrays, rows: int) -> float:
    """Add the latest scores, which make `rows` in all. Returns the largest statistic over its threshold."""
    scores, totals = arrays.scores, arrays.totals
    for j in range(len(scores)):
        if not isnan(scores[j]):
            totals[j, 0] += scores[j]
            totals[j, 1] += 1.0
    top = 0.0
    for w in range(len(arrays.windows)):
        if arrays.grid[w] == rows:
            evaluate(arrays, w, rows)
        top = max(top, arrays.ratios[w])
    return top


@row_subkernel
def evaluate(arrays: Arrays, w: int, rows: int) -> None:
    step = arrays.windows[w] // STEPS
    arrays.grid[w] = rows + step
    mark = np.uint64(rows) // np.uint64(step) % np.uint64(STEPS)
    totals, marks, variances = arrays.totals, arrays.marks[w, mark], arrays.variances[w]
    top = 0.0
    for f in range(len(arrays.families)):
        if w < arrays.families[f, 2]:
            continue
        largest = together = 0.0
        # Unsigned indices need no check for counting from the end.
        for j in range(np.uint64(arrays.families[f, 0]), np.uint64(arrays.families[f, 1])):
            total, count = totals[j, 0], totals[j, 1]
            sum_before, before = marks[j, 0], marks[j, 1]
            marks[j, 0], marks[j, 1] = total, count
            inside = count - before
            if before >= max(FEWEST_BEFORE, inside / 2):
                contrast = total * before - sum_before * count
                statistic = (
                    contrast * contrast / (max(variances[j] * inside, LEAST_VARIANCE) * before * count)
                )
                largest = max(largest, statistic)
                together += statistic
        sparse = largest * arrays.limits[w, f, 0]
        dense = (together - arrays.limits[w, f, 1]) * arrays.limits[w, f, 2]
        top = max(top, sparse, dense)
    arrays.ratios[w] = top


@subkernel
def clear(arrays: Arrays, rows: int) -> None:
    """Begin a regime after `rows`. The grid is fixed to the row count, so a replay meets the same one."""
    for j in range(len(arrays.totals)):
        for k in range(2):
            arrays.totals[j, k] = 0.0
            for w in range(len(arrays.windows)):
                for mark in range(STEPS):
                    arrays.marks[w, mark, j, k] = 0.0
    for w in range(len(arrays.windows)):
        step = arrays.windows[w] // STEPS
        arrays.grid[w] = (rows // step + 1) * step
        arrays.ratios[w] = 0.0
