"""state-v1.json and group-v1.json hold state topics as version 1 wrote them. All later releases open them."""

import json
import zlib
from base64 import b64decode
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from shiftwatch import StateError
from shiftwatch.connectors.kafka import saved
from shiftwatch.connectors.metrics import KeyStats
from shiftwatch.connectors.records.shape import Layout
from shiftwatch.stream.feed import Feed
from shiftwatch.stream.state.container import pack
from tests.connectors.kafka.memory import Owner, log_of

# Monitors and forecasters have formats and fixtures of their own. Here they are just bytes.
PARTS = {"monitor": bytes(range(256)), "forecaster": b"weights"}
LAYOUT = Layout(key="device.id", time="ts", ignore=("seq",), target="y")


@pytest.fixture
def entries(monkeypatch):
    monkeypatch.setattr(Feed, "from_parts", lambda parts: SimpleNamespace(to_parts=lambda: parts))
    stored = json.loads(Path(__file__).with_name("state-v1.json").read_text())
    return {name.encode(): b64decode(value) for name, value in stored.items()}


def test_version_1_opens(entries):
    state = saved.load(entries)
    assert state.progress == saved.Progress(
        "readings", "id-1", LAYOUT, 900, 700, 1.7e9, 5000, lives=4, gaps=1
    )

    old, new = state.keys["насос/1".encode()], state.keys[b"new"]
    assert old.feed.to_parts() == PARTS
    assert (old.life, old.offset, old.seen, old.last_time, old.chunks) == (2, 800, 6000, 12.5, 3)
    assert (old.shape.channels, old.shape.passed, old.shape.time, old.shape.dated) == (
        ("a", "m.b"),
        ("ts",),
        "ts",
        False,
    )
    assert old.stats == KeyStats(
        alarms=3, last_row=30.0, last_alarm=20.0, last_recorded=20.0, last_change=10.0, changed=True
    )
    assert (new.life, new.offset, new.chunks, new.feed.monitor.rows) == (3, 850, 0, 0)
    assert new.feed.monitor.settings["warmup"] == 300


def test_a_snapshot_that_shrinks_deletes_its_last_chunks(entries):
    key = saved.load(entries).keys["насос/1".encode()]
    assert [value is None for _, value in saved.snapshot_entries(key, 900)] == [False, True, True]


def test_a_missing_chunk_is_noticed(entries):
    del entries["snapshot/1/насос/1".encode()]
    with pytest.raises(StateError, match="damaged"):
        saved.load(entries)


def test_damaged_state_names_its_key(entries):
    name = next(name for name in entries if name.startswith(saved.KEY))
    entries[name] = entries[name][:-1]
    with pytest.raises(StateError, match=f"key {name.removeprefix(saved.KEY).decode()!r}: .* damaged"):
        saved.load(entries)


def test_state_of_a_later_release_is_refused_not_overwritten(entries):
    entries[saved.PROGRESS] = pack("service progress", saved.VERSION + 1, {}, {})
    with pytest.raises(StateError, match="upgrade shiftwatch"):
        saved.load(entries)


def test_a_group_of_version_1_goes_on_with_its_names_and_takes_in_new_fields(caplog):
    """It had read 400 of these records, and saved its monitor at 350."""
    noise, rows = np.random.default_rng(5).normal(size=(1200, 3)).round(3).tolist(), []
    for n, (flow, rpm, heat) in enumerate(noise):
        value = {"flow": flow, "motor": {"rpm": rpm + 8 * (n >= 600)}, "unit": "bar"}
        rows.append(
            (1_700_000_000 + n, "pump", value | ({"heat": heat + 8 * (n >= 1000)} if n >= 500 else {}))
        )
    stored = json.loads(Path(__file__).with_name("group-v1.json").read_text())
    state = {name.encode(): zlib.decompress(b64decode(value)) for name, value in stored.items()}
    options = {"monitor": {"false_alarm_every": 100_000, "warmup": 150}, "forecast": 1, "forecast_every": 400}
    owner = Owner(log_of(rows), state, **options).read(100).commit()
    assert (owner.metrics.keys["pump"].rows, "afresh" in caplog.text) == (450, False)

    events, forecasts, letters = owner.read(300).snapshot().restart().read().commit().results()
    assert letters == []
    refined = [(e["change"], e["channels"], e["change_time"]) for e in events if e["kind"] == "refined"]
    assert refined == [
        (600, ["motor.rpm"], "2023-11-14T22:23:20+00:00"),
        (1000, ["heat"], "2023-11-14T22:30:00+00:00"),
    ]
    assert [(one["at"], list(one["values"])[:2]) for one in forecasts] == [
        (at, ["flow", "motor.rpm"]) for at in (799, 1199)
    ]
