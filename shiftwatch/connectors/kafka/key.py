"""One key: its monitor, and the rows that wait for it."""

import logging
import struct
from dataclasses import dataclass, field, replace
from datetime import datetime
from typing import Any

import numpy as np
from numpy.typing import NDArray

from shiftwatch.connectors.records.categories import with_codes
from shiftwatch.connectors.records.decode import Row, find
from shiftwatch.connectors.records.keys import pivot_settings, stray_names
from shiftwatch.connectors.records.names import listed
from shiftwatch.connectors.records.shape import Shape
from shiftwatch.data.bars import Ticks
from shiftwatch.data.panel import Name, Panel
from shiftwatch.data.times import NAIVE, ZONED, Stamps
from shiftwatch.stream.events import Event
from shiftwatch.stream.feed import Array, Feed
from shiftwatch.stream.key_stats import KeyStats
from shiftwatch.stream.labels import IsCategory, Labels, categories_in

log = logging.getLogger(__name__)

MOST_CHOICES = 50
logged_choices: set[tuple[Any, ...]] = set()
logged_strays: set[tuple[str, str]] = set()

# What is kept of a waiting row besides its values.
MARK = np.dtype([("offset", "i8"), ("stamp", "i8"), ("time", "f8"), ("zone", "i8")])
_pack_mark = struct.Struct("qqdq").pack


@dataclass(slots=True)
class Rows:
    """A key's rows, with the offsets and timestamps of their records; and for a panel, their partitions.

    Dates are in UTC. `zones` has the seconds by which each was ahead of that, as it was written.
    """

    offsets: NDArray[np.int64]
    stamps: NDArray[np.int64]
    times: NDArray[Any]
    values: Array | Ticks
    names: tuple[str, ...] = ()
    partitions: NDArray[np.int64] | None = None
    zones: NDArray[np.integer] | None = None

    def __len__(self) -> int:
        return len(self.offsets)

    def __getitem__(self, rows: Any) -> "Rows":
        offsets, stamps = self.offsets[rows], self.stamps[rows]
        partitions, zones = (None if own is None else own[rows] for own in (self.partitions, self.zones))
        return Rows(offsets, stamps, self.times[rows], self.values[rows], self.names, partitions, zones)

    def local_times(self) -> NDArray[Any] | Stamps:
        """With their zones, so that cycles keep to the producer's clock when summer time begins."""
        if self.zones is None or not self.zones.any() or self.times.dtype.kind != "M":
            return self.times
        return Stamps(
            self.times.view(np.int64), np.where(self.zones, ZONED + self.zones, NAIVE).astype(np.int32)
        )


