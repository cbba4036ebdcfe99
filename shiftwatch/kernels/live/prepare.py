"""From a value as it comes to the one that is watched. Each step looks only backwards.

value -> declared transform -> (kept as raw) -> recognised form -> (binned) -> cycle -> prepared
"""

from math import isfinite, isnan, log, nan, sqrt
from typing import Any

import numpy as np

from shiftwatch.kernels.cycles import remove, usual_at
from shiftwatch.kernels.jit import Floats, row_subkernel
from shiftwatch.kernels.live.bins import GRIDS

LARGEST = 1e150  # so that squares stay finite
ROUNDING = 2.0**-48
# The forms of a column. A price is watched as the sum of its log returns, so that a jump in it still shows.
AS_IT_IS, STEPS, RETURNS, PRICE, TOTAL = range(5)
# In steps. A price moves further over a pause, though a night counts as far less than its length.
PAUSE, LONGEST_PAUSE = 8, 128
FLOAT, NAIVE, ZONED = 2, 3, 100_000  # as in `data.times`

COLUMN = np.dtype(
    [
        ("form", "i8"),
        ("searched_at", "i8"),  # the row of the last search for a cycle
        ("cycle_parts", "i8"),  # 1 if it has a cycle in level, plus 2 if in spread
        ("base", "f8"),
        ("units", "f8"),
        # Changed by each row
        ("last", "f8"),
        ("last_moment", "f8"),
        ("output", "f8"),
        ("total", "f8"),
        ("binned", "f8"),
        ("sums", "f8", (GRIDS, 3)),
    ],
    align=True,
)


@row_subkernel
def moment_of(clock: Any, row: int, number: int, kind: int, shift: int) -> float:
    """`data.clock.wall_clock` for one row, plus `shift`. A row without a time follows the last."""
    if not clock.timed:
        return float(row)
    if kind >= NAIVE:
        seconds = number / 1e6 if abs(number + 1) < 2.6e17 else nan
    else:
        seconds = np.int64(number).view(np.float64) if kind == FLOAT else float(number) if kind else nan
        size = abs(seconds)
        seconds /= 1.0 if size < 1e11 else 1e3 if size < 1e14 else 1e6 if size < 1e17 else 1e9
        seconds = seconds if size < 1e20 else nan
    return clock.moment + clock.step if isnan(seconds) else seconds + shift


@row_subkernel
def usable(value: float, transform: int) -> float:
    if not isfinite(value) or (transform == RETURNS and value <= 0):
        return nan
    return min(max(value, -LARGEST), LARGEST)


@row_subkernel
def in_form(column: Any, form: int, value: float, moment: float, step: float) -> float:
    """The step since the column's last value, as that form takes it."""
    if isnan(value) or (value <= 0 and form in (RETURNS, PRICE)):
        return nan
    last, elapsed = column.last, moment - column.last_moment
    column.last, column.last_moment = value, moment
    if form in (RETURNS, PRICE):
        change, size = log(value) - log(last), abs(log(value)) + 1
    else:
        change, size = value - last, abs(value)
    if (form == PRICE or form == column.form == RETURNS) and elapsed >= PAUSE * step > 0:
        change /= sqrt(min(elapsed / step, LONGEST_PAUSE))
    if form == TOTAL:
        if change < 0:  # a reset
            return nan
        change /= max(np.rint(elapsed / step), 1.0) if elapsed > step > 0 else 1.0
    if not abs(change - column.output) <= ROUNDING * size:  # else only rounding sets the two apart
        column.output = change
    return column.output


@row_subkernel
def without_cycle(column: Any, cycle: Any, profiles: Floats, j: int, value: float, moment: float) -> float:
    if isnan(value):
        return nan
    if column.form == PRICE:
        column.total += value / usual_at(cycle, profiles[j], moment)[3] if cycle.phases else value
        return column.total
    return usable(remove(cycle, profiles[j], value, moment), AS_IT_IS) if cycle.phases else value
