import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import shiftwatch as sw
from shiftwatch.data.bars import Ticks, gather
from shiftwatch.report.recording import Recording
from shiftwatch.stream.keyed import Keyed
from shiftwatch.stream.monitor import last_bars

START = np.datetime64("2025-03-03", "us")


def sensors(rng, count=6, minutes=400, step=300):
    """Each reports alone. The last is first heard in the 20th minute, and `s2` steps."""
    seconds = np.sort(rng.uniform(0, 60 * minutes, 4 * count * minutes))
    minute = (seconds // 60).astype(int)
    codes = rng.integers(count - (minute < 20))
    values = (
        rng.normal(size=minutes)[minute] + rng.normal(size=len(codes)) + 8 * (codes == 2) * (minute >= step)
    )
    return Ticks(START + (seconds * 1e6).astype("m8[us]"), codes, values, [f"s{j}" for j in range(count)])


@pytest.mark.parametrize("model", ["auto", "factor", "var", "graph"])
def test_series_that_report_apart_are_watched_as_their_panel(rng, model):
    ticks, monitor, plain = sensors(rng), sw.Monitor(model, every="1min"), sw.Monitor(model)
    events = monitor.update_many(ticks) + monitor.flush()
    assert events == plain.update_many(gather(ticks, "1min")) + plain.flush()
    assert (monitor.rows, monitor.channels) == (400, tuple(ticks.names))
    assert events[-1].change == pytest.approx(300, abs=3)
    assert events[-1].change_time == pd.Timestamp(START) + pd.Timedelta(minutes=events[-1].change)


def test_one_reading_at_a_time_and_saved_on_the_way_is_the_same(rng):
    ticks, whole, monitor = sensors(rng, 3), *(sw.Monitor(every="1min", lateness="90s") for _ in range(2))
    events = []
    for i, (time, code, value) in enumerate(zip(ticks.times, ticks.codes, ticks.values, strict=True)):
        monitor.update({ticks.names[code]: value}, time=time)
        events += monitor.events
        if i % 499 == 0:
            monitor = pickle.loads(pickle.dumps(monitor))
    assert events
    assert events == whole.update_many(ticks)
    assert monitor.to_bytes() == whole.to_bytes()


def test_events_holds_all_that_one_reading_raised(rng):
    monitor = sw.Monitor(every=1, lateness=200)
    assert not monitor.update_many(rng.normal(size=400) + 20 * (np.arange(400) >= 300), times=np.arange(400))
    monitor.update(None, time=1000)
    assert [(event.kind, event.change) for event in monitor.events] == [("alarm", 300), ("refined", 300)]
    assert monitor.drift_detected
    monitor.update(1.0, time=5)
    assert (monitor.events, monitor.drift_detected, monitor.late) == ([], False, 1)


def test_a_stop_is_heard_in_counts(rng):
    seconds = np.sort(rng.uniform(0, 4000, 8000))
    seconds = seconds[(seconds < 3000) | (seconds > 3300)]
    events = sw.Monitor(every=10, aggregate="count").update_many(np.ones(len(seconds)), times=seconds)
    refined = next(event for event in events if event.kind == "refined")
    assert (refined.change, refined.after[0]) == (pytest.approx(300, abs=1), pytest.approx(0, abs=2))


@pytest.mark.parametrize("gone", [1, 5])
def test_series_that_drop_out_reach_the_monitor_as_missing_bar_after_bar(rng, gone):
    ticks, keyed = sensors(rng), Keyed({"every": "1min"})
    ticks = ticks[(ticks.codes >= gone) | (ticks.times < START + np.timedelta64(200, "m"))]
    keyed.update_many({"a": slice(None)}, ticks)
    bars, _ = keyed.feeds["a"].bars()
    assert len(bars) == keyed.feeds["a"].monitor.rows == 399
    assert np.isnan(bars.values[200:, :gone]).all()
    assert np.isfinite(bars.values[200:, gone:]).mean() > 0.9


def test_a_response_may_come_apart_from_its_regressors(rng):
    monitor, events = sw.Monitor("regression", every=10), []
    for bar, x in enumerate(rng.normal(size=400)):
        monitor.update({"x": x}, time=10 * bar)
        events += monitor.events
        monitor.update({}, y=(2 if bar < 300 else -2) * x + rng.normal(0, 0.3), time=10 * bar + 5)
        events += monitor.events
    assert (events[-1].aspect, events[-1].change) == ("coefficients", pytest.approx(300, abs=3))


def test_a_panel_that_is_too_narrow_says_so_and_may_still_widen(rng):
    monitor = sw.Monitor("factor", every=1)
    with pytest.raises(sw.InputError, match="from 3 to"):
        monitor.update_many(rng.normal(size=(101, 2)), times=np.arange(101))
    monitor.update_many(rng.normal(size=(200, 4)), times=np.arange(101, 301))
    assert (len(monitor.channels), monitor.warming_up) == (4, False)


def test_open_bars_that_version_2_saved_go_on():
    """It had the first 100 of these rows, and one that was late."""
    times = np.arange(0, 1200, 2)
    table = pd.DataFrame({"a": times * 1.0, "b": 1.0})
    monitor = sw.Monitor.from_bytes(Path(__file__).with_name("bars-v2.state").read_bytes())
    monitor = sw.Monitor.from_bytes(monitor.to_bytes())
    monitor.update_many(table[100:], times=times[100:])
    assert (monitor.rows, monitor.late) == (118, 1)
    assert last_bars(monitor).values.tolist() == [[10 * bar + 4, 5] for bar in range(118)]


def test_options_are_spelt_one_way_and_times_are_needed():
    monitor = sw.Monitor(every=60, aggregate={0: "sum"}, lateness="0s")
    assert monitor.clone().settings == sw.Monitor(every="1min", aggregate={"0": "sum"}).settings
    with pytest.raises(sw.InputError, match="needs the time"):
        monitor.update(1.0)


def test_keys_forecasts_and_recordings_count_bars_however_they_are_batched(rng):
    ticks = sensors(rng, 3)

    def run(size):
        keyed, found = Keyed({"every": "1min"}, forecasting=True), []
        keyed.recording = Recording()
        for start in range(0, len(ticks), size):
            part = ticks[start : start + size]
            found += keyed.update_many({"a": slice(None), "b": slice(None)}, part, horizon=1, every=75)
        return found + keyed.flush(), keyed

    (found, keyed), (again, _) = run(len(ticks)), run(97)
    assert found == again
    assert [step["at"] for step in found if isinstance(step, dict)][::2] == [149, 224, 299, 374]
    assert keyed.feeds["a"].forecaster.rows == 400
    np.testing.assert_array_equal(keyed.recording.traces["b"].buckets().low, gather(ticks, "1min").values)
