"""What goes into a gatherer, and what comes out."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from shiftwatch.data.panel import Name, Panel
from shiftwatch.data.times import FLOAT, INTEGER, NAIVE, Stamps, decode_time
from shiftwatch.kernels.jit import Floats, Ints


@dataclass(frozen=True, eq=False)
class Ticks:
    """Readings in long form: at `times[i]`, the channel `names[codes[i]]` read `values[i]`.

    Where a reading has several values, `codes` and `values` are readings x values; one row of codes may
    stand for all. `target` names the response. `series` says of each name whose clock it has. Without it each
    has its own, and a reading whose values are all NaN tells the time for all.
    """

    times: Any
    codes: NDArray[np.integer[Any]]
    values: Floats
    names: Sequence[Name]
    target: Name | None = None
    series: Sequence[Name] | None = None

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, rows: Any) -> "Ticks":
        codes = self.codes[rows] if len(self.codes) == len(self) else self.codes
        times = None if self.times is None else self.times[rows]
        return Ticks(times, codes, self.values[rows], self.names, self.target, self.series)


def as_ticks(values: Floats, names: Sequence[Name] | None, times: Any = None) -> Ticks:
    """A table with a column for each channel."""
    columns = range(values.shape[1])
    return Ticks(times, np.array([columns], np.int64), values, columns if names is None else names)


@dataclass(frozen=True, eq=False)
class Bars:
    """Closed bars x channels, NaN where a channel had no reading, or 0 for a sum or a count.

    `stamps` are the bars' starts, in the type of the readings' times. `closed_by` is the place, in the
    batch, of the reading that closed each; the batch's length if its end did.
    """

    values: Floats
    names: tuple[Name, ...]
    stamps: Stamps
    closed_by: Ints

    def __len__(self) -> int:
        return len(self.values)

    def only(self, names: Sequence[Name]) -> "Bars":
        """These channels, in this order. One that is not known is missing."""
        if tuple(names) == self.names:
            return self
        places = {name: place for place, name in enumerate(self.names)}
        padded = np.column_stack([self.values, np.full(len(self), np.nan)])
        return replace(self, values=padded.take([places.get(n, -1) for n in names], 1), names=tuple(names))

    def panel(self) -> Panel:
        """With times as numbers, as datetime64, or as objects where they have a zone."""
        numbers, kinds = self.stamps
        for kind, dtype in ((NAIVE, "datetime64[us]"), (INTEGER, "i8"), (FLOAT, "f8")):
            if (kinds == kind).all():
                return Panel(self.values, self.names, numbers.view(dtype))
        times = np.array(list(map(decode_time, numbers.tolist(), kinds.tolist())), object)
        return Panel(self.values, self.names, times)


NO_STAMPS = Stamps(np.empty(0, np.int64), np.empty(0, np.int32))
NO_BARS = Bars(np.empty((0, 0)), (), NO_STAMPS, np.empty(0, np.int64))
