"""The rows that a monitor has just taken, in the form that is kept for pictures."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from shiftwatch.data.panel import Name, Panel
from shiftwatch.report.picture import Floats
from shiftwatch.report.silences import Silences
from shiftwatch.stream.monitor import Monitor, last_passed_over, last_usual, last_warming_up

# A kept row is the score, then three numbers for each channel, so that a new channel adds to its end.
PARTS = 3
SCORE, VALUES, LOWER, UPPER = 0, *(slice(start, None, PARTS) for start in (1, 2, 3))
BAND_SPREADS = 2


class Points(NamedTuple):
    """Each point covers the rows from its own to the next one's, and has their least and greatest."""

    rows: NDArray[np.int64]
    least: Floats
    greatest: Floats
    times: Any

    @property
    def low(self) -> Floats:
        return self.least[:, VALUES]

    @property
    def high(self) -> Floats:
        return self.greatest[:, VALUES]

    @property
    def scores(self) -> Floats:
        return self.greatest[:, SCORE]


class Channels:
    """The channels of a picture, in the order of their coming. The first `targets` are responses."""

    def __init__(self, names: Sequence[Name], targets: int = 0, transform: str | None = None) -> None:
        self.names, self.targets, self.transform = tuple(names), targets, transform
        self.silences = Silences()

    @classmethod
    def of(cls, monitor: Monitor, X: Panel, y: Panel | None) -> "Channels":
        responses = () if y is None else y.names
        return cls(responses + X.names, len(responses), monitor.transform)

    def table(self, monitor: Monitor, X: Panel, y: Panel | None, most_passed: int) -> Floats:
        """What is kept of these rows. Channels that are new join, and so does what was passed over."""
        self.silences = self.silences.joined(last_warming_up(monitor), last_passed_over(monitor), most_passed)
        names, values = X.names, X.values
        if y is not None:
            names, values = names + y.names, np.column_stack([values, y.values])
        table = kept_rows(values, monitor.scores)
        usual, spread = last_usual(monitor)
        if len(usual) == len(table):
            columns = _places(names, monitor.channels + names[len(X.names) :])
            usual, reach = usual[:, columns], BAND_SPREADS * spread[:, columns]
            table[:, LOWER], table[:, UPPER] = usual - reach, usual + reach
        if names == self.names:
            return table
        self.names = tuple(dict.fromkeys(self.names + names))
        places = {name: place for place, name in enumerate(names)}
        firsts = 1 + PARTS * np.array([places.get(name, len(names)) for name in self.names])
        return widened(table, table.shape[1] + PARTS)[:, np.append(SCORE, firsts[:, None] + np.arange(PARTS))]


def _places(names: tuple[Name, ...], among: tuple[Name, ...]) -> slice | list[int]:
    """Where each name is. A monitor that knows its channels only by their places has them in this order."""
    if names == among or not set(names) <= set(among):
        return slice(None)
    places = {name: place for place, name in enumerate(among)}
    return [places[name] for name in names]


def kept_rows(values: Floats, scores: Floats) -> Floats:
    table = np.full((len(values), 1 + PARTS * values.shape[1]), np.nan)
    table[:, SCORE], table[:, VALUES] = scores, values
    return table


def widened(table: Floats, width: int) -> Floats:
    """With missing values at the end of its last axis."""
    if table.shape[-1] == width:
        return table
    return np.concatenate([table, np.full((*table.shape[:-1], width - table.shape[-1]), np.nan)], axis=-1)
