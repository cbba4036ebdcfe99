"""From changes to events: those that are news, each with its regime."""

from collections.abc import Mapping
from dataclasses import astuple, replace
from typing import Any

import numpy as np

from shiftwatch.data.panel import Name
from shiftwatch.kernels.jit import Floats, Ints
from shiftwatch.stream.detect.engine import Engine
from shiftwatch.stream.detect.families import LEVEL
from shiftwatch.stream.events import Event
from shiftwatch.stream.models.base import Evidence, Model, Moved
from shiftwatch.stream.refine.crossing import Crossing
from shiftwatch.stream.refine.effect_sizes import summary
from shiftwatch.stream.refine.estimate import Estimate
from shiftwatch.stream.refine.incident import Incident
from shiftwatch.stream.refine.news import News
from shiftwatch.stream.refine.regimes import Regimes
from shiftwatch.stream.settings import Settings


class Reporter:
    """A crossing that is not sure to be news is held. If it proves to be, its two events come together."""

    def __init__(self, settings: Settings) -> None:
        self.routine = settings.routine
        self.news = News(settings.relevance)
        self.regimes = Regimes()
        self.incident: Incident | None = None

    def at_crossing(self, engine: Engine, crossing: Crossing, estimate: Estimate) -> list[Event]:
        # The way to a routine state may lead through any values, so only its end can tell.
        may_be_routine = self.routine is not None and self.regimes.has_routine(self.routine)
        if may_be_routine or self._is_consequence(engine, estimate):
            return []
        moved = self.news.so_far(estimate)
        return [_event("alarm", engine, crossing, estimate, moved)] if moved else []

    def at_refinement(
        self,
        model: Model,
        engine: Engine,
        evidence: Evidence,
        crossing: Crossing,
        estimate: Estimate,
        until: int | None,
        start: int,
    ) -> list[Event]:
        """`until` is the end of a change that is already over, and `start` that of the regime before it."""
        if not crossing.is_reported and self._is_consequence(engine, estimate):
            return []
        incident = Incident.begun_by(estimate, crossing.at, engine, start, is_over=until is not None)
        incident.follow(self.incident)
        self.incident = incident
        places = {} if model.joint else {name: j for j, name in enumerate(model.names)}
        rows = evidence.rows[estimate.change - evidence.first : estimate.stop - evidence.first]

        def measure(aspect: str, channel: Name) -> float | None:
            j = places.get(channel)
            is_steady = j is not None and not engine.arrays.channels["wanders"][j]
            return summary(aspect, rows[:, j]) if is_steady and aspect == LEVEL else None

        regime = self.regimes.enter(estimate, measure, lasts=until is None)
        moved, events = self.news.settle(estimate, lasts=until is None), []
        if not crossing.is_reported:
            if not moved or (self.routine is not None and regime.entries > self.routine):
                self.incident = None  # what was not reported excuses nothing
                return []
            crossing = crossing._replace(at=engine.rows - 1)
            events.append(_event("alarm", engine, crossing, estimate, moved))
        refined = _event("refined", engine, crossing, estimate, moved or estimate.moved)
        return [*events, replace(refined, regime=regime.number, until=until)]

    def _is_consequence(self, engine: Engine, estimate: Estimate) -> bool:
        return self.incident is not None and self.incident.explains(estimate, engine)

    def widen(self, places: Ints, columns: int) -> None:
        """The columns so far are now at these `places`."""
        if self.incident is not None:
            calm = np.array([[np.inf], [np.nan]]).repeat(columns, axis=1)
            calm[:, places] = self.incident.calm
            self.incident.calm = calm

    def saved(self) -> tuple[dict[str, Any], Floats]:
        incident = self.incident
        header = {
            "regimes": self.regimes.saved(),
            "anchors": [[*trait, value] for trait, value in self.news.anchors.items()],
            "incident": incident and astuple(incident)[:-1],
        }
        return header, np.empty(0) if incident is None else incident.calm

    def restore(self, header: Mapping[str, Any], calm: Floats) -> None:
        self.regimes = Regimes.restored(header["regimes"])
        self.news.anchors = {(aspect, name, term): value for aspect, name, term, value in header["anchors"]}
        if header["incident"]:
            low, change, alarm, leader, is_over, spread_at, last_at = header["incident"]
            self.incident = Incident(low, change, alarm, leader, is_over, spread_at, last_at, calm)


def _event(kind: str, engine: Engine, crossing: Crossing, estimate: Estimate, moved: list[Moved]) -> Event:
    at = engine.rows - 1
    channels, before, after, terms = zip(*moved, strict=True)
    return Event(
        kind=kind,
        id=str(crossing.at),
        at=at,
        change=estimate.change,
        interval=estimate.interval,
        channels=channels,
        aspect=estimate.aspect,
        score=round(crossing.score, 4),
        before=before,
        after=after,
        time=engine.time_of(at),
        change_time=engine.time_of(estimate.change),
        terms=terms if terms[0] is not None else None,
    )
