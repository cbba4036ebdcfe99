"""Clocks that go wrong, and budgets that go by the clock."""

import numpy as np
import pytest

import shiftwatch as sw
from shiftwatch.data.clock import DAY, YEAR, usual_step
from shiftwatch.stream.usual.clock import budget_in_rows, carried_on
from tests.stream.watching import alarms, failures

START, STEP, ROWS = 1_750_032_000.0, 900.0, 96 * 12
AT = 96 * 7 + 13


def spoilt(rows, change):
    def times_of(times):
        times = times.copy()
        times[rows] = change(times[rows])
        return times

    return times_of


# The first row of each is AT, and the clock tells the right time of day at every row but a few.
FAULTS = {
    "one time in 1970": spoilt(AT, lambda _: 0.0),
    "one time far ahead": spoilt(AT, lambda t: t + 900 * 365 * DAY),
    "no times for a day": spoilt(slice(AT, AT + 96), lambda t: t * np.nan),
    "times that repeat": spoilt(slice(AT, AT + 6), lambda t: t[0]),
    "times out of order": spoilt(slice(AT, AT + 6), lambda t: t[::-1]),
    "ten years on": spoilt(slice(AT, None), lambda t: t + 3650 * DAY),
    "ten years back": spoilt(slice(AT, None), lambda t: t - 3650 * DAY),
    "two days back": spoilt(slice(AT, None), lambda t: t - 2 * DAY),
    "a wrong first time": spoilt(0, lambda _: 0.0),
    "a first time far ahead": spoilt(0, lambda t: t + 20 * YEAR),
    "the ends of the range": spoilt(slice(AT, AT + 4), lambda _: [1e308, -1e308, np.inf, 9e19]),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_faulty_clock_spoils_nothing_and_takes_no_room(fault):
    times = START + STEP * np.arange(ROWS)

    def check(rng):
        x = 12.0 * (times % DAY > DAY / 2) + rng.normal(size=ROWS) + 4 * (np.arange(ROWS) >= ROWS - 100)
        monitor = sw.Monitor()
        events = monitor.update_many(x, times=FAULTS[fault](times))
        assert [cycle["period"] for cycle in monitor.learnt[0]["cycles"]] == ["1d"]
        assert len(monitor.to_bytes()) < 128_000
        found = [event.change for event in events if event.kind == "refined" and event.at > 96 * 4]
        return (len(found) == 1 and abs(found[0] - ROWS + 100) < 5) or found

    assert len(failures(check, 3)) <= 1


@pytest.mark.parametrize("kind", ["stopped", "backwards", "random", "leaping"])
@pytest.mark.parametrize("options", [{}, {"false_alarm_every": "30d"}], ids=str)
def test_a_useless_clock_leaves_a_monitor_that_counts_rows(kind, options):
    rows = np.arange(600)
    offsets = {"stopped": 0 * rows, "backwards": -60 * rows, "leaping": 3 * YEAR * rows}

    def check(rng):
        times = START + offsets.get(kind, rng.uniform(-30 * YEAR, 30 * YEAR, len(rows)))
        raised = alarms(rng.normal(size=len(rows)) + 5 * (rows >= 500), times, **options)
        assert len(raised) <= 1 + 2 * len(rows) / 100  # the least budget
        return ((raised >= 500) & (raised < 550)).any()

    assert len(failures(check, 3)) <= 1


def test_a_duration_is_the_budget_of_the_rows_in_it(rng):
    x = rng.normal(size=20_000)
    raised = alarms(x, START + 60 * np.arange(len(x)), false_alarm_every="1000min", period="none")
    assert raised.tolist() == alarms(x, false_alarm_every=1000, period="none").tolist()
    assert 4 <= len(raised) <= 30


@pytest.mark.parametrize(
    ("asked", "clock", "rows"),
    [
        (None, 60 * np.arange(500), 100_000),
        (None, DAY * np.arange(500), 3700),
        ("30d", 3600 * np.arange(500), 720),
        ("30d", np.repeat(3600 * np.arange(250), 2), 1400),
        ("30d", 3600 * np.arange(500) + YEAR * (np.arange(500) > 250), 720),
        ("30d", np.add.outer(DAY * np.arange(200), 3600 * np.arange(8)).ravel(), 240),
        ("30d", 3600 * (np.arange(501) + np.tile([0, 1, -1], 167)), 720),
        (None, np.random.default_rng(0).uniform(0, 50 * YEAR, 500), 100_000),
        ("1h", 3600 * np.arange(500), 100),
    ],
)
def test_the_budget_follows_the_pace_of_the_rows(asked, clock, rows):
    settings = sw.Monitor(false_alarm_every=asked)._settings
    assert budget_in_rows(settings, clock * 1.0, usual_step(clock), dated=True) == rows


def test_a_row_without_a_time_follows_the_one_before():
    clock = np.array([np.nan, 50, np.nan, np.nan, 20])
    assert carried_on(clock, 5.0, 10.0).tolist() == [15, 50, 60, 70, 20]
