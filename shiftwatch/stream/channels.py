"""A feed's channels, and the place of each among those that the detector watches."""

import warnings
from collections.abc import Iterator

import numpy as np

from shiftwatch.data.rows import Names, arrange
from shiftwatch.errors import InputError
from shiftwatch.kernels.jit import Floats


class Channels:
    """A named channel is watched from its first number on, so a table gives the events that its rows would.

    Attributes
    ----------
    names
        All that have been named, in the order in which they were, as far as `trim` allows.
    is_full
        Whether the model has refused a channel. No later one is then taken.
    """

    def __init__(self) -> None:
        self.names: Names = ()
        self.is_full = False

    def arranged(self, values: Floats, names: Names | None, row: int) -> tuple[Floats, Names]:
        """The table with a column for each channel, and the names with any that it adds."""
        if names is not None and len(set(names)) < len(names):
            raise InputError("two channels have the same name")
        if not self.names:
            return values, tuple(range(values.shape[1])) if names is None else names
        known = self.names
        if names is not None and names != known:
            seen = set(known)
            # Channels that go by their places are not replaced by named ones.
            if known != tuple(range(len(known))) or seen.intersection(names):
                known += tuple(name for name in names if name not in seen)
        return arrange(values, names, known, row), known

    def arrivals(self, values: Floats, names: Names, watched: Names) -> Iterator[tuple[int, Names]]:
        """Each row of an `arranged` table that has the first numbers of some channels, and their names."""
        if len(names) == len(watched) or self.is_full:
            return
        seen = set(watched)
        waiting = [j for j, name in enumerate(names) if name not in seen]
        present = np.isfinite(values[:, waiting])
        firsts = np.where(present.any(axis=0), present.argmax(axis=0), -1)
        for row in np.unique(firsts[firsts >= 0]).tolist():
            yield row, tuple(names[j] for j, first in zip(waiting, firsts, strict=True) if first == row)

    def trim(self, watched: Names, most: int) -> None:
        """Keep only the first `most` names that are not watched: a feed may make them up without end."""
        if len(self.names) > len(watched) + most:
            seen = set(watched)
            dropped = set([name for name in self.names if name not in seen][most:])
            self.names = tuple(name for name in self.names if name not in dropped)

    def refuse(self, newcomers: Names, row: int, error: InputError) -> None:
        self.is_full = True
        message = f"row {row:,}: {newcomers[0]!r:.40} and any later channel are not watched, since {error}"
        warnings.warn(message, stacklevel=2)


def picked(values: Floats, names: Names, watched: Names) -> Floats:
    if names == watched:
        return values
    places = {name: place for place, name in enumerate(names)}
    return values[:, [places[name] for name in watched]]
