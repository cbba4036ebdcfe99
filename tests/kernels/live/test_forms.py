"""Each form, beside the same series made whole in numpy."""

import numpy as np
import pytest

from shiftwatch.data import times
from shiftwatch.kernels.live import forms
from shiftwatch.kernels.live.forms import ANGLE, COLUMN, PRICE, RETURNS, STEPS, TOTAL
from shiftwatch.kernels.live.memory import CLOCK
from shiftwatch.kernels.live.tuning import TUNING
from tests.feeds import with_gaps
from tests.kernels.records import Record


def in_form(form, values, timestamps=None, *, is_transform=False):
    column = Record(COLUMN, form=0 if is_transform else form, turn=360.0)
    column.last = column.output = column.bearing = np.nan
    timestamps = np.arange(len(values)) if timestamps is None else timestamps
    pairs = zip(values, timestamps, strict=True)
    return np.array([forms.in_form(column, form, value, when, 1.0, TUNING) for value, when in pairs])


@pytest.mark.parametrize(("form", "scale"), [(STEPS, np.asarray), (RETURNS, np.log)])
def test_a_transform_is_the_difference_from_the_last_value_that_came(form, scale, rng):
    values = with_gaps(rng, rng.uniform(1, 9, 200))
    found, seen = in_form(form, values, 100 * np.arange(200), is_transform=True), values == values
    np.testing.assert_allclose(found[seen], np.diff(scale(values[seen]), prepend=np.nan))
    assert np.isnan(found[~seen]).all()


def test_a_price_is_the_sum_of_its_returns_with_less_for_those_over_a_pause(rng):
    prices, gaps = rng.uniform(5, 9, 200), rng.choice([1, 2, TUNING.long_pause, 1000], 200)
    weights = np.where(gaps >= TUNING.long_pause, np.minimum(gaps, forms.LONGEST_PAUSE) ** -0.5, 1)
    expected = np.cumsum(weights * np.diff(np.log(prices), prepend=np.log(prices[0])))
    np.testing.assert_allclose(in_form(PRICE, prices, gaps.cumsum()), expected, atol=1e-12)


def test_a_price_of_nothing_is_a_fall_that_leaves_no_trace():
    expected = np.log([1, 2, 2 * forms.LEAST_PRICE, 3])
    np.testing.assert_allclose(in_form(PRICE, [5.0, 10.0, 0.0, 15.0]), expected)


def test_a_total_is_its_rate_and_has_none_at_a_reset(rng):
    rates, gaps = rng.uniform(1, 9, 200), rng.integers(1, 5, 200)
    totals = np.cumsum(rates * gaps)
    totals[120:] -= totals[120]
    rates[[0, 120]] = np.nan
    np.testing.assert_allclose(in_form(TOTAL, totals, gaps.cumsum()), rates)


def test_rounding_does_not_move_a_steady_rate():
    totals = 1e6 + 0.1 * np.arange(200)
    assert len(set(np.diff(totals))) > 1 == len(set(in_form(TOTAL, totals)[1:]))


def test_an_angle_is_unwrapped_and_one_stray_value_adds_no_turn(rng):
    angles = np.cumsum(2 + 5 * rng.normal(size=600)) % 360
    expected = np.unwrap(angles, period=360)
    angles[300] = (angles[300] + 180) % 360
    np.testing.assert_allclose(np.delete(in_form(ANGLE, angles), 300), np.delete(expected, 300))


def test_only_finite_numbers_are_usable_and_for_returns_only_positive_ones():
    values = [np.inf, np.nan, -1e300, 0.0, 2.0]
    found = [[forms.usable(value, form) for value in values] for form in (STEPS, RETURNS)]
    np.testing.assert_array_equal(found, [[np.nan, np.nan, -forms.LARGEST, 0, 2], [np.nan] * 4 + [2]])


def test_a_timestamp_is_seconds_on_the_wall_clock_in_any_unit():
    clock, seconds = Record(CLOCK, timed=1, timestamp=50.0, step=10.0), 1_750_000_000
    given = [(seconds * 10**power, times.INTEGER) for power in (0, 3, 6, 9)]
    given += [(int(np.float64(seconds).view(np.int64)), times.FLOAT), (seconds * 10**6, times.NAIVE)]
    assert [forms.timestamp_of(clock, 7, *time, 3600) for time in given] == [seconds + 3600] * 6
    assert forms.timestamp_of(clock, 7, 0, times.NONE, 0) == 60
    assert forms.timestamp_of(Record(CLOCK), 7, seconds, times.INTEGER, 0) == 7
    assert (forms.FLOAT, forms.NAIVE, forms.ZONED) == (times.FLOAT, times.NAIVE, times.ZONED)
