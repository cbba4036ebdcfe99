"""Lossless compression of arrays. Numbers' bytes are grouped by place, since the high ones seldom differ."""

import zlib
from math import prod
from typing import Any

import numpy as np
from numpy.typing import NDArray

from shiftwatch.errors import StateError
from shiftwatch.stream.state.container import NUMBER_KINDS


def squeeze(array: NDArray[Any]) -> NDArray[np.uint8]:
    little = np.ascontiguousarray(array, array.dtype.newbyteorder("<"))
    planes = little.reshape(-1).view(np.uint8).reshape(-1, array.itemsize).T
    return np.frombuffer(zlib.compress(planes.tobytes(), 1), np.uint8)


def unsqueeze(data: NDArray[Any], dtype_name: str, shape: tuple[int, ...]) -> NDArray[Any]:
    try:
        dtype, stream = np.dtype(dtype_name), zlib.decompressobj()
        size = prod(shape) * dtype.itemsize
        planes = stream.decompress(data.tobytes(), size + 1)
        if dtype.kind not in NUMBER_KINDS or len(planes) != size or not stream.eof:
            raise ValueError("a compressed array is not what its header says")
        whole = np.frombuffer(planes, np.uint8).reshape(dtype.itemsize, -1).T.copy()
        return whole.view(dtype.newbyteorder("<")).astype(dtype).reshape(shape)
    except (OverflowError, TypeError, ValueError, zlib.error) as error:
        raise StateError(f"the saved state is damaged: {error}") from None
