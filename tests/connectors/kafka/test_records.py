"""Records as producers write them, from the log to their events."""

import json
import re
from datetime import UTC, datetime
from uuid import UUID

import numpy as np
import pytest

from shiftwatch import Monitor
from shiftwatch.connectors.kafka.key import logged_choices
from shiftwatch.connectors.records.shape import Layout
from tests.connectors.kafka.memory import Owner, log_of

START, ROWS, CHANGE = 1_700_000_000, 700, 500
NOISE = np.random.default_rng(0).normal(size=(2, ROWS)).round(3)
STEP = (50 + NOISE[0] + 8 * (np.arange(ROWS) >= CHANGE)).tolist()


def refined(owner):
    events, _, letters = owner.read().commit().results()
    assert letters == []
    return [(e["key"], e["change"], *e["channels"]) for e in events if e["kind"] == "refined"]


def telegraf(n, x):
    metric = {
        "name": "cpu",
        "tags": {"host": "a", "core": "0"},
        "fields": {"load": x},
        "timestamp": START + n,
    }
    return {"metrics": [metric]}


SHAPES = {
    "a field that joins": (lambda n, x: {"a": NOISE[1, n]} | ({"x": x} if n > 150 else {}), "x"),
    "a field that goes": (lambda n, x: {"x": x} | ({"a": NOISE[1, n]} if n < 150 else {}), "x"),
    "N/A at first": (lambda n, x: {"a": NOISE[1, n], "x": x if n > 50 else "N/A"}, "x"),
    "null, and then text": (lambda n, x: {"x": x, "note": "checked" if n else None}, "x"),
    "a trade": (lambda n, x: {"E": 1000 * (START + n), "s": "BTC", "t": 9000 + n, "p": str(x)}, "p"),
    "Debezium": (
        lambda n, x: {"before": {"x": 1} if n else None, "after": {"x": x}, "op": "u", "source": {"lsn": n}},
        "after.x",
    ),
    "Telegraf": (telegraf, "fields.load"),
    "framed JSON": (lambda n, x: b"\0\0\0\0\7" + json.dumps({"x": x}).encode(), "x"),
}


@pytest.mark.parametrize("shape", SHAPES)
def test_the_step_is_found_across_a_snapshot_and_a_replay(shape):
    write, channel = SHAPES[shape]
    owner = Owner(log_of((START + n, "a", write(n, x)) for n, x in enumerate(STEP)))
    owner.read(20).commit().restart().read(200).snapshot().read(100).commit().restart()
    assert refined(owner) == [("a", 150, "a")] * (shape == "a field that goes") + [("a", CHANGE, channel)]


def test_an_array_is_several_rows_and_a_bad_one_costs_only_itself():
    def record(n):
        rows = [
            {"site": "x", "unit": unit, "flow": flow} for unit, flow in (("a", STEP[n]), ("b", NOISE[1, n]))
        ]
        return [{"flow": 1}, {"flow": 2}, *rows] if n == 0 else rows

    owner = Owner(log_of((n, None, record(n)) for n in range(ROWS)), layout=Layout(key="site,unit"))
    events, _, letters = owner.read(99).commit().restart().read().commit().results()
    assert {(event["key"], event["change"]) for event in events} == {("x,a", CHANGE)}
    assert [(one["reason"], one["detail"][:10]) for one in letters] == [("bad-key", "row 0 of 4")]
    assert [stats.rows for stats in owner.metrics.keys.values()] == [ROWS, ROWS]


@pytest.mark.parametrize(
    ("raw", "name"),
    [
        ((7).to_bytes(4), "7"),
        ((1 << 40).to_bytes(8), str(1 << 40)),
        (UUID(int=999).bytes, str(UUID(int=999))),
    ],
)
def test_a_binary_key_keeps_its_name(raw, name):
    owner = Owner([(n, n, raw, str(x).encode()) for n, x in enumerate(STEP)])
    assert refined(owner.read(200).snapshot().read(100).commit().restart()) == [(name, CHANGE, "value")]


def test_the_log_says_what_was_chosen_and_which_field_tells_series_apart(caplog):
    caplog.set_level("INFO")
    logged_choices.clear()
    rows = [
        {"ts": START + n // 2, "symbol": "AB"[n % 2], "price": x + 90 * (n % 2)} for n, x in enumerate(STEP)
    ]
    Owner(log_of((0, "trades", row) for row in rows)).read()
    assert "time from the field 'ts'; channels: price" in caplog.text
    assert caplog.text.count("--key symbol") == 1


def test_a_key_s_wrong_times_are_told_once_and_cost_no_other_readings(caplog):
    seconds = START + np.arange(300)
    seconds[100], seconds[150:170] = seconds[100] + 3600, seconds[150:170] - 100
    log = log_of((0, "a", {"ts": second, "x": 1.5}) for second in seconds.tolist())
    owner, counts = Owner(log, monitor={"every": "10s"}), []
    for _ in range(2):
        registry = owner.restart().read(150).commit().metrics.registry
        counts.append(registry.get_sample_value("shiftwatch_dropped_readings_total", {"series": "a/x"}))
    owner.read().commit()
    assert counts == [1, None]
    assert registry.get_sample_value("shiftwatch_dropped_readings_total", {"series": "a/x"}) == 20
    ahead, late = (line for line in caplog.messages if line.startswith("Left out"))
    assert re.fullmatch(r"Left out 20 late readings of 'a/x', .*: --lateness \d+s would keep them.", late)
    assert re.fullmatch(r"Left out 1 reading of 'a/x', up to 1h ahead of the feed: .*", ahead)


def test_bars_give_the_monitor_s_events_with_the_records_that_closed_them():
    seconds = START + np.arange(ROWS) * 2.5
    seconds[50] -= 60
    rows = [{"ts": second, "x": x} for second, x in zip(seconds.tolist(), STEP, strict=True)]
    options = {"every": "10s", "lateness": "5s", "warmup": 60}
    log = log_of((0, "a", row) for row in [*rows[:9], {"ts": 1e30, "x": 1}, *rows[9:]])
    owner = (
        Owner(log, monitor=options, forecast=1, forecast_every=80)
        .read(333)
        .snapshot()
        .read(99)
        .commit()
        .restart()
    )
    events, forecasts, letters = owner.read().commit().results()

    monitor, expected = Monitor(**options), []
    for row in rows:
        monitor.update({"x": row["x"]}, time=datetime.fromtimestamp(row["ts"], UTC))
        expected += [
            (event.kind, event.at, event.score, event.change_time.timestamp()) for event in monitor.events
        ]
    assert [(e["kind"], e["at"], e["score"], e["change_time"]) for e in events] == expected != []
    assert [(one["at"], one["time"]) for one in forecasts] == [(at, START + 10 * at) for at in (79, 159)]
    assert [(letter["offset"], letter["reason"]) for letter in letters] == [(9, "bad-time")]
    assert owner.partition.keys[b"a"].feed.monitor.late == 1
