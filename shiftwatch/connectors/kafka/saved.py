"""The records of the state topic. Its partition n belongs to partition n of the input.

    progress                 how far the events go, and where a replay starts; in every transaction
    key/<key>                its fields and settings; at its first row and with its events
    snapshot/<chunk>/<key>   its monitor at some offset, cut into chunks; now and then

A key that leaves gets tombstones, so the topic always lists the keys at the committed offset exactly.
"""

from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from shiftwatch.connectors.kafka.key import Key
from shiftwatch.connectors.kafka.records import Layout, shared_shape
from shiftwatch.connectors.metrics import KeyStats
from shiftwatch.stream.feed import Feed
from shiftwatch.stream.state.container import pack, unpack

VERSION = 1
CHUNK_BYTES = 256 * 1024
PROGRESS, KEY = b"progress", b"key/"

Entry = tuple[bytes, bytes | None]


@dataclass
class Progress:
    """Where a partition stands.

    Attributes
    ----------
    offset
        All events of the records before it are published.
    replay_offset, replay_clock
        All rows before this offset are in snapshots; and the partition's clock there.
    snapshot_time
        When `replay_offset` was the partition's position, in Unix seconds.
    lives, gaps
        The life of the next key, and how often records were gone before they were needed.
    """

    topic: str
    topic_id: str | None
    layout: Layout
    offset: int
    replay_offset: int
    snapshot_time: float
    replay_clock: int = 0
    lives: int = 0
    gaps: int = 0


@dataclass
class Saved:
    progress: Progress | None = None
    keys: dict[bytes, Key] = field(default_factory=dict)


def progress_entry(progress: Progress) -> Entry:
    return PROGRESS, pack("service progress", VERSION, asdict(progress), {})


def key_entry(key: Key) -> Entry:
    shape, stats = key.shape, key.stats
    header = {
        "life": key.life,
        "offset": key.offset,
        "settings": key.settings,
        "forecasting": key.feed.forecaster is not None,
        "shape": {"numbers": shape.numbers, "passed": shape.passed, "time": shape.time, "dated": shape.dated},
        "stats": {"alarms": stats.alarms, "last_alarm": stats.last_alarm, "last_change": stats.last_change},
    }
    return KEY + key.name.encode(), pack("service key", VERSION, header, {})


def snapshot_entries(key: Key, offset: int) -> list[Entry]:
    """Save the key as it is at `offset`."""
    header = {"offset": offset, "seen": key.seen, "last_time": key.last_time, "last_row": key.stats.last_row}
    parts = {name: np.frombuffer(part, np.uint8) for name, part in key.feed.to_parts().items()}
    data = pack("service snapshot", VERSION, header, parts)
    chunks: list[bytes | None] = [data[at : at + CHUNK_BYTES] for at in range(0, len(data), CHUNK_BYTES)]
    surplus = [None] * (key.chunks - len(chunks))
    key.offset, key.chunks, key.unsaved = offset, len(chunks), False
    return [(_chunk_name(key.name.encode(), index), chunk) for index, chunk in enumerate([*chunks, *surplus])]


def tombstones(key: Key) -> list[Entry]:
    raw = key.name.encode()
    return [(KEY + raw, None), *((_chunk_name(raw, index), None) for index in range(key.chunks))]


def load(entries: dict[bytes, bytes]) -> Saved:
    """Read the latest entry of each name. Empties `entries` as it goes, so that no state is held twice."""
    if PROGRESS not in entries:
        return Saved()
    header = unpack(entries[PROGRESS], "service progress", VERSION)[1]
    header["layout"] = Layout(**_with_tuples(header["layout"]))
    progress = Progress(**header)
    names = [name.removeprefix(KEY) for name in entries if name.startswith(KEY)]
    return Saved(progress, {raw: _load_key(raw, entries, progress.layout) for raw in names})


def _load_key(raw: bytes, entries: dict[bytes, bytes], layout: Layout) -> Key:
    header = unpack(entries.pop(KEY + raw), "service key", VERSION)[1]
    chunks: list[bytes] = []
    while (chunk := entries.pop(_chunk_name(raw, len(chunks)), None)) is not None:
        chunks.append(chunk)
    if chunks:
        _, marks, parts = unpack(b"".join(chunks), "service snapshot", VERSION)
        feed = Feed.from_parts({name: part.tobytes() for name, part in parts.items()})
    else:
        marks, feed = (
            {"offset": header["offset"]},
            Feed(header["settings"], forecasting=header["forecasting"]),
        )
    shape = shared_shape(layout, **_with_tuples(header["shape"]))
    stats = KeyStats(**header["stats"], last_row=marks.pop("last_row", 0.0))
    return Key(
        raw.decode(),
        header["life"],
        header["settings"],
        shape,
        feed,
        chunks=len(chunks),
        stats=stats,
        **marks,
    )


def _chunk_name(raw: bytes, index: int) -> bytes:
    return b"snapshot/%d/%s" % (index, raw)


def _with_tuples(fields: dict[str, Any]) -> dict[str, Any]:
    return {name: tuple(value) if isinstance(value, list) else value for name, value in fields.items()}
