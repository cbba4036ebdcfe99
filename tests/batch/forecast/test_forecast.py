import numpy as np
import pandas as pd
import pytest

import shiftwatch as sw
from benchmarks.published.mosum import piecewise_var
from shiftwatch.batch.forecast.options import SCHEMES, WEIGHTS
from shiftwatch.batch.forecast.weighting import scheme_weights

A = np.array([[0.6, 0.2], [-0.3, 0.5]])


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def panel(rng, factors, p=30):
    return factors @ rng.standard_normal((factors.shape[1], p)) + rng.standard_normal((len(factors), p))


def test_weights_are_those_of_the_thesis():
    ours = {name: scheme_weights(name, 10, [1, 4, 8], 3).tolist() for name in SCHEMES}
    assert ours["expanding"] == [1] * 10
    assert ours["current"] == [0] * 8 + [1] * 2
    assert ours["rolling"] == [0] * 7 + [1] * 3
    assert ours["linear"] == [0, 0, 0, 0, 0.25, 0.5, 0.75, 1, 1, 1]
    robust = np.log(1 - np.array([5, 6, 7]) / 8) / np.log(1 - 7 / 8)
    assert ours["robust"] == pytest.approx([0, 0, 0, 0, *robust, 1, 1, 1])


@pytest.mark.parametrize("weights", SCHEMES)
def test_a_var_forecast_is_weighted_least_squares(rng, weights):
    x = 50 + 3 * piecewise_var(rng, 500, [150, 300], [A, -A, A])
    result = sw.forecast(x, horizon=4, weights=weights, order=2, changes=[150, 300])
    root = np.sqrt(result.weights)
    if weights not in ("expanding", "rolling"):
        root[[150, 151, 300, 301]] = 0  # their lags lie before a change
    design = np.column_stack([np.ones(498), x[1:-1], x[:-2]])
    fit = np.linalg.lstsq(design * root[2:, None], x[2:] * root[2:, None])[0]
    for _ in range(4):
        x = np.vstack([x, np.concatenate([[1], x[-1], x[-2]]) @ fit])
    np.testing.assert_allclose(result.values, x[-4:], rtol=1e-8)
    assert (result.weights.sum(), result.blend) == (pytest.approx(1), {weights: 1})


@pytest.mark.parametrize("model", ["var", "factor-var", "factor-regression"])
@pytest.mark.parametrize("transform", [None, "diff"])
def test_intervals_cover_at_every_step(rng, model, transform):
    inside = []
    for _ in range(80):
        factors = piecewise_var(rng, 306, [], [A])
        x = factors if model == "var" else panel(rng, factors)
        y = factors.sum(axis=1, keepdims=True) + rng.standard_normal((306, 1))
        x, y = (x.cumsum(axis=0), y.cumsum(axis=0)) if transform else (x, y)
        truth, y = (y[300:], y[:300]) if model == "factor-regression" else (x[300:], None)
        factors = None if model == "var" else 2
        result = sw.forecast(
            x[:300], y, 6, model=model, level=0.8, changes=[], factors=factors, transform=transform
        )
        inside.append((result.lower <= truth) & (truth <= result.upper))
    assert np.mean(inside, axis=(0, 2)) == pytest.approx(0.8, abs=0.13)


def test_auto_adapts_after_a_change_and_costs_little_without_one(rng):
    def excess(matrices, weights):
        series = [piecewise_var(np.random.default_rng(seed), 500, [420], matrices) for seed in range(25)]
        return np.mean([(sw.forecast(x, weights=weights).values - matrices[1] @ x[-1]) ** 2 for x in series])

    assert excess([A, -A], "auto") < 0.15 * excess([A, -A], "expanding")
    assert excess([A, A], "auto") < 0.02  # the noise has variance 1


def test_a_regression_has_changes_of_its_own_and_uses_known_rows(rng):
    x = pd.DataFrame(rng.standard_normal((600, 2)), columns=["a", "b"])
    y = np.where(np.arange(600) < 400, 3, -3) * x.a + 0.3 * rng.standard_normal(600)
    result = sw.forecast(x, y, 2, future={"b": [0, 0], "a": [2, None]})
    assert (result.changes, result.settings["changes_in_x"]) == ([pytest.approx(400, abs=2)], [])
    assert result.values[0, 0] == pytest.approx(-6, abs=0.2)
    assert (result.upper - result.values).ravel() == pytest.approx([1.96 * 0.3, 1.96 * 3], rel=0.3)


def test_a_ragged_end_is_the_same_as_a_longer_horizon(rng):
    x = piecewise_var(rng, 300, [], [A])
    ragged = sw.forecast(np.vstack([x, np.full((2, 2), np.nan)]), weights="expanding")
    np.testing.assert_allclose(ragged.values[0], sw.forecast(x, horizon=3, weights="expanding").values[2])


