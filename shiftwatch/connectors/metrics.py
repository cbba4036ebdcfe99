"""Prometheus metrics of a set of monitors, and the HTTP server for /metrics, /healthz and /readyz."""

import heapq
import socket
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import UTC, datetime
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import TYPE_CHECKING, Any

from prometheus_client import CollectorRegistry, Counter, Histogram, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric

from shiftwatch.errors import InputError

if TYPE_CHECKING:
    from shiftwatch.stream.events import Event
    from shiftwatch.stream.monitor import Monitor

LOOPBACK = "127.0.0.1"
KEY_SERIES = 500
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
)


@dataclass(slots=True)
class KeyStats:
    """What is exported for one key. Times are Unix seconds, and 0 stands for never."""

    rows: int = 0
    alarms: int = 0
    score: float = 0.0
    warming_up: bool = True
    last_row: float = 0.0
    last_alarm: float = 0.0
    last_change: float = 0.0

    def note(self, event: "Event") -> None:
        if event.kind == "alarm":
            self.alarms += 1
            self.last_alarm = time.time()
        if isinstance(when := event.change_time, datetime):
            self.last_change = when.replace(tzinfo=when.tzinfo or UTC).timestamp()
        elif event.kind == "alarm":
            self.last_change = self.last_alarm


class Metrics:
    """The figures of one engine, in a registry of its own. One thread writes them, and any may scrape.

    At most `key_series` keys get series of their own: those that alarmed last, and then the oldest.
    """

    def __init__(self, *, key_series: int = KEY_SERIES) -> None:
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

    def observe(self, key: str, monitor: "Monitor", rows: int, events: Iterable["Event"] = ()) -> None:
        """Note that `monitor` has just taken `rows` rows and raised `events`."""
        stats = self.keys.get(key) or self.keys.setdefault(key, KeyStats())
        stats.rows, stats.score, stats.warming_up = monitor.rows, monitor.score, monitor.warming_up
        if rows:
            self.rows += rows
            stats.last_row = time.time()
        for event in events:
            self.alarms += event.kind == "alarm"
            stats.note(event)

    def bad_rows(self, reason: str, count: int = 1) -> None:
        """Count rows that were set aside. A count of 0 starts the series, so that its first rise shows."""
        self._bad_rows.labels(reason).inc(count)

    def collect(self) -> Iterator[Metric]:
        keys = self.keys.copy()
        stats = keys.values()
        yield family("rows_total", "Rows applied to monitors.", self.rows)
        yield family(
            "backward_rows_total", "Rows with a time before that of the row before.", self.backward_rows
        )
        yield family("alarms_total", "Alarms over all keys.", self.alarms)
        yield family("keys", "Keys that have a monitor.", len(keys))
        yield family("warming_keys", "Keys that cannot alarm yet.", sum(key.warming_up for key in stats))
        last_row = max((key.last_row for key in stats), default=0)
        yield family("last_row_timestamp_seconds", "When the latest row was applied.", last_row)
        last_alarm = max((key.last_alarm for key in stats), default=0)
        yield family("last_alarm_timestamp_seconds", "When the latest alarm was raised.", last_alarm)
        shown = heapq.nlargest(self._key_series, keys, key=lambda key: keys[key].last_alarm)
        for attribute, name, text in PER_KEY:
            yield family(f"key_{name}", text, {key: getattr(keys[key], attribute) for key in shown}, "key")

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
        try:
            server = _Server((host, port), self.registry, {"/healthz": unhealthy, "/readyz": unready})
        except (OSError, OverflowError, UnicodeError) as error:
            cause = getattr(error, "strerror", None) or error
            raise InputError(f"cannot serve metrics on {host}:{port}: {cause}") from None
        threading.Thread(target=server.serve_forever, args=(0.1,), name="metrics", daemon=True).start()
        try:
            yield f"http://{f'[{host}]' if ':' in host else host}:{server.server_port}/metrics"
        finally:
            server.shutdown()
            server.server_close()


def family(name: str, text: str, values: float | dict[Any, float], label: str = "") -> Metric:
    """A counter if the name ends in _total, or else a gauge: one value, or one for each value of `label`."""
    kind = CounterMetricFamily if name.endswith("_total") else GaugeMetricFamily
    if not isinstance(values, dict):
        return kind(f"shiftwatch_{name}", text, value=values)
    metric = kind(f"shiftwatch_{name}", text, labels=[label])
    for labelled, value in values.items():
        metric.add_metric([str(labelled).encode(errors="backslashreplace").decode()], float(value))
    return metric


class _Server(ThreadingHTTPServer):
    def __init__(
        self,
        address: tuple[str, int],
        registry: CollectorRegistry,
        probes: dict[str, Callable[[], str | None]],
    ) -> None:
        self.address_family = socket.AF_INET6 if ":" in address[0] else socket.AF_INET
        self.registry, self.probes = registry, probes
        super().__init__(address, _Handler)

    def handle_error(self, request: Any, client_address: Any) -> None:
        """A scraper that hangs up early is not worth a traceback."""


class _Handler(BaseHTTPRequestHandler):
    server: _Server
    timeout = 10

    def do_GET(self) -> None:
        path = self.path.partition("?")[0]
        if path == "/metrics":
            self._answer(200, generate_latest(self.server.registry), EXPOSITION)
        elif path in self.server.probes:
            trouble = self.server.probes[path]()
            self._answer(503 if trouble else 200, f"{trouble or 'ok'}\n".encode())
        else:
            self._answer(404, b"Try /metrics, /healthz or /readyz.\n")

    do_HEAD = do_GET

    def _answer(self, status: int, body: bytes, kind: str = "text/plain; charset=utf-8") -> None:
        self.send_response(status)
        self.send_header("Content-Type", kind)
        self.send_header("Content-Length", str(len(body)))
        self.send_header("X-Content-Type-Options", "nosniff")
        self.end_headers()
        if self.command != "HEAD":
            self.wfile.write(body)

    def log_message(self, format: str, *args: Any) -> None:
        pass
