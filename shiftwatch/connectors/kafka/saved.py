"""The records of the state topic. Its partition n belongs to partition n of the input.

    progress                 how far the events go, and where a replay starts; in every transaction
    key/<key>                its fields and settings; at its first row, with its events, and when retuned
    snapshot/<chunk>/<key>   its monitor at some offset, cut into chunks; now and then
    series/<panel, series>   with --pivot, the fields of one of the partition's series
    panel progress           with --pivot, in partition 0: the progress of the panels, which are its keys
    steps/<position>         and the steps that merged their readings since the snapshots, a page at a time

A key that leaves gets tombstones, so the topic always lists the keys at the committed offset exactly.
"""

from dataclasses import asdict, dataclass, field
from typing import Any, NamedTuple

import numpy as np
import orjson

from shiftwatch.connectors.kafka.config import of_series
from shiftwatch.connectors.kafka.key import Key, new_feed
from shiftwatch.connectors.kafka.outbox import Entry
from shiftwatch.connectors.records.shape import Layout, Shape, restored_shape
from shiftwatch.errors import StateError
from shiftwatch.stream.feed import Feed
from shiftwatch.stream.key_stats import KeyStats
from shiftwatch.stream.state.container import pack, unpack

VERSION = 3
CHUNK_BYTES = 256 * 1024
PROGRESS, PANEL_PROGRESS, KEY, SERIES = b"progress", b"panel progress", b"key/", b"series/"
STEPS = b"steps/"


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
    latest
        With --pivot, the latest time of a reading, in milliseconds.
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
    latest: float = 0


class Cursor(NamedTuple):
    """A place in a partition of the inner topic: a record, and how many of its values are merged.

    `through` is the input offset relayed before that record.
    """

    offset: int
    skip: int = 0
    through: int = 0


class Step(NamedTuple):
    """The time of the merge before it, and how many values it takes from each partition."""

    now: int
    counts: list[int]


@dataclass
class PanelProgress(Progress):
    """Offsets count merged values. Each partition has a cursor at both."""

    cursors: list[Cursor] = field(default_factory=list)
    replay_cursors: list[Cursor] = field(default_factory=list)


@dataclass(eq=False)
class Series:
    """`seen` is the partition's clock at its latest reading."""

    panel: str
    name: str
    shape: Shape
    seen: int

    def __post_init__(self) -> None:
        self.milliseconds = milliseconds_in(self.shape)


def milliseconds_in(shape: Shape) -> float:
    """The length of one unit of its times. Bars take a plain count for seconds."""
    return 1 if shape.dated else (shape.unit or 1e6) / 1000


@dataclass
class Saved:
    progress: Progress | None = None
    keys: dict[bytes, Key] = field(default_factory=dict)
    series: dict[tuple[bytes, bytes], Series] = field(default_factory=dict)
    panels: PanelProgress | None = None
    steps: dict[int, list[Step]] = field(default_factory=dict)  # by the position of each page's first


def progress_entry(progress: Progress) -> Entry:
    name = PANEL_PROGRESS if isinstance(progress, PanelProgress) else PROGRESS
    return name, pack("service progress", VERSION, asdict(progress), {})


def key_entry(key: Key) -> Entry:
    header = {
        "life": key.life,
        "offset": key.offset,
        "first_row": key.first_row,
        "settings": key.settings,
        "retunings": key.retunings,
        "forecasting": key.feed.forecaster is not None,
        "shape": key.first_shape.saved(),
        "stats": key.stats.saved(),
    }
    return KEY + key.name.encode(), pack("service key", VERSION, header, {})


def series_entry(series: Series) -> Entry:
    header = {"panel": series.panel, "name": series.name, "shape": series.shape.saved(), "seen": series.seen}
    return series_tombstone(series)[0], pack("service series", VERSION, header, {})


def series_tombstone(series: Series) -> Entry:
    return SERIES + orjson.dumps([series.panel, series.name]), None


def steps_entry(position: int, steps: list[Step] | None) -> Entry:
    page = None if steps is None else pack("service steps", VERSION, {"steps": steps}, {})
    return STEPS + b"%d" % position, page