def test_channels_that_share_nothing_keep_their_own_memory(rng):
    x = piecewise_var(rng, 500, [], [0.9 * np.eye(40)])
    assert np.mean((sw.forecast(x).values - 0.9 * x[-1]) ** 2) < 0.1


def test_returns_cycles_and_calendars(rng):
    hours = np.arange(24 * 20 + 5)
    exact = 100 * np.exp(0.001 * hours + 0.05 * np.sin(2 * np.pi * hours / 24))
    times = pd.date_range("2024", periods=len(hours), freq="h", tz="UTC")
    noisy = pd.Series(exact * np.exp(1e-4 * rng.standard_normal(len(hours))), times, name="price")
    frame = sw.forecast(noisy[:-5], horizon=5, transform="log-return", period=24).to_frame()
    np.testing.assert_allclose(frame.value, exact[-5:], rtol=1e-3)
    assert (frame.time.tolist(), set(frame.channel)) == (times[-5:].tolist(), {"price"})


@pytest.mark.parametrize("period", [7, 12])
def test_a_trend_does_not_leak_into_the_cycle(rng, period):
    x = np.arange(205) + np.resize(10 * rng.standard_normal(period), 205)
    np.testing.assert_allclose(
        sw.forecast(x[:200], horizon=5, period=period).values.ravel(), x[200:], rtol=1e-6
    )


DAY = 0.5 + 40 * np.sin(np.arange(24) * np.pi / 12).clip(0)


@pytest.mark.parametrize(
    "later", [0.3 * DAY, DAY + 50, np.roll(DAY, 5), np.full(24, 10)], ids=["fell", "rose", "moved", "ended"]
)
def test_a_cycle_is_found_and_reweighted_at_a_change(rng, later):
    errors = np.zeros(3)
    for _ in range(4):
        x = rng.poisson(np.concatenate([np.tile(DAY, 30), np.tile(later, 7)]))
        ours, plain = (sw.forecast(x, horizon=24, weights=weights) for weights in ("auto", "expanding"))
        errors += np.abs([ours.values[:, 0], x[-24:], plain.values[:, 0]] - later).mean(axis=1)
        assert ours.settings["periods"] == {0: 24}
        assert ours.lower.min() >= 0
    assert errors[0] < min(errors[1:])


def test_intervals_follow_a_cycle_in_spread(rng):
    usual, inside = np.tile(DAY + 2, 21), []
    for _ in range(25):
        x = usual + np.sqrt(usual) * rng.standard_normal(len(usual))
        result = sw.forecast(x[:-24], horizon=24, level=0.8, changes=[])
        inside.append((result.lower[:, 0] <= x[-24:]) & (x[-24:] <= result.upper[:, 0]))
    by_day, by_night = np.mean(inside, axis=0).reshape(2, 12).mean(axis=1)
    assert (by_day, by_night) == pytest.approx((0.8, 0.8), abs=0.12)


def test_a_cycle_follows_the_clock_through_lost_rows_and_a_clock_change(rng):
    times = pd.date_range("2025-03-01", "2025-03-30 23:00", freq="h", tz="Europe/Paris")
    x = pd.Series(DAY[times.hour] + 0.1 * rng.standard_normal(len(times)), times)
    x = x[(rng.random(len(x)) < 0.8) | (x.index == times[-1])]
    for table, options in ((x, {}), (x.tz_convert("UTC"), {"timezone": "Europe/Paris", "period": "1d"})):
        np.testing.assert_allclose(sw.forecast(table, horizon=24, **options).values[:, 0], DAY, atol=0.4)
    assert "periods" not in sw.forecast(x, period="none").settings


def test_only_a_channel_that_was_never_negative_is_held_at_zero(rng):
    counts = rng.poisson(0.3, 200)
    lower = sw.forecast(
        np.column_stack([counts, rng.permutation(counts) - 0.01 * rng.random(200)]), horizon=3
    ).lower
    assert (lower[:, 0].tolist(), (lower[:, 1] < -0.5).all()) == ([0, 0, 0], True)


def test_a_backtest_has_the_seasonal_naive_forecast_where_there_is_a_cycle(rng):
    x = np.column_stack([np.tile(DAY, 20), np.zeros(480)]) + rng.standard_normal((480, 2))
    test = sw.backtest(x, horizon=30, origins=20, refit_every=10)
    naive = np.column_stack([x[test.rows - 48, 0], x[test.rows - 30, 1]])
    np.testing.assert_array_equal(test.errors["seasonal naive"], x[test.rows] - naive)
    assert test.losses["auto"].mean() < test.losses["seasonal naive"].mean()
    assert "seasonal naive" not in sw.backtest(x[:, 1], origins=3).errors


