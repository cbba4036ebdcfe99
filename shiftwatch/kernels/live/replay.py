"""Go over the kept rows again, for the channels that are `owed` it."""

from math import isnan, nan

from shiftwatch.kernels.jit import Bools, Floats, Ints, flat_kernel
from shiftwatch.kernels.live.bank import evaluate
from shiftwatch.kernels.live.channel import UNSCORED, cell_for, rewind
from shiftwatch.kernels.live.memory import RELEARN, RERUN, STEPS, arrays_of
from shiftwatch.kernels.live.runs import BULK, STEP, add_value
from shiftwatch.kernels.live.scores import score_row

SEEDING_ROWS = 256


@flat_kernel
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
        score_row(arrays, (first_row + i) & mask, regressors, i, scores[i])


@flat_kernel
def refill(memory: Ints, scores: Floats, first_row: int, chosen: Bools, spare: Floats) -> None:
    """Build the moving sums of the `chosen` components afresh, from a regime that starts at `first_row`.

    The others wait in `spare`, which has room for all marks and totals. They count again from each window's
    next evaluation.
    """
    arrays = arrays_of(memory)
    rows, totals, marks, grid = first_row + len(scores), arrays.totals, arrays.marks, arrays.grid
    for j in range(len(totals)):
        for k in range(2):
            spare[j, k, -1], totals[j, k] = totals[j, k], 0.0
            for mark in range(STEPS * len(grid)):
                w, turn = mark // STEPS, mark % STEPS
                spare[j, k, mark], marks[w, turn, j, k] = marks[w, turn, j, k], 0.0
    for w in range(len(grid)):
        # The grid is fixed to the row count. Only a window's last few evaluations leave a trace.
        step = arrays.windows[w] // STEPS
        grid[w], arrays.ratios[w] = max(first_row // step + 1, rows // step - STEPS) * step, 0.0
    row = first_row
    while row < rows:
        start, row = row, rows
        for w in range(len(grid)):
            row = min(row, grid[w])
        for i in range(start - first_row, row - first_row):
            for j in range(len(totals)):
                counts = chosen[j] & (not isnan(scores[i, j]))
                totals[j, 0] += scores[i, j] if counts else 0.0
                totals[j, 1] += 1.0 if counts else 0.0
        arrays.clock[0].score = arrays.clock[0].long_due = 0
        for w in range(len(grid)):
            if grid[w] == row:
                evaluate(arrays, w, row, 0)
            arrays.clock[0].score = max(arrays.clock[0].score, arrays.ratios[w])
    for j in range(len(totals)):
        for k in range(0 if chosen[j] else 2):
            totals[j, k] = spare[j, k, -1]
            for mark in range(STEPS * len(grid)):
                marks[mark // STEPS, mark % STEPS, j, k] = spare[j, k, mark]


@flat_kernel
def rerun(memory: Ints, residuals: Floats, first_row: int) -> None:
    """Begin runs afresh from their channel's last change. This is the last that a channel is owed."""
    arrays = arrays_of(memory)
    for j in range(len(arrays.channels)):
        runs, channel = arrays.runs[j], arrays.channels[j]
        start = max(channel.since, channel.runs_since) - first_row
        first, learning = max(start, len(residuals) - SEEDING_ROWS, 0), 0
        is_untaught = runs.blocks == 0 or (channel.filtered and runs.looks[STEP] == 0)
        if channel.owed & RELEARN or (channel.owed and is_untaught):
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
