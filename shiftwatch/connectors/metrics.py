"""Prometheus metrics of a set of monitors, and the routes of the metrics port."""

import heapq
import math
import time
from collections import OrderedDict, defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import islice
from typing import TYPE_CHECKING, Any, Protocol

from prometheus_client import CollectorRegistry, Counter, Histogram, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric

from shiftwatch.connectors.http import HTML, Answer, Route, listening
from shiftwatch.stream.key_stats import KeyStats, Standing, changed_together
from shiftwatch.stream.together import Way, unix_time, way_of

if TYPE_CHECKING:
    from shiftwatch.stream.events import Event
    from shiftwatch.stream.monitor import Monitor

LOOPBACK = "127.0.0.1"
KEY_SERIES = 500
# Only so many of the keys that changed together raise alerts of their own: from 10, one stands for all.
KEYS_OF_A_CROWD = 10
MOST_MOVED = 100_000
LATENCY_BUCKETS = (0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 15, 60, 300)
EXPOSITION = "text/plain; version=0.0.4; charset=utf-8"

# The attribute of KeyStats, the name after shiftwatch_key_, and the help.
PER_KEY = (
    ("rows", "rows_total", "Rows that the key's monitor has seen."),
    ("alarms", "alarms_total", "Alarms of the key."),
    ("score", "score_ratio", "The key's latest statistic over its threshold: 1 raises an alarm."),
    ("warming_up", "warming_up", "1 while the key's monitor is learning and cannot alarm."),
    ("last_row", "last_row_timestamp_seconds", "When the key's latest row was applied."),
    ("last_alarm", "last_alarm_timestamp_seconds", "When the key's latest alarm was raised."),
    ("last_change", "last_change_timestamp_seconds", "The time, in the data, of the key's latest change."),
    ("last_spike", "last_spike_timestamp_seconds", "When the key's latest spike was recorded."),
    ("changed", "changed", "1 from an alarm until the key is back to how it was."),
    ("refining", "refining", "1 while the key's latest alarm waits for its refined event."),
    ("regime", "regime", "The number of the regime that the key is in."),
    ("returns", "returns_total", "Alarms of the key that proved to be a return, or to be over."),
    ("last_return", "last_return_timestamp_seconds", "When the latest of those was known."),
)


class Pages(Protocol):
    """What draws the keys' pages. Each page is HTML."""

    def add_rows(
        self, key: str, monitor: "Monitor", X: Any, y: Any, events: Iterable["Event"] = ()
    ) -> None: ...
    def add_event(self, key: str, event: "Event") -> None: ...
    def forget(self, key: str) -> None: ...
    def saved(self, key: str, stats: KeyStats) -> bytes | None: ...
    def restore(self, key: str, saved: bytes) -> None: ...
    def keys_page(self, keys: Mapping[str, KeyStats], search: str) -> str: ...
    def key_page(self, key: str, stats: KeyStats | None, *, has_moved: bool) -> str: ...


