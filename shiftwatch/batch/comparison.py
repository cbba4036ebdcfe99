"""What moved at a change, from what to what."""

from collections.abc import Iterator
from functools import cache
from math import log, sqrt
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from shiftwatch.data.panel import Name
from shiftwatch.stats.design import INTERCEPT, Floats, standardise

if TYPE_CHECKING:
    from shiftwatch.batch.segmentation import Segmentation

LINE = ("level", "slope")
SAMPLED_ROWS = 20_000
TINY = 1e-300  # stands in for a spread of 0
PLAIN = 5.0  # standard errors: a move that was not tested, yet is beyond doubt


class Move(NamedTuple):
    """One aspect of a channel on the two sides of a change. `size` is in standard deviations.

    `term` is a coefficient's regressor or the other channel of a correlation. `response` is the
    coefficient's, where the channel is a regressor.
    """

    channel: Name
    aspect: str
    before: float | None
    after: float | None
    size: float = 0.0
    term: Name | None = None
    response: Name | None = None


def moments(values: Floats) -> tuple[float, float]:
    """The mean and the standard deviation, of values of any size."""
    if np.isnan(values).all():
        return np.nan, np.nan
    unit, centre, scale = standardise(values[:, None])
    return float(centre[0]), float(scale[0]) if np.nanmax(unit) > 0 else 0.0


def _channel_of(term: Name) -> str:
    """A lag "x[t-1]" is one of channel x."""
    return str(term).rpartition("[t-")[0] or str(term)


def _correlation(first: Floats, second: Floats) -> float:
    pairs = np.column_stack([first, second])
    pairs = pairs[~np.isnan(pairs).any(axis=1)]
    return float(standardise(pairs).values.prod(axis=1).mean()) if len(pairs) > 2 else np.nan


class Comparer:
    """Compares the segments on either side of each change."""

    def __init__(self, result: "Segmentation") -> None:
        panels = [panel for panel in result.searched or (result.data, result.target) if panel is not None]
        self._result = result
        self._columns = {name: panel.values[:, j] for panel in panels for j, name in enumerate(panel.names)}
        by_text = {str(name): values for name, values in self._columns.items()}

        @cache
        def spread(name: Name) -> float:
            """Of a channel or a lag of one. A factor has spread 1."""
            values = by_text.get(str(name), by_text.get(_channel_of(name)))
            return 1.0 if values is None else moments(values[:: len(values) // SAMPLED_ROWS + 1])[1]

        self._spread = spread

    def moves(self, k: int) -> list[Move]:
        """For each channel of change k, the aspect that moved most in the first of them."""
        options = [self.candidates(k, name) for name in self._result.channels[k]]
        aspect = next((found[0].aspect for found in options if found), "coefficients")
        return [
            next((move for move in found if move.aspect == aspect), Move(name, aspect, None, None))
            for name, found in zip(self._result.channels[k], options, strict=True)
        ]

    def candidates(self, k: int, name: Name) -> list[Move]:
        """What may have moved in the channel, likeliest first."""
        result = self._result
        if result.regressors == LINE:
            found = list(self._along_lines(k, name))
        else:
            found = list(self._coefficients(k, name))
            if name in self._columns and (result.target is None or name in result.responses):
                found += self._level_and_spread(name, self._sides(k, name))
            found.sort(key=lambda move: -np.nan_to_num(move.size))
        return [move for move in found if move.size >= 0]  # NaN is no size

    def is_plain(self, k: int, move: Move) -> bool:
        rows = [part.stop - part.start for part in self._result.segments[k : k + 2]]
        return move.size > PLAIN * sqrt(1 / rows[0] + 1 / rows[1])

    def level(self, k: int, name: Name) -> float:
        """The channel's mean before the change."""
        return moments(self._sides(k, name)[0])[0] if name in self._columns else 0.0

    def _sides(self, k: int, name: Name) -> list[Floats]:
        return [self._columns[name][part.start : part.stop] for part in self._result.segments[k : k + 2]]

    def _level_and_spread(self, name: Name, sides: list[Floats]) -> tuple[Move, Move]:
        (mean, spread), (later_mean, later_spread) = map(moments, sides)
        # A change of coefficients moves the spread too, so the spread counts for half.
        widening = abs(log(later_spread + TINY) - log(spread + TINY)) / 2
        return (
            Move(name, "level", mean, later_mean, abs(later_mean - mean) / max(spread, later_spread, TINY)),
            Move(name, "spread", spread, later_spread, widening),
        )

    def _coefficients(self, k: int, name: Name) -> Iterator[Move]:
        """Those of the channel's own equation, or in a regression those that it has in the responses'."""
        result = self._result
        before, after = (part.coefficients for part in result.segments[k : k + 2])
        is_response = name in result.responses
        for i, response in enumerate(result.responses):
            if is_response and response != name:
                continue
            for j in np.flatnonzero(before[i] != after[i]).tolist():
                term = result.regressors[j]
                if self._concerns(term, name):
                    was, now = float(before[i, j]), float(after[i, j])
                    size = abs(now - was) * self._spread(term) / max(self._spread(response), TINY)
                    yield Move(name, "coefficients", was, now, size, term, None if is_response else response)

    def _concerns(self, term: Name, name: Name) -> bool:
        result = self._result
        if name in result.responses:
            return term != INTERCEPT
        is_pooled = result.loadings is not None and name not in result.regressors
        return (
            _channel_of(term) == str(name) or term == name or (is_pooled and str(term).startswith("factor "))
        )

    def _along_lines(self, k: int, name: Name) -> Iterator[Move]:
        result, own = self._result, self._off_lines(k, name)
        aspect, spread = result.settings["aspects"][k], self._level_and_spread(name, own)[1]
        if aspect == "dynamics":
            was, now = (_correlation(side[1:], side[:-1]) for side in own)
            yield Move(name, aspect, was, now, abs(now - was))
        elif aspect == "correlation":
            other = next((channel for channel in result.channels[k] if channel != name), name)
            was, now = map(_correlation, own, self._off_lines(k, other))
            yield Move(name, aspect, was, now, abs(now - was), other)
        elif aspect != "spread":
            first, second = result.segments[k : k + 2]
            (level, slope), (later_level, later_slope) = (
                part.coefficients[result.responses.index(name)].tolist() for part in (first, second)
            )
            reached = level + slope * (first.stop - first.start)
            noise = max(spread.before or 0, spread.after or 0, TINY)
            shorter = min(first.stop - first.start, second.stop - second.start)
            step = Move(name, "level", reached, later_level, abs(later_level - reached) / noise)
            turn = Move(name, "slope", slope, later_slope, abs(later_slope - slope) * shorter / 2 / noise)
            yield from (turn, step) if turn.size > step.size else (step, turn)
        yield spread

    def _off_lines(self, k: int, name: Name) -> list[Floats]:
        row = self._result.responses.index(name)
        slopes = [part.coefficients[row, 1] for part in self._result.segments[k : k + 2]]
        sides = zip(self._sides(k, name), slopes, strict=True)
        return [
            side.clip(-1e300, 1e300) - np.clip(slope, -1e290, 1e290) * np.arange(len(side))
            for side, slope in sides
        ]
