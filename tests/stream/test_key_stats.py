import json
import time
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from shiftwatch.connectors.metrics import Metrics
from shiftwatch.stream.key_stats import DAY, KeyStats
from shiftwatch.stream.monitor import Monitor
from shiftwatch.stream.together import way_of
from tests.report.examples import event


def stored(stats):
    return KeyStats.restored(json.loads(json.dumps(stats.saved())))


def test_a_key_is_changed_until_it_is_back_where_it_began():
    stats, seen = KeyStats(), []
    steps = [
        (0, 5, 1, None, [0]),
        (5, 0, 0, None, []),
        (0, 5, 1, None, [2]),  # the same fault again
        (5, 9, 2, 9, [2]),  # brief, on top of it
        (5, 9, 2, None, [2, 4]),
        (9, 5, 1, None, [2]),
        (5, 0, 0, None, []),
        (0, 9, 2, 9, []),
    ]
    for row, (before, after, regime, until, _) in enumerate(steps):
        values = {"before": (before,), "after": (after,)}
        stats.note(event(row, ("flow",), "alarm", **values))
        assert (stats.changed, stats.refining) == (True, True)
        assert all(way_of(change.event).direction == "up" for change in stats.standing)
        stats = stored(stats)
        stats.note(event(row, ("flow",), regime=regime, until=until, **values))
        seen.append([change.event.change for change in stats.standing])
        assert stats.changed == bool(seen[-1])
    assert seen == [step[-1] for step in steps]
    assert (stats.alarms, stats.returns, stats.refining) == (8, 5, False)


def test_a_fall_through_the_old_level_is_a_change_at_once():
    stats = KeyStats()
    stats.note(event(1, ("flow",), regime=1, before=(30,), after=(32,)))
    stats.note(event(2, ("flow",), "alarm", before=(32,), after=(0,)))
    assert way_of(stats.standing[-1].event) == ("flow", "level", "down")


def test_a_change_of_long_ago_is_the_normal_that_a_key_comes_back_to():
    stats = KeyStats()
    for kind in ("alarm", "refined"):
        stats.note(event(1, ("flow",), kind, regime=1), arrived=time.time() - 2 * DAY)
    stats.note(event(2, ("heat",), "alarm"))
    stats.note(event(2, ("heat",), regime=2))
    stats.note(event(3, ("heat",), regime=1))
    assert not stats.changed


def test_a_spike_neither_changes_a_key_nor_brings_it_back():
    for changed in (False, True):
        stats = KeyStats()
        if changed:
            stats.note(event(1, ("flow",), regime=1))
        for kind, until in (("alarm", None), ("refined", 6)):
            stats.note(event(5, ("flow",), kind, aspect="spike", until=until))
            assert (stats.changed, stats.refining, stats.returns) == (changed, False, 0)
        assert stats.last_spike == stats.last_alarm > 0


@pytest.mark.parametrize(
    ("record_hours", "data_hours", "row_hours", "age"),
    [
        (0, 0, 0, "new"),
        (0, 11, 0, "new"),  # a clock in the west, with no zone
        (0, 46, 24, "new"),  # yesterday's figure
        (-50, -50, 0, "new"),
        (3, 3, 0, "late"),
        (72, 72, 0, "old"),
        (0, 72, 0.1, "old"),  # history that was sent today
    ],
)
def test_an_alarm_is_as_old_as_its_record_or_its_data(record_hours, data_hours, row_hours, age):
    stats, at = KeyStats(), datetime.now(UTC) - timedelta(hours=data_hours)
    alarm = event(1, ("flow",), "alarm", time=at, change_time=at - timedelta(hours=4 * row_hours))
    stats.note(alarm, arrived=time.time() - 3600 * record_hours)
    assert stored(stats).standing[0].age(time.time()) == age


def test_a_change_saved_by_the_second_release_stands_until_its_return():
    latest = event(1, ("flow",), regime=1).to_dict()
    saved = {"alarms": 1, "last_alarm": time.time(), "regime": 1, "changed": True, "latest": latest}
    stats = KeyStats.restored(saved)
    assert [change.age(time.time()) for change in stats.standing] == ["new"]
    stats.note(event(2, ("flow",), regime=0))
    assert not stats.changed


def test_an_alarm_saved_by_the_first_release_still_counts_as_a_change():
    assert KeyStats.restored({"alarms": 1, "last_alarm": 5.0, "last_change": 4.0}).changed


def test_the_metrics_of_an_outage_say_what_changed_and_that_it_is_over(rng):
    monitor, metrics = Monitor(), Metrics()

    def after(rows, level):
        events = monitor.update_many({"flow": rng.normal(level, 1, rows), "heat": rng.normal(size=rows)})
        metrics.observe("pump", monitor, rows, events)
        labels, value = (
            {"key": "pump", "channel": "flow", "aspect": "level"},
            metrics.registry.get_sample_value,
        )
        moves = [value(f"shiftwatch_key_change_{side}", labels) for side in ("before", "after")]
        return [
            value(f"shiftwatch_key_{name}", {"key": "pump"}) for name in ("changed", "returns_total")
        ] + moves

    assert after(400, 30) == [0, 0, None, None]
    assert after(200, 10) == pytest.approx([1, 0, 30, 10], abs=0.7)
    assert after(200, 30) == pytest.approx([0, 1, 10, 30], abs=0.7)


def test_a_missing_channel_is_a_change_until_its_values_come_again(rng):
    monitor, metrics = Monitor(), Metrics()

    def changed_after(rows, *gone):
        columns = {name: rng.normal(size=rows) + (np.nan if name in gone else 0) for name in "abc"}
        metrics.observe("pump", monitor, rows, monitor.update_many(columns))
        return metrics.keys["pump"].changed

    steps = [(400,), (100, "a"), (100, "a", "b"), (10, "a"), (10,)]
    assert [changed_after(*step) for step in steps] == [False, True, True, True, False]


def test_a_fault_that_was_once_brief_is_no_return_when_it_lasts():
    stats = KeyStats(regime=2)
    stats.note(event(1, ("flow",), "alarm"))
    stats.note(event(1, ("flow",), regime=1))
    assert (stats.changed, stats.returns) == (True, 0)
