"""A value in the form in which it is watched: as it is, its logarithm, its rate, or unwrapped."""

from math import isfinite, isnan, log, nan, sqrt
from typing import Any

import numpy as np

from shiftwatch.kernels.jit import row_subkernel
from shiftwatch.kernels.live.bins import GRIDS

LARGEST = 1e150  # so that squares stay finite
ROUNDING = 2.0**-48
# STEPS and RETURNS are the transforms. A price is the sum of its log returns, so that a jump still shows.
AS_IT_IS, STEPS, RETURNS, PRICE, TOTAL, ANGLE = range(6)
LONGEST_PAUSE = 128  # in steps: a night or a weekend moves a price far less than its length would
LEAST_PRICE = 1e-3  # as a share of the last, which stands in for a price of 0 or less
BEARING_RATE = 1 / 8
FLOAT, NAIVE, ZONED = 2, 3, 100_000  # as in `data.times`

COLUMN = np.dtype(
    [
        ("form", "i8"),
        ("cycles", "i8"),  # how many it has
        ("has_moved", "i8"),  # whether it has crossed since its last review
        ("reviewed_at", "i8"),
        ("last", "f8"),  # value
        ("last_timestamp", "f8"),
        ("output", "f8"),  # the last in its form
        ("residual", "f8"),  # and that without the cycles
        ("lowest", "f8"),  # in its form
        ("highest", "f8"),
        # Its bins are in these units, from this base
        ("base", "f8"),
        ("units", "f8"),
        ("bin_sums", "f8", (GRIDS, 2)),  # each open bin's count and sum
        # Rows without it, among those in which another column has a value
        ("present", "i8"),
        ("gap", "i8"),
        ("gap_start", "i8"),
        ("gap_limit", "i8"),
        ("longest_gaps", "i8", 2),
        # An angle is told from `least_angle` up, and is unwrapped about its recent `bearing`
        ("turn", "f8"),
        ("least_angle", "f8"),
        ("bearing", "f8"),
    ],
    align=True,
)


@row_subkernel
def timestamp_of(clock: Any, row: int, number: int, kind: int, shift: int) -> float:
    """Seconds on the wall clock, or the row where times are not used. A row with none follows the last."""
    if not clock.timed:
        return float(row)
    if kind >= NAIVE:
        seconds = number / 1e6 if abs(number + 1) < 2.6e17 else nan
    else:
        seconds = np.int64(number).view(np.float64) if kind == FLOAT else float(number) if kind else nan
        size = abs(seconds)
        seconds /= 1.0 if size < 1e11 else 1e3 if size < 1e14 else 1e6 if size < 1e17 else 1e9
        seconds = seconds if size < 1e20 else nan
    return clock.timestamp + clock.step if isnan(seconds) else seconds + shift


@row_subkernel
def usable(value: float, transform: int) -> float:
    if not isfinite(value) or (transform == RETURNS and value <= 0):
        return nan
    return min(max(value, -LARGEST), LARGEST)


@row_subkernel
def in_form(column: Any, form: int, value: float, timestamp: float, step: float, tuning: Any) -> float:
    """`step` is the usual time between rows."""
    if isnan(value):
        return nan
    if form == ANGLE:
        column.bearing = value if isnan(column.bearing) else column.bearing
        value -= column.turn * np.rint((value - column.bearing) / column.turn)
        column.bearing += BEARING_RATE * (value - column.bearing)
        return value
    last, steps = column.last, (timestamp - column.last_timestamp) / step
    is_price = form in (PRICE, RETURNS)
    if is_price and value <= 0:
        return (column.output if form == PRICE else 0.0) + log(LEAST_PRICE)
    column.last, column.last_timestamp = value, timestamp
    change, size = (log(value) - log(last), abs(log(value)) + 1) if is_price else (value - last, abs(value))
    if is_price and column.form and steps >= tuning.long_pause:
        change /= sqrt(min(steps, LONGEST_PAUSE))
    if form == PRICE:
        column.output = 0.0 if isnan(change) else column.output + change
        return column.output
    if form == TOTAL:
        if change < 0 and value < last / 2:  # a reset
            return nan
        change /= steps if steps > 0 else 1.0
    if not abs(change - column.output) <= ROUNDING * size:  # else only rounding sets the two apart
        column.output = change
    return min(max(column.output, -LARGEST), LARGEST) if not isnan(change) else nan
