"""What is done with each row: take off what is usual, keep it, and show it to both views."""

from math import isnan, nan
from typing import Any

import numpy as np

from shiftwatch.kernels.datetimes import microseconds_at
from shiftwatch.kernels.jit import Bools, Floats, Ints, brief_kernel, flat_kernel, row_subkernel
from shiftwatch.kernels.live.bins import add_to_bins, in_units, move_grids
from shiftwatch.kernels.live.cycles import forecast_and_learn
from shiftwatch.kernels.live.forms import FLOAT, NAIVE, ZONED, in_form, timestamp_of, usable
from shiftwatch.kernels.live.memory import (
    IS_DUE,
    MODEL_CROSSED,
    NEEDS_FIT,
    PLAIN_CROSSED,
    SPIKED,
    WENT_MISSING,
    Arrays,
    arrays_of,
)
from shiftwatch.kernels.live.plain import BLOCK, add_value
from shiftwatch.kernels.live.predictor import cell_for
from shiftwatch.kernels.live.scores import score_row
from shiftwatch.kernels.live.sums import add_scores
from shiftwatch.kernels.live.switch import judge_block

FEWEST_PRESENT = 16  # values, before a column can be said to come regularly
TABLE_ROUNDING = 1e-6  # cycles' tables are 32-bit floats


@row_subkernel
def _take(
    arrays: Arrays, residuals: Floats, regressors: Floats, i: int, number: int, kind: int, shift: int
) -> bool:
    clock = arrays.clock[0]
    row = clock.rows
    slot = row & (len(arrays.history) - 1)
    arrays.times[slot, 0], arrays.times[slot, 1] = number, kind
    clock.timestamp = timestamp_of(clock, row, number, kind, shift)
    clock.rows, clock.signals = row + 1, IS_DUE * (row + 1 >= clock.due)
    _keep(arrays, row, slot)
    if clock.watching:
        if clock.joint:
            _watch(arrays, row, slot, residuals, regressors, i)
        else:
            _watch(arrays, row, slot, arrays.history, regressors, slot)
    return clock.signals != 0


@row_subkernel
def _keep(arrays: Arrays, row: int, slot: int) -> None:
    clock, tuning, absent, gaps = arrays.clock[0], arrays.tuning[0], 0, 0
    timestamp = clock.timestamp
    opened = move_grids(arrays.grids, arrays.columns, arrays.bins, timestamp)
    for j in range(len(arrays.columns)):
        column, value, size = arrays.columns[j], usable(arrays.row[0, j], clock.transform), 1.0
        absent, gaps = absent + isnan(value), gaps | column.gap
        column.present += not isnan(value)
        arrays.raw[slot, j] = value
        if clock.transform or column.form:
            value = in_form(column, clock.transform or column.form, value, timestamp, clock.step, tuning)
            if clock.transform:
                arrays.raw[slot, j] = value
        if not isnan(value):
            column.lowest, column.highest = min(column.lowest, value), max(column.highest, value)
            add_to_bins(column, value, opened)
            if column.cycles:
                value, size = _less_cycles(
                    column, arrays.cycles[j], arrays.tables[j], value, timestamp, tuning
                )
        arrays.history[slot, j], arrays.sizes[slot, j] = value, size
    clock.missing += absent
    if (absent or gaps) and absent < len(arrays.columns):
        _count_gaps(arrays, row)


@row_subkernel
def _less_cycles(
    column: Any, cycles: Any, table: Any, value: float, timestamp: float, tuning: Any
) -> tuple[float, float]:
    """The residual, and by how much its limits widen. Each cycle learns what the earlier ones leave."""
    left, usual, size = in_units(column, value), 0.0, 1.0
    for c in range(column.cycles):
        if not isnan(usual):
            usual += forecast_and_learn(cycles[c], table, left - usual, timestamp, tuning)
            size = max(size, cycles[c].size)
    residual = value - usual / column.units
    if not abs(residual - column.residual) * column.units <= TABLE_ROUNDING:
        column.residual = residual
    return column.residual, np.float64(np.float32(size))


@row_subkernel
def _count_gaps(arrays: Arrays, row: int) -> None:
    clock, tuning = arrays.clock[0], arrays.tuning[0]
    for j in range(len(arrays.columns)):
        column, longest = arrays.columns[j], arrays.columns[j].longest_gaps
        if not isnan(usable(arrays.row[0, j], clock.transform)):
            longest[0], longest[1] = max(longest[0], column.gap), max(longest[1], min(longest[0], column.gap))
            column.gap = 0
        elif column.present:
            if column.gap == 0:
                limit = max(tuning.shortest_gap, tuning.gap_margin * longest[1])
                column.gap_start, column.gap_limit = row, limit * (column.present >= FEWEST_PRESENT)
            column.gap += 1
            if column.gap == column.gap_limit and clock.watching and clock.has_plain:
                clock.signals |= WENT_MISSING


