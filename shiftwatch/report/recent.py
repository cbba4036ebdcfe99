"""One key's latest rows, and those around its latest change, in bounded memory."""

from collections.abc import Sequence

import numpy as np

from shiftwatch.data.times import NONE, Stamps
from shiftwatch.report.picture import Floats
from shiftwatch.report.taken import Channels, Points, widened

MOST_ROWS, FEWEST_ROWS, FIRST_ROWS = 1024, 128, 32
MOST_CELLS = 32_768


class Recent:
    """A ring of rows that grows as they come. `excerpt` is the ring as it was a while after the change."""

    def __init__(self, channels: Channels, first: int) -> None:
        self.channels, self.first, self.stop = channels, first, first
        self.excerpt: Points | None = None
        self._excerpt_at: int | None = None
        self._table: Floats = np.empty((0, 0))
        self._times = np.empty((0, 2), np.int64)

    def add(self, table: Floats, stamps: Stamps | None, changes: Sequence[int] = ()) -> None:
        start, stop = self.stop, self.stop + len(table)
        depth = max(min(MOST_CELLS // table.shape[1], MOST_ROWS), FEWEST_ROWS)
        length = len(self._table)
        if table.shape[1] != self._table.shape[1] or length < min(depth, stop - self.first):
            self._resize(min(max(2 * (stop - self.first), FIRST_ROWS), depth), table.shape[1])
        if changes:
            self._excerpt_at = max(changes[-1] + depth // 2, start)
        cut = 0
        if self._excerpt_at is not None and self._excerpt_at <= stop:
            cut, self._excerpt_at = self._excerpt_at - start, None
            self._write(table, stamps, 0, cut)
            self.excerpt = self.points()
        self._write(table, stamps, cut, len(table))

    def points(self) -> Points:
        """A copy."""
        rows = np.arange(self.first, self.stop)
        slots = rows % len(self._table)
        table, (numbers, kinds) = self._table[slots], self._times[slots].T
        return Points(rows, table, table, Stamps(numbers, kinds))

    def _write(self, table: Floats, stamps: Stamps | None, start: int, stop: int) -> None:
        length = len(self._table)
        self.stop += stop - start
        self.first, start = max(self.first, self.stop - length), max(start, stop - length)
        while start < stop:
            slot = (self.stop - stop + start) % length
            count = min(stop - start, length - slot)
            rows, times = slice(start, start + count), self._times[slot : slot + count]
            self._table[slot : slot + count] = table[rows]
            times[:, 0], times[:, 1] = (0, NONE) if stamps is None else (stamps[0][rows], stamps[1][rows])
            start += count

    def _resize(self, length: int, width: int) -> None:
        old = self.points() if self.stop > self.first else None
        self._table, self._times = np.empty((length, width)), np.empty((length, 2), np.int64)
        if old is not None:
            self.stop = self.first
            self._write(widened(old.least, width), old.times, 0, len(old.rows))
