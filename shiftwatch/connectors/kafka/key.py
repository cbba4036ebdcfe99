"""One key of a partition: its monitor, and the rows that wait for it."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from shiftwatch.connectors.kafka.records import Row, Shape
from shiftwatch.connectors.metrics import KeyStats
from shiftwatch.stream.events import Event
from shiftwatch.stream.feed import Array, Feed


@dataclass(slots=True, eq=False)
class Key:
    """A key from its first row to its expiry.

    Attributes
    ----------
    life
        Rises with each key that the partition admits. It keeps ids apart when a key expires and returns.
    offset
        Rows of the key before this offset are in its snapshot, or belong to an earlier life.
    seen
        The partition's clock at the key's latest row.
    chunks
        How many records its snapshot takes in the state topic.
    unsaved
        Whether it has had rows since its snapshot.
    """

    name: str
    life: int
    settings: dict[str, Any]
    shape: Shape
    feed: Feed
    offset: int
    seen: int = 0
    chunks: int = 0
    unsaved: bool = False
    last_time: float = -np.inf
    stats: KeyStats = field(default_factory=KeyStats)
    # The waiting rows: their records' offsets and timestamps, their times, and their numbers as doubles.
    offsets: list[int] = field(default_factory=list)
    stamps: list[int] = field(default_factory=list)
    times: list[float] = field(default_factory=list)
    values: bytearray = field(default_factory=bytearray)

    def add(self, offset: int, stamp: int, row: Row) -> bool:
        """Queue a row, and say whether its time runs backwards. A BadRecord leaves the key as it was."""
        shape = self.shape
        if shape.time is not None:
            when = shape.time_in(row, shape.time)
        else:
            when = stamp if stamp >= 0 else max(self.last_time, 0)
        self.values += shape.values(row)
        self.offsets.append(offset)
        self.stamps.append(stamp)
        self.times.append(when)
        backward = when < self.last_time
        self.last_time = when
        return backward

    def drain(self) -> "Rows":
        numbers = np.frombuffer(self.values).reshape(len(self.offsets), -1)
        rows = Rows(self.offsets, self.stamps, np.array(self.times, float), numbers)
        self.offsets, self.stamps, self.times, self.values = [], [], [], bytearray()
        return rows

    def update(self, rows: "Rows", **forecasting: Any) -> tuple[list[Event], list[dict[str, Any]]]:
        if self.shape.layout.target:
            return self.feed.update_many(rows.numbers[:, :-1], rows.numbers[:, -1], rows.times, **forecasting)
        return self.feed.update_many(rows.numbers, None, rows.times, **forecasting)

    def named_event(self, event: Event, origin: str) -> Event:
        """The monitor's event, with the names and times of the records. `origin` names the partition."""
        shape = self.shape
        return replace(
            event,
            id=f"{origin}-{self.life}:{event.id}",
            channels=tuple(
                shape.channels[name] if isinstance(name, int) else name for name in event.channels
            ),
            time=shape.shown(event.time),
            change_time=shape.shown(event.change_time),
        ).for_key(self.name)

    def named_forecast(self, forecast: dict[str, Any], when: float) -> dict[str, Any]:
        names = self.shape.numbers[-1:] if self.shape.layout.target else self.shape.channels
        named = {
            part: dict(zip(names, forecast[part].values(), strict=True))
            for part in ("values", "lower", "upper")
        }
        return forecast | named | {"time": self.shape.shown(when), "key": self.name}


@dataclass(slots=True)
class Rows:
    offsets: list[int]
    stamps: list[int]
    times: Array
    numbers: Array

    def only(self, index: int) -> "Rows":
        one = slice(index, index + 1)
        return Rows(self.offsets[one], self.stamps[one], self.times[one], self.numbers[one])
