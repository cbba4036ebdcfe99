"""The open bars of one feed."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from shiftwatch.data.bars.dropped import OTHERS, Dropped, add_dropped
from shiftwatch.data.bars.grid import Grid, Style
from shiftwatch.data.bars.options import AGGREGATES, BarOptions
from shiftwatch.data.bars.tables import NO_BARS, NO_STAMPS, Bars, Ticks
from shiftwatch.data.durations import duration
from shiftwatch.data.panel import Name
from shiftwatch.data.times import MICROSECOND, Stamps, encode_times
from shiftwatch.errors import InputError
from shiftwatch.kernels.bars import (
    BAR_COLUMNS,
    CLOSED_BY,
    COUNT,
    INDEX,
    KIND,
    LATE,
    LEAD,
    STILL_OPEN,
    STRANDED,
    SUM,
    accumulate,
    count_readings,
    route,
)
from shiftwatch.kernels.feed_clock import LAST_CLOSED, LONGEST_GAP, NEVER, NO_CLOCK, NO_PROGRESS
from shiftwatch.kernels.jit import Bools, Floats, Ints

VERSION = 3
MOST_ZEROS = 1000  # the empty bars that stand for a silence, where they count as 0
MOST_CHANNELS = 10_000


class Gatherer:
    """Takes readings, and returns the bars that they close. Batching makes no difference to those.

    Attributes
    ----------
    names
        The channels, in the order of their first values.
    late
        How many readings were dropped: their bar had closed, or lay far ahead of the feed's time.
    dropped
        Those, by series, since the caller last cleared it. It is no part of the state.
    left_out
        How many values were dropped because `most_channels` others had come first.
    """

    def __init__(
        self,
        options: BarOptions,
        *,
        prices: bool = False,
        most_channels: int = MOST_CHANNELS,
        timezone: str | None = None,
    ) -> None:
        self.options, self._prices, self._most_channels = options, prices, most_channels
        self.grid = Grid(duration("every", options.every), timezone)
        self.late = self.left_out = 0
        self.dropped: dict[Name, Dropped] = {}
        self._has_zeros = options.has_zeros
        self._lateness = duration("lateness", options.lateness or "0s", zero=True) // MICROSECOND
        self._columns: dict[Name, int] = {}
        self._ways: Ints = np.empty(0, np.int64)
        self._begun: Bools = np.empty(0, bool)  # whether each channel has had a value in a bar given out
        self._last = NEVER  # the last bar given out
        self._progress = np.array(NO_PROGRESS)
        # The rows of the clocks. Row 0 is shared by the series past the limit.
        self._series: dict[Name, int] = {}
        self._clocks: Ints = np.array([NO_CLOCK])
        self._open: Ints = np.empty((0, BAR_COLUMNS), np.int64)
        self._cells: Floats = np.empty((0, 0, 2))
        self._counts: Ints = np.empty((0, 1), np.int64)  # of readings: open bar x series

    @property
    def names(self) -> tuple[Name, ...]:
        return tuple(self._columns)

    def add(self, ticks: Ticks, stamps: Stamps | None = None, *, final: bool = False) -> Bars:
        """Bad input is refused whole. `stamps` stands in for the ticks' times; `final` closes all bars."""
        codes, values = _checked(ticks)
        stamps = encode_times(ticks.times, len(ticks)) if stamps is None else stamps
        times, self.grid.style = self.grid.place(stamps)
        kinds, width = stamps.kinds.astype(np.int64), self.grid.width
        series, blanks = self._series_of(ticks, codes, values), (ticks.series is None, self._has_zeros)
        state = self._open, self._clocks, self._progress
        bars, rows, owners, lags = route(
            times, kinds, codes, values, series, *state, width, self._lateness, *blanks
        )
        columns = self._columns_of(ticks, codes, values, rows)
        cells = _grown(self._cells, (len(bars), len(self._columns), 2))
        counts = _grown(self._counts, (len(bars), len(self._clocks)))
        self.left_out += accumulate(rows, times, codes, values, columns, self._ways, width, cells)
        if count_readings(rows, owners, counts):
            self._drop_late(owners[rows == LATE], lags[rows == LATE])
        if len(bars) == len(self._open) and not final and (bars == self._open).all():
            self._cells, self._counts = cells, counts
            return NO_BARS
        return self._close(bars, cells, counts, len(ticks) if final else STILL_OPEN)

    def flush(self) -> Bars:
        """Close the open bars."""
        return self.add(Ticks(None, np.empty(0, np.int64), np.empty(0), ()), NO_STAMPS, final=True)

    def state(self) -> tuple[dict[str, Any], dict[str, NDArray[Any]]]:
        """A header in the types of JSON, and arrays. The options are not in it."""
        header = {"version": VERSION, "names": self.names, "series": tuple(self._series)}
        header |= {"style": self.grid.style, "last": self._last, "late": self.late, "left_out": self.left_out}
        arrays = {"open": self._open, "cells": self._cells, "counts": self._counts, "begun": self._begun}
        return header, arrays | {"progress": self._progress, "clocks": self._clocks}

    def restore(self, header: Mapping[str, Any], arrays: Mapping[str, NDArray[Any]]) -> None:
        """Give a new gatherer the `state` of one with the same options. ValueError if it does not fit."""
        if "version" not in header:
            header, arrays = _from_version_2(header, arrays)
        self._join(list(header["names"]))
        self._series = {name: row for row, name in enumerate(header["series"], 1)}
        self.grid.style = Style(*map(int, header["style"])) if header["style"] else None
        self._last, self.late, self.left_out = (int(header[name]) for name in ("last", "late", "left_out"))
        self._open, self._counts, self._clocks, self._progress = (
            arrays[name].astype(np.int64) for name in ("open", "counts", "clocks", "progress")
        )
        self._cells, self._begun = arrays["cells"].astype(np.float64), arrays["begun"].astype(bool)
        bars, channels, series = len(self._open), len(self._columns), len(header["series"]) + 1
        if {name: array.shape for name, array in self.state()[1].items()} != {
            "open": (bars, BAR_COLUMNS),
            "cells": (bars, channels, 2),
            "counts": (bars, series),
            "begun": (channels,),
            "progress": (len(NO_PROGRESS),),
            "clocks": (series, len(NO_CLOCK)),
        }:
            raise ValueError("its open bars do not fit its settings")

    def _series_of(self, ticks: Ticks, codes: Ints, values: Floats) -> Ints:
        """The clock of each of the ticks' names. A series gets one with its first value, in time or not."""
        names = ticks.names if ticks.series is None else ticks.series
        series = _places(self._series, names, 0)
        if (room := self._most_channels - len(self._series)) and not series.all():
            new = _first_heard(names, codes, series == 0, np.isfinite(values))[:room]
            self._series |= {name: row for row, name in enumerate(new, len(self._clocks))}
            self._clocks = np.vstack([self._clocks, np.tile(NO_CLOCK, (len(new), 1))])
            series = _places(self._series, names, 0)
        return series

    def _columns_of(self, ticks: Ticks, codes: Ints, values: Floats, rows: Ints) -> Ints:
        """The column of each of the ticks' names, or -1. A channel joins with its first value in time."""
        columns = _places(self._columns, ticks.names, -1)
        if len(self._columns) < self._most_channels and len(columns) and columns.min() < 0:
            self._join(
                _first_heard(ticks.names, codes, columns < 0, np.isfinite(values) & (rows >= 0)[:, None])
            )
            columns = _places(self._columns, ticks.names, -1)
        return columns

    def _join(self, names: list[Name]) -> None:
        names = names[: self._most_channels - len(self._columns)]
        ways = [AGGREGATES.index(self.options.aggregate_of(name, self._prices)) for name in names]
        self._columns |= {name: column for column, name in enumerate(names, len(self._columns))}
        self._ways = np.append(self._ways, np.array(ways, np.int64))
        self._begun = np.append(self._begun, np.zeros(len(ways), bool))

    def _drop_late(self, owners: Ints, lags: Ints) -> None:
        counts, most = np.bincount(owners), np.zeros(len(self._clocks), np.int64)
        np.maximum.at(most, owners, lags)
        self._drop(
            {own: Dropped(int(counts[own]), int(most[own])) for own in np.flatnonzero(counts).tolist()}
        )

    def _drop_ahead(self, counts: Ints, leads: Ints) -> None:
        totals, most = counts.sum(axis=0), np.where(counts > 0, leads[:, None], 0).max(axis=0)
        self._drop(
            {
                own: Dropped(ahead=int(totals[own]), lead=int(most[own]))
                for own in np.flatnonzero(totals).tolist()
            }
        )

    def _drop(self, by_clock: Mapping[int, Dropped]) -> None:
        names = (OTHERS, *self._series)
        self.late += sum(own.readings for own in by_clock.values())
        add_dropped(self.dropped, {names[row]: own for row, own in by_clock.items()})

    def _close(self, bars: Ints, cells: Floats, counts: Ints, rest_closed_by: int) -> Bars:
        rest = bars[:, CLOSED_BY] == STILL_OPEN
        if rest_closed_by != STILL_OPEN and rest.any():
            bars[rest, CLOSED_BY], self._progress[LAST_CLOSED] = rest_closed_by, bars[rest, INDEX].max()
        if (stranded := bars[:, CLOSED_BY] == STRANDED).any():
            self._drop_ahead(counts[stranded], bars[stranded, LEAD])
        order = np.lexsort((bars[:, INDEX], bars[:, CLOSED_BY]))
        order = order[~stranded[order]]
        is_open = bars[order, CLOSED_BY] == STILL_OPEN
        kept, closed = order[is_open], order[~is_open]
        self._open, self._cells, self._counts = bars[kept], cells[kept], counts[kept]
        return self._with_gaps(bars[closed], cells[closed]) if len(closed) else NO_BARS

    def _with_gaps(self, bars: Ints, cells: Floats) -> Bars:
        """Each bar brings the empty ones before it: until it closed, a reading could have filled them."""
        indices = bars[:, INDEX]
        before = np.append(indices[0] - 1 if self._last == NEVER else self._last, indices[:-1])
        self._last = int(indices[-1])
        gaps = np.maximum(indices - before - 1, 0)
        sizes = 1 + (
            np.minimum(gaps, MOST_ZEROS) if self._has_zeros else np.where(gaps > LONGEST_GAP, 1, gaps)
        )
        ends, owners = np.cumsum(sizes), np.repeat(np.arange(len(bars)), sizes)
        every_index = before[owners] + 1 + np.arange(ends[-1]) - (ends - sizes)[owners]
        every_index[ends - 1] = indices
        values, filled = np.full((ends[-1], cells.shape[1]), np.nan), cells[..., 1] > 0
        if self._has_zeros:  # a channel is 0 only after its first value, as it may not be known before
            begun = np.logical_or.accumulate(np.vstack([self._begun, filled[:-1]]))
            values[(begun & np.isin(self._ways, (SUM, COUNT)))[owners]] = 0
        self._begun = self._begun | filled.any(axis=0)
        finite = np.where(np.isfinite(cells[..., 0]), cells[..., 0], np.nan)
        values[ends - 1] = np.where(filled, finite, values[ends - 1])
        stamps = self.grid.starts(every_index, bars[owners, KIND])
        return Bars(values, self.names, stamps, bars[owners, CLOSED_BY])


