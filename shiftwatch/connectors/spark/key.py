"""One key on an executor: which of its columns are channels, its monitor, and their saved form."""

from dataclasses import dataclass, field, replace
from datetime import datetime
from functools import cached_property
from itertools import pairwise
from math import isinf
from typing import Any

import numpy as np
from numpy.typing import NDArray

from shiftwatch.connectors.records.decode import is_within, wrapping
from shiftwatch.connectors.records.keys import pivot_settings
from shiftwatch.connectors.records.panels import OpenRow, as_readings, split_target
from shiftwatch.connectors.records.roles import is_terse, why_not_channel
from shiftwatch.connectors.records.zones import aware
from shiftwatch.connectors.spark.leading import Readings, arrange
from shiftwatch.data.bars.grid import Grid
from shiftwatch.data.by_channel import for_channel
from shiftwatch.data.durations import duration
from shiftwatch.data.panel import Panel
from shiftwatch.data.times import EPOCH_UTC, MICROSECOND, encode_times
from shiftwatch.errors import StateError
from shiftwatch.kernels.jit import Floats
from shiftwatch.stream.events import Event
from shiftwatch.stream.labels import CATEGORY, Labelled, Labels
from shiftwatch.stream.monitor import Monitor, retuned
from shiftwatch.stream.settings import costly
from shiftwatch.stream.state.container import pack, unpack

KIND, VERSION = "key of a Spark query", 3
NO_INTEGER = -(2**63)
# The microseconds in a unit of each scale of dates.
DATES = {"timestamp": 1, "timestamp_ntz": 1, "date": 86_400_000_000}


@dataclass(frozen=True)
class Plan:
    """What the driver has decided. `scales` names the kinds of the order and of the time.

    Unless the user named the `channels`, they are candidates, and `kinds` says of each whether it is
    "whole", "real", "boolean" or "text". Text comes as its number, or as infinity if it is an id like `a17`.
    `texts` are the categories that also come as text.
    """

    settings: dict[str, Any]
    channels: tuple[str, ...]
    target: str | None
    scales: tuple[str, str]
    drop_late: bool
    kinds: tuple[str, ...] | None = None
    pivot: str | None = None
    is_sorted_by_time: bool = True
    texts: tuple[str, ...] = ()

    @cached_property
    def candidates(self) -> dict[str, str]:
        """The kind of each. There are none if the user named the channels."""
        return dict(zip(self.channels, self.kinds or (), strict=False))

    @cached_property
    def wrappers(self) -> tuple[str, ...]:
        return wrapping(self.channels)

    def is_doubtful(self, name: str) -> bool:
        """Whether a candidate stays out until its first value. Any other is a channel that is missing."""
        return (
            self.candidates[name] == "text" or is_within(name, self.wrappers) or bool(why_not_channel(name))
        )


