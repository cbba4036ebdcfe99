"""Records as producers write them, with the events that the library finds in what they mean."""

import json
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta

import numpy as np

from shiftwatch import Monitor

START = datetime(2025, 3, 3, tzinfo=UTC)
ROWS, STEP = 420, 300


@dataclass
class Sample:
    """`meant` has each record's key, time and readings. `schema` and `time` are for Spark."""

    schema: str
    time: str
    layout: dict
    settings: dict = field(default_factory=dict)
    records: list = field(default_factory=list)
    meant: list = field(default_factory=list)

    def add(self, record, key, seconds, readings):
        self.records.append(record)
        self.meant.append((key, START + timedelta(seconds=seconds), readings))

    @property
    def options(self):
        """A connector is not told how to gather prices."""
        return {name: value for name, value in self.settings.items() if name != "aggregate"}

    def lines(self):
        return "".join(json.dumps(record) + "\n" for record in self.records)

    def expected(self):
        monitors, events = {}, []
        for key, time, readings in self.meant:
            monitor = monitors.setdefault(key, None) or Monitor(**self.settings)
            monitors[key] = monitor
            monitor.update(readings, time=time)
            events += [event.to_dict() | {"key": key} for event in monitor.events]
        assert any(event["kind"] == "refined" and abs(event["change"] - STEP) < 5 for event in events)
        return comparable(events)


def comparable(events):
    """Ids and the spelling of times are each connector's own."""

    def seconds(time):
        time = datetime.fromisoformat(time) if isinstance(time, str) else time
        return time.timestamp() if isinstance(time, datetime) else time / 1000

    names = ("kind", "at", "change", "aspect", "score")
    return sorted(
        (
            *(event[name] for name in names),
            *(list(event[name]) for name in ("interval", "channels", "before", "after")),
            *(seconds(event[name]) for name in ("time", "change_time")),
            event.get("key"),
        )
        for event in events
    )


def iso(seconds):
    return (START + timedelta(seconds=seconds)).isoformat()


def noise(columns):
    return enumerate(np.random.default_rng(5).normal(size=(ROWS, columns)).round(3).tolist())


def trades():
    sample = Sample("e string, E long, s string, t long, p string, q string", "E", {"key": "s"})
    for row, (a, b) in noise(2):
        for symbol, price in (("AB", 50 + a + 6 * (row >= STEP)), ("CD", 9 + b)):
            stamp, price, size = 1000 * (int(START.timestamp()) + row), f"{price:.3f}", f"{5 + a * b:.2f}"
            record = {"e": "trade", "E": stamp, "s": symbol, "t": 700 + row**2, "p": price, "q": size}
            sample.add(record, symbol, row, {"p": float(price), "q": float(size)})
    return sample


def changing_fields():
    schema = "ts timestamp, site string, unit int, seq long, temp string, error string, rpm double"
    sample = Sample(schema, "ts", {"key": "site,unit"})
    for row, (a, b) in noise(2):
        temp, rpm = None if row < 3 or row == 90 else 20 + a, 900 + b + 7 * (row >= STEP)
        record = {"ts": iso(row), "site": "a,b", "unit": 7, "seq": 3 * row}
        record |= {"temp": "N/A" if temp is None else str(temp), "error": "code 5" if row == 50 else None}
        late = {"rpm": rpm} if row >= 120 else {}
        sample.add(record | late, '"a,b",7', row, {"temp": temp} | late)
    return sample


def panel():
    schema = "ts timestamp, venue string, symbol string, price double"
    sample = Sample(schema, "ts", {"key": "venue", "pivot": "symbol"}, {"every": "1min", "aggregate": "last"})
    for row, values in noise(6):
        for place, value in enumerate(values):
            symbol, seconds = "XYZ"[(place + row) % 3], 60 * row + 9 * place
            price = 100 + value + 5 * (symbol == "Y" and row >= STEP)
            record = {"ts": iso(seconds), "venue": "V", "symbol": symbol, "price": price}
            sample.add(record, "V", seconds, {symbol: price})
    return sample


SAMPLES = {make.__name__: make for make in (trades, changing_fields, panel)}
