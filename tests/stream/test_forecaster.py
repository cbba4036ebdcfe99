import pickle
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from river import checks, datasets, evaluate, metrics, time_series

import shiftwatch as sw
from benchmarks.published.mosum import piecewise_var
from shiftwatch.stream.feed import Feed
from shiftwatch.stream.forecaster import VERSION
from shiftwatch.stream.state.container import pack, unpack

FIXTURE = Path(__file__).with_name("forecaster-v1.state")


def feed(kind, n=900, change=700, seed=0):
    """X and y, whose relation flips its sign at `change`."""
    rng = np.random.default_rng(seed)
    state = rng.standard_normal((n, 2))
    if "regression" not in kind:
        state = piecewise_var(rng, n, [change], [s * np.eye(1 if kind == "one" else 2) for s in (0.8, -0.8)])
    x = (
        state @ rng.standard_normal((2, 30)) + 0.3 * rng.standard_normal((n, 30))
        if "factor" in kind
        else state
    )
    y = np.where(np.arange(n) < change, 1, -1) * state.sum(axis=1) + 0.5 * rng.standard_normal(n)
    return x, y if "regression" in kind else None


kinds = pytest.mark.parametrize("kind", ["one", "var", "factor", "regression", "factor-regression"])


@kinds
def test_a_refined_change_reweights_the_fit(kind):
    squares = {100_000: 0.0, None: 0.0}
    for seed, budget in product(range(4), squares):
        x, y = feed(kind, seed=seed)
        forecaster = sw.Forecaster(weights="current", order=1, false_alarm_every=budget)
        forecaster.learn_many(x[:880], None if y is None else y[:880])
        for t in range(880, 900):
            squares[budget] += np.sum(
                (forecaster.forecast(1, xs=[x[t]]) - (x if y is None else y)[t : t + 1]) ** 2
            )
            forecaster.learn_one(*((x[t],) if y is None else (y[t], x[t])))
    assert squares[100_000] < 0.5 * squares[None]


@kinds
def test_the_state_depends_on_the_rows_alone(kind):
    x, y = feed(kind, 500, 330)
    x[::37, 0] = np.nan
    whole, stepped = sw.Forecaster(history=300), sw.Forecaster(history=300)
    whole.learn_many(x, y)
    for t in range(len(x)):
        stepped.learn_one(*((x[t],) if y is None else (y[t], x[t])))
        if t % 70 == 0:
            stepped.forecast(1)
        if t % 110 == 0:
            stepped = sw.Forecaster.from_bytes(stepped.to_bytes())
    assert stepped.to_bytes() == whole.to_bytes()
    assert stepped.predict(3).records() == whole.predict(3).records()


@pytest.mark.parametrize("kind", ["var", "regression"])
def test_it_equals_the_batch_forecast_of_its_rows(kind):
    x, y = feed(kind, 1408, 1200)
    live = sw.Forecaster(order=1)
    live.learn_many(x, y)
    ours, batch = live.predict(4), sw.forecast(x, y, 4, order=1, changes=live.changes, history=1000)
    np.testing.assert_allclose([ours.values, ours.upper], [batch.values, batch.upper])


def test_beside_a_monitor_that_is_already_running():
    x = np.random.default_rng(0).standard_normal(900) + 20 * (np.arange(900) >= 600)
    monitor = sw.Monitor()
    monitor.update_many(x[:200])
    forecaster = sw.Forecaster.beside(monitor)
    forecaster.learn_many(x[200:], events=monitor.update_many(x[200:]))
    forecaster.learn_many([], events=monitor.flush())
    result = pickle.loads(pickle.dumps(forecaster)).predict(20)
    assert (result.changes, result.at, result.values[-1, 0]) == ([600], 899, pytest.approx(20, abs=0.5))
    assert unpack(forecaster.to_bytes(), "forecaster", VERSION)[2]["monitor"].size == 0


@pytest.mark.parametrize("row", [1.5, [1.5, 2.0], {"a": 1.5}, {"a": 1.5, "b": 2.0}])
def test_forecasts_take_the_form_of_the_rows(row):
    forecaster = sw.Forecaster(false_alarm_every=None)
    for _ in range(30):
        forecaster.learn_one(row)
        assert forecaster.forecast(2) == [row, row]
    assert forecaster.ready


def test_known_regressors_are_used():
    x, y = feed("regression", 300, 300)
    forecaster = sw.Forecaster(false_alarm_every=None)
    forecaster.learn_many({"a": x[:, 0], "b": x[:, 1]}, y)
    assert forecaster.forecast(2, xs=[{"b": 1, "a": 2}, {"a": -1, "b": 0}]) == pytest.approx([3, -1], abs=0.2)


def test_river_can_clone_and_evaluate_it():
    def error(model):
        return evaluate.evaluate(datasets.AirlinePassengers(), model.clone(), metrics.MAE(), 3, np.mean).get()

    assert error(sw.Forecaster(transform="log-return", period=12)) < error(sw.Forecaster())


def test_it_passes_rivers_checks_of_a_forecaster():
    assert isinstance(sw.Forecaster(), time_series.base.Forecaster)
    checks.check_estimator(sw.Forecaster())


