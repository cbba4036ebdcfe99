"""What executors run, without a JVM."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

pytest.importorskip("pyspark")

from shiftwatch import Monitor, StateError
from shiftwatch.connectors.spark.key import NO_INTEGER, VERSION, Key, Plan
from shiftwatch.connectors.spark.tasks import advance_key, replay_partition
from shiftwatch.stream.state.container import pack, unpack
from tests import statuses
from tests.connectors.spark.readings import ROWS, alone, feed, parsed
from tests.release.connectors import GroupState as State

TABLE = feed(0)
PLAN = Plan(Monitor().settings, ("flow", "motor.rpm"), None, ("integer", "integer"), drop_late=False)


def rows(numbers):
    numbers = np.asarray(numbers)
    values = list(TABLE.to_numpy()[numbers])
    return pd.DataFrame({"key": "a", "place": numbers, "time": numbers, "values": values, "tie": 0})


def stream(plan, state, *micro_batches):
    found = [out for batch in micro_batches for out in advance_key(plan, "a", [batch[:5], batch[5:]], state)]
    return parsed(text for out in found for text in out["event"])


def in_one_process(numbers):
    return alone({"a": TABLE.iloc[numbers]}, numbers.tolist(), flush=False)


@pytest.mark.parametrize(
    ("drop_late", "taken", "logged"),
    [
        (False, np.r_[:200, 220:250, 200:210, 249:260, 210:220, 255, 260:ROWS], "applied"),
        (True, np.r_[:200, 220:250, 249:ROWS], "dropped"),
    ],
)
def test_late_rows_are_applied_or_dropped_and_a_tie_is_not_late(drop_late, taken, logged, caplog):
    arrivals = np.r_[:200, 220:250], np.r_[200:210, 249:260], np.r_[210:220], np.r_[255, 260:ROWS]
    events = stream(replace(PLAN, drop_late=drop_late), State(), *(rows(part[::-1]) for part in arrivals))
    assert events == in_one_process(taken)
    assert caplog.messages == [f"key 'a': {logged} {count} late rows" for count in (10, 10, 1)]


def test_rows_with_no_place_are_counted_and_make_no_state(caplog):
    state = State()
    assert stream(PLAN, state, rows(range(7)).assign(place=NO_INTEGER)) == []
    assert not state.exists
    assert "skipped 7 rows" in caplog.text


def test_a_replay_reads_no_further_than_the_batch_of_each_event():
    batches = (pa.RecordBatch.from_pandas(rows(range(start, start + 50))) for start in range(0, ROWS, 50))
    first = parsed(next(replay_partition(PLAN, batches))["event"].to_pylist())[0]
    assert next(batches)["place"][0].as_py() == first["at"] // 50 * 50 + 50


def saved_after(count):
    stream(PLAN, state := State(), rows(range(count)))
    return state.get[0]


def test_the_saved_form_is_pinned():
    version, header, arrays = unpack(saved_after(10), "key of a Spark query", VERSION)
    assert (version, header) == (
        3,
        {
            "newest": 9,
            "scales": ["integer", "integer"],
            "target": None,
            "pivot": None,
            "channels": ["flow", "motor.rpm"],
            "waiting": [],
            "passed": [],
            "sole": None,
            "open_row": {"time": None, "dated": False, "offset": 0, "cells": []},
        },
    )
    assert list(arrays) == ["monitor"]
    assert Monitor.from_bytes(arrays["monitor"].tobytes()).rows == 10


def test_state_of_version_1_opens_and_goes_on(caplog):
    state = State(Path(__file__).with_name("key-v1.state").read_bytes())  # the first 280 rows
    events = stream(replace(PLAN, drop_late=True), state, rows(range(270, 279)), rows(range(280, 400)))
    assert caplog.messages == ["key 'a': dropped 9 late rows"]
    assert [event["kind"] for event in events] == ["alarm", "refined"]
    assert abs(events[1]["change"] - 300) <= 2
    assert events[1]["change_time"] == events[1]["change"]


def test_a_key_of_version_1_keeps_its_channels_and_takes_no_text():
    plan = replace(PLAN, channels=(*PLAN.channels, "code"), kinds=("real", "real", "text"))
    key = Key.from_bytes(plan, "a", Path(__file__).with_name("key-v1.state").read_bytes())
    key.update(np.ones((3, 3)), np.arange(280, 283))
    assert (key.monitor.channels, key.monitor.rows) == (PLAN.channels, 283)


def test_channels_may_come_in_another_order_after_a_restart():
    later = rows(range(10, ROWS))
    later["values"] = [values[::-1] for values in later["values"]]
    events = stream(replace(PLAN, channels=PLAN.channels[::-1]), State(saved_after(10)), later)
    assert events == in_one_process(np.arange(ROWS))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"settings": Monitor(windows=[8]).settings}, r"windows = None, and the query now has \[8\]"),
        ({"channels": ("flow",)}, "channels = .* now has .'flow'.: change it back"),
        ({"target": "y"}, "target = None"),
        ({"scales": ("timestamp", "integer")}, "the types of order_by and time"),
    ],
)
def test_state_of_another_plan_is_refused(change, message):
    with pytest.raises(StateError, match=f"key 'a' was saved with {message}"):
        Key.from_bytes(replace(PLAN, **change), "a", saved_after(10))


def test_damaged_or_newer_state_is_refused():
    with pytest.raises(StateError, match="key 'a': the saved state is damaged"):
        Key.from_bytes(PLAN, "a", saved_after(10)[:-1])
    with pytest.raises(StateError, match="upgrade shiftwatch"):
        Key.from_bytes(PLAN, "a", pack("key of a Spark query", VERSION + 1, {}, {}))


@pytest.mark.parametrize("settings", [{}, {"every": "1s"}])
def test_a_panel_goes_on_from_the_middle_of_a_row(settings):
    plan = replace(
        PLAN, channels=("value",), kinds=("real",), pivot="tag", settings=Monitor(**settings).settings
    )
    times, values = np.repeat(np.arange(ROWS), 2), list(TABLE.to_numpy().reshape(-1, 1))
    long = pd.DataFrame({"place": times, "time": times, "values": values, "tie": [0, 1] * ROWS})
    long["series"] = list(TABLE) * ROWS
    events = stream(plan, State(), long[:7], long[7:611], long[611:])
    assert events == alone({"a": TABLE[:-1]}, range(ROWS), flush=False, **settings)


def panel_in_minutes(skew, drop_late=False, stop=ROWS):
    """Five series, of which `s0` is off by `skew` seconds and the rest stop at `stop`. Returns its state."""
    settings = Monitor(every="1s").settings
    plan = replace(PLAN, channels=("value",), kinds=("real",), pivot="tag", settings=settings)
    seconds, codes = np.divmod(np.arange(5 * ROWS), 5)
    times, values = seconds + skew * (codes == 0), np.random.default_rng(0).normal(size=(len(codes), 1))
    long = pd.DataFrame({"place": times, "time": times, "values": list(values), "tie": codes})
    long["series"], state = [f"s{code}" for code in codes], State()
    kept = (codes == 0) | (seconds < stop)
    minutes = [rows for _, rows in long[kept].groupby(seconds[kept] // 60)]
    stream(replace(plan, drop_late=drop_late), state, *minutes)
    return Key.from_bytes(replace(plan, channels=("added", "value"), kinds=("real",) * 2), "a", state.get[0])


@pytest.mark.parametrize("drop_late", [False, True])
@pytest.mark.parametrize(
    ("skew", "told"), [(40, None), (3600, "ahead of"), (-10, "behind"), (-3600, "behind")]
)
def test_one_clock_does_not_move_the_bars_of_a_panel_and_is_named(skew, told, drop_late, caplog):
    key = panel_in_minutes(skew, drop_late)
    assert key.monitor.rows == pytest.approx(ROWS, abs=61 if skew < 0 else 1)
    assert all("s0" in line and not re.search("s[1-4]", line) for line in caplog.messages)
    assert bool(caplog.messages) == bool(told)
    assert not told or (drop_late and skew < 0) or f"{told} the feed" in caplog.text
    if skew > 0:
        assert np.isnan(key.leading.values).all(axis=0).tolist() == [True, False]


def test_a_series_that_goes_on_alone_loses_nothing(caplog):
    monitor = panel_in_minutes(0, stop=130).monitor
    assert (monitor.rows, monitor.late, caplog.messages) == (ROWS - 1, 0, [])


def test_columns_that_begin_empty_are_judged_alike_however_the_rows_are_cut():
    kinds = {"flow": "real", "order_id": "whole", "heat": "real", "quoted": "text"}
    plan = replace(PLAN, channels=tuple(kinds), kinds=tuple(kinds.values()))
    values = np.random.default_rng(0).normal(size=(200, 4))
    values[:, 1] = np.arange(200)
    values[:50, 1] = values[:80, 2] = values[:30, 3] = np.nan
    whole, cut = Key.new(plan), Key.new(plan)
    whole.update(values, np.arange(200))
    for part in np.split(np.arange(200), [10, 40, 60, 90]):
        cut.update(values[part], part)
        cut = Key.from_bytes(plan, "a", cut.to_bytes())
    assert cut.monitor.channels == ("flow", "heat", "quoted")
    assert cut.to_bytes() == whole.to_bytes()


def test_a_restart_may_change_the_filters_and_keeps_what_was_learnt():
    state, plan = State(saved_after(290)), replace(PLAN, settings=Monitor(min_change=10).settings)
    events = stream(plan, state, rows(range(290, ROWS)))
    assert events
    assert all(event["channels"] == ["motor.rpm"] and event["change"] > 880 for event in events)
    assert all(event["severity"] > 1 and event["incident"] == event["id"] for event in events)


def test_a_stream_keeps_the_values_of_a_category():
    table, settings = statuses.TABLE, Monitor(kinds=statuses.KINDS).settings
    plan = replace(
        PLAN, settings=settings, channels=("ms", "status"), kinds=("real", "text"), texts=("status",)
    )
    cells = {
        "values": [np.array([ms, np.nan]) for ms in table["ms"]],
        "texts": list(table[["status"]].to_numpy()),
    }
    frame = pd.DataFrame({"place": table.index, "time": table.index, "tie": 0, **cells})
    assert statuses.essence(stream(plan, State(), frame[:605], frame[605:])) == statuses.expected()
