import numpy as np
import pandas as pd
import pytest

from shiftwatch.data.clock import clock_of
from shiftwatch.stats.calendar import days_of_month, monthly_shape
from tests.feeds import autoregressive

SHAPES = {
    "last three days": lambda times: 0.8 * (times.days_in_month - times.day < 3),
    "payday": lambda times: 0.8 * (times.day == 25),
    "both ends": lambda times: 0.8 * times.is_month_end - 0.5 * times.is_month_start,
}


def dates(rng, days, step="D"):
    start = pd.Timestamp("2023-01-01") + pd.Timedelta(days=int(rng.integers(730)))
    return pd.date_range(start, start + pd.Timedelta(days=days), freq=step)


def test_days_are_counted_as_pandas_counts_them():
    times = pd.date_range("1967-12-25", "1972-03-05", freq="7h")
    since, until = days_of_month(clock_of(times))
    assert (since == times.day - 1).all()
    assert (until == times.days_in_month - times.day).all()


@pytest.mark.parametrize("name", SHAPES)
@pytest.mark.parametrize(("days", "step"), [(125, "D"), (125, "6h"), (700, "D")])
def test_a_shape_foretells_the_next_months(rng, name, days, step):
    def is_right():
        times = dates(rng, days + 90, step)
        clock, truth, past = clock_of(times), 1000 * SHAPES[name](times), len(times) * days // (days + 90)
        shape = monthly_shape(((1000 + truth) * rng.normal(1, 0.04, len(times)))[:past], clock[:past])
        return shape is not None and np.abs(shape.at(clock) - truth)[past:].max() < 150

    assert np.mean([is_right() for _ in range(20)]) >= 0.85


def test_a_shape_grows_with_a_positive_level_and_is_added_to_any_other(rng):
    times = dates(rng, 600)
    clock, peak, level = clock_of(times), times.is_month_end, np.linspace(100, 400, len(times))
    noise = rng.normal(size=len(times))
    grown = monthly_shape(level * (1 + peak) + noise, clock)
    assert grown.at(clock)[peak] == pytest.approx(level[peak], rel=0.1)
    assert monthly_shape(20.0 * peak + noise, clock).at(clock)[peak] == pytest.approx(20, rel=0.1)


@pytest.mark.parametrize("days", [125, 400])
def test_other_feeds_have_no_shape(rng, days):
    feeds = [
        lambda times: rng.standard_t(3, len(times)),
        lambda times: autoregressive(rng.normal(size=len(times)), 0.99),
        lambda times: 10.0 * (times.day_of_week < 5) + rng.normal(size=len(times)),
        lambda times: rng.poisson(0.1, len(times)) * 1.0,
        lambda times: np.full(len(times), 3.0),
    ]
    for feed in feeds:
        found = [
            monthly_shape(feed(times), clock_of(times)) for times in (dates(rng, days) for _ in range(60))
        ]
        assert sum(shape is not None for shape in found) <= 3


def test_three_months_are_too_few(rng):
    times = dates(rng, 88)
    assert monthly_shape(100.0 * times.is_month_end + rng.normal(size=len(times)), clock_of(times)) is None
