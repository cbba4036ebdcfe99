import numpy as np
import pandas as pd
import pytest

import shiftwatch as sw


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def test_a_nightly_job_is_no_change_and_a_step_under_it_is(rng):
    rows = np.arange(96 * 15)
    x = 30 * (rows % 96 // 6 == 2) + 2 * (rows >= 1000) + rng.normal(10, 1, len(rows))
    result = sw.segment(x)
    assert (result.changes, result.settings["periods"]) == ([pytest.approx(1000, abs=3)], {0: [96]})
    assert result.records()[0]["after"][0] - result.records()[0]["before"][0] == pytest.approx(2, abs=0.3)
    assert len(sw.segment(x, period="none").changes) > 20


def test_a_cycle_follows_the_clock_through_lost_rows_and_a_clock_change(rng):
    times = pd.date_range("2025-03-10", periods=24 * 40, freq="h", tz="Europe/Paris")
    x = pd.Series(10.0 * ((times.hour >= 8) & (times.hour < 18)) + rng.standard_normal(len(times)), times)
    x = x[rng.random(len(x)) < 0.85]
    for table, options in ((x, {}), (x.tz_convert("UTC"), {"timezone": "Europe/Paris", "period": "1d"})):
        result = sw.segment(table, **options)
        assert (result.changes, result.settings["periods"]) == ([], {0: [24]})
        assert np.nanstd(result.searched[0].values) == pytest.approx(1, abs=0.15)


def test_a_rush_at_each_month_s_end_is_no_change_and_a_step_under_it_is(rng):
    times = pd.date_range("2024-01-01", periods=4 * 400, freq="6h")
    rush, step = 800 * (times.days_in_month - times.day < 3), 100 * (np.arange(len(times)) >= 1010)
    result = sw.segment(pd.Series(rush + step + rng.normal(1000, 40, len(times)), times, name="sales"))
    assert (result.changes, result.settings["monthly"]) == ([pytest.approx(1010, abs=3)], ["sales"])
    assert "day of the month" in result.reason


def test_a_long_cycle_in_a_long_series(rng):
    result = sw.segment(5 * np.sin(np.arange(50_000) * 2 * np.pi / 9000) + rng.standard_normal(50_000))
    assert (result.changes, result.settings["periods"]) == ([], {0: [pytest.approx(9000, rel=0.01)]})


def test_a_running_total_is_read_as_a_rate_and_its_resets_are_no_change(rng):
    seconds = np.cumsum(rng.choice([60, 60, 60, 120], 900))
    counts = rng.poisson(np.diff(seconds, prepend=0) * np.repeat([0.5, 1], [600, 300]))
    total = np.concatenate([part.cumsum() for part in np.split(counts, [250, 760])])
    x = pd.Series(total, pd.to_datetime(1.7e9 + seconds, unit="s"), name="requests")
    result = sw.segment(x)
    assert (result.changes, result.settings["totals"]) == ([600], ["requests"])
    assert result.moves[0][0][1:4] == ("level", pytest.approx(30, rel=0.05), pytest.approx(60, rel=0.05))
    np.testing.assert_array_equal(result.data.values[:, 0], total)
    assert {250, 760} <= set(sw.segment(x, transform="none").changes)


def test_smooth_growth_is_no_running_total(rng):
    assert sw.segment(np.cumsum(100 + rng.standard_normal(300).cumsum())).settings["totals"] == []


@pytest.mark.parametrize("method", ["auto", "mosum-wald", "tbfl"])
def test_every_method_takes_a_transform_and_a_period(rng, method):
    rows = np.arange(800)
    returns = 0.01 * (rng.standard_normal(800) + 5 * np.sin(rows * np.pi / 10) + 2 * (rows >= 500))
    result = sw.segment(np.exp(returns.cumsum()), method=method, transform="log-return", period=20)
    (record,) = result.records()
    assert (record["change"], record["aspect"]) == (pytest.approx(500, abs=6), "level")
    assert record["before"] + record["after"] == pytest.approx((0, 0.02), abs=0.003)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"period": "1d"}, "needs the time of each row"),
        ({"period": 1}, "period must be a whole number"),
        ({"period": 80}, "needs two rounds"),
        ({"transform": "log-return"}, "values above 0"),
        ({"transform": "log"}, "transform must be one of"),
        ({"timezone": "Mars"}, "timezone must be a name"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(sw.InputError, match=message):
        sw.segment(-np.ones(100), **options)
