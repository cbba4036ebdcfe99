"""The regimes that a feed has been in, so that one that returns is known again.

A regime is the values of all that has ever been reported to change: a channel's level, a coefficient, and
so on. Each such trait has a tolerance, from the noise and the size of its last change.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from math import log
from typing import Any, NamedTuple

from shiftwatch.data.panel import Name
from shiftwatch.stream.models.layout import LEVEL, SPREAD

Trait = tuple[str, Name, str | None]  # aspect, channel and term
Measure = Callable[[str, Name], float | None]

MOST_REGIMES, MOST_TRAITS, MOST_AT_ONCE = 16, 32, 8
# Shares of a change. A level's tolerance is the noise's deviation, kept between the two.
LEAST_TOLERANCE, MOST_TOLERANCE = 0.1, 0.4
AS_CLOSE = 0.25  # in tolerances: a few dozen rows cannot choose between regimes that fit so alike


class Step(NamedTuple):
    """One trait's change. Values that differ by less than `slack` are alike."""

    trait: Trait
    before: float
    after: float
    slack: float


@dataclass
class Regime:
    number: int
    entries: int = 1
    values: dict[Trait, float] = field(default_factory=dict)


@dataclass
class Regimes:
    """`known` is in the order of last entry, so the present regime is last."""

    known: list[Regime] = field(default_factory=lambda: [Regime(0)])
    tolerances: dict[Trait, float] = field(default_factory=dict)
    count: int = 1

    @property
    def present(self) -> Regime:
        return self.known[-1]

    def has_routine(self, entries: int) -> bool:
        return any(regime.entries >= entries for regime in self.known)

    def enter(self, steps: Sequence[Step], measure: Measure, *, lasts: bool) -> Regime:
        """The regime after a change. `measure` gives a trait's value there, if it can."""
        present, named = self.known[-1], self._take_in(steps)
        measured = {trait: value for trait in self.tolerances if (value := measure(*trait[:2])) is not None}
        values = present.values | {trait: _scaled(trait, value) for trait, value in measured.items()} | named
        # Only a level can rule a regime out without being named.
        telling = named.keys() | {trait for trait in measured if trait[0] == LEVEL}
        checks = [(trait, values[trait], self.tolerances[trait]) for trait in telling]
        misfits = [
            _misfit(regime, checks) if named.keys() <= regime.values.keys() else 2.0
            for regime in self.known[:-1]
        ]
        most = min(min(misfits, default=1.0) + AS_CLOSE, 1.0)
        alike = [regime for regime, misfit in zip(self.known, misfits, strict=False) if misfit <= most]
        if named and alike:
            regime = max(alike, key=lambda old: (old.entries, -old.number))
            self._forget(regime)
            regime.entries, regime.values = regime.entries + 1, values | regime.values
        else:
            regime, self.count = Regime(self.count, 1, values), self.count + 1
        self.known.insert(len(self.known) - (not lasts), regime)
        if len(self.known) > MOST_REGIMES:  # the first regime and the much used ones go last
            self._forget(min(self.known[:-2], key=lambda old: (old.number == 0, min(old.entries, 3))))
        return regime

    def _forget(self, regime: Regime) -> None:
        self.known = [other for other in self.known if other is not regime]

    def _take_in(self, steps: Sequence[Step]) -> dict[Trait, float]:
        """Note the values that are being left, and return the new ones."""
        present, named = self.known[-1], {}
        for trait, old, new, slack in steps[:MOST_AT_ONCE]:
            before, after = _scaled(trait, old), _scaled(trait, new)
            for regime in self.known:
                if trait not in regime.values and not self._has_other_level(regime, trait[1]):
                    regime.values[trait] = before
            size = abs(after - before)
            least = max(slack, LEAST_TOLERANCE * size) if trait[0] == LEVEL else size
            self.tolerances.pop(trait, None)
            self.tolerances[trait] = max(min(least, MOST_TOLERANCE * size), 1e-300)
            present.values[trait], named[trait] = before, after
        for trait in list(self.tolerances)[:-MOST_TRAITS]:
            del self.tolerances[trait]
            for regime in self.known:
                regime.values.pop(trait, None)
        return named

    def _has_other_level(self, regime: Regime, channel: Name) -> bool:
        """A channel at another level may well have had another spread."""
        present = self.known[-1].values
        return any(
            abs(value - present.get(trait, value)) > self.tolerances[trait]
            for trait, value in regime.values.items()
            if trait[1] == channel and trait[0] == LEVEL
        )

    def saved(self) -> dict[str, Any]:
        traits = list(self.tolerances)
        known = [[one.number, one.entries, [one.values.get(trait) for trait in traits]] for one in self.known]
        return {
            "traits": traits,
            "tolerances": list(self.tolerances.values()),
            "known": known,
            "count": self.count,
        }

    @classmethod
    def restored(cls, saved: Mapping[str, Any]) -> "Regimes":
        traits: list[Trait] = [tuple(trait) for trait in saved["traits"]]
        known = [
            Regime(
                number,
                entries,
                {t: value for t, value in zip(traits, values, strict=True) if value is not None},
            )
            for number, entries, values in saved["known"]
        ]
        return cls(known, dict(zip(traits, saved["tolerances"], strict=True)), int(saved["count"]))


def _misfit(regime: Regime, checks: list[tuple[Trait, float, float]]) -> float:
    """The greatest difference from these values of traits, in their tolerances."""
    known, most = regime.values, 0.0
    for trait, value, tolerance in checks:
        if (misfit := abs(known.get(trait, value) - value) / tolerance) > most:
            if misfit > 1:  # it is ruled out, and by how much is of no use
                return misfit
            most = misfit
    return most


def _scaled(trait: Trait, value: float) -> float:
    """Spreads are compared by their ratio."""
    return log(value + 1e-300) if trait[0] == SPREAD else value
