"""Go over the kept rows again, after a fit or a new idea of what is usual."""

from math import inf, isnan, nan

import numpy as np

from shiftwatch.kernels.jit import Floats, Ints, flat_kernel, kernel
from shiftwatch.kernels.live.memory import STEPS, arrays_of
from shiftwatch.kernels.live.plain import add_value, raise_bars, set_records
from shiftwatch.kernels.live.predictor import UNSCORED, cell_for, rewind
from shiftwatch.kernels.live.scores import score_row


@flat_kernel
def rescore(memory: Ints, residuals: Floats, regressors: Floats, first_row: int, scores: Floats) -> None:
    """Fill `scores` for the kept rows from `first_row` on. Those before a channel's regime get NaN."""
    arrays = arrays_of(memory)
    mask = len(arrays.cells) - 1
    for j in range(len(arrays.channels)):
        channel = arrays.channels[j]
        if channel.needs_fit:
            rewind(channel)
            for row in range(
                first_row + len(residuals) - min(first_row + len(residuals), mask + 1), first_row
            ):
                arrays.cells[row & mask, j] = UNSCORED
            for i in range(len(residuals)):
                row, slot = first_row + i, (first_row + i) & mask
                size = 1.0 if arrays.clock[0].joint else np.float64(arrays.sizes[slot, j])
                arrays.cells[slot, j] = cell_for(
                    channel, residuals[i, j] if row >= channel.since else nan, size, row
                )
        channel.last_score = 0.0
    for i in range(len(residuals)):
        score_row(arrays, (first_row + i) & mask, regressors, i, scores[i])


@kernel
def refill(memory: Ints, scores: Floats, first_row: int) -> None:
    """Build afresh the moving sums of the channels that were fitted, from scores that start at `first_row`.

    That ends their fit. The others count again from each window's next evaluation.
    """
    arrays = arrays_of(memory)
    rows, totals, marks, grid = first_row + len(scores), arrays.totals, arrays.marks, arrays.grid
    for j in range(len(totals)):
        if not arrays.channels[arrays.owners[j]].needs_fit:
            continue
        sums = np.empty((len(scores) + 1, 2))
        sums[0, 0] = sums[0, 1] = total = count = 0.0
        for i in range(len(scores)):
            total, count = (
                total + (0.0 if isnan(scores[i, j]) else scores[i, j]),
                count + (not isnan(scores[i, j])),
            )
            sums[i + 1, 0], sums[i + 1, 1] = total, count
        totals[j, 0], totals[j, 1] = total, count
        for w in range(len(grid)):
            step = arrays.windows[w] // STEPS  # the grid is fixed to the row count
            for turn in range(rows // step - STEPS + 1, rows // step + 1):
                i = max(turn * step - first_row, 0)
                marks[w, turn % STEPS, j, 0], marks[w, turn % STEPS, j, 1] = sums[i, 0], sums[i, 1]
    for w in range(len(grid)):
        step = arrays.windows[w] // STEPS
        grid[w], arrays.ratios[w] = (rows // step + 1) * step, 0.0
    arrays.clock[0].long_due = 0
    for j in range(len(arrays.channels)):
        arrays.channels[j].needs_fit = 0


@flat_kernel
def replay_plain(memory: Ints, j: int, residuals: Floats, sizes: Floats, learns: bool) -> None:
    """Show a residual's values to its plain view, from a fresh start. None of them crosses."""
    arrays = arrays_of(memory)
    view = arrays.plain[j]
    view.count, view.size = 0, 1.0
    for k in range(len(view.step_sizes)):
        view.step_sizes[k] = view.steps[k] = 0.0
    for scale in range(len(view.ratios)):
        view.ratios[scale] = view.bars[scale] = 0.0
        view.margins[scale, 0] = view.margins[scale, 1] = inf
    for i in range(len(residuals)):
        if not isnan(residuals[i, j]):
            add_value(view, residuals[i, j] * view.unit, sizes[i, j], arrays.tuning[0], learns)
    for scale in range(0 if learns else len(view.ratios)):
        view.peaks[scale, 0] = view.peaks[scale, 1] = 0.0
    view.spike_rows = 0
    raise_bars(view)


@flat_kernel
def note_told(memory: Ints, j: int) -> None:
    """A residual's crossing has been dealt with, and its limits follow the noise that it now has."""
    arrays = arrays_of(memory)
    raise_bars(arrays.plain[j])
    set_records(arrays.plain[j], arrays.tuning[0])
