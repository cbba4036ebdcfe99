"""State is a function of the settings, rows and times, with all that a monitor can learn."""

import numpy as np
import pandas as pd
import pytest

import shiftwatch as sw
from shiftwatch.stream.state import snapshot
from shiftwatch.stream.state.container import pack

ROWS = 1100
LOCAL = pd.date_range("2025-03-15 00:00:00.25", periods=ROWS, freq="30min", tz="Europe/Paris")
SECONDS = LOCAL.as_unit("ms").asi8 / 1000
PLACES = np.arange(ROWS)
TIMES = {
    "none": [None] * ROWS,
    "zoned": list(LOCAL.to_pydatetime()),
    "naive": list(LOCAL.tz_convert(None).to_pydatetime()),
    "seconds": SECONDS.tolist(),
    "milliseconds": LOCAL.as_unit("ms").asi8.tolist(),
    "faulty": [
        None if i % 50 == 7 else t + 1e9 * (i % 301 == 5) - 864e5 * (i > 700)
        for i, t in enumerate(SECONDS.tolist())
    ],
}


def channels(rng):
    noise, daytime = rng.normal(size=(4, ROWS)), np.asarray(LOCAL.hour > 11)
    columns = {
        "load": (50 + 30 * daytime) * (1 + 0.4 * (PLACES > 850)) + noise[0],
        "noise": noise[1] * (1 + 3 * daytime),
        "price": 90 * np.exp(0.01 * noise[2].cumsum()) * np.where(PLACES > 600, 0.7, 1),
        "count": rng.poisson(30, ROWS).cumsum() % 9000.0,
        "creep": 0.3 * noise[3] + np.where(PLACES > 300, PLACES / 100, 0),
    }
    return pd.DataFrame(columns).mask(rng.random((ROWS, len(columns))) < 0.02 * (PLACES[:, None] > 0))


@pytest.mark.parametrize(
    ("times", "names", "options"),
    [
        ("none", ["load"], {}),
        ("none", ["creep"], {"min_change": 6}),
        ("zoned", None, {}),
        ("naive", None, {"timezone": "Europe/Paris", "routine": 1}),
        ("seconds", ["load"], {"timezone": "Europe/Paris", "false_alarm_every": "200d"}),
        ("milliseconds", None, {"period": "1d", "min_change": "10%"}),
        ("faulty", None, {"direction": "up"}),
        ("zoned", ["load"], {"period": 48, "transform": "log-return"}),
        ("faulty", None, {"model": "var"}),
        ("naive", None, {"model": "factor", "timezone": "Europe/Paris"}),
    ],
    ids=str,
)
def test_any_batching_and_saving_gives_the_same_state(times, names, options, rng):
    x, times = channels(rng), TIMES[times]
    x = x[names or x.columns]
    whole = sw.Monitor(**options)
    events = whole.update_many(x, times=times)

    single, one_by_one = sw.Monitor(**options), []
    single.update_many(x[:1], times=times[:1])
    for row, record in enumerate(x[1:].to_dict("records"), 1):
        values = list(record.values())
        single.update(record if row % 2 else values[0] if names else values, time=times[row])
        one_by_one += single.events

    saved, resumed = sw.Monitor(**options), []
    for rows in np.split(PLACES, np.sort(rng.integers(ROWS, size=25))):
        resumed += saved.update_many(x.iloc[rows], times=[times[row] for row in rows])
        saved = sw.Monitor.from_bytes(saved.to_bytes())
    assert events == one_by_one == resumed
    assert whole.to_bytes() == single.to_bytes() == saved.to_bytes()


@pytest.fixture
def learned(rng):
    monitor = sw.Monitor(min_change=5)
    monitor.update_many(channels(rng)[:870], times=LOCAL[:870])
    return monitor


def test_a_clone_with_attributes_goes_its_own_way_from_the_same_state(learned, rng):
    clone, state = learned.clone(include_attributes=True), learned.to_bytes()
    assert clone.to_bytes() == state
    rest = channels(rng)[870:], None, LOCAL[870:]
    events = clone.update_many(*rest)
    assert learned.to_bytes() == state
    assert learned.update_many(*rest) == events != []
    assert learned.clone().rows == 0
    with pytest.raises(sw.InputError, match="without attributes"):
        learned.clone({"routine": 2}, include_attributes=True)


def test_state_with_a_part_missing_or_cut_short_is_refused(learned):
    _, header, arrays = snapshot.read(learned.to_bytes())
    cut = [(name, arrays | {name: array[:-1]}) for name, array in arrays.items() if array.size]
    lost = [(name, {n: a for n, a in arrays.items() if n != name}) for name in arrays if "moves" not in name]
    opened = []
    for name, parts in cut + lost:
        try:
            sw.Monitor.from_bytes(pack("monitor", snapshot.VERSION, header, parts))
            opened.append(name)
        except sw.StateError:
            pass
    assert opened == []


def waiting(crossing, residuals):
    return {"pending": [{"findings": [[crossing, "level", 850, [849, 851], 861, residuals]], "due": 890}]}


def test_a_sound_alarm_of_that_form_opens(learned):
    _, header, arrays = snapshot.read(learned.to_bytes())
    state = pack("monitor", snapshot.VERSION, header | waiting([860, 1.5, 1, -1, 0.0], [0]), arrays)
    assert sw.Monitor.from_bytes(state).rows == 870


@pytest.mark.parametrize(
    "changed",
    [
        waiting([860, 1.5, 99, -1, 0.0], [0]),
        waiting([860, 1.5, 99, 0, 1.0], [0]),
        waiting([860, 1.5, 1, -1, 0.0], [99]),
        waiting([5000, 1.5, 1, -1, 0.0], [0]),
        {"channels": ["load"]},
        {"regimes": {"traits": [], "tolerances": [], "known": [], "count": 1}},
        {"anchors": [["level", "load", None, "high"]]},
    ],
    ids=str,
)
def test_state_that_could_not_go_on_is_refused_when_opened(learned, changed):
    _, header, arrays = snapshot.read(learned.to_bytes())
    with pytest.raises(sw.StateError, match="damaged"):
        sw.Monitor.from_bytes(pack("monitor", snapshot.VERSION, header | changed, arrays))


@pytest.mark.parametrize(("kind", "most"), [("price", 48_000), ("total", 48_000), ("week", 128_000)])
def test_each_kind_of_channel_takes_bounded_room(kind, most, rng):
    seconds = 1.7e9 + np.cumsum(rng.uniform(100, 200, 20_000))
    noise = rng.normal(size=len(seconds))
    x = {
        "price": 90 * np.exp(0.002 * (noise * rng.exponential(size=len(noise))).cumsum()),
        "total": np.abs(noise).cumsum() % 5000,
        "week": noise + 9 * (seconds % 86_400 > 40_000) * (seconds % 604_800 < 432_000),
    }[kind]
    monitor = sw.Monitor()
    monitor.update_many(pd.DataFrame({kind: x}), times=seconds)
    assert monitor.learnt[kind]["kind"] == kind or monitor.learnt[kind]["cycles"][-1]["period"] in (
        "1w",
        "7d",
    )
    state = monitor.to_bytes()
    assert len(state) <= most
    opened = sw.Monitor.from_bytes(state)
    assert opened._life.block.arrays.raw.tobytes() == monitor._life.block.arrays.raw.tobytes()
    assert opened.to_bytes() == state
