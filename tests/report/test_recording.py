import numpy as np
import pytest

from shiftwatch import Monitor
from shiftwatch.data.panel import Panel
from shiftwatch.report.recording import MAX_BUCKETS, MAX_TRACES, Recording, Trace
from shiftwatch.report.taken import LOWER, UPPER, Channels, kept_rows
from shiftwatch.stream.keyed import Keyed


@pytest.mark.parametrize("batch", [777, 100_001])
def test_buckets_hold_the_extremes_of_their_rows_however_they_came(batch):
    rng = np.random.default_rng(0)
    values, scores, times = rng.normal(size=(100_001, 2)), rng.random(100_001), np.arange(100_001) / 2
    values[::3, 0] = np.nan
    table = kept_rows(values, scores)
    trace = Trace(Channels("ab"), first=10)
    for start in range(0, len(values), batch):
        trace.add(*(part[start : start + batch] for part in (table, times)))
    assert MAX_BUCKETS / 2 < len(trace.rows) <= MAX_BUCKETS
    buckets = [slice(row - 10, row - 10 + trace.stride) for row in trace.rows]
    assert buckets[-1].start < len(values) <= buckets[-1].stop
    np.testing.assert_array_equal(trace.buckets().low, [np.fmin.reduce(values[rows]) for rows in buckets])
    np.testing.assert_array_equal(trace.buckets().high, [np.fmax.reduce(values[rows]) for rows in buckets])
    np.testing.assert_array_equal(trace.buckets().scores, [scores[rows].max() for rows in buckets])
    np.testing.assert_array_equal(trace.times, times[trace.rows - 10])


def test_a_channel_that_joins_late_is_missing_before():
    recording, monitor = Recording(), Monitor()
    for values, names in (([[1.0]] * 300, ("a",)), ([[2.0, 3.0]] * 9000, ("b", "a"))):
        monitor.update_many(np.zeros(len(values)))
        recording.add_rows(None, monitor, Panel(np.array(values), names), None)
    points = recording.traces[None].points()
    assert recording.traces[None].channels.names == ("a", "b")
    np.testing.assert_array_equal(points.low[[0, -1]], [[1, np.nan], [3, 2]])


def test_each_channel_and_the_response_get_their_own_usual_band(rng):
    keyed = Keyed({"model": "regression"})
    keyed.recording = recording = Recording()
    for names, levels in ((("a", "b"), [10, 20]), (("b", "a"), [20, 10])):
        X, y = Panel(rng.normal(levels, 1, (200, 2)), names), Panel(rng.normal(30, 3, (200, 1)), ("y",))
        keyed.update_many({"": slice(None)}, X, y)
    points = recording.traces[None].points()
    assert recording.traces[None].channels.names == ("y", "a", "b")
    assert points.least[-1, LOWER] == pytest.approx([24, 8, 18], rel=0.08)
    assert points.greatest[-1, UPPER] == pytest.approx([36, 12, 22], rel=0.08)


def test_only_so_many_keys_are_traced():
    recording = Recording()
    traces = [recording.trace(str(key), Channels("x"), 0) for key in range(MAX_TRACES + 1)]
    assert traces[-1] is None
    assert recording.trace("0", Channels("x"), 5) is traces[0]


def test_a_run_as_a_frame_and_as_text():
    keyed = Keyed({})
    keyed.recording = recording = Recording("feed.csv")
    empty = recording.to_frame()
    x = np.random.default_rng(0).normal(size=(400, 1)) + 20 * (np.arange(400) >= 200)[:, None]
    recording.add(keyed.update_many({"": slice(None)}, Panel(x, ("x",))))
    frame = recording.to_frame()
    assert set(frame.columns) == {*empty.columns, "regime", "incident", "severity"}
    assert list(frame["kind"]) == ["alarm", "refined"]
    assert recording.traces[None].buckets().scores[frame["at"][0]] >= 1
    assert repr(recording) == "Recording('feed.csv', rows=400, changes=[200])"
