"""state-v1.json holds a state topic as version 1 wrote it. All later releases must open it."""

import json
from base64 import b64decode
from pathlib import Path
from types import SimpleNamespace

import pytest

from shiftwatch import StateError
from shiftwatch.connectors.kafka import saved
from shiftwatch.connectors.kafka.records import Layout
from shiftwatch.connectors.metrics import KeyStats
from shiftwatch.stream.feed import Feed
from shiftwatch.stream.state.container import pack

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
    assert old.stats == KeyStats(alarms=3, last_row=30.0, last_alarm=20.0, last_change=10.0)
    assert (new.life, new.offset, new.chunks, new.feed.monitor.rows) == (3, 850, 0, 0)
    assert new.feed.monitor.settings["warmup"] == 300


def test_a_snapshot_that_shrinks_deletes_its_last_chunks(entries):
    key = saved.load(entries).keys["насос/1".encode()]
    assert [value is None for _, value in saved.snapshot_entries(key, 900)] == [False, True, True]


def test_a_missing_chunk_is_noticed(entries):
    del entries["snapshot/1/насос/1".encode()]
    with pytest.raises(StateError, match="damaged"):
        saved.load(entries)


def test_state_of_a_later_release_is_refused_not_overwritten(entries):
    entries[saved.PROGRESS] = pack("service progress", saved.VERSION + 1, {}, {})
    with pytest.raises(StateError, match="upgrade shiftwatch"):
        saved.load(entries)