def _places(known: Mapping[Name, int], names: Sequence[Name], unknown: int) -> Ints:
    return np.array([known.get(name, unknown) for name in names], np.int64)


def _first_heard(names: Sequence[Name], codes: Ints, is_new: Bools, counted: Bools) -> list[Name]:
    """The new names, in the order of their first values that are `counted`."""
    codes = np.broadcast_to(codes, counted.shape)
    new = codes[is_new[codes] & counted]
    firsts = np.full(len(names), len(new))
    np.minimum.at(firsts, new, np.arange(len(new)))
    return list(dict.fromkeys(names[code] for code in new[np.sort(firsts[firsts < len(new)])]))


def _grown(array: NDArray[Any], shape: tuple[int, ...]) -> NDArray[Any]:
    if array.shape == shape:
        return array
    grown = np.zeros(shape, array.dtype)
    grown[: len(array), : array.shape[1]] = array
    return grown


def _from_version_2(
    header: Mapping[str, Any], arrays: Mapping[str, NDArray[Any]]
) -> tuple[dict[str, Any], dict[str, NDArray[Any]]]:
    """It knew no series, so an open bar counts as one reading, and clocks start with the next."""
    count, progress = len(arrays["open"]), arrays["progress"]
    return {**header, "series": ()}, {
        "open": _grown(arrays["open"], (count, BAR_COLUMNS)),
        "cells": arrays["cells"],
        "counts": np.ones((count, 1), np.int64),
        "begun": np.full(len(header["names"]), header["last"] != NEVER),
        "progress": np.append(progress, NO_PROGRESS[len(progress) :]),
        "clocks": np.array([NO_CLOCK]),
    }


def _checked(ticks: Ticks) -> tuple[Ints, Floats]:
    """As the tables that the kernels trust."""
    codes, values = (
        np.ascontiguousarray(ticks.codes, np.int64),
        np.ascontiguousarray(ticks.values, np.float64),
    )
    if values.ndim == 1:
        codes, values = codes[..., None], values[:, None]
    if values.ndim != 2 or codes.shape not in (values.shape, (1, values.shape[1])):
        raise InputError(f"ticks have values of shape {values.shape}, and codes of shape {codes.shape}")
    if codes.size and codes.view(np.uint64).max() >= len(ticks.names):
        raise InputError(f"the codes of ticks must be places among their {len(ticks.names):,} names")
    if ticks.series is not None and len(ticks.series) != len(ticks.names):
        raise InputError(f"ticks have {len(ticks.names):,} names, and the series of {len(ticks.series):,}")
    return codes, values
