"""Incidents, severity, spikes, silences, and the count of what was not told."""

import numpy as np
import pandas as pd
import pytest

import shiftwatch as sw
from shiftwatch.kernels.live.tuning import TUNING
from shiftwatch.stream.monitor import last_passed_over
from tests.stream.watching import assert_paired, failures, refined

RUNS = 10


def stepped(rng, *steps, rows=1500, channels=1):
    """Each step is (row, channel, size)."""
    x = rng.normal(size=(rows, channels))
    for row, channel, size in steps:
        x[row:, channel] += size
    return x


def watch(x, **options):
    monitor = sw.Monitor(**options)
    events = monitor.update_many(x) + monitor.flush()
    assert_paired(events)
    return monitor, [event for event in events if event.kind == "refined"]


def test_changes_close_together_are_one_incident_and_a_lull_ends_it():
    late = 700 + 2 * int(TUNING.incident_lull)

    def check(rng):
        x = stepped(rng, (600, 0, 12), (660, 1, 12), (late, 2, 12), rows=late + 100, channels=3)
        events = sw.Monitor().update_many(x)
        first, last = events[0].id, events[-1].id
        found = [(event.channels, event.incident) for event in events]
        return found == [((0,), first)] * 2 + [((1,), first)] * 2 + [((2,), last)] * 2 or found

    assert len(failures(check, RUNS)) <= 1


def test_after_a_widespread_fault_a_mild_move_is_passed_over_and_a_glaring_one_is_told():
    def check(rng):
        fault = [(600, channel, 12) for channel in range(6)]
        monitor, events = watch(stepped(rng, *fault, (660, 6, 2), (780, 7, 30), rows=900, channels=8))
        found = [set(event.channels) for event in events], {event.incident for event in events}
        passed = {(one.reason, *one.channels) for one in last_passed_over(monitor)}
        return (found == ([set(range(6)), {7}], {events[0].id}) and ("incident", 6) in passed) or found

    assert len(failures(check, RUNS)) <= 1


def test_severity_is_in_proportion_to_the_move_and_is_largest_when_refined(rng):
    noise, severities = rng.normal(size=1100), []
    for size in (20, -20, 80):
        alarm, later = sw.Monitor().update_many(noise + size * (np.arange(1100) >= 1000))
        assert later.severity >= alarm.severity > 1
        severities.append(later.severity)
    assert severities[1] == pytest.approx(severities[0], rel=0.5)
    assert severities[2] == pytest.approx(4 * severities[0], rel=0.2)


def test_min_severity_passes_over_mild_changes_and_counts_them():
    def check(rng):
        monitor, events = watch(stepped(rng, (500, 0, 1.5), (1000, 0, 30)), min_severity=6)
        found = [(event.change, event.severity >= 6) for event in events], monitor.passed_over["min_severity"]
        return found == ([(1000, True)], 1) or found

    assert len(failures(check, RUNS)) <= 1


def test_min_severity_goes_by_channel(rng):
    x = stepped(rng, (500, 0, 8), (900, 1, 8), (1300, 2, 8), channels=3)
    events = refined(pd.DataFrame(x, columns=["cpu0", "disk", "cpu1"]), min_severity={"cpu*": 100})
    assert [event.channels for event in events] == [("disk",)]


@pytest.mark.parametrize("length", [1, 2])
def test_a_spike_is_counted_and_is_told_only_on_request(length, rng):
    x = 100 + rng.normal(size=(1000, 2))
    x[700 : 700 + length, 1] = 140
    monitor, events = watch(x)
    assert (events, monitor.passed_over) == ([], {"spike": 1})
    assert last_passed_over(monitor) == [(700, "spike", (1,))]

    monitor, events = sw.Monitor(spikes=True), []
    for row in x:
        monitor.update(row)
        events += monitor.events
        assert not monitor.drift_detected
    assert_paired(events)
    _, spike = events
    assert (spike.aspect, spike.channels, spike.change, spike.until) == ("spike", (1,), 700, 700 + length)
    assert (*spike.before, *spike.after) == pytest.approx((100, 140), abs=1)
    assert (spike.regime, monitor.passed_over) == (0, {})