def hourly_demand(rng, days, zone=None):
    """Working days only. It falls to 30% for the last five of them."""
    times = pd.date_range("2025-02-17", periods=24 * days, freq="h", tz=zone)
    times = times[times.day_of_week < 5]
    usual = (1 + 40 * np.sin(times.hour * np.pi / 12).to_numpy().clip(0)) * np.repeat(
        [1, 0.3], [len(times) - 120, 120]
    )
    return pd.Series(rng.poisson(usual), times, name="demand"), usual[-24:]


def test_it_finds_a_cycle_reweights_it_and_skips_the_weekend():
    x, usual = hourly_demand(np.random.default_rng(0), 47, "Europe/Paris")
    whole, stepped = sw.Forecaster(), sw.Forecaster()
    whole.learn_many(x)
    for row, (time, value) in enumerate(x.items()):
        stepped.learn_one({"demand": value}, time=time)
        if row % 300 == 299:
            stepped.predict(1)
            stepped = sw.Forecaster.from_bytes(stepped.to_bytes())
    result = whole.predict(24)
    assert (stepped.to_bytes(), stepped.predict(24).records()) == (whole.to_bytes(), result.records())
    assert list(result.times) == list(pd.date_range("2025-04-07", periods=24, freq="h", tz="Europe/Paris"))
    assert np.abs(result.values[:, 0] - usual).mean() < np.abs(x.to_numpy()[-24:] - usual).mean()
    assert result.lower.min() == 0


@pytest.mark.parametrize("has_target", [False, True])
def test_a_channel_joins_at_its_first_number(has_target):
    rng = np.random.default_rng(0)
    x = pd.DataFrame({"old": 5 + rng.standard_normal(700), "new": -3 + rng.standard_normal(700)})
    x.loc[:199, "new"] = np.nan
    x.loc[550:, "old"] += 20
    y = (7 + 0.1 * rng.standard_normal(700)).tolist() if has_target else None
    whole, stepped = sw.Forecaster(), sw.Forecaster()
    whole.learn_many(x[["old"]][:50], y and y[:50])
    whole.learn_many(x[50:], y and y[50:])
    for t, row in x.iterrows():
        stepped.learn_one(*((y[t], dict(row.dropna())) if y else (dict(row.dropna()),)))
    assert stepped.to_bytes() == whole.to_bytes()
    expected = pytest.approx(7 if y else {"old": 25, "new": -3}, abs=0.5)
    assert sw.Forecaster.from_bytes(whole.to_bytes()).forecast(5)[-1] == expected
    assert has_target or whole.changes == [pytest.approx(550, abs=2)]


@pytest.mark.parametrize(
    ("settings", "rows"),
    [
        ({"period": "1d", "timezone": "Europe/Paris"}, 24),
        ({"period": "none", "transform": "none"}, None),
        ({"period": "1d", "every": "2h", "false_alarm_every": "30d"}, 12),
    ],
)
def test_beside_takes_the_monitors_times_and_cycles(settings, rows):
    x = hourly_demand(np.random.default_rng(0), 19)[0]
    feed = Feed(settings, forecasting=True)
    feed.update_many(x.to_numpy(float)[:, None], None, x.index)
    result = Feed.from_parts(feed.to_parts()).forecaster.predict(3)
    assert result.settings.get("periods") == (rows and {0: rows})
    assert result.at == feed.monitor.rows - 1
    assert pd.Timestamp(result.times[-1]).day_name() == "Monday"


def test_a_bad_row_leaves_the_state_alone():
    forecaster = sw.Forecaster(false_alarm_every=None)
    with pytest.raises(sw.InputError, match="no rows yet"):
        forecaster.forecast(1)
    forecaster.learn_one({"a": 1, "b": 2})
    before = forecaster.to_bytes()
    for row, message in [
        (([1, 2, 3],), "has 3 values"),
        (({"a": 1}, None, "noon"), "not a datetime"),
        (({"a": "x"},), "not a number"),
        ((1, [1, 2]), "every row"),
    ]:
        with pytest.raises(sw.InputError, match=message):
            forecaster.learn_one(*row)
    with pytest.raises(sw.InputError, match="too few"):
        forecaster.predict(1)
    assert forecaster.to_bytes() == before


def test_state_of_version_1_opens():
    forecaster = sw.Forecaster.from_bytes(FIXTURE.read_bytes())
    assert (forecaster.rows, forecaster.changes, forecaster.weights) == (130, [90], "current")
    forecaster.learn_one({"a": 11.0, "b": 5.0})
    assert forecaster.forecast(1) == [pytest.approx({"a": 9.0, "b": 5.0})]


def test_damaged_and_newer_state_is_refused():
    data = FIXTURE.read_bytes()
    _, header, arrays = unpack(data, "forecaster", 1)
    for bad in (
        data[:-9],
        pack("forecaster", VERSION + 1, header, arrays),
        pack("forecaster", 1, {}, arrays),
    ):
        with pytest.raises(sw.StateError):
            sw.Forecaster.from_bytes(bad)
