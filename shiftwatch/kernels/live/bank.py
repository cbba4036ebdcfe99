"""Moving sums of scores, and their statistics on a grid.

A window's sum is the running total less the total that was marked one window ago. Each component's
statistic compares the window's mean with that of the regime before it, and is chi-square under no change.
"""

from math import isnan

import numpy as np

from shiftwatch.kernels.jit import row_subkernel
from shiftwatch.kernels.live.memory import STEPS, Arrays
from shiftwatch.kernels.live.record import BLOCK, DAMPING, PEAK, UNBOUNDED, close_block, warning_line
from shiftwatch.kernels.live.runs import BULK, PEAKS

FEWEST_BEFORE = 16
SHORT_WINDOWS, NEVER = 2, 1 << 60
# Keeps a stray value or two from raising an alarm on a channel that hardly varies.
LEAST_VARIANCE = 3.0
# Scores are bounded, so a limit that rose without end would miss even the plainest step.
MOST_LIFT = 6.0
SPREAD_SKEW, LEAST_TAIL = 1.0, 0.7  # the skewness of a half-normal; how far that series is trusted


@row_subkernel
def add_scores(arrays: Arrays, rows: int, learning: int) -> float:
    """Add the latest scores, which make `rows` in all. Returns the largest statistic over its limit.

    `learning` is as for the runs. The sums are rebuilt from old rows after each fit, and those teach nothing.
    """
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
            evaluate(arrays, w, rows, learning)
        top = max(top, arrays.ratios[w])
        if w >= SHORT_WINDOWS:
            clock.long_due, clock.long_top = (
                min(clock.long_due, arrays.grid[w]),
                max(clock.long_top, arrays.ratios[w]),
            )
    return max(top, clock.long_top)


@row_subkernel
def evaluate(arrays: Arrays, window: int, rows: int, learning: int) -> None:
    w = np.uint64(window)
    step = arrays.windows[w] // STEPS
    arrays.grid[w] = rows + step
    turn = np.uint64(rows) if step == 1 else np.uint64(rows) // np.uint64(step)
    mark, records, components = turn % np.uint64(STEPS), arrays.records[w], len(arrays.totals)
    totals, marks, variances = arrays.totals, arrays.marks[w, mark], arrays.variances[w]
    top = 0.0
    for f in range(len(arrays.families)):
        if window < arrays.families[f, 2]:
            continue
        largest = together = 0.0
        skew = SPREAD_SKEW / 3 * arrays.families[f, 3]
        # Unsigned indices need no check for counting from the end.
        for j in range(np.uint64(arrays.families[f, 0]), np.uint64(arrays.families[f, 1])):
            total, count = totals[j, 0], totals[j, 1]
            sum_before, before = marks[j, 0], marks[j, 1]
            marks[j, 0], marks[j, 1] = total, count
            inside = count - before
            if before >= max(FEWEST_BEFORE, inside / 2):
                contrast = total * before - sum_before * count
                size = max(variances[j] * inside, LEAST_VARIANCE) * count
                if skew:
                    # The first term of the saddlepoint series: a skewed score's sum has one short tail.
                    inside = max(inside, 1.0)
                    size *= max(before * inside + skew * contrast, LEAST_TAIL * before * inside)
                    statistic = contrast * contrast * inside / size
                else:
                    statistic = contrast * contrast / (size * before)
                if learning & PEAKS:
                    records[j, PEAK] = max(records[j, PEAK], statistic)
                statistic *= records[j, DAMPING]
                largest = max(largest, statistic)
                together += statistic
        sparse = largest * arrays.limits[w, f, 0]
        top = max(top, sparse)
        if arrays.limits[w, f, 2] > 0:
            dense = (together - arrays.limits[w, f, 1]) * arrays.limits[w, f, 2]
            if learning & PEAKS:
                records[components + f, PEAK] = max(records[components + f, PEAK], dense)
            top = max(top, dense * records[components + f, DAMPING])
    arrays.ratios[w] = top
    block = max(BLOCK, 2 * arrays.windows[w])
    if rows & (BLOCK - 1) < step and learning & BULK and rows % (block - block % BLOCK) < step:
        close_blocks(arrays, window, block)


@row_subkernel
def close_blocks(arrays: Arrays, w: int, block: int) -> None:
    for f in range(len(arrays.families)):
        if w >= arrays.families[f, 2]:
            limit, peers = 1 / arrays.limits[w, f, 0], arrays.families[f, 1] - arrays.families[f, 0]
            rate, components = arrays.rates[f, 1], len(arrays.totals)
            warning = warning_line(limit, block * arrays.rates[f, 0])
            for j in range(arrays.families[f, 0], arrays.families[f, 1]):
                close_block(arrays.records[w, j], 1 / limit, limit, warning, block, rate, MOST_LIFT)
            if peers > 1:
                warning = warning_line(limit, block * rate)
                close_block(arrays.records[w, components + f], 1.0, limit, warning, block, rate, UNBOUNDED)
