"""From changes to events: those that pass the filters, each with its regime and its incident."""

from collections import Counter
from collections.abc import Callable
from typing import NamedTuple

from shiftwatch.data.panel import Name
from shiftwatch.data.times import Time
from shiftwatch.stream.decide import Incident
from shiftwatch.stream.describe import Change, Move
from shiftwatch.stream.events import Event
from shiftwatch.stream.filters.news import News
from shiftwatch.stream.filters.regimes import Measure, Regimes
from shiftwatch.stream.models.layout import MISSING, SPIKE
from shiftwatch.stream.settings import Settings

INCIDENT, ROUTINE, WRAP = "incident", "routine", "wrap"  # as reasons, beside the filters' names and `spike`
MOST_PLACES = 10_000  # of what one call passed over


class PassedOver(NamedTuple):
    row: int
    reason: str
    channels: tuple[Name, ...]


class Teller:
    """Makes the events of one row, after `begin`. An alarm that is held may come with its refined event."""

    def __init__(self, settings: Settings) -> None:
        self.routine, self.spikes = settings.routine, settings.spikes
        self.news, self.regimes, self.incident = News(settings), Regimes(), Incident()
        self.passed_over: Counter[str] = Counter()
        self.places: list[PassedOver] = []
        self.events: list[Event] = []

    def begin(self, row: int, time_of: Callable[[int], Time | None]) -> None:
        self.events, self._row, self._time_of = [], row, time_of

    def alarm(self, change: Change, score: float) -> str | None:
        """Tell it if it plainly passes, and return its id."""
        # The way to a routine state may lead through any values, so only its end can tell.
        if self.routine is not None and self.regimes.has_routine(self.routine):
            return None
        moves = self.news.told(change, so_far=True)
        return self._alarm(change, moves, score) if moves else None

    def conclude(self, change: Change, score: float, alarm: str | None, measure: Measure) -> bool:
        """Tell a refined change, with its `alarm` if that was held. Returns whether it was told."""
        moves, steps, regime = self.news.told(change), self.news.steps(change), self.regimes.present
        told = {move.channel for move in moves}
        left = change._replace(moves=[move for move in change.moves if move.channel not in told])
        objection = self.news.objection(left) if left.moves else ROUTINE
        if steps or moves or alarm:
            regime = self.regimes.enter(steps, measure, lasts=change.until is None)
        if change.until is None:
            self.news.settle(change, moves)
        if alarm is None:
            if not moves or (self.routine is not None and regime.entries > self.routine):
                self.pass_over(change, ROUTINE if moves else objection)
                return False
            alarm = self._alarm(change, moves, score)
        self._add("refined", alarm, change, moves or change.moves, score, regime.number)
        if moves and left.moves:
            self.pass_over(left, objection)
        return True

    def at_once(self, change: Change, score: float) -> None:
        """A spike or a silence, which needs no more rows and starts no regime."""
        assert change.aspect in (SPIKE, MISSING)
        if change.aspect == SPIKE and not self.spikes:
            self.pass_over(change, SPIKE)
        elif moves := self.news.told(change):
            self._add(
                "refined",
                self._alarm(change, moves, score),
                change,
                moves,
                score,
                self.regimes.present.number,
            )
        else:
            self.pass_over(change, self.news.objection(change))

    def pass_over(self, change: Change, reason: str) -> None:
        self.note(PassedOver(change.change, reason, tuple(move.channel for move in change.moves)))

    def note(self, place: PassedOver) -> None:
        self.passed_over[place.reason] += 1
        if len(self.places) < MOST_PLACES:
            self.places.append(place)

    def _alarm(self, change: Change, moves: list[Move], score: float) -> str:
        earlier = sum(event.kind == "alarm" for event in self.events)
        name = f"{self._row}.{earlier}" if earlier else str(self._row)
        if change.aspect != SPIKE:
            if not self.incident.is_open(self._row):
                self.incident = Incident(name)
            self.incident.last_at = self._row
        self._add("alarm", name, change, moves, score, None)
        return name

    def _add(
        self, kind: str, name: str, change: Change, moves: list[Move], score: float, regime: int | None
    ) -> None:
        channels, before, after, terms, severities, *_ = zip(*moves, strict=True)
        self.events.append(
            Event(
                kind=kind,
                id=name,
                at=self._row,
                change=change.change,
                interval=change.interval,
                channels=channels,
                aspect=change.aspect,
                score=round(score, 4),
                before=before,
                after=after,
                time=self._time_of(self._row),
                change_time=self._time_of(change.change),
                terms=terms if terms[0] is not None else None,
                regime=regime,
                until=change.until if kind == "refined" else None,
                incident=name if change.aspect == SPIKE else self.incident.id or name,
                severity=round(max(severities), 2),
            )
        )
