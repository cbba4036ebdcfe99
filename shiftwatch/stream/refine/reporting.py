"""From changes to events: those that are news, each with its regime."""

from collections.abc import Mapping
from dataclasses import astuple
from math import inf, sqrt
from typing import Any

import numpy as np

from shiftwatch.data.panel import Name
from shiftwatch.kernels.jit import Bools, Floats, Ints
from shiftwatch.stream.detect.engine import Engine
from shiftwatch.stream.detect.families import LEVEL
from shiftwatch.stream.events import Event
from shiftwatch.stream.models.base import Evidence, Model, Moved
from shiftwatch.stream.refine.crossing import Crossing
from shiftwatch.stream.refine.effect_sizes import summary
from shiftwatch.stream.refine.estimate import Estimate
from shiftwatch.stream.refine.incident import Incident
from shiftwatch.stream.refine.measuring import LATEST_ROWS, alongside, creep, renewed_level
from shiftwatch.stream.refine.news import DOUBT, Change, News
from shiftwatch.stream.refine.regimes import Regimes
from shiftwatch.stream.settings import Settings

LOOK_GROWTH = 1 / 8  # of a regime's age: a creep is reported this much late, at the most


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
        last = self.incident
        if crossing.is_reported and last and not last.is_over and estimate.change <= last.alarm:
            # The last change once more.
            return [
                _event(
                    "refined", engine, crossing, estimate, estimate.moved, self.regimes.present.number, until
                )
            ]
        incident = Incident.begun_by(estimate, crossing.at, engine, start, is_over=until is not None)
        incident.follow(last)
        self.incident = incident
        change: Change = estimate
        if self.news.relevance and not self.news.matters(estimate):
            other = alongside(model, engine, evidence, estimate)
            change = other if self.news.matters(other) else estimate
        rows = evidence.rows[estimate.change - evidence.first : estimate.stop - evidence.first]
        events = self._conclude(model, engine, crossing, change, rows, until)
        if change is not estimate and until is None:
            self.news.settle(estimate, [])
        if not events:
            self.incident = None  # what was not reported excuses nothing
        return events

    def rows_to_next_look(self, age: int) -> float:
        """A ramp that the fit follows crosses no limit, so anchored levels are looked at now and then."""
        is_anchored = any(trait[0] == LEVEL for trait in self.news.anchors)
        return max(LOOK_GROWTH * age, LATEST_ROWS) // 1 if is_anchored else inf

    def at_fit(self, model: Model, engine: Engine, evidence: Evidence) -> list[Event]:
        if not self.news.anchors:
            return []
        change = creep(model, engine, evidence, self.news.anchors)
        sure = {moved.channel for moved in self.news.matters(change, DOUBT / sqrt(LATEST_ROWS))}
        if not sure:
            return []
        crossing = Crossing(engine.rows - 1, 0, 1.0, is_reported=False)
        rows = evidence.rows[change.change - evidence.first :]
        return self._conclude(model, engine, crossing, change.of(sure), rows, None)

    def _conclude(
        self,
        model: Model,
        engine: Engine,
        crossing: Crossing,
        change: Change,
        rows: Floats,
        until: int | None,
    ) -> list[Event]:
        """`rows` are those after the change."""
        places = {} if model.joint else {name: j for j, name in enumerate(model.names)}

        def measure(aspect: str, channel: Name) -> float | None:
            j = places.get(channel) if aspect == LEVEL else None
            return None if j is None or engine.wanders(j) else summary(rows[:, j])[LEVEL]

        moved, moves, events = self.news.matters(change), self.news.moves(change), []
        regime = self.regimes.present
        if moves or moved or crossing.is_reported:
            regime = self.regimes.enter(moves, measure, lasts=until is None)
        if until is None:
            self.news.settle(change, moved)
        if not crossing.is_reported:
            if not moved or (self.routine is not None and regime.entries > self.routine):
                return []
            crossing = crossing._replace(at=engine.rows - 1)
            events.append(_event("alarm", engine, crossing, change, moved))
        return [
            *events,
            _event("refined", engine, crossing, change, moved or change.moved, regime.number, until),
        ]

    def unlearn(self, model: Model, engine: Engine, columns: Bools) -> None:
        """These are now prepared in another way, which is no change."""
        if self.news.anchors:
            self.news.rebase(
                {model.names[j]: renewed_level(engine, j) for j in np.flatnonzero(columns).tolist()}
            )
        if self.incident is not None:
            self.incident.calm[:, columns] = [[np.inf], [np.nan]]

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
        self.news.anchors = {
            (aspect, name, term): float(value) for aspect, name, term, value in header["anchors"]
        }
        if header["incident"]:
            low, change, alarm, leader, is_over, spread_at, last_at = header["incident"]
            self.incident = Incident(low, change, alarm, leader, is_over, spread_at, last_at, calm)


def _event(
    kind: str,
    engine: Engine,
    crossing: Crossing,
    estimate: Change,
    moved: list[Moved],
    regime: int | None = None,
    until: int | None = None,
) -> Event:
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
        regime=regime,
        until=until,
    )
