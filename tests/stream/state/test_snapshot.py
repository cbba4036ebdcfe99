import json
import zipfile
from pathlib import Path

import numpy as np
import pytest

import shiftwatch as sw
from shiftwatch.stream.models import MODELS
from shiftwatch.stream.state import snapshot
from shiftwatch.stream.state.container import pack, unpack

RELEASED = sorted(Path(__file__).parent.glob("monitors-v*.zip"))


@pytest.fixture
def state(rng):
    monitor = sw.Monitor()
    monitor.update_many(rng.normal(size=5000), times=np.arange(5000))
    return monitor.to_bytes()


def test_arrays_come_back_equal_and_writable():
    arrays = {
        "a": np.arange(6.0).reshape(2, 3).T,
        "b": np.array([1, 2], ">i4"),
        "none": np.zeros((0, 2), bool),
    }
    version, header, back = unpack(pack("thing", 2, {"name": "é"}, arrays), "thing", 3)
    assert (version, header) == (2, {"name": "é"})
    for name, array in arrays.items():
        np.testing.assert_array_equal(back[name], array)
        assert back[name].flags.writeable


@pytest.mark.parametrize(("swing", "most"), [(0, 48_000), (5, 128_000)])
def test_a_channel_takes_bounded_room_however_long_it_runs(swing, most, rng):
    seconds = 1_700_000_000_000 + np.cumsum(rng.integers(30_000, 90_000, 100_000))  # uneven, in ms
    monitor = sw.Monitor()
    monitor.update_many(
        rng.normal(size=len(seconds)) + swing * np.sin(seconds * np.pi / 43_200_000), times=seconds
    )
    assert bool(monitor.learnt[0]["cycles"]) == bool(swing)
    assert len(monitor.to_bytes()) <= most


def test_any_damage_is_refused(state, rng):
    for place in rng.integers(len(state), size=200):
        flipped = bytearray(state)
        flipped[place] ^= 1 << place % 8
        for damaged in (flipped, state[:place], state + b"\0"):
            with pytest.raises(sw.StateError, match=r"damaged|not saved shiftwatch state"):
                sw.Monitor.from_bytes(damaged)


def test_newer_or_foreign_state_is_refused():
    for data, cause in [
        (pack("monitor", snapshot.VERSION + 1, {}, {}), "upgrade shiftwatch"),
        (pack("forecaster", 1, {}, {}), "not of a monitor"),
        ("text", "must be bytes"),
    ]:
        with pytest.raises(sw.StateError, match=cause):
            sw.Monitor.from_bytes(data)


def test_state_that_contradicts_itself_is_refused(state):
    _, header, arrays = snapshot.read(state)
    for changed in ({"names": [0, 1]}, {"settings": {"order": "other"}}, {"pending": [1]}):
        with pytest.raises(sw.StateError, match="damaged"):
            sw.Monitor.from_bytes(pack("monitor", snapshot.VERSION, header | changed, arrays))


def test_the_present_format_has_its_archive():
    with zipfile.ZipFile(Path(__file__).with_name(f"monitors-v{snapshot.VERSION}.zip")) as archive:
        assert {name.split("/")[0] for name in archive.namelist()} >= set(MODELS)


@pytest.mark.parametrize("path", RELEASED, ids=lambda path: path.name)
def test_released_state_opens_and_carries_on(path):
    """Each was saved shortly before a change, and must find it with no new warm-up."""
    with zipfile.ZipFile(path) as archive:
        for case in sorted({name.split("/")[0] for name in archive.namelist()}):
            monitor = sw.Monitor.from_bytes(archive.read(f"{case}/state"))
            rest = json.loads(archive.read(f"{case}/rest.json"))
            assert (monitor.rows, monitor.warming_up) == (rest["rows"], False), case
            events = monitor.update_many(rest["x"], rest["y"]) + monitor.flush()
            assert events[-1].change == pytest.approx(rest["change"], abs=15), case