def snapshot_entries(key: Key, offset: int, picture: bytes | None = None) -> list[Entry]:
    """Save the key as it is at `offset`, with what its page needs to show its change."""
    header: dict[str, Any] = {
        "offset": offset,
        "seen": key.seen,
        "last_time": key.last_time,
        "last_row": key.stats.last_row,
    }
    if key.shape is not key.first_shape:
        header["shape"] = key.shape.saved()
    parts = {name: np.frombuffer(part, np.uint8) for name, part in key.feed.to_parts().items()}
    if picture:
        parts["picture"] = np.frombuffer(picture, np.uint8)
    data = pack("service snapshot", VERSION, header, parts)
    chunks: list[bytes | None] = [data[at : at + CHUNK_BYTES] for at in range(0, len(data), CHUNK_BYTES)]
    surplus = [None] * (key.chunks - len(chunks))
    key.offset, key.first_row, key.chunks, key.unsaved = offset, 0, len(chunks), False
    entries = [(_chunk_name(key.name.encode(), at), chunk) for at, chunk in enumerate([*chunks, *surplus])]
    if key.retunings:
        key.settings, key.retunings = key.retunings[-1][1], []
        entries.append(key_entry(key))
    return entries


def tombstones(key: Key) -> list[Entry]:
    raw = key.name.encode()
    return [(KEY + raw, None), *((_chunk_name(raw, index), None) for index in range(key.chunks))]


def load(entries: dict[bytes, bytes]) -> Saved:
    """Read the latest entry of each name. Empties `entries` as it goes, so that no state is held twice."""
    if PROGRESS not in entries:
        return Saved()
    state = Saved(progress := Progress(**_progress_in(entries[PROGRESS])))
    if PANEL_PROGRESS in entries:
        header = _progress_in(entries[PANEL_PROGRESS])
        header.pop("joins", None)  # version 2 had these, and a pace in each cursor before `through`
        for part in ("cursors", "replay_cursors"):
            header[part] = [Cursor(own[0], own[1], own[-1]) for own in header[part]]
        state.panels = PanelProgress(**header)
    layout = of_series(progress.layout)
    for name in list(entries):
        if name.startswith(KEY):
            raw = name.removeprefix(KEY)
            try:
                state.keys[raw] = _load_key(raw, entries, layout)
            except StateError as error:
                raise StateError(f"key {raw.decode(errors='replace')!r}: {error}") from None
        elif name.startswith(SERIES):
            header = unpack(entries[name], "service series", VERSION)[1]
            series = Series(shape=restored_shape(layout, header.pop("shape")), **header)
            state.series[series.panel.encode(), series.name.encode()] = series
        elif name.startswith(STEPS):
            steps = unpack(entries[name], "service steps", VERSION)[1]["steps"]
            state.steps[int(name.removeprefix(STEPS))] = [Step(*step) for step in steps]
    return state


def _progress_in(entry: bytes) -> dict[str, Any]:
    header = unpack(entry, "service progress", VERSION)[1]
    return header | {"layout": Layout(**_with_tuples(header["layout"]))}


def _load_key(raw: bytes, entries: dict[bytes, bytes], layout: Layout) -> Key:
    header = unpack(entries.pop(KEY + raw), "service key", VERSION)[1]
    first = restored_shape(layout, header["shape"])
    chunks: list[bytes] = []
    while (chunk := entries.pop(_chunk_name(raw, len(chunks)), None)) is not None:
        chunks.append(chunk)
    if chunks:
        _, marks, parts = unpack(b"".join(chunks), "service snapshot", VERSION)
        if "picture" in parts:
            marks["picture"] = parts.pop("picture").tobytes()
        feed = Feed.from_parts({name: part.tobytes() for name, part in parts.items()})
    else:
        marks = {"offset": header["offset"], "first_row": header.get("first_row", 0)}
        feed = new_feed(header["settings"], first, header["forecasting"])
    shape = restored_shape(layout, marks.pop("shape")) if "shape" in marks else first
    stats = KeyStats.restored(header["stats"])
    stats.last_row = marks.pop("last_row", 0.0)
    marks["retunings"] = [(position, own) for position, own in header.get("retunings", ())]
    life, settings = header["life"], header["settings"]
    return Key(raw.decode(), life, settings, first, shape, feed, chunks=len(chunks), stats=stats, **marks)


def _chunk_name(raw: bytes, index: int) -> bytes:
    return b"snapshot/%d/%s" % (index, raw)


def _with_tuples(fields: dict[str, Any]) -> dict[str, Any]:
    return {name: tuple(value) if isinstance(value, list) else value for name, value in fields.items()}
