"""Two cycles at once, and cycles that follow the month."""

import numpy as np
import pandas as pd
import pytest

import shiftwatch as sw
from tests.stream.watching import failures

RUNS = 5
HOURS = pd.date_range("2025-06-02", periods=168 * 14, freq="h")
DAYS = pd.date_range("2021-01-01", "2024-12-31")
ROWS = np.arange(4000)
# The usual values, their times, and the cycles' lengths in rows.
FEEDS = {
    "a day and a week": (6 * np.cos(HOURS.hour * np.pi / 12) - 10.0 * (HOURS.day_of_week > 4), HOURS, [168]),
    "unrelated": (8 * np.sin(ROWS * 2 * np.pi / 24) + 8.0 * (ROWS % 100 < 30), None, [24, 100]),
    "the first days of a month": (15.0 * (DAYS.day <= 4), DAYS, [30.44]),
    "the last days of a month": (15.0 * (DAYS.days_in_month - DAYS.day < 4), DAYS, [30.44]),
    "a week and a month's end": (
        15.0 * (DAYS.days_in_month - DAYS.day < 4) - 10.0 * (DAYS.day_of_week > 4),
        DAYS,
        [7, 30.44],
    ),
}


@pytest.mark.parametrize("name", FEEDS)
def test_they_are_learnt_and_a_step_smaller_than_their_swings_is_the_one_change(name):
    usual, times, lengths = FEEDS[name]

    def check(rng):
        monitor, step = sw.Monitor(), len(usual) - int(rng.integers(60, 160))
        x = np.asarray(usual) + rng.normal(size=len(usual)) + 4 * (np.arange(len(usual)) >= step)
        events = monitor.update_many(x, times=times)
        late = [event.change - step for event in events if event.kind == "refined" and event.at > len(x) / 2]
        learnt = [cycle["rows"] for cycle in monitor.learnt[0]["cycles"]]
        is_learnt = all(pytest.approx(length, rel=0.02) in learnt for length in lengths)
        return (is_learnt and len(late) == 1 and abs(late[0]) <= 3) or (learnt, late)

    failed = failures(check, RUNS)
    assert len(failed) <= 1, failed


def test_a_months_end_that_fails_to_come_is_a_change(rng):
    usual, times, _ = FEEDS["the last days of a month"]
    x = np.asarray(usual) + rng.normal(size=len(usual))
    first = times.get_loc("2024-02-26")  # of a leap year
    x[first : first + 4] -= 15
    monitor = sw.Monitor(false_alarm_every=1e5)
    events = [event for event in monitor.update_many(x, times=times) if event.at > len(x) / 2]
    assert [(event.kind, event.change) for event in events] == [("alarm", first), ("refined", first)]
    assert (*events[1].before, *events[1].after) == pytest.approx((15, 0), abs=2)
