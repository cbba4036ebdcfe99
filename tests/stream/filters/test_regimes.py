"""`regime`, `until` and `routine`."""

import numpy as np
import pytest

from shiftwatch.stream.filters.regimes import MOST_REGIMES, MOST_TRAITS, Regimes, Step
from tests.feeds import model_feed
from tests.stream.watching import failures, levels, refined


def numbers(x, **options):
    return [event.regime for event in refined(x, **options)]


def enter(regimes, before, after, channel=0):
    moves = [Step(("level", channel, None), before, after, 0.4)]
    return regimes.enter(moves, lambda *_: None, lasts=True).number


FEEDS = {
    "levels": (lambda rng: levels(rng, 10, 20, 10, 30, 20, 10), [1, 0, 2, 1, 0]),
    "spreads": (lambda rng: rng.normal(size=1200) * np.repeat([1, 4, 1], 400), [1, 0]),
    "two channels": (
        lambda rng: np.column_stack([levels(rng, 0, 9, 9, 0, 0), levels(rng, 0, 0, 9, 9, 0)]),
        [1, 2, 3, 0],
    ),
}


@pytest.mark.parametrize("name", FEEDS)
def test_a_regime_that_returns_has_its_old_number(name):
    make, expected = FEEDS[name]
    assert len(failures(lambda rng: (found := numbers(make(rng))) == expected or found, 10)) <= 1


def test_a_coefficient_that_returns():
    def check(rng):
        (x, y), (x_after, y_after) = (model_feed("regression", rng, 800, row) for row in (400, None))
        found = numbers(np.vstack([x, x_after]), y=np.r_[y, y_after], model="regression")
        return found == [1, 0] or found

    assert len(failures(check, 10)) <= 1


def test_changes_too_small_to_report_make_no_regimes(rng):
    assert numbers(levels(rng, 200, 203, 170, 173, 205), min_change=10) == [1, 0]


def test_a_way_back_that_is_not_reported_still_counts(rng):
    assert numbers(levels(rng, 0, 10, 0, 10, 0, 20), direction="up") == [1, 1, 2]


@pytest.mark.parametrize("length", [6, 12, 20])
def test_a_brief_dip_has_its_end_and_leaves_the_regime_as_it_was(length):
    def check(rng):
        x = levels(rng, 50, 50, 60, 50)
        x[300 : 300 + length] -= 20
        found = [(event.change, event.until, event.regime) for event in refined(x)]
        return found == [(300, 300 + length, 1), (600, None, 2), (900, None, 0)] or found

    assert len(failures(check, 10)) <= 1


@pytest.mark.parametrize(("routine", "expected"), [(1, [1, 2]), (2, [1, 0, 1, 2])])
def test_routine_counts_entries_and_the_first_regime_has_one(routine, expected):
    def check(rng):
        x = levels(rng, 0, 10, 0, 10, 0, 10, 25, rows=[150, 90, 400, 200, 70, 500, 100])
        return (found := numbers(x, routine=routine)) == expected or found

    assert len(failures(check, 10)) <= 1


def test_a_slight_change_does_not_take_the_place_of_a_usual_state():
    regimes = Regimes()
    path = [(0, 10), (10, 0.1), (0.1, -0.05), (-0.05, 10), (10, -0.05)]
    assert [enter(regimes, *step) for step in path] == [1, 0, 2, 1, 0]


def test_memory_is_bounded_and_keeps_the_first_regime():
    regimes = Regimes()
    for step in range(100):
        enter(regimes, 10 * step, 10 * step + 10)
    assert len(regimes.known) == MOST_REGIMES
    assert enter(regimes, 1000, 0) == 0
    for channel in range(100):
        enter(regimes, 0, 10, channel)
    assert max(len(regime.values) for regime in regimes.known) == len(regimes.tolerances) == MOST_TRAITS
    assert Regimes.restored(regimes.saved()) == regimes