@dataclass
class Key:
    """`waiting` are the candidates that have had no value yet, and `passed` those that are no channels."""

    plan: Plan
    waiting: list[str]
    passed: list[str] = field(default_factory=list)
    monitor: Monitor | None = None
    newest: Any = None
    sole: str | None = None
    open_row: OpenRow = field(default_factory=OpenRow)
    leading: Readings | None = None
    labels: Labels = field(default_factory=Labels)

    @classmethod
    def new(cls, plan: Plan) -> "Key":
        return cls(plan, list(plan.candidates))

    def update(self, values: Floats, times: NDArray[Any], series: NDArray[Any] | None = None) -> list[Event]:
        """The last column of `values` is the target, if that is a column.

        A candidate is judged at the row of its first value, so it does not matter how the rows were cut.
        """
        firsts, events = self._first_values(values), []
        for start, stop in pairwise(sorted({0, *firsts, len(values)})):
            for at in firsts.get(start, ()):
                self._judge(at, values[start].tolist())
            rows = slice(start, stop)
            events += self._take(values[rows], times[rows], None if series is None else series[rows])
        return events

    def coded(self, values: Floats, texts: NDArray[Any]) -> Floats:
        """The next rows, with codes in the place of the plan's `texts`."""
        values, self.labels = values.copy(), Labels()
        for name, cells in zip(self.plan.texts, texts.T, strict=True):
            values[:, self.plan.channels.index(name)] = self.labels.codes(cells)
        return values

    def hold_back(self, new: Readings) -> Readings:
        """The rows of a panel of bars to take now, with those that have waited."""
        rows, grid = new.after(self.leading), Grid(duration("every", self.plan.settings["every"]))
        micros = grid.place(encode_times(self._dated(rows.times), len(rows.times)))[0]
        waited = len(rows.times) - len(new.times)
        order, waits = arrange(micros, rows.series, waited, grid.width)
        self.leading = rows.pick(waits) if waits.any() else None
        return rows.pick(order)

    def flush(self) -> list[Event]:
        events = self._take_rows(self.open_row.close()) if self.open_row.cells else []
        return events + (self._shown(self.monitor.flush()) if self.monitor else [])

    def to_bytes(self) -> bytes:
        plan = self.plan
        header: dict[str, Any] = {
            "scales": plan.scales,
            "target": plan.target,
            "pivot": plan.pivot,
            "channels": [name for name in plan.channels if name not in (*self.waiting, *self.passed)],
            "waiting": self.waiting,
            "passed": self.passed,
            "newest": self.newest,
            "sole": self.sole,
            "open_row": self.open_row.saved(),
        }
        arrays: dict[str, NDArray[Any]] = (
            {"monitor": np.frombuffer(self.monitor.to_bytes(), np.uint8)} if self.monitor else {}
        )
        if self.leading is not None:
            header["leading"] = {"series": self.leading.series.tolist(), "columns": plan.channels}
            arrays |= {"leading times": self.leading.times, "leading values": self.leading.values}
        return pack(KIND, VERSION, header, arrays)

    @classmethod
    def from_bytes(cls, plan: Plan, name: str | None, saved: bytes) -> "Key":
        """Raises StateError unless it was saved under the same plan. Columns and filters may have changed."""
        try:
            version, header, arrays = unpack(saved, KIND, VERSION)
            monitor = Monitor.from_bytes(arrays["monitor"].tobytes()) if "monitor" in arrays else None
        except StateError as error:
            raise StateError(f"key {name!r}: {error}") from None
        channels = header["channels"] if version > 1 else list(map(str, monitor.channels if monitor else ()))
        settings = Monitor(**pivot_settings(plan.settings, header.get("sole"))).settings
        stored = monitor.settings if monitor else settings
        still_there = channels if set(channels) <= set(plan.channels) else plan.channels
        for what, old, new in [
            *((option, stored[option], settings[option]) for option in costly(stored, settings)),
            ("channels", sorted(channels), sorted(still_there)),
            ("target", header["target"], plan.target),
            ("pivot", header.get("pivot"), plan.pivot),
            ("the types of order_by and time", tuple(header["scales"]), plan.scales),
        ]:
            if old != new:
                raise StateError(
                    f"key {name!r} was saved with {what} = {old!r:.200}, and the query now has {new!r:.200}: "
                    "change it back, or start from a new checkpoint"
                )
        monitor = monitor and retuned(monitor, settings)
        kinds = plan.candidates
        # A key saved at version 1 goes on watching every number and no text.
        passed = (
            header.get("passed", [name for name, kind in kinds.items() if kind == "text"]) if kinds else []
        )
        waiting = [name for name in kinds if name not in channels and name not in passed]
        open_row = OpenRow.restored(header["open_row"]) if version > 1 else OpenRow()
        key = cls(plan, waiting, passed, monitor, header["newest"], header.get("sole"), open_row)
        if leading := header.get("leading"):
            columns = dict(zip(leading["columns"], arrays["leading values"].T, strict=True))
            missing = np.full(len(leading["series"]), np.nan)
            values = np.column_stack([columns.get(name, missing) for name in plan.channels])
            key.leading = Readings(arrays["leading times"], values, np.array(leading["series"], object))
        return key

    def _first_values(self, values: Floats) -> dict[int, list[int]]:
        """The places of the waiting candidates, by the row of their first value."""
        firsts: dict[int, list[int]] = {}
        waiting = set(self.waiting)
        for at, (name, kind) in enumerate(self.plan.candidates.items()):
            if name in waiting:
                seen = ~np.isnan(values[:, at]) if kind == "text" else np.isfinite(values[:, at])
                if seen.any():
                    firsts.setdefault(int(seen.argmax()), []).append(at)
        return firsts

    def _judge(self, at: int, row: list[float]) -> None:
        """By its first value, as in every connector."""
        name, value = self.plan.channels[at], row[at]
        kind = self.plan.candidates[name]
        is_whole = kind == "whole" or (kind == "text" and value.is_integer())
        number = bool(value) if kind == "boolean" else int(value) if is_whole else value
        terse = kind == "whole" and len(name.rpartition(".")[2]) == 1 and is_terse(self._record(row))
        self.waiting.remove(name)
        if for_channel(self.plan.settings.get("kinds"), name) == CATEGORY:
            return
        if isinf(value) or is_within(name, self.plan.wrappers) or why_not_channel(name, number, terse=terse):
            self.passed.append(name)

    def _take(self, values: Floats, times: NDArray[Any], series: NDArray[Any] | None) -> list[Event]:
        plan = self.plan
        unused = {*self.passed, *filter(plan.is_doubtful, self.waiting)}
        used = [at for at, name in enumerate(plan.channels) if name not in unused]
        columns = (*plan.channels, *([plan.target] if plan.target and not plan.pivot else []))
        # With no channel yet, one that is missing lets the rows count.
        places = [*(used or [0]), *range(len(plan.channels), len(columns))]
        values, names = values.take(places, axis=1), tuple(columns[at] for at in places)
        if not used:
            values[:, 0] = np.nan
        if series is None:
            return self._take_rows(Panel(values, names, self._dated(times)))
        return self._update_panel(values, names, times, series)

    def _record(self, row: list[float]) -> dict[str, Any]:
        cells = zip(self.plan.candidates.items(), row, strict=False)
        return {
            name: str(x) if kind == "text" else x
            for (name, kind), x in cells
            if kind in ("text", "real") and x == x
        }

    def _update_panel(
        self, values: Floats, names: tuple[str, ...], times: NDArray[Any], series: NDArray[Any]
    ) -> list[Event]:
        if self.monitor is None:
            if not (seen := np.isfinite(values)).any():
                return []
            first = seen.any(axis=1).argmax()
            self.sole = names[seen[first].argmax()] if seen[first].sum() == 1 else None
            values, times, series = values[first:], times[first:], series[first:]
        ticks = as_readings(self._dated(times), series, values, names, self.sole)
        if self._monitor().settings["every"]:
            return self._shown(self._monitor().update_many(replace(ticks, target=self.plan.target)))
        return self._take_rows(self.open_row.add(ticks))

    def _take_rows(self, panel: Panel) -> list[Event]:
        if not len(panel):
            return []
        X, y = split_target(panel, self.plan.target)
        return self._shown(self._monitor().update_many(Labelled(X.values, X.names, X.times, self.labels), y))

    def _monitor(self) -> Monitor:
        if self.monitor is None:
            self.monitor = Monitor(**pivot_settings(self.plan.settings, self.sole))
        return self.monitor

    def _dated(self, times: NDArray[Any]) -> NDArray[Any]:
        """Dates as dates, which cycles and bars go by. The smallest integer is no time in either form."""
        if (unit := DATES.get(self.plan.scales[1])) is None:
            return times
        return np.where(times == NO_INTEGER, times, times * unit).view("M8[us]")

    def _shown(self, events: list[Event]) -> list[Event]:
        def number(time: Any) -> Any:
            if not isinstance(time, datetime):
                return time
            since = aware(time) - EPOCH_UTC
            return since // MICROSECOND // DATES[self.plan.scales[1]]

        return [replace(one, time=number(one.time), change_time=number(one.change_time)) for one in events]