class Metrics:
    """The figures of one engine, in a registry of its own. One thread writes them, and any may scrape.

    At most `key_series` keys get series of their own: those whose change needs an alert, those that alarmed
    last, and then the oldest.
    """

    def __init__(self, *, key_series: int = KEY_SERIES, pages: Pages | None = None) -> None:
        self.pages = pages
        self._moved: OrderedDict[str, None] = OrderedDict()
        self.late = 0
        self._dropped: dict[str, float] = {}
        self.keys: dict[str, KeyStats] = {}
        self.rows = 0
        self.backward_rows = 0
        self.alarms = 0
        self._key_series = key_series
        self.registry = CollectorRegistry()
        self._bad_rows = Counter(
            "shiftwatch_bad_rows", "Rows that could not be used.", ["reason"], registry=self.registry
        )
        self.latency = Histogram(
            "shiftwatch_event_latency_seconds",
            "From the arrival of a row to the publication of its event.",
            buckets=LATENCY_BUCKETS,
            registry=self.registry,
        )
        self.registry.register(self)
        ProcessCollector(registry=self.registry)

    def observe(
        self,
        key: str,
        monitor: "Monitor",
        rows: int,
        events: Iterable["Event"] = (),
        arrived: float | None = None,
    ) -> None:
        """Note that `monitor` has just taken `rows` rows, and raised `events` on a record `arrived` then."""
        stats = self.keys.get(key) or self.keys.setdefault(key, KeyStats())
        stats.rows, stats.score, stats.warming_up = monitor.rows, monitor.score, monitor.warming_up
        stats.monitor = monitor
        late, stats.late = monitor.late - stats.late, monitor.late
        if rows:
            self.late += max(late, 0)
            self.rows += rows
            stats.last_row = time.time()
        for event in events:
            self.alarms += event.kind == "alarm"
            stats.note(event, arrived)
            if self.pages:
                self.pages.add_event(key, event)
        stats.note_rows()

    def observe_quiet(self, keys: Sequence[str], counts: Sequence[int], rest: Collection[int]) -> None:
        """The same after `step_many`, but for its `rest`. Rows and scores are read when shown."""
        now = time.time()
        for stats in map(self.keys.get, keys):
            if stats is not None:
                stats.last_row = now
                if stats.changed:
                    stats.note_rows()
        self.rows += sum(counts) - sum(counts[place] for place in rest)

    def forget(self, key: str, *, moved: bool = False) -> None:
        """The key has expired, or has `moved` to another member."""
        self.keys.pop(key, None)
        self._moved.pop(key, None)
        if self.pages:
            self.pages.forget(key)
            if moved:
                self._moved[key] = None
            if len(self._moved) > MOST_MOVED:
                self._moved.popitem(last=False)

    def bad_rows(self, reason: str, count: int = 1) -> None:
        """Count rows that were set aside. A count of 0 starts the series, so that its first rise shows."""
        self._bad_rows.labels(reason).inc(count)

    def dropped_readings(self, series: str, count: int) -> None:
        series = series if series in self._dropped or len(self._dropped) < self._key_series else "(others)"
        self._dropped[series] = self._dropped.get(series, 0) + count

    def collect(self) -> Iterator[Metric]:
        keys = self.keys.copy()
        stats = keys.values()
        yield family("rows_total", "Rows applied to monitors.", self.rows)
        yield family(
            "backward_rows_total", "Rows with a time before that of the row before.", self.backward_rows
        )
        yield family("alarms_total", "Alarms over all keys.", self.alarms)
        yield family("late_readings_total", "Readings that no bar could take: late, or far ahead.", self.late)
        yield family("dropped_readings_total", "The same, by series.", self._dropped.copy(), "series")
        yield family("pages", "1 if each key has a page, at /key?name=KEY.", self.pages is not None)
        yield family("keys", "Keys that have a monitor.", len(keys))
        yield family("warming_keys", "Keys that cannot alarm yet.", sum(key.warming_up for key in stats))
        last_row = max((key.last_row for key in stats), default=0)
        yield family("last_row_timestamp_seconds", "When the latest row was applied.", last_row)
        last_alarm = max((key.last_alarm for key in stats), default=0)
        yield family("last_alarm_timestamp_seconds", "When the latest alarm was raised.", last_alarm)
        now = time.time()
        together = [members for _, members in changed_together(keys, now)]
        yield from _changed_keys(
            keys, {key: own for members in together for key, own in members.items()}, now
        )
        alerting = {key: stats.standing[-1] for key, stats in keys.items() if stats.standing}
        for members in together:
            for key, change in islice(members.items(), KEYS_OF_A_CROWD, None):
                if alerting.get(key) is change:
                    del alerting[key]

        def claim(key: str) -> tuple[bool, float]:
            return key in alerting and alerting[key].age(now) != "old", keys[key].last_alarm

        shown = heapq.nlargest(self._key_series, keys, key=claim)
        for key in shown:
            keys[key].catch_up()
        for attribute, name, text in PER_KEY:
            yield family(f"key_{name}", text, {key: getattr(keys[key], attribute) for key in shown}, "key")
        yield from _latest_moves({key: keys[key] for key in shown})
        yield _severities({key: alerting[key] for key in shown if key in alerting}, now)

    @contextmanager
    def serving(
        self,
        port: int,
        host: str = LOOPBACK,
        *,
        unhealthy: Callable[[], str | None] = lambda: None,
        unready: Callable[[], str | None] = lambda: None,
    ) -> Iterator[str]:
        """Answer HTTP on a thread, and give the URL of the metrics. A probe returns what is wrong, if any."""

        def probe(check: Callable[[], str | None]) -> Route:
            return lambda _: (
                Answer(503, f"{trouble}\n".encode()) if (trouble := check()) else Answer(200, b"ok\n")
            )

        routes: dict[str, Route] = {
            "/metrics": lambda _: Answer(200, generate_latest(self.registry), EXPOSITION),
            "/healthz": probe(unhealthy),
            "/readyz": probe(unready),
        }
        pages: dict[str, Route] = {"/keys": self._keys_page, "/key": self._key_page} if self.pages else {}
        with listening(host, port, routes, pages) as address:
            yield f"{address}/metrics"

    def _keys_page(self, query: dict[str, str]) -> Answer:
        assert self.pages is not None
        return Answer(200, self.pages.keys_page(self.keys.copy(), query.get("q", "")).encode(), HTML)

    def _key_page(self, query: dict[str, str]) -> Answer:
        assert self.pages is not None
        key = query.get("name", "")
        if key not in self.keys and "\\" in key:
            key = next((own for own in self.keys.copy() if _label(own) == key), key)
        stats, has_moved = self.keys.get(key), key in self._moved
        page = self.pages.key_page(key, stats, has_moved=has_moved)
        return Answer(200 if stats else 410 if has_moved else 404, page.encode(), HTML)


