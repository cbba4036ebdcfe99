"""A bounded summary of each column's past: its means in equal bins of time, on a few grids.

It outlasts the kept rows, so that a day, a week or a month can be found in a feed of seconds.
"""

from math import floor, isnan, nan
from typing import Any

import numpy as np

from shiftwatch.kernels.jit import row_subkernel

GRIDS = 3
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
def move_grids(grids: Any, columns: Any, bins: Any, timestamp: float) -> int:
    """Open the timestamp's bins. Returns a bit for each grid that has one."""
    opened = 0
    for g in range(GRIDS):
        if grids[g].length > 0 and _move(grids[g], g, columns, bins, timestamp):
            opened |= 1 << g
    return opened


@row_subkernel
def _move(grid: Any, g: int, columns: Any, bins: Any, timestamp: float) -> bool:
    """Times that run backwards have no bin."""
    ahead = timestamp - grid.start
    if 0 <= ahead < grid.width:
        grid.strays = 0
        return True
    span = grid.length * grid.width
    if not -span <= 16 * ahead <= 5 * span:
        grid.strays += 1
        if grid.strays < CONFIRMING_ROWS or isnan(ahead):
            return False
        grid.start += np.floor((ahead - grid.width) / grid.skip) * grid.skip
        ahead = min(max(timestamp - grid.start, grid.width), grid.width + grid.skip)
    grid.strays = 0
    if ahead < 0:
        return False
    passed = 1 if ahead < 2 * grid.width else floor(ahead / grid.width)
    for _ in range(min(passed, grid.length)):
        slot = np.uint64(grid.first + grid.closed - grid.wrapped)
        for j in range(len(columns)):
            sums = columns[j].bin_sums
            count = sums[g, 0]
            bins[slot, j] = sums[g, 1] if count == 1 else sums[g, 1] / count if count > 0 else nan
            sums[g, 0] = sums[g, 1] = 0.0
        grid.closed += 1
        if grid.closed - grid.wrapped >= grid.length:
            grid.wrapped = grid.closed
    grid.start += passed * grid.width
    return True


@row_subkernel
def in_units(column: Any, value: float) -> float:
    """Small enough for a 32-bit float to hold its detail."""
    if column.units == 0:
        column.base, column.units = value, 1 / abs(value) if abs(value) > 1e-300 else 1.0
    return min(max((value - column.base) * column.units, -LARGEST), LARGEST)


@row_subkernel
def add_to_bins(column: Any, value: float, opened: int) -> None:
    if opened and not isnan(value):
        value = in_units(column, value)
        for g in range(GRIDS):
            if opened >> g & 1:
                column.bin_sums[g, 0] += 1.0
                column.bin_sums[g, 1] += value
