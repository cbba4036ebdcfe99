"""Go over the kept rows again, for the channels that are `owed` it."""

from math import nan

import numpy as np

from shiftwatch.kernels.jit import Floats, Ints, kernel
from shiftwatch.kernels.live.bank import add_scores, clear
from shiftwatch.kernels.live.channel import UNSCORED, cell_for, rewind
from shiftwatch.kernels.live.memory import RELEARN, RERUN, STEPS, arrays_of
from shiftwatch.kernels.live.runs import BULK, add_value
from shiftwatch.kernels.live.scores import score_row

SEEDING_ROWS = 256


@kernel
def rescore(memory: Ints, residuals: Floats, regressors: Floats, first_row: int, scores: Floats) -> None:
    """Fill `scores` for the kept rows. Those before a channel's regime get NaN, as do their residuals."""
    arrays = arrays_of(memory)
    mask = len(arrays.cells) - 1
    for j in range(len(arrays.channels)):
        channel = arrays.channels[j]
        for i in range(min(channel.since - first_row, len(residuals))):
            residuals[i, j], arrays.cells[(first_row + i) & mask, j] = nan, UNSCORED
        if channel.owed:
            rewind(channel)
            for i in range(max(channel.since - first_row, 0), len(residuals)):
                arrays.cells[(first_row + i) & mask, j] = cell_for(channel, residuals[i, j], first_row + i)
        channel.lean = 0.0
    for i in range(len(residuals)):
        score_row(arrays, (first_row + i) & mask, regressors, i)
        for j in range(len(arrays.scores)):
            scores[i, j] = arrays.scores[j]


@kernel
def refill(memory: Ints, scores: Floats, first_row: int, components: Ints) -> None:
    """Build these components' moving sums afresh, from the scores of a regime that starts at `first_row`.

    The others keep their sums, and count again from each window's next evaluation.
    """
    arrays = arrays_of(memory)
    rows, windows, d = first_row + len(scores), len(arrays.windows), len(arrays.totals)
    kept = np.empty((windows * STEPS + 1, d, 2))
    is_kept = np.empty(d, np.bool_)
    for j in range(d):
        is_kept[j], arrays.scores[j] = True, nan
        for k in range(2):
            kept[-1, j, k] = arrays.totals[j, k]
            for mark in range(windows * STEPS):
                kept[mark, j, k] = arrays.marks[mark // STEPS, mark % STEPS, j, k]
    clear(arrays, first_row, rows)
    for i in range(len(scores)):
        for j in components:
            is_kept[j], arrays.scores[j] = False, scores[i, j]
        arrays.clock[0].score = add_scores(arrays, first_row + i + 1, 0)
    for j in range(d):
        for k in range(2 * is_kept[j]):
            arrays.totals[j, k] = kept[-1, j, k]
            for mark in range(windows * STEPS):
                arrays.marks[mark // STEPS, mark % STEPS, j, k] = kept[mark, j, k]


@kernel
def rerun(memory: Ints, residuals: Floats, first_row: int) -> None:
    """Begin runs afresh from their channel's last change. This is the last that a channel is owed."""
    arrays = arrays_of(memory)
    for j in range(len(arrays.channels)):
        runs, channel = arrays.runs[j], arrays.channels[j]
        start = max(channel.since, channel.runs_since) - first_row
        first, learning = max(start, len(residuals) - SEEDING_ROWS, 0), 0
        if channel.owed & RELEARN or (channel.owed and runs.blocks == 0):
            first, learning = 0 if channel.owed & RELEARN else max(channel.since - first_row, 0), BULK
            runs.blocks = runs.miss = runs.size = 0
            for view in range(len(runs.looks)):
                runs.looks[view] = runs.square[view] = runs.change[view] = runs.factor[view] = 0.0
        if learning or channel.owed & RERUN:
            runs.count, runs.ratio = 0, 0.0
            for i in range(first, len(residuals)):
                if i == start:
                    runs.count, runs.ratio = 0, 0.0
                add_value(runs, channel, residuals[i, j], learning, len(arrays.channels))
        channel.owed = 0
