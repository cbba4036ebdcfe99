"""The latest rows of a feed, their times, and the changes among them."""

from collections.abc import Iterable
from datetime import timedelta, timezone
from typing import Any

import numpy as np

from shiftwatch.data.times import FLOAT, NAIVE, NONE, ZONED, Stamps, decode_time
from shiftwatch.kernels.jit import Floats


class RecentRows:
    """Up to `length` rows, by their index in the feed. `first` is the index of the first one ever added."""

    def __init__(self, length: int, first: int = 0) -> None:
        self.length, self.first, self.stop = length, first, first
        self.changes: list[int] = []
        self._ring: Floats = np.empty((length, 0))
        self._stamps: Stamps | None = None

    @property
    def seen(self) -> int:
        return self.stop - self.first

    @property
    def start(self) -> int:
        return max(self.stop - self.length, self.first)

    def add(self, rows: Floats, stamps: Stamps | None = None, has_target: bool = False) -> None:
        """Rows may be wider than those before, which then lack the new channels. A target stays last."""
        if (width := self._ring.shape[1]) == 0:
            self._ring = np.empty((self.length, rows.shape[1]))
        elif rows.shape[1] > width:
            self._ring = np.insert(self._ring, [width - has_target] * (rows.shape[1] - width), np.nan, axis=1)
        self.stop += len(rows)
        slots = np.arange(self.stop - min(len(rows), self.length), self.stop) % self.length
        self._ring[slots] = finite_or_nan(rows[-self.length :])
        if self._stamps is None and stamps is not None:
            self._stamps = Stamps(np.zeros(self.length, np.int64), np.full(self.length, NONE, np.int32))
        if self._stamps is not None:
            latest = (0, NONE) if stamps is None else [part[-self.length :] for part in stamps]
            self._stamps.numbers[slots], self._stamps.kinds[slots] = latest

    def mark(self, changes: Iterable[int]) -> None:
        """Note these changes, and forget those that have left with their rows."""
        self.changes = sorted(row for row in {*self.changes, *changes} if self.start < row < self.stop)

    def span(self, start: int, stop: int) -> Floats:
        return self._ring.take(np.arange(start, stop) % self.length, axis=0)

    def stamps(self) -> Stamps | None:
        """Of all the rows that are kept. None if none of them has a time."""
        if self._stamps is None:
            return None
        slots = np.arange(self.start, self.stop) % self.length
        stamps = Stamps(self._stamps.numbers[slots], self._stamps.kinds[slots])
        return stamps if (stamps.kinds != NONE).any() else None

    def steady_span(self) -> tuple[int, int]:
        """At least three quarters of the rows, with ends that move only now and then."""
        stride = 1 << (min(max(self.seen // 8, 1), self.length // 8).bit_length() - 1)
        stop = self.stop - self.seen % stride
        return max(stop + stride - self.length, self.first), stop


def times_of(stamps: Stamps | None) -> Any:
    """As a `Panel` holds them, in the type of the last."""
    if stamps is None or (kind := int(stamps.kinds[-1])) == NONE:
        return None
    numbers, kinds = stamps
    if kind < NAIVE:
        plain = np.where(kinds == FLOAT, numbers.view(np.float64), np.where(kinds == NONE, np.nan, numbers))
        return numbers if kind != FLOAT and (kinds == kind).all() else plain
    moments = np.where(kinds >= NAIVE, numbers.view("datetime64[us]"), np.datetime64("NaT", "us"))
    if kind == NAIVE:
        return moments
    if (kinds != kind).any():
        return np.array(
            [decode_time(*stamp) for stamp in zip(numbers.tolist(), kinds.tolist(), strict=True)], object
        )
    import pandas as pd

    return pd.DatetimeIndex(moments, tz="UTC").tz_convert(timezone(timedelta(seconds=kind - ZONED)))


def finite_or_nan(values: Floats) -> Floats:
    return np.where(np.isfinite(values), values, np.nan)
