"""Many monitors' rows in one call. Fetching a monitor from memory takes five times as long as its row."""

from typing import Any

import numpy as np
from numba import carray

from shiftwatch.kernels.addresses import CACHE_LINE, pointer_to, prefetch
from shiftwatch.kernels.jit import Floats, Ints, kernel, row_subkernel
from shiftwatch.kernels.live.memory import CLOCK, ELEMENTS, ENTRY, arrays_of
from shiftwatch.kernels.live.rows import take_row

HEAD = 8 * ENTRY * len(ELEMENTS) + CLOCK.itemsize  # the bytes of a block's directory and clock
ANY_LENGTH = 1 << 40  # the directory has the true lengths
FETCHED_CHANNELS = 8  # beyond these the processor sees the pattern itself
FETCHED_LINES = 3  # a record begins with what each row changes


@kernel
def advance_all(addresses: Ints, bounds: Ints, rows: Floats, times: Ints, taken: Ints) -> None:
    """Give `rows[bounds[k] : bounds[k + 1]]` to the block at `addresses[k]`, unless that is 0.

    `taken[k]` is the number that it took if the last needs attention, and else 0.
    """
    for k in range(len(addresses)):
        if k + 2 < len(addresses) and addresses[k + 2]:
            for offset in range(0, HEAD + CACHE_LINE, CACHE_LINE):
                prefetch(addresses[k + 2] + offset)
        if k + 1 < len(addresses) and addresses[k + 1]:
            _fetch(carray(pointer_to(addresses[k + 1]), ANY_LENGTH))
        if not addresses[k]:
            continue
        memory = carray(pointer_to(addresses[k]), ANY_LENGTH)
        row, taken[k] = arrays_of(memory).row, 0
        for i in range(bounds[k], bounds[k + 1]):
            for j in range(rows.shape[1]):
                row[0, j] = rows[i, j]
            if take_row(memory, times[i, 0], times[i, 1], times[i, 2]):
                taken[k] = i + 1 - bounds[k]
                break


@row_subkernel
def _fetch(memory: Ints) -> None:
    arrays = arrays_of(memory)
    slot = arrays.clock[0].rows & (len(arrays.history) - 1)
    for j in range(min(len(arrays.columns), FETCHED_CHANNELS)):
        _fetch_item(arrays.columns, j)
        _fetch_item(arrays.channels, j)
        _fetch_item(arrays.plain, j)
    _fetch_item(arrays.history, slot)
    _fetch_item(arrays.raw, slot)
    _fetch_item(arrays.times, slot)
    _fetch_item(arrays.grids, 0)
    _fetch_item(arrays.grid, 0)
    _fetch_item(arrays.totals, 0)


@row_subkernel
def _fetch_item(array: Any, index: int) -> None:
    start = int(np.int64(array.ctypes.data)) + index * array.strides[0]
    for offset in range(0, min(array.strides[0], FETCHED_LINES * CACHE_LINE), CACHE_LINE):
        prefetch(start + offset)