def test_awkward_columns(rng):
    x = piecewise_var(rng, 300, [], [A])
    awkward = np.column_stack(
        [1e9 + x[:, 0], 1e-150 * x[:, 1], np.full(300, 7), x.sum(axis=1), np.full(300, np.nan)]
    )
    awkward[100, 0] = 9e37
    a, b = sw.forecast(x, weights="expanding").values[0]
    result = sw.forecast(awkward, weights="expanding")
    np.testing.assert_allclose(
        (result.values[0, :4] - [1e9, 0, 0, 0]) / [1, 1e-150, 1, 1], [a, b, 7, a + b], atol=0.05
    )
    assert result.records()[0]["values"]["4"] is None


def test_an_explosive_fit_stays_finite():
    result = sw.forecast(1.05 ** np.arange(100), horizon=10_000, transform="none")
    assert result.values[0, 0] == pytest.approx(1.05**100, rel=1e-3)
    assert result.upper.max() < 1e7


def test_only_the_history_is_used(rng):
    x = piecewise_var(rng, 900, [700], [A, -A])
    ours, cut = sw.forecast(x, history=400), sw.forecast(x[500:])
    np.testing.assert_array_equal(ours.values, cut.values)
    assert (ours.changes, ours.weights[:500].any()) == ([500 + change for change in cut.changes], False)


@pytest.mark.parametrize("model", ["fnets", "fnets-unrestricted"])
def test_fnets_is_fitted_to_the_current_regime(rng, model):
    x = panel(rng, piecewise_var(rng, 500, [], [0.8 * np.eye(1)]), 10)
    x[300:] += 100
    result = sw.forecast(x, horizon=2, model=model, changes=[300], factors=1, order=1)
    assert np.abs(result.values - 100).max() < 10
    assert (result.model, result.blend, (result.lower < result.upper).all()) == (model, {"current": 1}, True)


@pytest.mark.parametrize(
    ("shape", "options", "message"),
    [
        ((8, 1), {}, "needs at least 10 rows"),
        ((100, 2), {"horizon": 0}, "horizon must be a whole number from 1"),
        ((100, 2), {"weights": "best"}, "weights must be one of"),
        ((100, 2), {"model": "factor-regression"}, "needs y"),
        ((100, 2), {"model": "var", "y": np.arange(100)}, "takes no y"),
        ((100, 2), {"factors": 3}, "only 2 channels"),
        ((400, 150), {"model": "var"}, "model factor-var"),
        ((100, 2), {"changes": [100]}, "changes must be a whole number from 1 to 99"),
        ((100, 2), {"future": [[1, 2]]}, "there is no y"),
        ((100, 2), {"y": np.arange(100), "future": [[1]]}, r"shape \(1, 2\)"),
        ((100, 2), {"y": [1, 2] + [None] * 98}, "too few rows are complete"),
        ((100, 2), {"period": "1d"}, "needs the time of each row"),
        ((100, 2), {"period": "daily"}, "period must be a number of rows, a duration"),
        ((100, 2), {"timezone": "Mars"}, "timezone must be a name"),
        ((100, 2), {"model": "fnets", "weights": "linear"}, "not linear"),
    ],
)
def test_bad_input_says_what_to_change(rng, shape, options, message):
    with pytest.raises(sw.InputError, match=message):
        sw.forecast(rng.standard_normal(shape), **options)


def test_a_backtest_scores_the_forecasts_that_could_have_been_made(rng):
    x = panel(rng, piecewise_var(rng, 300, [180], [A, -A]))
    test = sw.backtest(x, horizon=2, origins=3, refit_every=1)
    assert test.rows.tolist() == [151, 225, 299]
    for weights in WEIGHTS:
        made = [sw.forecast(x[: row - 1], horizon=2, weights=weights).values[1] for row in test.rows]
        np.testing.assert_allclose(test.errors[weights], x[test.rows] - made, atol=1e-10)
    np.testing.assert_array_equal(test.errors["last value"], x[test.rows] - x[test.rows - 2])


def test_later_rows_cannot_reach_a_backtests_earlier_forecasts(rng):
    x = panel(rng, piecewise_var(rng, 300, [], [A]))
    x[rng.random(x.shape) < 0.1] = np.nan
    altered = np.vstack([x[:230], 100 - 5 * x[230:]])
    first, second = (sw.backtest(table, origins=30, refit_every=7, history=120) for table in (x, altered))
    for weights, errors in first.errors.items():
        np.testing.assert_array_equal(errors[first.rows < 230], second.errors[weights][first.rows < 230])


def test_a_backtest_shows_what_a_change_costs(rng):
    test = sw.backtest(piecewise_var(rng, 700, [300], [A, -A]), origins=150, refit_every=30)
    table = test.to_frame()
    assert table.relative_mse["expanding"] == pytest.approx(1)
    assert table.relative_mse["auto"] + 2 * table.standard_error["auto"] < 1
    assert table.coverage["auto"] == pytest.approx(0.95, abs=0.04)
    assert test.best == table.index[0] != "expanding"
