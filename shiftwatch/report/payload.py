"""What the page's script draws, as one base64 string: no character of a user's text is left in it."""

import json
import struct
import zlib
from base64 import b64encode
from dataclasses import is_dataclass
from typing import Any

import numpy as np

from shiftwatch.report.picture import Floats

# Single precision serves where its rounding is this small against the usual step between values.
ROUNDING = 1e-3


def pack(value: Any) -> str:
    """Deflated: the length of a JSON text, the text, and from the next multiple of 8 its arrays' bytes.

    In the text an array is `{"bytes": 4 or 8, "at": offset, "shape": [...]}`.
    """
    blob = bytearray()
    stored: dict[int, dict[str, Any]] = {}

    def plain(item: Any) -> Any:
        if is_dataclass(item):
            return vars(item)
        if not isinstance(item, np.ndarray):
            return item.item()
        if id(item) not in stored:
            narrow = _narrowest(item)
            stored[id(item)] = {"bytes": narrow.itemsize, "at": len(blob), "shape": item.shape}
            blob.extend(_padded(narrow.tobytes()))
        return stored[id(item)]

    text = json.dumps(value, default=plain, allow_nan=False, separators=(",", ":")).encode()
    return b64encode(zlib.compress(_padded(struct.pack("<I", len(text)) + text) + blob, 4)).decode()


def _padded(data: bytes) -> bytes:
    return data + bytes(-len(data) % 8)


def _narrowest(values: Floats) -> Any:
    known = values[~np.isnan(values)]
    steps = np.abs(np.diff(known))
    with np.errstate(over="ignore", under="ignore"):
        error = np.abs(known.astype("<f4") - known).max(initial=0.0)
    is_enough = error == 0 or (steps.any() and error <= ROUNDING * np.median(steps[steps > 0]))
    is_whole = error > 0 and (known == np.round(known)).all()  # rows and times must come back exactly
    return values.astype("<f4" if is_enough and not is_whole else "<f8")
