"""What is done with each row: prepare it, keep it, score it, and add the scores to the statistics."""

from math import isnan
from typing import Any

import numpy as np

from shiftwatch.kernels.datetimes import microseconds_at
from shiftwatch.kernels.jit import Floats, Ints, brief_kernel, flat_kernel, kernel, row_subkernel
from shiftwatch.kernels.live.bank import add_scores
from shiftwatch.kernels.live.bins import add_to_bins, move_to
from shiftwatch.kernels.live.channel import LASTING_JUMP, cell_for
from shiftwatch.kernels.live.memory import AT_ONCE, REFIT, Arrays, arrays_of
from shiftwatch.kernels.live.prepare import (
    FLOAT,
    NAIVE,
    PRICE,
    RETURNS,
    ZONED,
    in_form,
    moment_of,
    usable,
    without_cycle,
)
from shiftwatch.kernels.live.runs import BULK, PEAKS, add_value
from shiftwatch.kernels.live.scores import score_row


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
    for j in range(len(arrays.columns)):
        column, value = arrays.columns[j], usable(arrays.row[0, j], clock.transform)
        clock.missing += isnan(value)
        arrays.raw[slot, j] = value
        if clock.transform or column.form:
            if value <= 0 < column.last and (column.form == PRICE or column.form == RETURNS):
                clock.review_at = AT_ONCE  # what was taken for a price may be none
            value = in_form(column, clock.transform or column.form, value, moment, clock.step)
            if clock.transform:
                arrays.raw[slot, j] = value
        add_to_bins(column, value, in_first, in_second)
        arrays.history[slot, j] = without_cycle(column, arrays.cycles[j], arrays.profiles, j, value, moment)
    attention = row + 1 >= min(clock.due, clock.review_at)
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
            is_due = channel.absent == clock.patience
        else:
            channel.absent = 0
            channel.wanted -= 1
            is_due = channel.wanted <= 0
            ratio = add_value(arrays.runs[j], channel, residuals[i, j], learning, k)
            top = max(top, ratio if channel.ready else 0.0, 1.0 * (channel.beyond >= LASTING_JUMP))
        if is_due:
            attention, channel.owed = True, channel.owed | REFIT
        arrays.cells[slot, j] = cell_for(channel, residuals[i, j], row)
    score_row(arrays, slot, regressors, i, arrays.scores)
    top = max(top, add_scores(arrays, row + 1, learning))
    if clock.is_waiting:
        return row + 1 >= clock.due
    clock.score = top
    return attention or clock.score >= 1


@flat_kernel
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
def advance_one(memory: Ints, first: float, seconds: float, number: int, kind: int, shift: int) -> bool:
    """`take_row` for a monitor with no joint model. Values after the `first` are in `arrays.row` already.

    The time is in `seconds` if it is a float, and else in `number`: for a datetime, its `id`.
    """
    arrays = arrays_of(memory)
    arrays.row[0, 0] = first
    if kind == FLOAT:
        number = int(np.float64(seconds).view(np.int64))
    elif kind >= NAIVE:
        number = microseconds_at(number) - (0 if kind == NAIVE else 1_000_000 * (kind - ZONED))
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
