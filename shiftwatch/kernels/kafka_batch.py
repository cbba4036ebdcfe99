"""Finds the records in a Kafka record batch (message format 2)."""

import numpy as np
from numpy.typing import NDArray

from shiftwatch.kernels.jit import Ints, brief_kernel, inline_kernel

Bytes = NDArray[np.uint8]


@inline_kernel
def _varint(data: Bytes, at: int) -> tuple[int, int]:
    """A zigzag integer and the place after it. That place is past the end if the number is cut off."""
    bits = 0
    for shift in range(0, 64, 7):
        if not 0 <= at < len(data):
            break
        byte = int(np.int64(data[at]))
        at += 1
        bits |= (byte & 0x7F) << shift
        if byte < 0x80:
            return ((bits >> 1) & 0x7FFF_FFFF_FFFF_FFFF) ^ -(bits & 1), at
    return 0, len(data) + 1


@brief_kernel
def locate_records(data: Bytes, at: int, base_offset: int, base_stamp: int, found: Ints) -> bool:
    """Fill a column of `found` for each record from `at` on, and say whether they make up the batch exactly.

    Its six rows are the offset, the timestamp, and where the key and then the value start and stop.
    A null stops before it starts.
    """
    for record in range(found.shape[1]):
        size, at = _varint(data, at)
        if not 0 < size <= len(data) - at:
            return False
        end = at + size
        stamp, at = _varint(data, at + 1)
        offset, at = _varint(data, at)
        found[0, record], found[1, record] = base_offset + offset, base_stamp + stamp
        for row in (2, 4):
            size, at = _varint(data, at)
            if at > end or size > end - at:
                return False
            found[row, record], found[row + 1, record] = at, at + max(size, -1)
            at += max(size, 0)
        at = end
    return at == len(data)
