"""The pages of a running `watch` or `serve`: the list of keys, and a picture of each."""

import threading
import time
from collections.abc import Iterable, Mapping
from copy import copy

from shiftwatch.data.panel import Panel
from shiftwatch.data.times import encode_times
from shiftwatch.report.describe.live import describe_absent, describe_key, describe_keys
from shiftwatch.report.page import page_html
from shiftwatch.report.recent import Recent
from shiftwatch.report.taken import Channels
from shiftwatch.report.view import View
from shiftwatch.stream.events import Event
from shiftwatch.stream.key_stats import KeyStats
from shiftwatch.stream.monitor import Monitor

MOST_EVENTS = 40


class Pages:
    """One thread adds rows and events, and any may ask for a page. Drawing works on copies, outside the lock.

    `zoned` says that times without a zone are in UTC.
    """

    def __init__(self, title: str = "", *, zoned: bool = False) -> None:
        self.title, self.zoned = title, zoned
        self._recent: dict[str, Recent] = {}
        self._events: dict[str, tuple[Event, ...]] = {}
        self._restored: dict[str, View] = {}
        self._lock = threading.Lock()

    def add_rows(
        self, key: str, monitor: Monitor, X: Panel, y: Panel | None, events: Iterable[Event] = ()
    ) -> None:
        """Keep the rows that the key's monitor has just taken, and on which it raised `events`."""
        if not len(X.values):
            return
        stamps = None if X.times is None else encode_times(X.times, len(X.values))
        first, recent = monitor.rows - len(X.values), self._recent.get(key)
        with self._lock:
            if recent is None or recent.stop != first:
                recent = self._recent[key] = Recent(Channels.of(monitor, X, y), first)
            recent.add(
                recent.channels.table(monitor, X, y, MOST_EVENTS), stamps, [event.change for event in events]
            )

    def add_event(self, key: str, event: Event) -> None:
        self._events[key] = (*self._events.get(key, ()), event)[-MOST_EVENTS:]

    def forget(self, key: str) -> None:
        self._recent.pop(key, None)
        self._events.pop(key, None)
        self._restored.pop(key, None)

    def saved(self, key: str, stats: KeyStats) -> bytes | None:
        """The picture of the key's change, for as long as an alert may link to it."""
        if stats.latest is None or all(change.age(time.time()) == "old" for change in stats.standing):
            return None
        view = next((view for view in self._views(key) if view and view.shows(stats.latest)), None)
        return view and view.around(stats.latest).to_bytes()

    def restore(self, key: str, saved: bytes) -> None:
        self._restored[key] = View.from_bytes(saved)

    def keys_page(self, keys: Mapping[str, KeyStats], search: str) -> str:
        return page_html(describe_keys(self.title, keys, search, zoned=self.zoned), live=True, search=search)

    def key_page(self, key: str, stats: KeyStats | None, *, has_moved: bool) -> str:
        if stats is None:
            return page_html(describe_absent(key, has_moved=has_moved), live=True)
        kept = [*(change.event for change in stats.standing), *filter(None, [stats.latest])]
        events = self._events.get(key, ())
        seen = {event.id for event in events}
        events = (*(event for event in kept if event.id not in seen), *events)
        *earlier, latest = self._views(key)
        picture = describe_key(
            key or self.title, stats, events, filter(None, earlier), latest, zoned=self.zoned
        )
        return page_html(picture, live=True)

    def _views(self, key: str) -> list[View | None]:
        """The rows that an earlier owner saved, those around the latest change, and the latest."""
        with self._lock:
            if (recent := self._recent.get(key)) is None:
                return [self._restored.get(key), None]
            channels = copy(recent.channels)
            own = [points and View(channels, points) for points in (recent.excerpt, recent.points())]
        return [self._restored.get(key), *own]
