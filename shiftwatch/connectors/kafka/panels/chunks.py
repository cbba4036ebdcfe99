"""The records of the inner topic: a partition's readings."""

import zlib
from collections.abc import Sequence
from dataclasses import astuple, dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from shiftwatch.connectors.kafka.outbox import MAX_MESSAGE_BYTES
from shiftwatch.connectors.records.keys import pivot_names
from shiftwatch.connectors.records.shape import Layout, Shape, restored_shape
from shiftwatch.stream.state.container import pack, unpack

KIND, VERSION = "service readings", 1
# One value of a reading. Its time is in microseconds, and its channel is a place in a list of Channels.
# Its series is a checksum of the name.
VALUE = np.dtype(
    [
        ("time", "i8"),
        ("value", "f8"),
        ("offset", "i8"),
        ("stamp", "i8"),
        ("zone", "i4"),
        ("partition", "i4"),
        ("channel", "i4"),
        ("series", "u4"),
    ]
)


class Form(NamedTuple):
    """A series, with the fields that it had at some time."""

    panel: str
    series: str
    shape: Shape


class Channel(NamedTuple):
    panel: str
    series: str
    name: str
    shape: Shape


@dataclass(frozen=True)
class Chunk:
    """`through` is the input offset before which all is relayed."""

    values: NDArray[np.void]
    channels: Sequence[Channel] = ()
    through: int | None = None


def encode_readings(
    layout: Layout,
    forms: Sequence[Form],
    columns: dict[str, NDArray[Any]],
    numbers: NDArray[Any],
    through: int | None,
) -> list[bytes]:
    """`columns` has each reading's form, time, zone, offset and stamp, and `numbers` all their values."""
    used, places = np.unique(columns["form"], return_inverse=True)
    shapes = {shape: place for place, shape in enumerate(dict.fromkeys(forms[at].shape for at in used))}
    header = {
        "layout": _fingerprint(layout),
        "through": through,
        "shapes": [shape.saved() for shape in shapes],
        "forms": [(forms[at].panel, forms[at].series, shapes[forms[at].shape]) for at in used],
    }
    data = pack(KIND, VERSION, header, columns | {"form": places.astype(np.int32), "numbers": numbers})
    if len(data) <= MAX_MESSAGE_BYTES or len(places) < 2:
        return [data]
    half = len(places) // 2
    cut = np.array([len(form.shape.numbers) for form in forms])[columns["form"][:half]].sum()
    return [
        *encode_readings(
            layout, forms, {name: own[:half] for name, own in columns.items()}, numbers[:cut], None
        ),
        *encode_readings(
            layout, forms, {name: own[half:] for name, own in columns.items()}, numbers[cut:], through
        ),
    ]


def decode(layout: Layout, partition: int, data: bytes) -> Chunk:
    """What was relayed under another layout counts for nothing, as do the floors that version 0.2 wrote."""
    _, header, arrays = unpack(data, KIND, VERSION)
    if header["layout"] != _fingerprint(layout) or "floor" in header:
        return Chunk(np.empty(0, VALUE))
    shapes = [restored_shape(layout, saved) for saved in header["shapes"]]
    forms = [Form(panel, series, shapes[place]) for panel, series, place in header["forms"]]
    channels = [
        Channel(panel, series, name, shape)
        for panel, series, shape in forms
        for name in pivot_names(series, shape.channels, shape.sole)
    ]
    widths = np.array([len(form.shape.numbers) for form in forms], np.int64)
    counts = widths[arrays["form"]]
    values = np.empty(len(arrays["numbers"]), VALUE)
    for name in ("time", "zone", "offset", "stamp"):
        values[name] = np.repeat(arrays[name], counts)
    firsts = (np.cumsum(widths) - widths)[arrays["form"]] - (np.cumsum(counts) - counts)
    values["channel"] = np.repeat(firsts, counts) + np.arange(len(values))
    names = np.array([zlib.crc32(repr(form[:2]).encode()) for form in forms], np.uint32)
    values["series"] = np.repeat(names[arrays["form"]], counts)
    values["value"], values["partition"] = arrays["numbers"], partition
    return Chunk(values, channels, header["through"])


def _fingerprint(layout: Layout) -> int:
    return zlib.crc32(repr([part for part in astuple(layout) if part]).encode())