def family(name: str, text: str, values: float | dict[Any, float], label: str = "") -> Metric:
    """A counter if the name ends in _total, or else a gauge: one value, or one for each value of `label`."""
    kind = CounterMetricFamily if name.endswith("_total") else GaugeMetricFamily
    if not isinstance(values, dict):
        return kind(f"shiftwatch_{name}", text, value=values)
    metric = kind(f"shiftwatch_{name}", text, labels=[label])
    for labelled, value in values.items():
        metric.add_metric([_label(labelled)], float(value))
    return metric


def _label(value: Any) -> str:
    """JSON can spell half of a surrogate pair, which neither a label nor a URL can."""
    return str(value).encode(errors="backslashreplace").decode()


def _latest_moves(keys: Mapping[str, KeyStats]) -> Iterator[Metric]:
    for side in ("before", "after"):
        text = f"The strongest channel's aspect {side} the key's latest change."
        metric = GaugeMetricFamily(f"shiftwatch_key_change_{side}", text, labels=["key", "channel", "aspect"])
        for key, stats in keys.items():
            if (event := stats.latest) and event.channels:
                value = getattr(event, side)[0]
                labels = [_label(key), _label(event.channels[0]), event.aspect]
                metric.add_metric(labels, math.nan if value is None else value)
        yield metric


def _severities(changes: Mapping[str, Standing], now: float) -> Metric:
    text = "The severity of the latest change that the key has not come back from. NaN if it is not known."
    metric = GaugeMetricFamily("shiftwatch_key_change_severity", text, labels=["key", *Way._fields, "age"])
    for key, change in changes.items():
        labels = [key, *way_of(change.event), change.age(now)]
        metric.add_metric(list(map(_label, labels)), _most_severe([change]))
    return metric


def _changed_keys(keys: Mapping[str, KeyStats], crowded: Mapping[str, Standing], now: float) -> list[Metric]:
    """Only crowds are told apart by their way, so that the series stay few however many keys there are."""
    groups: dict[tuple[str, ...], list[Standing]] = defaultdict(list)
    alone = dict.fromkeys(("new", "late", "old"), 0)
    for key, stats in keys.items():
        if change := crowded.get(key):
            groups[*map(_label, way_of(change.event)), change.age(now)].append(change)
        elif stats.changed:
            alone[next((own.age(now) for own in stats.standing[-1:]), "old")] += 1
    counts, severities, starts = (
        GaugeMetricFamily(f"shiftwatch_changed_keys{ending}", text, labels=[*Way._fields, "age"])
        for ending, text in (
            ("", "Keys that are changed. Those that changed together are counted by channel and direction."),
            ("_severity", "The greatest severity among keys that changed together."),
            ("_start_timestamp_seconds", "The time, in the data, of the first change among them."),
        )
    )
    for age, count in alone.items():
        counts.add_metric([*Way(), age], count)
    for labels, changes in groups.items():
        counts.add_metric(labels, len(changes))
        severities.add_metric(labels, _most_severe(changes))
        starts.add_metric(labels, min(unix_time(own.event.change_time) or own.recorded for own in changes))
    return [counts, severities, starts]


def _most_severe(changes: Iterable[Standing]) -> float:
    return max((own.event.severity for own in changes if own.event.severity is not None), default=math.nan)
