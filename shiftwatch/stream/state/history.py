"""The latest rows of a feed, and the changes among them."""

from collections.abc import Iterable

import numpy as np

from shiftwatch.kernels.jit import Floats


class RecentRows:
    """Up to `length` rows, by their index in the feed. `first` is the index of the first one ever added."""

    def __init__(self, length: int, first: int = 0) -> None:
        self.length, self.first, self.stop = length, first, first
        self.changes: list[int] = []
        self._ring: Floats = np.empty((length, 0))

    @property
    def seen(self) -> int:
        return self.stop - self.first

    @property
    def start(self) -> int:
        return max(self.stop - self.length, self.first)

    def add(self, rows: Floats) -> None:
        if self._ring.shape[1] == 0:
            self._ring = np.empty((self.length, rows.shape[1]))
        kept = rows[-self.length :]
        self.stop += len(rows)
        self._ring[np.arange(self.stop - len(kept), self.stop) % self.length] = finite_or_nan(kept)

    def mark(self, changes: Iterable[int]) -> None:
        """Note these changes, and forget those that have left with their rows."""
        self.changes = sorted(row for row in {*self.changes, *changes} if self.start < row < self.stop)

    def span(self, start: int, stop: int) -> Floats:
        return self._ring.take(np.arange(start, stop) % self.length, axis=0)

    def steady_span(self) -> tuple[int, int]:
        """At least three quarters of the rows, with ends that move only now and then."""
        stride = 1 << (min(max(self.seen // 8, 1), self.length // 8).bit_length() - 1)
        stop = self.stop - self.seen % stride
        return max(stop + stride - self.length, self.first), stop


def finite_or_nan(values: Floats) -> Floats:
    return np.where(np.isfinite(values), values, np.nan)
