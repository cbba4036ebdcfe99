"""Rows of numbers, as the reader hands them on."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True)
class Rows:
    """`values` has the channels and then the columns set apart. Times are datetime64[us], or numbers."""

    values: NDArray[np.float64]
    lines: NDArray[np.int64]
    times: NDArray[Any] | None = None
    keys: NDArray[Any] | None = None

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, rows: Any) -> "Rows":
        times, keys = (None if part is None else part[rows] for part in (self.times, self.keys))
        return Rows(self.values[rows], self.lines[rows], times, keys)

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
        found: dict[str, list[int]] = {}
        for row, key in enumerate(self.keys.tolist()):
            found.setdefault(key, []).append(row)
        return {key: np.array(rows) for key, rows in found.items()}
