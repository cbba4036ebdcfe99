"""The container of all saved state: a JSON header and plain arrays, with a version and a checksum.

    b"SHFTWTCH"  header size (uint32)  header (JSON)  arrays (raw)  CRC-32 of all before it (uint32)

Numbers are little-endian. Nothing in it is ever run, so state from anywhere is safe to open.
"""

import json
import struct
import zlib
from collections.abc import Mapping
from math import prod
from typing import Any

import numpy as np
from numpy.typing import NDArray

from shiftwatch.errors import StateError

MAGIC = b"SHFTWTCH"
WORD = struct.Struct("<I")
NUMBER_KINDS = "biuf"


def pack(kind: str, version: int, header: Mapping[str, Any], arrays: Mapping[str, NDArray[Any]]) -> bytes:
    """The bytes of one `kind` of state, in its format `version`."""
    little = {name: np.asarray(a, a.dtype.newbyteorder("<"), order="C") for name, a in arrays.items()}
    layout = [[name, array.dtype.str, array.shape] for name, array in little.items()]
    text = json.dumps({"kind": kind, "version": version, "header": header, "arrays": layout}).encode()
    body = b"".join([MAGIC, WORD.pack(len(text)), text, *(array.tobytes() for array in little.values())])
    return body + WORD.pack(zlib.crc32(body))


def unpack(data: bytes, kind: str, newest: int) -> tuple[int, dict[str, Any], dict[str, NDArray[Any]]]:
    """The version, header and arrays of state that is of this `kind`, whole, and no newer than `newest`."""
    if not isinstance(data, bytes | bytearray | memoryview):
        raise StateError(f"saved state must be bytes, not {type(data).__name__}")
    view = memoryview(data)
    start = len(MAGIC) + WORD.size
    if view[: len(MAGIC)] != MAGIC:
        raise StateError("this is not saved shiftwatch state: it is empty, or it starts with other bytes")
    body = view[: -WORD.size]
    if len(body) < start or WORD.pack(zlib.crc32(body)) != view[-WORD.size :]:
        raise StateError("the saved state is damaged or cut off: its checksum does not match")
    try:
        end = start + WORD.unpack_from(body, len(MAGIC))[0]
        front = json.loads(bytes(body[start:end]))
        if front["kind"] != kind:
            raise StateError(f"this is the saved state of a {front['kind']!s:.40}, not of a {kind}")
        if front["version"] > newest:
            raise StateError(
                f"the saved {kind} has format version {front['version']}, and this release reads up to "
                f"{newest}: upgrade shiftwatch"
            )
        return front["version"], front["header"], _read_arrays(body[end:], front["arrays"])
    except StateError:
        raise
    except (KeyError, TypeError, ValueError, RecursionError) as error:
        raise StateError(f"the saved state is damaged: {error}") from None


def fill(array: NDArray[Any], saved: Mapping[str, NDArray[Any]], name: str) -> None:
    """Copy a saved array into the one that the settings call for."""
    if saved[name].shape != array.shape or saved[name].dtype != array.dtype:
        raise StateError(f"the saved state is damaged: {name} does not fit its settings")
    array[...] = saved[name]


def _read_arrays(raw: memoryview, layout: list[Any]) -> dict[str, NDArray[Any]]:
    arrays, offset = {}, 0
    for name, code, shape in layout:
        dtype = np.dtype(code)
        if dtype.kind not in NUMBER_KINDS:
            raise ValueError(f"{name} does not hold numbers")
        stored = np.frombuffer(raw, dtype, prod(shape), offset)
        arrays[name] = stored.astype(dtype.newbyteorder("=")).reshape(shape)
        offset += stored.nbytes
    if offset != len(raw):
        raise ValueError("it is longer than its header says")
    return arrays
