"""Rows of many series, joined into one panel."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from math import isnan, nan
from typing import Any

import numpy as np
from numpy.typing import NDArray

from shiftwatch.connectors.records.keys import pivot_names
from shiftwatch.connectors.records.zones import with_offsets
from shiftwatch.data.bars import Ticks
from shiftwatch.data.panel import Name, Panel
from shiftwatch.errors import InputError

MOST_CHANNELS = 10_000
# A panel with fewer of its cells filled than this has no rows in common, and would only fill the memory.
LEAST_FILLED = 0.02


def as_readings(
    times: Any, series: NDArray[Any], values: NDArray[np.float64], channels: Sequence[Name], sole: Name | None
) -> Ticks:
    """Each row's values as readings of the channels of its series."""
    places: dict[str, int] = {}
    codes = np.array([places.setdefault(label, len(places)) for label in series.tolist()], np.int64)
    names = [name for label in places for name in pivot_names(label, channels, sole)]
    codes = codes[:, None] * len(channels) + np.arange(len(channels))
    return Ticks(times, codes, values, names, series=[label for label in places for _ in channels])


def reached(times: NDArray[Any], series: NDArray[Any]) -> Any:
    """The time that most of these series have reached, going by their last readings."""
    return lower_median(times[::-1][np.unique(series[::-1], return_index=True)[1]])


def lower_median(numbers: Any) -> Any:
    return np.sort(numbers)[(len(numbers) - 1) // 2].item()


def row_for_each_time(ticks: Ticks) -> Panel:
    """A row for each time, and a column for each channel that has a value. Of repeats, the last counts."""
    times, rows = np.unique(ticks.times, return_inverse=True)
    seen = np.isfinite(ticks.values)
    used, columns = np.unique(ticks.codes[seen], return_inverse=True)
    if len(used) > MOST_CHANNELS:
        raise InputError(f"--pivot makes {len(used):,} channels, and the limit is {MOST_CHANNELS:,}")
    if len(columns) < LEAST_FILLED * len(times) * len(used) and len(times) * len(used) > 10**6:
        raise InputError(
            "the series of --pivot have few times in common: give --every, to gather them in bars"
        )
    values = np.full((len(times), len(used)), np.nan)
    values[rows[np.nonzero(seen)[0]], columns] = ticks.values[seen]
    return Panel(values, tuple(ticks.names[code] for code in used), times)


@dataclass
class OpenRow:
    """Joins readings that come in a run with the same time into one row. The latest row stays open."""

    time: Any = None  # a number, or microseconds where times are dates
    is_dated: bool = False
    cells: dict[str, float] = field(default_factory=dict)
    offset: int = 0  # from UTC, in seconds

    def add(self, ticks: Ticks, offsets: NDArray[np.int64] | None = None) -> Panel:
        """The rows that these readings close, with channels in the order of their first values."""
        self.is_dated = ticks.times.dtype.kind == "M"
        times = ticks.times.view(np.int64) if self.is_dated else ticks.times
        times = np.concatenate([times[:1] if self.time is None else [self.time], times])
        rows = np.cumsum(np.diff(times) != 0)
        seen = np.isfinite(ticks.values)
        codes = ticks.codes[seen]
        used = codes[np.sort(np.unique(codes, return_index=True)[1])]
        names = list(dict.fromkeys([*self.cells, *(str(ticks.names[code]) for code in used)]))
        places = {name: place for place, name in enumerate(names)}
        columns = np.array([places.get(str(name), -1) for name in ticks.names])
        values = np.full((rows[-1] + 1, len(names)), np.nan)
        values[0, : len(self.cells)] = list(self.cells.values())
        values[rows[np.nonzero(seen)[0]], columns[codes]] = ticks.values[seen]
        self.time, self.cells = times[-1].item(), dict(zip(names, values[-1].tolist(), strict=True))
        offsets = np.append(self.offset, np.zeros(len(ticks), int) if offsets is None else offsets)
        self.offset, lasts = int(offsets[-1]), np.flatnonzero(np.diff(times))
        return self._panel(values[:-1], times[lasts], offsets[lasts])

    def close(self) -> Panel:
        """The open row, since no more will come."""
        return self._panel(
            np.array([list(self.cells.values())]), np.array([self.time]), np.array([self.offset])
        )

    def saved(self) -> dict[str, Any]:
        """In the types of JSON."""
        cells = [(name, None if isnan(value) else value) for name, value in self.cells.items()]
        return {"time": self.time, "dated": self.is_dated, "offset": self.offset, "cells": cells}

    @classmethod
    def restored(cls, saved: Mapping[str, Any]) -> "OpenRow":
        cells = {name: nan if value is None else float(value) for name, value in saved["cells"]}
        return cls(saved["time"], saved["dated"], cells, saved["offset"])

    def _panel(self, values: NDArray[np.float64], times: NDArray[Any], offsets: NDArray[Any]) -> Panel:
        return Panel(
            values, tuple(self.cells), with_offsets(times.view("M8[us]"), offsets) if self.is_dated else times
        )


def split_target(panel: Panel, target: Name | None) -> tuple[Panel, Panel | None]:
    """The channels, and the response. That is missing while it has not joined the panel."""
    if target is None:
        return Panel(np.ascontiguousarray(panel.values), panel.names, panel.times), None
    others = [at for at, name in enumerate(panel.names) if name != target]
    X = Panel(panel.values.take(others, axis=1), tuple(panel.names[at] for at in others), panel.times)
    if target not in panel.names:
        return X, Panel(np.full((len(panel), 1), np.nan), (target,))
    return X, Panel(panel.values.take([panel.names.index(target)], axis=1), (target,))
