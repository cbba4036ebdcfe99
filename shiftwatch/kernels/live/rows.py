"""What is done with each row: keep it, score it, and add the scores to the moving sums."""

from math import isfinite, isnan, nan, sqrt

import numpy as np

from shiftwatch.kernels.jit import Floats, Ints, brief_kernel, kernel, row_subkernel
from shiftwatch.kernels.live.bank import add_scores, clear
from shiftwatch.kernels.live.channel import rewind, score_value
from shiftwatch.kernels.live.memory import Arrays, arrays_of
from shiftwatch.kernels.live.prepare import bounded


@kernel
def advance(memory: Ints, rows: Floats, residuals: Floats, regressors: Floats, ratios: Floats) -> int:
    """Take rows until one needs attention: a threshold is crossed, or a fit is due.

    Returns the number taken, negated if the last needs attention. `ratios` gets each row's score.
    """
    arrays = arrays_of(memory)
    for i in range(len(rows)):
        attention = take_row(arrays, rows, residuals, regressors, i)
        ratios[i] = arrays.clock[0].score
        if attention:
            return -(i + 1)
    return len(rows)


@brief_kernel
def advance_number(memory: Ints, value: float) -> bool:
    """`advance` for the one row of a one-channel monitor that has no model."""
    arrays = arrays_of(memory)
    arrays.row[0, 0] = bounded(value)
    arrays.clock[0].missing += not isfinite(value)
    return take_row(arrays, arrays.row, arrays.row, arrays.row, 0)


@row_subkernel
def take_row(arrays: Arrays, rows: Floats, residuals: Floats, regressors: Floats, i: int) -> bool:
    clock = arrays.clock[0]
    row = clock.rows
    slot = row & (len(arrays.history) - 1)
    for j in range(rows.shape[1]):
        arrays.history[slot, j] = rows[i, j]
    clock.rows = row + 1
    attention = row + 1 >= clock.due
    if clock.watching:
        for j in range(len(arrays.channels)):
            channel = arrays.channels[j]
            if isnan(residuals[i, j]):
                channel.absent += 1
                attention |= channel.absent == clock.patience
            else:
                channel.absent = 0
                channel.wanted -= 1
                attention |= channel.wanted == 0
        score_row(arrays, residuals, regressors, i, row)
        clock.score = add_scores(arrays, row + 1)
        attention |= clock.score >= 1
    return attention


@row_subkernel
def score_row(arrays: Arrays, residuals: Floats, regressors: Floats, i: int, row: int) -> None:
    scores, k = arrays.scores, len(arrays.channels)
    for j in range(k):
        scores[j], scores[k + j], scores[2 * k + j] = score_value(arrays.channels[j], residuals[i, j], row)
    for pair in range(len(arrays.pairs)):
        owner, m = np.uint64(arrays.pairs[pair, 0]), np.uint64(arrays.pairs[pair, 1])
        lean = (regressors[i, m] - arrays.regressors[m, 0]) * arrays.regressors[m, 1]
        lean = 1.0 if lean > 1 else lean  # unlike min and max, this lets NaN through
        lean = -1.0 if lean < -1 else lean
        scores[3 * k + pair] = scores[owner] * lean * arrays.regressors[m, 2]
    # One wild row, across many channels at once, must not look like a small shift in all of them.
    for f in range(len(arrays.families) if len(scores) > 3 else 0):
        members = range(np.uint64(arrays.families[f, 0]), np.uint64(arrays.families[f, 1]))
        squares = 0.0
        for j in members:
            squares += 0.0 if isnan(scores[j]) else scores[j] * scores[j]
        if squares > arrays.caps[f]:
            shrink = sqrt(arrays.caps[f] / squares)
            for j in members:
                scores[j] *= shrink


@kernel
def rescore(memory: Ints, residuals: Floats, regressors: Floats, first_row: int, scores: Floats) -> None:
    """Fill `scores` for the kept rows, under the present fit. Rows before a channel's regime get NaN."""
    arrays = arrays_of(memory)
    for j in range(len(arrays.channels)):
        rewind(arrays.channels[j])
        for i in range(min(arrays.channels[j].since - first_row, len(residuals))):
            residuals[i, j] = nan
    for i in range(len(residuals)):
        score_row(arrays, residuals, regressors, i, first_row + i)
        for j in range(len(arrays.scores)):
            scores[i, j] = arrays.scores[j]


@kernel
def refill(memory: Ints, scores: Floats, first_row: int) -> None:
    """Build the moving sums afresh from the scores of a regime that starts at `first_row`."""
    arrays = arrays_of(memory)
    clear(arrays, first_row)
    for i in range(len(scores)):
        for j in range(len(arrays.scores)):
            arrays.scores[j] = scores[i, j]
        arrays.clock[0].score = add_scores(arrays, first_row + i + 1)
