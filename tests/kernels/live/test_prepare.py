"""The steps that prepare a value, against whole-array arithmetic."""

import numpy as np
import pytest

from shiftwatch.data.clock import wall_clock
from shiftwatch.data.times import FLOAT, INTEGER, NAIVE, NONE, ZONED, Stamps
from shiftwatch.kernels.live import prepare
from shiftwatch.kernels.live.memory import CHANNEL, CLOCK
from shiftwatch.kernels.live.skew import STEEPEST, knee_of, unskewed
from shiftwatch.stream.prepare.timing import carried_on, packed
from tests.kernels.records import Record


@pytest.mark.parametrize("zone", [None, "Australia/Lord_Howe"])
def test_a_moment_is_the_wall_clock_or_a_step_after_the_last(zone, rng):
    kinds = rng.choice([NONE, INTEGER, FLOAT, NAIVE, ZONED, ZONED - 12_600], 600).astype(np.int32)
    seconds = rng.uniform(1.7e9, 1.8e9, 600)
    plain = seconds * rng.choice([1e-7, -1, 1, 1e3, 1e6, 1e9], 600)
    numbers = np.where(kinds >= NAIVE, seconds * 1e6, plain).astype(np.int64)
    plain[::17], plain[::23], numbers[(kinds >= NAIVE) & (np.arange(600) % 19 == 0)] = np.nan, 1e300, -(2**63)
    stamps = Stamps(np.where(kinds == FLOAT, plain.view(np.int64), numbers), kinds)
    clock, moments = Record(CLOCK, timed=1, step=60.0, moment=5.0), []
    for row, time in enumerate(packed(stamps, zone).tolist()):
        clock.moment = prepare.moment_of(clock, row, *time)
        moments.append(clock.moment)
    np.testing.assert_array_equal(moments, carried_on(wall_clock(stamps, zone), 5.0, 60.0))
    assert prepare.moment_of(Record(CLOCK), 7, 1, NAIVE, 0) == 7


@pytest.mark.parametrize("form", [prepare.STEPS, prepare.RETURNS, prepare.PRICE, prepare.TOTAL])
def test_forms(form, rng):
    values = rng.uniform(0.5, 2, 400).cumsum() % 90 + 1
    values[rng.random(400) < 0.05] = np.nan
    moments = 60.0 * rng.choice([1, 1, 1, 3, 20, 900], 400).cumsum()
    column = Record(prepare.COLUMN, form=form, last=np.nan, output=np.nan)
    found = [prepare.in_form(column, form, *pair, 60.0) for pair in zip(values, moments, strict=True)]

    seen = np.flatnonzero(values == values)
    steps, rows = np.diff(values[seen]), np.diff(moments[seen]) / 60
    paused = np.where(rows >= prepare.PAUSE, np.minimum(rows, prepare.LONGEST_PAUSE), 1)
    expected = np.full(400, np.nan)
    expected[seen[1:]] = {
        prepare.STEPS: steps,
        prepare.TOTAL: np.where(steps < 0, np.nan, steps / rows),
    }.get(form, np.diff(np.log(values[seen])) / np.sqrt(paused))
    np.testing.assert_allclose(found, expected, rtol=1e-9)


def test_steps_that_differ_only_by_rounding_are_equal():
    values, column = 1e6 + 0.1 * np.arange(200), Record(prepare.COLUMN, last=np.nan, output=np.nan)
    steps = [prepare.in_form(column, prepare.STEPS, value, 0.0, 0.0) for value in values]
    assert len(set(steps[1:])) == 1 < len(set(np.diff(values)))


@pytest.mark.parametrize("sign", [1, -1])
def test_a_shifted_lognormal_is_made_normal(sign, rng):
    normal = 0.9 * np.sort(rng.normal(size=5000))
    values = 30 + sign * 4 * np.exp(normal)
    assert np.median([knee_of(rng.permutation(values), False) for _ in range(30)]) == pytest.approx(
        sign * 4, rel=0.25
    )
    channel = Record(CHANNEL, base=30 + sign * 4, knee=sign * 4)
    found, is_curved = np.array([unskewed(channel, value) for value in values]), normal > np.log1p(-STEEPEST)
    np.testing.assert_allclose(found[is_curved], sign * 4 * normal[is_curved], atol=1e-9)
    assert (sign * np.diff(found) > 0).all()


def test_even_or_drifting_values_have_no_knee(rng):
    assert knee_of(rng.normal(size=500), False) == knee_of(np.exp(np.linspace(0, 5, 500)), False) == 0
    assert unskewed(Record(CHANNEL, base=2.0), -5.0) == -7
