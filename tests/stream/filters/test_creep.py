"""Changes that only add up, and a machine that switches at any time."""

import numpy as np
import pytest

import shiftwatch as sw
from tests.stream.watching import failures, levels, refined


@pytest.mark.parametrize("rows", [1000, 6000])
def test_a_slow_ramp_after_a_held_step_is_reported_once_it_adds_up(rows):
    def check(rng):
        truth = np.r_[np.full(400, 200.0), np.linspace(203, 215, rows)]
        events = refined(truth + rng.normal(0, 0.4, len(truth)), min_change=10)
        found = [(round(event.before[0]), truth[event.at]) for event in events]
        return (len(found) == 1 and found[0][0] == 200 and 209.5 < found[0][1] < 212) or found

    assert len(failures(check, 10)) <= 1


def test_even_steps_add_up_though_they_pass_for_a_cycle_that_grows(rng):
    events = refined(levels(rng, *range(200, 237), rows=130), min_change=10)
    assert [event.after[0] - event.before[0] for event in events] == pytest.approx([11] * 3, abs=2)


def test_a_level_that_stays_short_of_the_least_is_not(rng):
    x = np.repeat([200, 209.5], [400, 20_000]) + rng.normal(0, 1, 20_400)
    assert refined(x, min_change=10) == []


def test_routine_passes_over_usual_states_and_reports_a_new_one():
    def check(rng):
        spells = rng.integers(60, 250, 17)
        x = np.repeat([*[3, 9] * 8, 14], spells) + rng.normal(0, 0.3, spells.sum())
        late = [event.change for event in refined(x, routine=3) if event.change > spells[:7].sum()]
        return late == [spells[:-1].sum()] or late

    assert len(failures(check, 14)) <= 2


def test_a_machine_that_switches_at_any_time_seldom_has_a_cycle():
    def check(rng):
        monitor = sw.Monitor()
        monitor.update_many(levels(rng, *[0, 10] * 4, rows=rng.integers(60, 250, 8)))
        return not monitor.learnt[0]["cycles"]

    assert len(failures(check, 10)) <= 1
