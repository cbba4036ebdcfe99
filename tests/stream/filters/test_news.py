"""`min_change`, `direction` and `aspects` in the monitor."""

import numpy as np
import pandas as pd
import pytest

import shiftwatch as sw
from tests.feeds import model_feed
from tests.stream.watching import alarms, failures, levels, refined


def told(x, **options):
    return [(round(event.change, -2), event.aspect, *event.channels) for event in refined(x, **options)]


@pytest.mark.parametrize(
    ("options", "rows"),
    [
        ({"min_change": 0.5}, [300, 600, 900]),
        ({"min_change": 10}, [600, 900]),
        ({"min_change": "15%"}, [900]),
        ({"min_change": 50}, []),
        ({"direction": "up"}, [300, 900]),
        ({"direction": "down"}, [600]),
        ({"direction": "up", "min_change": "5%"}, [900]),
        ({"aspects": "spread"}, []),
    ],
    ids=str,
)
def test_only_what_matters_is_reported(options, rows):
    def check(rng):
        found = told(levels(rng, 200, 201, 180, 215), **options)
        return found == [(row, "level", 0) for row in rows] or found

    assert len(failures(check, 10)) <= 1


def test_a_plain_step_that_matters_is_reported_no_later(rng):
    x = levels(rng, 200, 230)
    assert alarms(x, min_change=10, direction="up").tolist() == alarms(x).tolist() != []


def test_each_channel_follows_its_own_rule(rng):
    steps = {"a.flow": (0, 5, 25, 25, 25), "a.temp": (50, 50, 50, 45, 45), "rpm": (9, 9, 9, 9, 12)}
    x = pd.DataFrame({name: levels(rng, *means) for name, means in steps.items()})
    flow, temp, rpm = (600, "level", "a.flow"), (900, "level", "a.temp"), (1200, "level", "rpm")
    assert told(x, min_change={"flow": 10, "a.temp": "5%"}) == [flow, temp, rpm]
    assert told(x, min_change={"a.*": 10, "*": 1}) == [flow, rpm]
    assert told(x, direction={"a.*": "down"}) == [temp, rpm]
    assert told(x, aspects={"rpm": "level", "*": "spread"}) == [rpm]


def test_of_two_channels_that_move_at_once_only_the_one_that_matters_is_named(rng):
    x = np.column_stack([levels(rng, 0, -30), levels(rng, 0, 3)])
    assert told(x, direction="up") == [(300, "level", 1)]


@pytest.mark.parametrize(("aspect", "step"), [("spread", 30), ("level", 8)])
def test_a_wanted_aspect_is_heard_behind_another(aspect, step):
    def check(rng):
        x = rng.normal(size=700)
        x[400:] = 6 * x[400:] + step
        found = told(x, aspects=aspect)
        return found[:1] == [(400, aspect, 0)] or found

    assert len(failures(check, 10)) <= 1


@pytest.mark.parametrize("options", [{"aspects": "level"}, {"min_change": 1}, {"direction": "up"}], ids=str)
def test_a_filter_hardly_delays_a_step_that_plainly_passes(options, rng):
    feeds = [rng.normal(size=600) + 3 * (np.arange(600) >= 500) for _ in range(20)]
    delays = [[*alarms(x, **options), 600][0] - [*alarms(x), 600][0] for x in feeds]
    assert np.median(delays) <= 2


def test_small_steps_add_up_from_the_last_value_reported():
    def check(rng):
        events = refined(levels(rng, *range(200, 226, 3), rows=rng.integers(100, 300, 9)), min_change=10)
        found = [(round(event.before[0]), round(event.after[0])) for event in events]
        return found == [(200, 212), (212, 224)] or found

    assert len(failures(check, 10)) <= 1


def test_a_step_past_the_last_value_reported_counts_in_full(rng):
    assert told(levels(rng, 200, 192, 205), min_change=10) == [(600, "level", 0)]


def test_small_steps_that_cancel_do_not(rng):
    assert told(levels(rng, *[200, 206] * 6, rows=150), min_change=10) == []


def test_a_rise_counts_from_the_foot_of_a_fall_that_was_not_wanted(rng):
    (event,) = refined(levels(rng, 200, 150, 156, 162), min_change=10, direction="up")
    assert (event.change, round(event.before[0]), round(event.after[0])) == (900, 150, 162)


def test_a_coefficient_has_a_size_and_a_direction(rng):
    x, y = model_feed("regression", rng, 700, 500)  # one falls by 1.5
    options = [{"min_change": 1, "direction": "down"}, {"min_change": 3}, {"direction": "up"}]
    counts = [len(refined(x, y, model="regression", aspects="coefficients", **one)) for one in options]
    assert counts == [1, 0, 0]


def test_a_held_change_sets_no_flag_and_survives_saving(rng):
    x, monitor, flagged = levels(rng, 200, 206, 212, rows=200), sw.Monitor(min_change=10), []
    for row, value in enumerate(x.tolist()):
        monitor.update(value)
        flagged += [row] * monitor.drift_detected
        if row % 15 == 0:
            monitor = sw.Monitor.from_bytes(monitor.to_bytes())
    assert flagged == alarms(x, min_change=10).tolist()
    assert len(flagged) == 1
    assert flagged[0] >= 400
