"""The open bars of one feed."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from shiftwatch.data.bars.grid import Grid, Style
from shiftwatch.data.bars.options import AGGREGATES, BarOptions
from shiftwatch.data.bars.tables import NO_BARS, NO_STAMPS, Bars, Ticks
from shiftwatch.data.durations import duration
from shiftwatch.data.panel import Name
from shiftwatch.data.times import MICROSECOND, Stamps, encode_times
from shiftwatch.errors import InputError
from shiftwatch.kernels.bars import (
    CLOSED_BY,
    INDEX,
    KIND,
    LAST_CLOSED,
    NO_BAR,
    STILL_OPEN,
    STRANDED,
    accumulate,
    route,
)
from shiftwatch.kernels.jit import Floats, Ints

LONGEST_GAP = 4  # more empty bars in a row are a silence, which stands as one
MOST_CHANNELS = 10_000


class Gatherer:
    """Takes readings, and returns the bars that they close. Batching makes no difference to those.

    Attributes
    ----------
    names
        The channels, in the order of their first values.
    late
        How many readings came after their bar had closed. They are dropped.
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
        self._lateness = duration("lateness", options.lateness or "0s", zero=True) // MICROSECOND
        self._columns: dict[Name, int] = {}
        self._ways: Ints = np.empty(0, np.int64)
        self._last = NO_BAR  # the last bar given out
        self._progress = np.array([NO_BAR, NO_BAR, NO_BAR, 0])
        self._open: Ints = np.empty((0, 3), np.int64)
        self._cells: Floats = np.empty((0, 0, 2))

    @property
    def names(self) -> tuple[Name, ...]:
        return tuple(self._columns)

    def add(self, ticks: Ticks, stamps: Stamps | None = None, *, final: bool = False) -> Bars:
        """Bad input is refused whole. `stamps` stands in for the ticks' times; `final` closes all bars."""
        codes, values = _checked(ticks)
        stamps = encode_times(ticks.times, len(ticks)) if stamps is None else stamps
        times, self.grid.style = self.grid.place(stamps)
        kinds, width = stamps.kinds.astype(np.int64), self.grid.width
        rows, bars, late = route(times, kinds, values, self._open, self._progress, width, self._lateness)
        columns = self._columns_of(ticks, codes, values, rows)
        cells = self._cells
        if cells.shape[:2] != (len(bars), len(self._columns)):
            cells = np.zeros((len(bars), len(self._columns), 2))
            cells[: len(self._cells), : self._cells.shape[1]] = self._cells
        self.left_out += accumulate(rows, times, codes, values, columns, self._ways, width, cells)
        self.late += late
        if len(bars) == len(self._open) and not final and (bars == self._open).all():
            self._cells = cells
            return NO_BARS
        return self._close(bars, cells, len(ticks) if final else STILL_OPEN)

    def flush(self) -> Bars:
        """Close the open bars."""
        return self.add(Ticks(None, np.empty(0, np.int64), np.empty(0), ()), NO_STAMPS, final=True)

    def state(self) -> tuple[dict[str, Any], dict[str, NDArray[Any]]]:
        """A header in the types of JSON, and arrays. The options are not in it."""
        header = {"names": self.names, "style": self.grid.style, "last": self._last}
        counts = {"late": self.late, "left_out": self.left_out}
        return header | counts, {"open": self._open, "cells": self._cells, "progress": self._progress}

    def restore(self, header: Mapping[str, Any], arrays: Mapping[str, NDArray[Any]]) -> None:
        """Give a new gatherer the `state` of one with the same options. ValueError if it does not fit."""
        self._join(list(header["names"]))
        self.grid.style = Style(*map(int, header["style"])) if header["style"] else None
        self._last, self.late, self.left_out = (int(header[name]) for name in ("last", "late", "left_out"))
        self._open, self._cells = arrays["open"].astype(np.int64), arrays["cells"].astype(np.float64)
        self._progress[:], count = arrays["progress"], len(self._open)
        if (self._open.shape, self._cells.shape) != ((count, 3), (count, len(self._columns), 2)):
            raise ValueError("its open bars do not fit its settings")

    def _columns_of(self, ticks: Ticks, codes: Ints, values: Floats, rows: Ints) -> Ints:
        """The column of each of the ticks' names, or -1. A channel joins with its first value in time."""
        columns = np.array([self._columns.get(name, -1) for name in ticks.names], np.int64)
        if len(self._columns) < self._most_channels and len(columns) and columns.min() < 0:
            codes = np.broadcast_to(codes, values.shape)
            new = codes[(columns[codes] < 0) & np.isfinite(values) & (rows >= 0)[:, None]]
            firsts = np.full(len(columns), len(new))
            np.minimum.at(firsts, new, np.arange(len(new)))
            self._join([ticks.names[code] for code in new[np.sort(firsts[firsts < len(new)])]])
            columns = np.array([self._columns.get(name, -1) for name in ticks.names], np.int64)
        return columns

    def _join(self, names: list[Name]) -> None:
        names = list(dict.fromkeys(names))[: self._most_channels - len(self._columns)]
        ways = [AGGREGATES.index(self.options.aggregate_of(name, self._prices)) for name in names]
        self._columns |= {name: column for column, name in enumerate(names, len(self._columns))}
        self._ways = np.append(self._ways, np.array(ways, np.int64))

    def _close(self, bars: Ints, cells: Floats, rest_closed_by: int) -> Bars:
        rest = bars[:, CLOSED_BY] == STILL_OPEN
        if rest_closed_by != STILL_OPEN and rest.any():
            bars[rest, CLOSED_BY], self._progress[LAST_CLOSED] = rest_closed_by, bars[rest, INDEX].max()
        order = np.lexsort((bars[:, INDEX], bars[:, CLOSED_BY]))
        order = order[bars[order, CLOSED_BY] != STRANDED]
        is_open = bars[order, CLOSED_BY] == STILL_OPEN
        self._open, self._cells = bars[order[is_open]], cells[order[is_open]]
        bars, cells = bars[order[~is_open]], cells[order[~is_open]]
        if not len(bars):
            return NO_BARS
        indices = bars[:, INDEX]
        before = np.append(indices[0] - 1 if self._last == NO_BAR else self._last, indices[:-1])
        self._last = int(indices[-1])
        # Each bar brings the empty ones before it: until it closed, a reading could still have filled them.
        sizes = np.where(indices - before - 1 > LONGEST_GAP, 2, np.maximum(indices - before, 1))
        ends, owners = np.cumsum(sizes), np.repeat(np.arange(len(bars)), sizes)
        every_index = before[owners] + 1 + np.arange(ends[-1]) - (ends - sizes)[owners]
        every_index[ends - 1] = indices
        values = np.full((ends[-1], cells.shape[1]), np.nan)
        values[ends - 1] = np.where((cells[..., 1] > 0) & np.isfinite(cells[..., 0]), cells[..., 0], np.nan)
        stamps = self.grid.starts(every_index, bars[owners, KIND])
        return Bars(values, self.names, stamps, bars[owners, CLOSED_BY])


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
    return codes, values
