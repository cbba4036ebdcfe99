"""The model view: moving sums of scores, and their statistics on a grid.

A window's sum is the running total less the total that was marked one window ago. Each component's
statistic compares the window's mean with that of the regime before it, and is chi-square under no change.
"""

from math import isnan

import numpy as np

from shiftwatch.kernels.jit import row_subkernel
from shiftwatch.kernels.live.memory import ALONE, NEVER, STEPS, Arrays
from shiftwatch.kernels.live.switch import SPREAD, ceiling_of

FEWEST_BEFORE = 16
SHORT_WINDOWS = 2
SPREAD_SKEW, LEAST_TAIL = 1.0, 0.7  # the skewness of a half-normal; how far that series is trusted


@row_subkernel
def add_scores(arrays: Arrays, rows: int) -> float:
    """Add the latest scores, which make `rows` in all. Returns the largest statistic over its limit."""
    scores, totals = arrays.scores, arrays.totals
    for j in range(len(scores)):
        if not isnan(scores[j]):
            totals[j, 0], totals[j, 1] = totals[j, 0] + scores[j], totals[j, 1] + 1.0
    # Most rows end no step of the longer windows, so those are passed over together.
    clock, top, windows = arrays.clock[0], 0.0, len(arrays.windows)
    is_long = rows >= clock.long_due
    if is_long:
        clock.long_due, clock.long_top = NEVER, 0.0
    for w in range(windows if is_long else min(windows, SHORT_WINDOWS)):
        if arrays.grid[w] == rows:
            evaluate(arrays, w, rows)
        top = max(top, arrays.ratios[w])
        if w >= SHORT_WINDOWS:
            clock.long_due = min(clock.long_due, arrays.grid[w])
            clock.long_top = max(clock.long_top, arrays.ratios[w])
    return max(top, clock.long_top)


@row_subkernel
def evaluate(arrays: Arrays, window: int, rows: int) -> None:
    """The sparse test is on a family's largest statistic, and the dense one on their sum."""
    w = np.uint64(window)
    step = arrays.windows[w] // STEPS
    arrays.grid[w] = rows + step
    turn = np.uint64(rows) if step == 1 else np.uint64(rows) // np.uint64(step)
    totals, marks, variances = arrays.totals, arrays.marks[w, turn % np.uint64(STEPS)], arrays.variances[w]
    top, least_variance = 0.0, arrays.tuning[0].least_variance
    for f in range(len(arrays.families)):
        if window < arrays.families[f, 2]:
            continue
        together, kind, inverse_limit = 0.0, arrays.families[f, 3], arrays.limits[w, f, 0]
        # Unsigned indices need no check for counting from the end.
        for j in range(np.uint64(arrays.families[f, 0]), np.uint64(arrays.families[f, 1])):
            total, count = totals[j, 0], totals[j, 1]
            sum_before, before = marks[j, 0], marks[j, 1]
            marks[j, 0], marks[j, 1] = total, count
            inside = count - before
            if before < max(FEWEST_BEFORE, inside / 2):
                continue
            contrast = total * before - sum_before * count
            size = max(variances[j] * inside, least_variance) * count
            if kind == SPREAD:
                # The first term of the saddlepoint series: a skewed score's sum has one short tail.
                inside = max(inside, 1.0)
                size *= max(before * inside + SPREAD_SKEW / 3 * contrast, LEAST_TAIL * before * inside)
                statistic = contrast * contrast * inside / size
            else:
                statistic = contrast * contrast / (size * before)
            if arrays.voices[j] == ALONE:
                top, together = max(top, statistic * inverse_limit), together + statistic
            else:
                together += min(statistic, 1.0)
                if statistic * inverse_limit > top:
                    top = max(top, min(statistic * inverse_limit, ceiling_of(arrays, j, kind)))
        top = max(top, (together - arrays.limits[w, f, 1]) * arrays.limits[w, f, 2])
    arrays.ratios[w] = top