@row_subkernel
def _watch(arrays: Arrays, row: int, slot: int, residuals: Floats, regressors: Floats, i: int) -> None:
    clock, tuning, top, signals = arrays.clock[0], arrays.tuning[0], 0.0, 0
    for j in range(len(arrays.channels)):
        channel, view, value = arrays.channels[j], arrays.plain[j], residuals[i, j]
        size = 1.0 if clock.joint else np.float64(arrays.sizes[slot, j])
        if isnan(value):
            channel.absent += 1
            is_stale, view.spike_rows = channel.absent == clock.patience, 0
        else:
            channel.absent, channel.wanted = 0, channel.wanted - 1
            is_stale = channel.wanted <= 0
            add_value(view, value * view.unit, size, tuning, not (view.is_pending and channel.speaks_alone))
            top, signals = max(top, view.excess), signals | SPIKED * (view.spike_rows != 0)
        if is_stale and not view.is_pending:
            signals, channel.needs_fit = signals | NEEDS_FIT, 1
        arrays.cells[slot, j] = cell_for(channel, value, size, row)
    score_row(arrays, slot, regressors, i, arrays.scores)
    if (row + 1) & (BLOCK - 1) == 0:
        judge_block(arrays, row + 1)
    model_top = add_scores(arrays, row + 1)
    clock.score = max(top, model_top, clock.held_score)
    clock.signals |= signals | PLAIN_CROSSED * (top >= 1) | MODEL_CROSSED * (model_top >= 1)


@brief_kernel
def take_row(memory: Ints, number: int, kind: int, shift: int) -> bool:
    """Take the row in `arrays.row`, with no joint model, and say if it needs attention.

    `shift` takes the time to the wall clock.
    """
    arrays = arrays_of(memory)
    return _take(arrays, arrays.row, arrays.row, 0, number, kind, shift)


@flat_kernel
def advance(
    memory: Ints, rows: Floats, times: Ints, residuals: Floats, regressors: Floats, scores: Floats
) -> int:
    """Take rows until one needs attention. `times` has each row's (number, kind, shift), or no rows.

    `residuals` and `regressors` are a joint model's. Returns the number taken, negated if the last needs
    attention.
    """
    arrays = arrays_of(memory)
    for i in range(len(rows)):
        for j in range(rows.shape[1]):
            arrays.row[0, j] = rows[i, j]
        number, kind, shift = (times[i, 0], times[i, 1], times[i, 2]) if len(times) else (0, 0, 0)
        attention = _take(arrays, residuals, regressors, i, number, kind, shift)
        scores[i] = arrays.clock[0].score
        if attention:
            return -(i + 1)
    return len(rows)


@brief_kernel
def advance_one(memory: Ints, first: float, seconds: float, number: int, kind: int, shift: int) -> bool:
    """`take_row`, where values after the `first` are in `arrays.row` already.

    The time is in `seconds` if it is a float, and else in `number`: for a datetime, its `id`.
    """
    arrays_of(memory).row[0, 0] = first
    if kind == FLOAT:
        number = int(np.float64(seconds).view(np.int64))
    elif kind >= NAIVE:
        number = microseconds_at(number) - (0 if kind == NAIVE else 1_000_000 * (kind - ZONED))
    return take_row(memory, number, kind, shift)


@flat_kernel
def prepare_rows(
    memory: Ints,
    columns: Any,
    cycles: Any,
    tables: Any,
    chosen: Bools,
    transform: int,
    rows: Floats,
    timestamps: Floats,
    sizes: Floats,
) -> None:
    """Take what is usual off the `chosen` columns of `rows`, as live, but with these records."""
    arrays = arrays_of(memory)
    step, tuning = arrays.clock[0].step, arrays.tuning[0]
    for j in range(rows.shape[1]):
        for i in range(len(rows) if chosen[j] else 0):
            column, value, size = columns[j], usable(rows[i, j], transform), 1.0
            if transform or column.form:
                value = in_form(column, transform or column.form, value, timestamps[i], step, tuning)
            if column.cycles and not isnan(value):
                value, size = _less_cycles(column, cycles[j], tables[j], value, timestamps[i], tuning)
            rows[i, j], sizes[i, j] = value if value == value else nan, size


@flat_kernel
def bin_rows(memory: Ints, rows: Floats, timestamps: Floats) -> None:
    """Put rows that came before the grids were laid out into their bins."""
    arrays = arrays_of(memory)
    for i in range(len(rows)):
        opened = move_grids(arrays.grids, arrays.columns, arrays.bins, timestamps[i])
        for j in range(rows.shape[1]):
            add_to_bins(arrays.columns[j], rows[i, j], opened)
