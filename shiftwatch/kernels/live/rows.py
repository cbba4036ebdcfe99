"""What is done with each row: prepare it, keep it, score it, and add the scores to the statistics."""

from math import isnan, nan, sqrt
from typing import Any

import numpy as np

from shiftwatch.kernels.jit import Bools, Floats, Ints, brief_kernel, kernel, row_subkernel
from shiftwatch.kernels.live.bank import add_scores, clear
from shiftwatch.kernels.live.bins import add_to_bins, move_to
from shiftwatch.kernels.live.channel import LASTING_JUMP, rewind, score_value
from shiftwatch.kernels.live.memory import Arrays, arrays_of
from shiftwatch.kernels.live.prepare import (
    FLOAT,
    NAIVE,
    PRICE,
    RETURNS,
    in_form,
    moment_of,
    usable,
    without_cycle,
)
from shiftwatch.kernels.live.runs import BULK, PEAKS, add_value

SEEDING_ROWS = 256


@brief_kernel
def take_row(
    memory: Ints, residuals: Floats, regressors: Floats, i: int, number: int, kind: int, shift: int
) -> bool:
    """Take the row in `arrays.row`, and say if it needs attention: a limit is crossed, or a fit is due.

    A joint model's residuals are row i of those given. `shift` takes the time to the wall clock.
    """
    return _take(arrays_of(memory), residuals, regressors, i, number, kind, shift)


@row_subkernel
def _take(
    arrays: Arrays, residuals: Floats, regressors: Floats, i: int, number: int, kind: int, shift: int
) -> bool:
    clock = arrays.clock[0]
    row = clock.rows
    slot = row & (len(arrays.history) - 1)
    arrays.times[slot, 0], arrays.times[slot, 1] = number, kind
    clock.moment = moment = moment_of(clock, row, number, kind, shift)
    in_first = arrays.grids[0].length > 0 and move_to(arrays.grids[0], 0, arrays.columns, arrays.bins, moment)
    in_second = arrays.grids[1].length > 0 and move_to(
        arrays.grids[1], 1, arrays.columns, arrays.bins, moment
    )
    clock.rows = row + 1
    attention = row + 1 >= min(clock.due, clock.review_at)
    for j in range(len(arrays.columns)):
        column, value = arrays.columns[j], usable(arrays.row[0, j], clock.transform)
        clock.missing += isnan(value)
        arrays.raw[slot, j] = value
        if clock.transform or column.form:
            # What was taken for a price is none.
            attention |= value <= 0 < column.last and (column.form == PRICE or column.form == RETURNS)
            value = in_form(column, clock.transform or column.form, value, moment, clock.step)
            if clock.transform:
                arrays.raw[slot, j] = value
        add_to_bins(column, value, in_first, in_second)
        arrays.history[slot, j] = without_cycle(column, arrays.cycles[j], arrays.profiles, j, value, moment)
    if not clock.watching:
        return attention
    if not clock.joint:
        residuals, i = arrays.history, slot
    # While an alarm waits, the record notes how far each statistic goes, in case it proves to be a blip.
    k, top, learning = len(arrays.channels), 0.0, PEAKS if clock.is_waiting else PEAKS | BULK
    for j in range(len(arrays.channels)):
        channel = arrays.channels[j]
        if isnan(residuals[i, j]):
            channel.absent += 1
            attention |= channel.absent == clock.patience
        else:
            channel.absent = 0
            channel.wanted -= 1
            attention |= channel.wanted == 0
            ratio = add_value(arrays.runs[j], channel, residuals[i, j], learning, k)
            top = max(top, ratio if channel.ready else 0.0, 1.0 * (channel.beyond >= LASTING_JUMP))
    score_row(arrays, residuals, regressors, i, row)
    top = max(top, add_scores(arrays, row + 1, learning))
    if clock.is_waiting:
        return row + 1 >= clock.due
    clock.score = top
    return attention or clock.score >= 1


@kernel
def advance(
    memory: Ints, rows: Floats, times: Ints, residuals: Floats, regressors: Floats, ratios: Floats
) -> int:
    """Take rows until one needs attention. `times` has each row's (number, kind, shift), or no rows.

    Returns the number taken, negated if the last needs attention. `ratios` gets each row's score.
    """
    arrays = arrays_of(memory)
    for i in range(len(rows)):
        for j in range(rows.shape[1]):
            arrays.row[0, j] = rows[i, j]
        number, kind, shift = (times[i, 0], times[i, 1], times[i, 2]) if len(times) else (0, 0, 0)
        attention = _take(arrays, residuals, regressors, i, number, kind, shift)
        ratios[i] = arrays.clock[0].score
        if attention:
            return -(i + 1)
    return len(rows)


@brief_kernel
def advance_one(memory: Ints, first: float, time: float, kind: int, shift: int) -> bool:
    """`take_row` for a monitor with no joint model. Values after the `first` are in `arrays.row` already.

    A date's `time` is in seconds.
    """
    arrays = arrays_of(memory)
    arrays.row[0, 0] = first
    number = (
        int(np.float64(time).view(np.int64))
        if kind == FLOAT
        else int(np.rint(time * (1e6 if kind >= NAIVE else 1)))
    )
    return _take(arrays, arrays.row, arrays.row, 0, number, kind, shift)


@kernel
def prepare_rows(
    memory: Ints, columns: Any, cycles: Any, rows: Floats, moments: Floats, transform: int
) -> None:
    """Prepare `rows` in place as `take_row` would, but with these records of the columns and their cycles."""
    arrays = arrays_of(memory)
    for i in range(len(rows)):
        for j in range(rows.shape[1]):
            column, value = columns[j], usable(rows[i, j], transform)
            if transform or column.form:
                value = in_form(column, transform or column.form, value, moments[i], arrays.clock[0].step)
            rows[i, j] = without_cycle(column, cycles[j], arrays.profiles, j, value, moments[i])


@kernel
def bin_rows(memory: Ints, rows: Floats, moments: Floats) -> None:
    """Put rows that came before the grids were laid out into their bins."""
    arrays = arrays_of(memory)
    within = np.zeros(2, np.bool_)
    for i in range(len(rows)):
        for g in range(2):
            grid = arrays.grids[g]
            within[g] = grid.length > 0 and move_to(grid, g, arrays.columns, arrays.bins, moments[i])
        for j in range(rows.shape[1]):
            add_to_bins(arrays.columns[j], rows[i, j], within[0], within[1])


@kernel
def rerun(memory: Ints, residuals: Floats, starts: Ints, learning: Bools) -> None:
    """Begin each channel's runs afresh at its place in `starts`. Those `learning` learn from all the rows."""
    arrays = arrays_of(memory)
    for j in range(len(arrays.channels)):
        runs = arrays.runs[j]
        runs.count, runs.ratio = 0, 0.0
        for i in range(
            0 if learning[j] else max(starts[j], len(residuals) - SEEDING_ROWS, 0), len(residuals)
        ):
            if i == starts[j]:
                runs.count, runs.ratio = 0, 0.0
            add_value(
                runs, arrays.channels[j], residuals[i, j], BULK * int(learning[j]), len(arrays.channels)
            )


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
        squares = total = count = 0.0
        for j in members:
            squares += 0.0 if isnan(scores[j]) else scores[j] * scores[j]
        if arrays.caps[f] < 0:
            for j in members:
                total += 0.0 if isnan(scores[j]) else scores[j]
                count += not isnan(scores[j])
            for j in members:
                scores[j] -= total / max(count, 2.0)
        elif squares > arrays.caps[f]:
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
        arrays.clock[0].score = add_scores(arrays, first_row + i + 1, 0)
