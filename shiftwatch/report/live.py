"""The pages of a running `watch` or `serve`: the list of keys, and a picture of each."""

import threading
from collections.abc import Iterable, Mapping
from copy import copy

from shiftwatch.data.panel import Panel
from shiftwatch.data.times import encode_times
from shiftwatch.report.describe.live import describe_absent, describe_key, describe_keys
from shiftwatch.report.page import page_html
from shiftwatch.report.recent import Recent
from shiftwatch.report.taken import Channels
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
            recent.add(recent.channels.table(monitor, X, y), stamps, [event.change for event in events])

    def add_event(self, key: str, event: Event) -> None:
        self._events[key] = (*self._events.get(key, ()), event)[-MOST_EVENTS:]

    def forget(self, key: str) -> None:
        self._recent.pop(key, None)
        self._events.pop(key, None)

    def keys_page(self, keys: Mapping[str, KeyStats], search: str) -> str:
        return page_html(describe_keys(self.title, keys, search), live=True, search=search)

    def key_page(self, key: str, stats: KeyStats | None, *, has_moved: bool) -> str:
        if stats is None:
            return page_html(describe_absent(key, has_moved=has_moved), live=True)
        with self._lock:
            recent = self._recent.get(key)
            channels = copy(recent.channels) if recent else None
            views = [recent.points(), recent.excerpt] if recent else [None, None]
        events = self._events.get(key) or ((stats.latest,) if stats.latest else ())
        return page_html(
            describe_key(key or self.title, stats, events, channels, *views, zoned=self.zoned), live=True
        )
