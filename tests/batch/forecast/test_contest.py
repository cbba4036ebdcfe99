"""The simple forecasts, and their contest with the model."""

import numpy as np
import pandas as pd
import pytest

import shiftwatch as sw
from shiftwatch.batch.forecast.recursion import System, look_back, run_ahead
from shiftwatch.batch.forecast.rivals import Targets, simple_forecasts
from shiftwatch.batch.forecast.rounds import Rounds
from shiftwatch.data.clock import DAY, clock_of
from tests.feeds import autoregressive


@pytest.mark.parametrize("slope", [2, -2])
def test_a_trend_under_noise_goes_on(rng, slope):
    rises = [
        sw.forecast(900 + slope * np.arange(200) + rng.normal(0, 30, 200), horizon=60).values[-1, 0]
        - (900 + slope * 199)
        for _ in range(12)
    ]
    assert np.mean(np.abs(np.array(rises) / (60 * slope) - 1) < 0.3) >= 0.9


def test_each_channel_of_a_wide_panel_keeps_its_trend(rng):
    truth = np.arange(260)[:, None] * np.linspace(-2, 2, 30)
    result = sw.forecast(truth[:200] + rng.normal(0, 30, (200, 30)), horizon=60)
    assert np.abs(result.values[-1] - truth[-1]).mean() < 15


def test_a_walk_is_forecast_nearly_as_well_as_by_its_last_value(rng):
    walks = rng.normal(size=(30, 330)).cumsum(axis=1)
    ours = np.array([sw.forecast(walk[:300], horizon=30).values[:, 0] for walk in walks])
    assert np.abs(ours - walks[:, 300:]).mean() < 1.15 * np.abs(walks[:, 299:300] - walks[:, 300:]).mean()


def test_a_shape_that_keeps_changing_is_forecast_nearly_as_well_as_by_yesterday(rng):
    errors = np.zeros(2)
    for _ in range(8):
        days = 10 * rng.normal(size=24) + rng.normal(size=(30, 24)).cumsum(axis=0)
        x = pd.Series(days[:-1].ravel(), pd.date_range("2025", periods=29 * 24, freq="h"))
        errors += np.abs([sw.forecast(x, horizon=24).values[:, 0], days[-2]] - days[-1]).mean(axis=1)
    assert errors[0] < 1.15 * errors[1]


def test_an_outage_that_is_over_is_not_forecast_for_tomorrow(rng):
    usual = 100 + 2 * np.sin(np.arange(24 * 21) * np.pi / 12)
    x = usual[:-24] + rng.normal(0, 0.5, 24 * 20)
    x[-18:-5] = 25
    assert np.abs(sw.forecast(x, horizon=24).values[:, 0] - usual[-24:]).max() < 8


def test_a_model_that_is_right_keeps_most_of_the_forecast(rng):
    results = [sw.forecast(autoregressive(rng.normal(size=500), -0.8)) for _ in range(5)]
    assert max(result.simple for result in results) < 0.25
    assert sw.forecast(rng.normal(size=200), weights="rolling").simple == 0


def test_a_rare_count_is_forecast_by_its_mean(rng):
    means = [sw.forecast(rng.poisson(0.3, 400), horizon=10).values.mean() for _ in range(10)]
    assert np.mean(means) == pytest.approx(0.3, abs=0.08)


def test_a_step_s_forecast_does_not_depend_on_the_horizon(rng):
    x = rng.normal(size=300).cumsum()
    short, long = sw.forecast(x, horizon=5), sw.forecast(x, horizon=500)
    np.testing.assert_allclose([short.values, short.upper], [long.values[:5], long.upper[:5]])


def test_simple_forecasts_see_no_row_after_their_origin(rng):
    clock, origins, leads = np.arange(400.0), np.array([150, 200, 200, 249]), np.array([1, 7, 60, 20])
    targets = Targets(origins, origins + leads, clock)
    x = rng.normal(size=(400, 2)).cumsum(axis=0)
    first, second = (
        simple_forecasts(table, table, np.zeros((4, 2)), [Rounds(clock, 12)], 12, targets)
        for table in (x, np.vstack([x[:250], 50 - x[250:]]))
    )
    np.testing.assert_allclose(first, second, atol=1e-8)
    for expected in (x[origins], x[[139, 195, 200, 245]]):  # the last value, and the last round
        assert any(np.array_equal(rival, expected) for rival in first)


def test_a_round_before_reaches_over_a_weekend():
    clock = clock_of(pd.bdate_range("2025-01-09", periods=4).repeat(2)) + np.tile([0, 3600], 4)
    assert Rounds(clock, DAY).before.tolist() == [-1, -1, 0, 1, 2, 3, 4, 5]


@pytest.mark.parametrize("summed", [False, True])
def test_looking_back_agrees_with_running_ahead(rng, summed):
    system, past = System(rng.normal(size=2), rng.normal(0, 0.4, (2, 4)), np.eye(2)), rng.normal(size=(50, 2))
    means = [mean for mean, _ in run_ahead(system, past[:31], np.full((8, 2), np.nan), summed)]
    ours = look_back([system], past, [np.array([30])], 3)[int(summed), :, 0]
    np.testing.assert_allclose(ours, np.array(means)[[0, 1, 3, 7]])
