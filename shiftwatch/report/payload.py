"""What the page's script draws, as one base64 string: no character of a user's text is left in it."""

import json
import struct
import zlib
from base64 import b64encode
from typing import Any

import numpy as np

from shiftwatch.report.picture import Floats

# Single precision serves where its rounding is this small against the usual step between values.
ROUNDING = 1e-3
EXACT = ("rows", "times")


def pack(value: Any) -> str:
    """Deflated: the length of a JSON text, the text, and from the next multiple of 8 its arrays' bytes.

    In the text an array is `{"bytes": 4 or 8, "at": offset, "shape": [...]}`.
    """
    blob = bytearray()
    stored: dict[int, dict[str, Any]] = {}

    def store(values: Floats, name: str) -> dict[str, Any]:
        if id(values) not in stored:
            narrow = _narrowest(values, 0.0 if name in EXACT else ROUNDING)
            stored[id(values)] = {"bytes": narrow.itemsize, "at": len(blob), "shape": values.shape}
            blob.extend(_padded(narrow.tobytes()))
        return stored[id(values)]

    def plain(item: Any) -> Any:
        if isinstance(item, np.generic):
            return item.item()
        fields = vars(item).items()
        return {name: store(own, name) if isinstance(own, np.ndarray) else own for name, own in fields}

    text = json.dumps(value, default=plain, allow_nan=False, separators=(",", ":")).encode()
    return b64encode(zlib.compress(_padded(struct.pack("<I", len(text)) + text) + blob, 4)).decode()


def _padded(data: bytes) -> bytes:
    return data + bytes(-len(data) % 8)


def _narrowest(values: Floats, rounding: float) -> Any:
    known = values[~np.isnan(values)]
    steps = np.abs(np.diff(known))
    with np.errstate(over="ignore", under="ignore"):
        error = np.abs(known.astype("<f4") - known).max(initial=0.0)
    allowed = rounding * np.median(steps[steps > 0]) if steps.any() else 0.0
    return values.astype("<f4" if error <= allowed else "<f8")
