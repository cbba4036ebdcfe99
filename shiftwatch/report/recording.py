"""What a run of a monitor looked like, in memory that does not grow with the run."""

from collections import deque
from collections.abc import Iterable, Mapping
from dataclasses import MISSING, fields
from datetime import UTC
from typing import Any

import numpy as np
from numpy.typing import NDArray

from shiftwatch.batch.result import Result
from shiftwatch.data.panel import Panel
from shiftwatch.report.excerpts import Excerpts
from shiftwatch.report.picture import Floats
from shiftwatch.report.taken import Channels, Points, widened
from shiftwatch.stream.events import Event
from shiftwatch.stream.monitor import Monitor

MAX_BUCKETS = 8192
MAX_CELLS = 500_000
MAX_EVENTS = 10_000
MAX_FORECASTS = 2_000
MAX_PASSED = 1_000
MAX_TRACES = 50


class Trace:
    """One feed, in buckets of `stride` rows. When the buckets run out, each pair is merged into one.

    Attributes
    ----------
    rows, times
        The first row of each bucket, and its time: datetime64, numbers, or None.
    first, count
        The first row, which is not 0 in a resumed run, and how many were seen.
    """

    def __init__(self, channels: Channels, first: int = 0, cells: int = MAX_CELLS) -> None:
        self.channels, self.first, self.count, self.stride = channels, first, 0, 1
        self._cells = cells
        # The least values, then the negated greatest ones, so that one reduction serves both.
        self._least = np.empty((0, 2, 0))
        self.times: NDArray[Any] | None = None
        self._excerpts = Excerpts(cells)

    @property
    def rows(self) -> NDArray[np.int64]:
        return self.first + self.stride * np.arange(len(self._least))

    def add(self, table: Floats, times: Any) -> None:
        """`table` is in the form of `taken.kept_rows`."""
        most = min(MAX_BUCKETS, max(256, self._cells // len(self.channels.names)))
        self._least = widened(self._least, table.shape[1])
        while self.count + len(table) > most * self.stride:
            self._least = np.fmin.reduceat(self._least, np.arange(0, len(self._least), 2))
            self.times = None if self.times is None else self.times[::2]
            self.stride *= 2
        rest = -self.count % self.stride
        if rest and len(table):
            self._least[-1] = np.fmin(self._least[-1], _extremes(table[:rest], [0])[0])
        starts = np.arange(rest, len(table), self.stride)
        if len(starts):
            self._least = np.concatenate([self._least, _extremes(table, starts)])
            if times is not None:
                self.times = np.concatenate([times[:0] if self.times is None else self.times, times[starts]])
        self.count += len(table)
        self._excerpts.add(table, times)

    def keep_rows_near(self, row: int) -> None:
        self._excerpts.want(row - self.first)

    def buckets(self) -> Points:
        is_timed = self.times is not None and len(self.times) == len(self._least)
        return Points(self.rows, self._least[:, 0], -self._least[:, 1], self.times if is_timed else None)

    def points(self) -> Points:
        """The buckets, with single rows in place of those whose rows were all kept."""
        buckets, (offsets, table, times) = self.buckets(), self._excerpts.kept()
        sizes = np.diff(self.rows, append=self.first + self.count)
        opened = np.bincount(offsets // self.stride, minlength=len(sizes)) == sizes
        single = opened[offsets // self.stride]
        order = np.argsort(np.concatenate([self.rows[~opened], self.first + offsets[single]]))

        def merged(of_buckets: NDArray[Any], of_rows: NDArray[Any]) -> NDArray[Any]:
            return np.concatenate([of_buckets[~opened], of_rows[single]])[order]

        return Points(
            merged(self.rows, self.first + offsets),
            merged(buckets.least, table),
            merged(buckets.greatest, table),
            None if buckets.times is None or times is None else merged(buckets.times, times),
        )


def _extremes(table: Floats, starts: Any) -> Floats:
    return np.stack([np.fmin.reduceat(table, starts), -np.fmax.reduceat(table, starts)], axis=1)


class Recording(Result):
    """The picture of a `watch` run.

    Attributes
    ----------
    title
        What was watched.
    traces
        A `Trace` for each of the first 50 keys. The key is None where the feed has none.
    events, forecasts
        The latest 10,000 events and 2,000 forecast records, each with its `key` where there is one.
    alarms, keys
        How many alarms there were in all, and how many keys.
    zone
        `datetime.UTC` if the traces' datetime64 times are in UTC, and None if they have no zone.
    """

    def __init__(self, title: str = "", *, zoned: bool = False) -> None:
        self.title, self.zone, self.alarms = title, UTC if zoned else None, 0
        self.traces: dict[str | None, Trace] = {}
        self._admitted: dict[str | None, bool] = {}
        self.events: deque[Event] = deque(maxlen=MAX_EVENTS)
        self.forecasts: deque[Mapping[str, Any]] = deque(maxlen=MAX_FORECASTS)

    @property
    def keys(self) -> int:
        return len(self._admitted)

    def admits(self, key: str | None) -> bool:
        return self._admitted.setdefault(key, len(self._admitted) < MAX_TRACES)

    def trace(self, key: str | None, channels: Channels, first: int) -> Trace | None:
        """The key's trace, begun at row `first` if it is new; None if there is no room for it."""
        if key not in self.traces and self.admits(key):
            self.traces[key] = Trace(channels, first, MAX_CELLS if key is None else MAX_CELLS // 20)
        return self.traces.get(key)

    def add_rows(self, key: str | None, monitor: Monitor, X: Panel, y: Panel | None) -> None:
        """Keep the rows that the key's monitor has just taken."""
        if trace := self.trace(key, Channels.of(monitor, X, y), monitor.rows - len(X)):
            times: Any = X.times
            if getattr(times, "tz", None):
                times, self.zone = times.tz_convert(None).to_numpy(), UTC
            trace.add(trace.channels.table(monitor, X, y, MAX_PASSED), times)

    def add(self, results: Iterable[Event | Mapping[str, Any]]) -> None:
        for result in results:
            if isinstance(result, Event):
                self.events.append(result)
                self.alarms += result.kind == "alarm"
                if trace := self.traces.get(result.key):
                    trace.keep_rows_near(result.change)
            else:
                self.forecasts.append(result)

    @property
    def changes(self) -> list[Event]:
        """One event a change: the refined one, or the alarm while there is no other."""
        return list({event.id: event for event in self.events}.values())

    def to_frame(self) -> Any:
        """A row for each event."""
        import pandas as pd

        always = [field.name for field in fields(Event) if field.default is MISSING]
        records = [{name: getattr(event, name) for name in event.to_dict()} for event in self.events]
        return pd.DataFrame(records) if records else pd.DataFrame(columns=always)

    def __repr__(self) -> str:
        rows = sum(trace.count for trace in self.traces.values())
        keys = f", keys={len(self.traces)}" if None not in self.traces and self.traces else ""
        changes = [event.change for event in self.changes]
        shown = ", ".join(map(str, changes[:10])) + ", ..." * (len(changes) > 10)
        return f"Recording({self.title!r}, rows={rows}{keys}, changes=[{shown}])"