def test_asking_for_spikes_changes_no_other_event(rng):
    x = stepped(rng, (1000, 0, 5))
    x[[400, 980, 1300]] += 40
    events = refined(x, spikes=True)
    assert [event.change for event in events if event.aspect == "spike"] == [400, 980, 1300]
    assert [event for event in events if event.aspect != "spike"] == refined(x) != []


@pytest.mark.parametrize("option", [{"min_change": 50}, {"direction": "down"}, {"aspects": "spread"}])
def test_what_a_filter_passes_over_is_counted_under_its_name_and_saved(option, rng):
    monitor, events = watch(stepped(rng, (1000, 0, 10)), **option)
    assert (events, monitor.passed_over) == ([], dict.fromkeys(option, 1))
    assert sw.Monitor.from_bytes(monitor.to_bytes()).passed_over == monitor.passed_over


def test_a_channel_that_stops_while_others_go_on_is_missing_once(rng):
    x = rng.normal(size=(1500, 3))
    x[600:1000, 1] = np.nan
    (event,) = refined(x)
    assert (event.aspect, event.channels, event.change) == ("missing", (1,), 600)
    assert (event.before, event.after) == ((1.0,), (0.0,))
    assert event.at < 600 + 2 * TUNING.shortest_gap
    assert refined(x, aspects="level") == []
    assert refined(x, aspects="missing") == [event]


def test_a_slow_channel_is_missing_only_after_a_gap_that_is_long_for_it(rng):
    x = rng.normal(size=(3000, 2))
    x[np.arange(3000) % 30 > 0, 1] = np.nan
    assert refined(x) == []
    x[2000:, 1] = np.nan
    assert [(event.aspect, event.channels) for event in refined(x)] == [("missing", (1,))]


def test_no_channel_is_missing_when_all_pause_or_some_values_are_lost(rng):
    x = rng.normal(size=(3000, 3))
    x[600:900] = x[rng.random(x.shape) < 0.3] = np.nan
    assert refined(x) == []


@pytest.mark.parametrize(
    "options",
    [{"min_severity": 6}, {"direction": "up"}, {"min_change": 10}, {"aspects": "spread"}, {"spikes": True}],
)
def test_saved_state_takes_other_filters_as_if_it_had_always_had_them(options, rng):
    x = stepped(rng, (700, 0, -3), (1100, 0, 30))
    x[1400] += 40
    old, always = sw.Monitor(), sw.Monitor(**options)
    assert old.update_many(x[:500]) == always.update_many(x[:500]) == []
    opened = sw.Monitor.from_bytes(old.to_bytes(), **options)
    assert (opened.rows, opened.settings) == (500, always.settings)
    assert opened.update_many(x[500:]) == always.update_many(x[500:]) != old.update_many(x[500:])


def test_saved_state_takes_another_budget(rng):
    x, old = rng.normal(size=21_000), sw.Monitor(false_alarm_every=1e9)
    old.update_many(x[:1000])
    opened = sw.Monitor.from_bytes(old.to_bytes(), false_alarm_every=1000)
    assert not opened.warming_up
    assert 5 <= sum(event.kind == "alarm" for event in opened.update_many(x[1000:])) <= 1.5 * 20
    assert old.update_many(x[1000:]) == []


def test_an_alarm_that_was_told_is_refined_whatever_the_new_filters(rng):
    x, old = stepped(rng, (1000, 0, 10)), sw.Monitor()
    (alarm,) = old.update_many(x[:1006])
    (event,) = sw.Monitor.from_bytes(old.to_bytes(), direction="down").update_many(x[1006:])
    assert (event.kind, event.id) == ("refined", alarm.id)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"model": "var"}, "model was 'auto'"),
        ({"period": 24}, "period was None"),
        ({"spike": True}, "no option 'spike'"),
        ({"min_severity": -1}, "min_severity must be"),
    ],
)
def test_saved_state_refuses_other_options(options, cause):
    with pytest.raises(sw.InputError, match=cause) as refusal:
        sw.Monitor.from_bytes(sw.Monitor().to_bytes(), **options)
    assert not isinstance(refusal.value, sw.StateError)
