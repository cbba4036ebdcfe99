"""Rows of numbers, as the reader hands them on."""

import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True)
class Rows:
    """`values` has the first channels, the columns set apart, and then the `late` channels that have joined.

    Times are datetime64[us], or numbers. `series` holds the values of the columns to pivot by, and
    `offsets` the seconds by which each time, as it was written, was ahead of UTC. `labels` are those of the
    codes that stand for the values of categories.
    """

    values: NDArray[np.float64]
    lines: NDArray[np.int64]
    times: NDArray[Any] | None = None
    keys: NDArray[Any] | None = None
    series: NDArray[Any] | None = None
    late: int = 0
    offsets: NDArray[Any] | None = None
    labels: Mapping[float, str] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, rows: Any) -> "Rows":
        times, keys, series, offsets = (
            None if own is None else own[rows] for own in (self.times, self.keys, self.series, self.offsets)
        )
        return Rows(self.values[rows], self.lines[rows], times, keys, series, self.late, offsets, self.labels)

    @classmethod
    def joined(cls, parts: Sequence["Rows"]) -> "Rows":
        late = max(part.late for part in parts)
        values = np.concatenate([part.widened(late) for part in parts])
        lines, times, keys, series, offsets = (
            None
            if getattr(parts[0], name) is None
            else np.concatenate([getattr(part, name) for part in parts])
            for name in ("lines", "times", "keys", "series", "offsets")
        )
        assert lines is not None
        labels = dict(pair for part in parts for pair in part.own_labels())
        return cls(values, lines, times, keys, series, late, offsets, labels)

    def own_labels(self) -> list[tuple[float, str]]:
        """Without those of the rows that these were cut from."""
        codes = np.unique(self.values).tolist() if self.labels else ()
        return [(code, self.labels[code]) for code in codes if code in self.labels]

    def widened(self, late: int) -> NDArray[np.float64]:
        """The values with that many late channels, which are missing where they had not yet joined."""
        if late == self.late:
            return self.values
        return np.column_stack([self.values, np.full((len(self), late - self.late), np.nan)])

    def content(self, *, late: bool = True) -> NDArray[np.float64]:
        """Bytes that are the same on every machine; and without `late` channels, however rows are batched."""
        values = self.values if late else self.values[:, : self.values.shape[1] - self.late]
        parts: list[NDArray[np.float64]] = [np.where(np.isnan(values), np.inf, values + 0.0)]
        if self.times is not None:
            parts.append(self.ticks.astype(np.float64))
        for labels in (self.keys, self.series):
            if labels is not None:
                parts.append(
                    np.array([zlib.crc32(one.encode(errors="replace")) for one in labels], np.float64)
                )
        return np.ascontiguousarray(np.column_stack(parts), "<f8")

    @property
    def ticks(self) -> NDArray[Any]:
        """The times as numbers."""
        assert self.times is not None
        return self.times.view(np.int64) if self.times.dtype.kind == "M" else self.times

    @cached_property
    def by_key(self) -> dict[str, Any]:
        """An index of the rows of each key. Without keys, all rows have the key ""."""
        if self.keys is None:
            return {"": slice(None)} if len(self) else {}
        return _index(self.keys.tolist())

    @cached_property
    def by_series(self) -> dict[Any, Any]:
        """An index of the rows of each series of each key."""
        if self.series is None:
            return self.by_key
        series = self.series.tolist()
        return _index(series if self.keys is None else list(zip(self.keys.tolist(), series, strict=True)))


def _index(labels: list[Any]) -> dict[Any, Any]:
    places = {label: place for place, label in enumerate(dict.fromkeys(labels))}
    codes = np.fromiter(map(places.__getitem__, labels), np.min_scalar_type(len(places)), len(labels))
    order, ends = np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes.astype(np.intp))).tolist()
    return {label: order[start:stop] for label, start, stop in zip(places, [0, *ends], ends, strict=False)}