@dataclass(slots=True, eq=False)
class Key:
    """A key from its first row to its expiry.

    Attributes
    ----------
    life
        Rises with each key that the partition admits. It keeps ids apart when a key expires and returns.
    settings, retunings
        Its options at its snapshot, or first row; and each position since then from which it had others.
    first_shape, shape
        Its fields at its first row, and now. A panel has those of its first series.
    offset, first_row
        Rows of the key before this row of this record are in its snapshot, or belong to an earlier life.
    seen
        The partition's clock at the key's latest row.
    chunks
        How many records its snapshot takes in the state topic.
    unsaved
        Whether it has had rows since its snapshot.
    picture
        The rows around its change that its snapshot held, until the pages take them.
    sample
        Its first rows, while they are gathered to see whether it holds several series.
    """

    name: str
    life: int
    settings: dict[str, Any]
    first_shape: Shape
    shape: Shape
    feed: Feed
    offset: int
    first_row: int = 0
    seen: int = 0
    chunks: int = 0
    unsaved: bool = False
    last_time: float = -np.inf
    stats: KeyStats = field(default_factory=KeyStats)
    retunings: list[tuple[int, dict[str, Any]]] = field(default_factory=list)
    picture: bytes | None = None
    sample: list[Row] | None = None
    # The waiting rows. The latest, which have today's shape, are the bytes of MARKs and of doubles.
    ready: list[Rows] = field(default_factory=list)
    marks: bytearray = field(default_factory=bytearray)
    values: bytearray = field(default_factory=bytearray)
    labels: Labels = field(default_factory=Labels)
    is_category: IsCategory | None = field(init=False)

    def __post_init__(self) -> None:
        self.is_category = categories_in(self.settings.get("kinds"))

    @property
    def count(self) -> int:
        """The number of the latest waiting rows."""
        return len(self.marks) // MARK.itemsize

    def plan_retuning(self, position: int, settings: dict[str, Any]) -> None:
        """Have these options from `position` on. Others that were planned for it never held for a row."""
        if settings != (self.retunings[-1][1] if self.retunings else self.settings):
            self.retunings = [*(one for one in self.retunings if one[0] < position), (position, settings)]

    def retune(self, settings: dict[str, Any]) -> None:
        self.feed.retune(own_settings(settings, self.first_shape))

    def add(self, offset: int, stamp: int, row: Row) -> bool:
        """Queue a row, and say whether its time runs backwards. A BadRecord leaves the key as it was."""
        if self.is_category:
            row = with_codes(row, self.is_category, self.labels, self.shape)
        shape, numbers = self.shape.read(row)
        if shape.time is not None:
            when = shape.time_in(row)
        else:
            when = float(stamp) if stamp >= 0 else max(self.last_time, 0.0)
        if shape is not self.shape:
            if shape.numbers != self.shape.numbers:
                self._close_rows()
                log_choice(self.name, shape)
            self.shape = shape
        zone = zone_in(row, shape.time) if shape.dated and shape.time is not None else 0
        self.marks += _pack_mark(offset, stamp, when, zone)
        self.values += numbers
        backward = when < self.last_time
        self.last_time = when
        return backward

    def drain(self) -> list[Rows]:
        self._close_rows()
        ready, self.ready = self.ready, []
        return ready

    def clear(self) -> None:
        """Let go of the latest waiting rows."""
        self.marks, self.values = bytearray(), bytearray()

    def update(self, rows: Rows, **forecasting: Any) -> tuple[list[Event], list[dict[str, Any]]]:
        if isinstance(rows.values, Ticks):
            return self.feed.update_many(
                replace(rows.values, times=rows.local_times()), None, None, **forecasting
            )
        monitor, target = self.feed.monitor, self.shape.layout.target
        X: Array | Panel = rows.values[:, :-1] if target else rows.values
        y: Array | Panel | None = rows.values[:, -1:] if target else None
        # A bare array is quicker, where its columns are the monitor's channels.
        if monitor.every is not None or monitor.channels not in (rows.names, tuple(range(len(rows.names)))):
            X = Panel(np.asarray(X), self._unnamed() + rows.names[len(self._unnamed()) :])
            y = Panel(np.asarray(y), (target,)) if target else None
        return self.feed.update_many(X, y, rows.local_times(), labels=self.labels, **forecasting)

    def taken(self, rows: Rows) -> tuple[Panel, Panel | None]:
        """X and y of what the monitor has just watched, by name: these rows, or the bars that they closed."""
        if bars := self.feed.bars():
            return bars
        values, width, target = np.asarray(rows.values), len(rows.names), self.shape.layout.target
        X = Panel(values[:, :width], rows.names, rows.times)
        return X, Panel(values[:, width:], (target,)) if target else None

    def named_event(self, event: Event, origin: str) -> Event:
        """The monitor's event, with the names and times of the records. `origin` names the partition."""
        return replace(
            event,
            id=f"{origin}-{self.life}:{event.id}",
            incident=event.incident and f"{origin}-{self.life}:{event.incident}",
            channels=tuple(self.shape.channels[c] if isinstance(c, int) else c for c in event.channels),
            time=self.shape.shown(event.time),
            change_time=self.shape.shown(event.change_time),
        ).for_key(self.name)

    def named_forecast(self, forecast: dict[str, Any], when: Any) -> dict[str, Any]:
        if self._unnamed():
            names = self.shape.numbers[-1:] if self.shape.layout.target else self.shape.channels
            for part in ("values", "lower", "upper"):
                forecast[part] = dict(zip(names, forecast[part].values(), strict=False))
        return forecast | {
            "time": self.shape.shown(when.item() if isinstance(when, np.generic) else when),
            "key": self.name,
        }

    def _unnamed(self) -> tuple[Name, ...]:
        """Monitors that version 0.1 saved know their first channels by their places."""
        return tuple(name for name in self.feed.monitor.channels if isinstance(name, int))

    def _close_rows(self) -> None:
        if self.marks:
            self.ready.append(_rows_in(self.marks, self.values, self.shape))
            self.clear()


def waiting_rows(keys: list[Key]) -> Panel:
    """The latest waiting rows of keys that have one shape and no response, one key's after another's."""
    marks, values = bytearray().join([k.marks for k in keys]), bytearray().join([k.values for k in keys])
    rows = _rows_in(marks, values, keys[0].shape)
    local: Any = rows.local_times()
    return Panel(np.asarray(rows.values), rows.names, local)


def _rows_in(marks: bytearray, values: bytearray, shape: Shape) -> Rows:
    own, numbers = np.frombuffer(marks, MARK), np.frombuffer(values).reshape(-1, len(shape.numbers))
    times = shape.moments(np.ascontiguousarray(own["time"]))
    return Rows(own["offset"], own["stamp"], times, numbers, shape.channels, zones=own["zone"])


def zone_in(row: Row, field: str) -> int:
    """The seconds by which the ISO 8601 time in this field is ahead of UTC."""
    ahead = datetime.fromisoformat(find(row, field)).utcoffset()
    return int(ahead.total_seconds()) if ahead else 0


def log_choice(name: str, shape: Shape) -> None:
    """Say which time and channels were chosen, once for all keys that look alike."""
    if len(logged_choices) < MOST_CHOICES and (shape.time, shape.numbers) not in logged_choices:
        logged_choices.add((shape.time, shape.numbers))
        full = "; further channels are left out" if shape.is_full else ""
        log.info("Records such as those of %r: %s%s", name, shape.describe(), full)


def doubt_names(key: Key) -> None:
    """Say once what an option names in vain. A channel may yet join, so that is no error."""
    settings, numbers = key.retunings[-1][1] if key.retunings else key.settings, key.shape.numbers
    for stray in () if key.shape.layout.pivot_fields else stray_names(settings, numbers):
        if stray not in logged_strays:
            logged_strays.add(stray)
            text = "--%s names %r, which matches none of the channels of %r so far: %s"
            log.warning(text, stray[0].replace("_", "-"), stray[1], key.name, listed(numbers))


def own_settings(settings: dict[str, Any], shape: Shape) -> dict[str, Any]:
    return pivot_settings(settings, shape.sole) if shape.layout.pivot_fields else settings


def new_feed(settings: dict[str, Any], shape: Shape, forecasting: bool) -> Feed:
    return Feed(own_settings(settings, shape), forecasting=forecasting)
