"""Many feeds in one stream of rows, told apart by a key."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any, Protocol

import numpy as np

from shiftwatch.data.bars import Ticks
from shiftwatch.data.panel import Panel
from shiftwatch.stream.events import Event
from shiftwatch.stream.feed import Feed
from shiftwatch.stream.fleet import FEWEST_KEYS, step_many
from shiftwatch.stream.monitor import Monitor

# An event, or one step of a forecast in its JSON form.
Outcome = Event | dict[str, Any]


class Observer(Protocol):
    def observe(self, key: str, monitor: Monitor, rows: int, events: Iterable[Event]) -> None:
        """The key's monitor has just taken `rows` rows and raised `events`."""

    def observe_quiet(self, keys: Sequence[str], counts: Sequence[int], rest: Collection[int]) -> None:
        """The keys have taken their `counts` of rows with no event, but for those at the places in `rest`."""


class Recorder(Protocol):
    def admits(self, key: str | None) -> bool:
        """Will it keep the key's rows? If it has room, the key is given a place."""

    def add_rows(self, key: str | None, monitor: Monitor, X: Panel, y: Panel | None) -> None:
        """Keep what is wanted of the rows that the monitor has just taken."""


class Viewer(Protocol):
    def add_rows(
        self, key: str, monitor: Monitor, X: Panel, y: Panel | None, events: Iterable[Event]
    ) -> None:
        """The same, with the events that those rows raised."""


class Keyed:
    """A feed for each key. The key "" stands for a stream that has no keys.

    `metrics` is told of each key's rows and events, and `recording` and `pages` keep what pictures need.
    """

    def __init__(self, settings: Mapping[str, Any], *, forecasting: bool = False) -> None:
        self.settings = Monitor(**settings).settings
        self.forecasting = forecasting
        self.feeds: dict[str, Feed] = {}
        self.metrics: Observer | None = None
        self.recording: Recorder | None = None
        self.pages: Viewer | None = None

    def update_many(
        self,
        rows_of: Mapping[str, Any],
        X: Panel | Ticks,
        y: Panel | None = None,
        *,
        horizon: int | None = None,
        every: int = 1,
        labels: Mapping[float, str] | None = None,
    ) -> list[Outcome]:
        """Events and forecasts in the order of the rows that raised them. `rows_of` indexes each key's."""
        found: list[tuple[int, Outcome]] = []
        places = np.arange(len(X))
        for key, taken in self._step_quiet_keys(rows_of, X, y).items():
            feed, index = self.feeds[key], rows_of[key]
            own, at, target = X[index], places[index], None if y is None else y[index]
            events, forecasts = feed.update_many(
                own, target, own.times, horizon=horizon, every=every, taken=taken, labels=labels
            )
            found += [(at[feed.place_of(event.at, len(own))], _named(event, key)) for event in events]
            found += [(at[feed.place_of(step["at"], len(own))], _named(step, key)) for step in forecasts]
            if self.metrics:
                self.metrics.observe(key, feed.monitor, len(own), events)
            if self.recording or self.pages:
                self._record(key, feed.bars() or (own, target), events)
        return [outcome for _, outcome in sorted(found, key=lambda pair: pair[0])]

    def flush(self) -> list[Outcome]:
        """The stream has ended: close the open bars, and refine what is pending."""
        found: list[Outcome] = []
        for key, feed in self.feeds.items():
            events = feed.flush()
            found += [_named(event, key) for event in events]
            if self.metrics:
                self.metrics.observe(key, feed.monitor, 0, events)
            if bars := feed.bars():
                self._record(key, bars, events)
        return found

    def retune(self, settings: Mapping[str, Any]) -> None:
        """Give all keys other filters, `spikes` or budget, and keep what they have learnt."""
        for feed in self.feeds.values():
            feed.retune(settings)
        self.settings = Monitor(**settings).settings

    def forecast(self, key: str, horizon: int) -> list[Outcome]:
        """The key's forecast from its latest row, or nothing if it has seen too few."""
        return [_named(step, key) for step in self.feeds[key].forecast(horizon)]

    def _step_quiet_keys(
        self, rows_of: Mapping[str, Any], X: Panel | Ticks, y: Panel | None
    ) -> dict[str, int]:
        """Returns the other keys, with how many of its rows each has taken."""
        try:
            feeds = list(map(self.feeds.__getitem__, rows_of))
        except KeyError:
            new = (key for key in rows_of if key not in self.feeds)
            self.feeds |= {key: Feed(self.settings, forecasting=self.forecasting) for key in new}
            feeds = list(map(self.feeds.__getitem__, rows_of))
        if self.pages or self.recording:
            for key, feed in zip(rows_of, feeds, strict=True):
                if self.pages or (self.recording and self.recording.admits(key or None)):
                    feed.keep_usual()
        keys, indices = list(rows_of), list(rows_of.values())
        if (
            len(keys) < FEWEST_KEYS
            or y is not None
            or isinstance(X, Ticks)
            or slice in set(map(type, indices))
        ):
            return dict.fromkeys(keys, 0)
        counts = list(map(len, indices))
        rest = step_many(feeds, X[np.concatenate(indices)], counts)
        if self.metrics:
            self.metrics.observe_quiet(keys, counts, rest)
        return {keys[place]: taken for place, taken in rest.items()}

    def _record(self, key: str, rows: tuple[Any, Panel | None], events: list[Event]) -> None:
        if self.recording and len(rows[0]):
            self.recording.add_rows(key or None, self.feeds[key].monitor, *rows)
        if self.pages:
            self.pages.add_rows(key, self.feeds[key].monitor, *rows, events)


def _named(outcome: Outcome, key: str) -> Outcome:
    if not key:
        return outcome
    return outcome.for_key(key) if isinstance(outcome, Event) else outcome | {"key": key}
