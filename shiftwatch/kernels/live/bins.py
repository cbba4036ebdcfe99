"""A bounded summary of each column's past: its means in equal bins of time, on two grids.

It outlasts the kept rows, so that a day or a week can be found in a feed of seconds.
"""

from math import floor, isnan, nan
from typing import Any

import numpy as np

from shiftwatch.kernels.jit import row_subkernel

GRIDS = 2
CONFIRMING_ROWS = 8  # a clock that jumps is believed after this many rows, so one wrong time costs nothing
LARGEST = 1e30  # bins are 32-bit floats

GRID = np.dtype(
    [
        ("first", "i8"),  # its ring's place among the bins
        ("length", "i8"),  # 0 if it is not in use
        ("width", "f8"),
        ("skip", "f8"),  # a jump of the clock is shortened by a multiple of this, which keeps the phase
        # Changed by each row
        ("closed", "i8"),  # the number of bins before the open one
        ("start", "f8"),  # of the open bin
        ("wrapped", "i8"),  # `closed` when the ring last went round, which saves a division
        ("strays", "i8"),  # rows since the last one that was near it
    ],
    align=True,
)


@row_subkernel
def move_to(grid: Any, g: int, columns: Any, bins: Any, moment: float) -> bool:
    """Open the moment's bin, and say whether it has one. Times that run backwards have none."""
    ahead = moment - grid.start
    if 0 <= ahead < grid.width:
        grid.strays = 0
        return True
    span = grid.length * grid.width
    if not -span <= 16 * ahead <= 5 * span:
        grid.strays += 1
        if grid.strays < CONFIRMING_ROWS or isnan(ahead):
            return False
        grid.start += np.floor((ahead - grid.width) / grid.skip) * grid.skip
        ahead = min(max(moment - grid.start, grid.width), grid.width + grid.skip)
    grid.strays = 0
    if ahead < 0:
        return False
    passed = 1 if ahead < 2 * grid.width else floor(ahead / grid.width)
    for _ in range(min(passed, grid.length)):
        slot = grid.first + grid.closed - grid.wrapped
        for j in range(len(columns)):
            sums = columns[j].sums
            count = sums[g, 0]
            bins[slot, j, 0] = sums[g, 1] if count == 1 else sums[g, 1] / count if count > 0 else nan
            bins[slot, j, 1] = sums[g, 2] / (count - 1) if count > 1 else nan
            sums[g, 0] = sums[g, 1] = sums[g, 2] = 0.0
        grid.closed += 1
        if grid.closed - grid.wrapped >= grid.length:
            grid.wrapped = grid.closed
    grid.start += passed * grid.width
    return True


@row_subkernel
def add_to_bins(column: Any, value: float, in_first: bool, in_second: bool) -> None:
    """`column.sums` has each open bin's count, sum and sum of steps, from `base` and in `units`."""
    if not isnan(value):
        if column.units == 0:
            column.base, column.units = value, 1 / abs(value) if abs(value) > 1e-300 else 1.0
        value = min(max((value - column.base) * column.units, -LARGEST), LARGEST)
        step, column.binned = abs(value - column.binned), value
        for g in range(GRIDS):
            if in_second if g else in_first:
                column.sums[g, 2] += step if column.sums[g, 0] > 0 else 0.0
                column.sums[g, 1] += value
                column.sums[g, 0] += 1.0
