"""Bad last rows, bounds, fixed phases, months and kinds."""

import numpy as np
import pandas as pd
import pytest

import shiftwatch as sw
from shiftwatch.batch.forecast.options import WEIGHTS


def live(x, horizon, **options):
    forecaster = sw.Forecaster(**options)
    forecaster.learn_many(x)
    return forecaster.predict(horizon)


@pytest.mark.parametrize("forecast", [sw.forecast, live])
@pytest.mark.parametrize("bad", [[85], [85, 85], [-999], [85, 4], [85, 85, 4]], ids=str)
@pytest.mark.parametrize("rows", [12, 60])
def test_far_last_rows_are_held_back(rng, forecast, bad, rows):
    result = forecast(np.append(rng.normal(4, 0.1, rows), bad), horizon=3)
    assert np.abs(result.values - 4).max() < 0.5
    assert (result.lower < bad[-1] + 0.5).all()
    assert (result.upper > bad[-1] - 0.5).all()


@pytest.mark.parametrize(
    "options", [*({"weights": name} for name in WEIGHTS), {"transform": "diff"}, {"transform": "log-return"}]
)
def test_they_are_held_back_whatever_the_options(rng, options):
    x = np.append(rng.normal(4, 0.1, 60), 85)
    assert np.abs(sw.forecast(x, horizon=3, **options).values - 4).max() < 0.5


def test_a_step_is_believed_at_its_third_row(rng):
    steps = [np.append(rng.normal(4, 0.1, 100), rng.normal(20, 0.1, 3)) for _ in range(10)]
    assert np.mean([abs(sw.forecast(x, horizon=3).values - 20).max() < 2 for x in steps]) >= 0.9


def test_a_constant_holds_its_value_after_one_bad_row():
    assert sw.forecast([7.0] * 40 + [85], horizon=2).values.ravel() == pytest.approx([7, 7])


@pytest.mark.parametrize("sign", [1, -1])
def test_a_bound_that_values_pile_up_at_is_kept(rng, sign):
    rate = 100 - 100 * rng.binomial(100, 0.01, 500) / 100
    rate[200] = 999
    result = sw.forecast(sign * rate, horizon=20)
    assert np.abs([result.lower, result.upper]).max() == 100


def test_a_largest_value_is_no_bound_by_itself(rng):
    x = np.round(np.arange(200) / 5 + rng.normal(size=200))
    assert sw.forecast(x, horizon=50).values[-1, 0] > x.max() + 5


def solar(rng, days):
    height = np.tile(np.cos((np.arange(24) - 12) * np.pi / 12).clip(0), days)
    output = (2500 * height * np.repeat(rng.uniform(0.2, 1, days), 24)).round()
    return pd.Series(output, pd.date_range("2025", periods=len(output), freq="h"))


def test_no_sun_is_forecast_at_night(rng):
    result = sw.forecast(solar(rng, 30)[:-10], horizon=48)
    at_night = np.isin(pd.DatetimeIndex(result.times).hour, [*range(7), *range(18, 24)])
    assert not result.upper[at_night].any()
    assert (result.values[~at_night] > 0).all()


def test_a_fixed_phase_is_given_up_once_it_moves(rng):
    x = solar(rng, 30)[:-22]
    x.iloc[-6:] = 500 + rng.normal(size=6)
    assert sw.forecast(x).upper[0, 0] >= 500


@pytest.mark.parametrize("end", ["2024-12-11", "2025-02-11", "2025-04-11"])
@pytest.mark.parametrize("days", [1, 3])
def test_a_month_s_peak_comes_on_its_last_days(rng, end, days):
    times = pd.date_range(end=pd.Timestamp(end) + pd.Timedelta(days=30), periods=730)
    peaks, weekends = times.days_in_month - times.day < days, times.day_of_week > 4
    usual = 1000 + 800 * peaks - 300 * weekends
    result = sw.forecast(pd.Series(usual + rng.normal(0, 30, 730), times, name="x")[:700], horizon=30)
    np.testing.assert_allclose(result.values[:, 0], usual[700:], rtol=0.15)
    assert (result.settings["monthly"], result.settings["periods"]) == (["x"], {"x": 7})


def test_two_cycles_are_both_forecast(rng):
    usual = np.resize(rng.normal(0, 5, 7), 1050) + 8 * np.sin(np.arange(1050) * 2 * np.pi / 50)
    result = sw.forecast(usual[:1000] + rng.normal(size=1000), horizon=50, weights="expanding")
    assert np.abs(result.values[:, 0] - usual[1000:]).mean() < 0.8


def test_each_kind_is_forecast_in_its_own_way(rng):
    table = pd.DataFrame(
        {
            "count": rng.poisson(5, (2, 200)).cumsum(axis=1).ravel(),
            "wind": rng.normal(358, 8, 400) % 360,
            "share": 50 * np.exp(0.02 * rng.normal(size=400).cumsum()),
            "load": rng.normal(10, 1, 400),
        }
    )
    result, last = sw.forecast(table, horizon=40), table.iloc[-1]
    assert result.settings["kinds"] == {"count": "total", "wind": "angle", "share": "price"}
    count, wind, share, load = result.values[-1]
    assert count - last["count"] == pytest.approx(200, rel=0.15)
    assert result.lower[:, 0].min() >= last["count"]
    assert 0 <= wind < 360
    assert abs((wind - 358 + 180) % 360 - 180) < 5
    assert result.upper[-1, 1] - result.lower[-1, 1] < 50
    assert (share, load) == pytest.approx((last["share"], 10), rel=0.15)
    assert "kinds" not in sw.forecast(table, transform="none").settings


def test_a_saved_forecaster_remembers_to_leave_kinds_alone(rng):
    forecaster = sw.Forecaster(transform="none", false_alarm_every=None)
    forecaster.learn_many(rng.poisson(5, 128).cumsum())
    assert "kinds" not in sw.Forecaster.from_bytes(forecaster.to_bytes()).predict(1).settings
