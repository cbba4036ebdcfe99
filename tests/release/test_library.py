"""A program written against release 0.1.0. These tests pass on that release too, and are never edited."""

import json

import numpy as np
import pandas as pd
import pytest

import shiftwatch as sw

MOSUM = {"alpha": 0.05, "order": 1, "bandwidth": 60, "threshold": "analytic", "estimator": "product"}
EVENT_FIELDS = ["kind", "id", "at", "change", "interval", "channels", "aspect", "score", "before", "after"]


@pytest.fixture
def table(rng):
    """Channel `a` steps up at row 200."""
    x = rng.normal(size=(400, 3)) + np.outer(np.arange(400) >= 200, [4, 0, 0])
    return pd.DataFrame(x, pd.date_range("2024-01-01", periods=400, freq="h"), list("abc"))


@pytest.fixture
def regression(rng):
    x = rng.normal(size=(400, 4)) + rng.normal(size=(400, 1))
    return x, np.where(np.arange(400) < 200, 2, -2) * x[:, 0] + rng.normal(size=400)


def has(thing, names):
    return [name for name in names.split() if not hasattr(thing, name)] == []


def test_monitor_and_events(table):
    given = ("auto", 10_000, 50, [8, 16, 32], 1, None, 10, None, False)
    monitor = sw.Monitor(*given)
    assert list(monitor.settings.values())[:9] == list(given)
    alarm, refined = monitor.update_many(table.to_numpy(), None, table.index) + monitor.flush()
    assert (alarm.kind, refined.kind, refined.id, refined.aspect) == ("alarm", "refined", alarm.id, "level")
    assert (refined.channels, refined.change_time) == ((0,), table.index[refined.change])
    assert (refined.time, refined.key, refined.terms) == (table.index[refined.at], None, None)
    assert list(refined.to_dict())[:12] == [*EVENT_FIELDS, "time", "change_time"]
    assert sw.Event.from_dict(json.loads(refined.to_json())) == refined
    assert sw.Event(*(getattr(alarm, name) for name in EVENT_FIELDS)).at == alarm.at
    assert len(monitor.scores) == 400
    monitor = sw.Monitor.from_bytes(monitor.to_bytes())
    monitor.update([None, 0, True], None, "2024-02-01T00:00")
    assert (monitor.rows, monitor.missing, monitor.channels, monitor.events) == (401, 1, (0, 1, 2), [])
    assert (monitor.warming_up, monitor.drift_detected) == (False, False)
    assert monitor.warning_detected == (0.6 <= monitor.score < 1)


@pytest.mark.parametrize(
    "model", ["auto", "var", "regression", "sparse-regression", "factor", "factor-regression", "graph"]
)
def test_live_models(model, regression):
    x, y = regression
    monitor = sw.Monitor(model, factors=1 if "factor" in model else None, transform="diff", volatility=True)
    monitor.update_many(x.cumsum(axis=0), y.cumsum() if "regression" in model else None)
    assert (monitor.rows, monitor.warming_up) == (400, False)


def test_errors():
    assert issubclass(sw.StateError, sw.InputError)
    assert issubclass(sw.InputError, ValueError)
    with pytest.raises(sw.StateError):
        sw.Monitor.from_bytes(b"")
    with pytest.raises(sw.InputError):
        sw.Monitor().update("1.5")


def test_forecaster(table):
    monitor = sw.Monitor()
    for forecaster in (
        sw.Forecaster("var", "current", 1, None, 50, 500, None, None, None),
        sw.Forecaster.beside(monitor),
    ):
        forecaster.learn_many(table, None, events=monitor.clone().update_many(table))
        forecaster.learn_one({"a": 4.0, "b": 0.0, "c": 0.0}, None)
        forecaster = sw.Forecaster.from_bytes(forecaster.to_bytes())
        assert (forecaster.ready, forecaster.changes) == (True, [pytest.approx(200, abs=2)])
        assert forecaster.forecast(2, None)[1]["a"] == pytest.approx(4, abs=1)
        assert forecaster.predict(2, level=0.9).upper.shape == (2, 3)


def test_a_segmentation(table, tmp_path):
    result = sw.segment(table, None, "auto", alpha=0.05)
    assert (list(result.changes), result.method, result.channels[0][0]) == ([200], "trend", "a")
    assert has(result, "intervals statistic threshold reason responses regressors loadings plot")
    assert has(result.segments[0], "start stop coefficients")
    assert result.settings.keys() >= {"aspects", "periods", "erratic", "outliers"}
    assert len(result.records()) == len(result.to_frame()) == 1
    sw.write_report(result, tmp_path / "page.html")
    assert (tmp_path / "page.html").read_text().lower().startswith("<!doctype html>")


@pytest.mark.parametrize(
    ("method", "options"),
    [
        ("trend", {"alpha": 0.01}),
        ("mosum-wald", MOSUM | {"eta": 0.5, "grid": 0.2, "refine": False, "restrict": np.ones((3, 3), bool)}),
        ("mosum-wald", {"threshold": "gumbel", "epsilon": 0.1, "bandwidth": [40, 60], "project": True}),
        ("mosum-score", {"threshold": "bootstrap", "draws": 100, "seed": 1, "recursive": True, "order": 0}),
        ("mosum-score", {"estimator": "direct", "threshold": 4.5, "order": 0}),
        ("factor-var", {"factors": 1, "detector": "wald"}),
        ("factor-var", {"factors": "ratio", "detector": "score", "order": 0}),
        ("tbfl", {"model": "mean", "block": 20, "alpha": 0.01}),
    ],
)
def test_methods_for_a_panel(table, method, options):
    assert pytest.approx(200, abs=20) in list(sw.segment(table, method=method, **options).changes)


@pytest.mark.parametrize(
    ("method", "options"),
    [
        ("factor-regression", {"factors": "ic", "covariates": [0]}),
        (
            "moseg",
            {"bandwidth": 60, "penalty": 1.0, "threshold": 5.0, "eta": 0.5, "grid": 0.1, "alpha": 0.05},
        ),
        ("tbfl", {"model": "regression"}),
    ],
)
def test_methods_for_a_regression(regression, method, options):
    assert pytest.approx(200, abs=20) in list(sw.segment(*regression, method, **options).changes)


def test_forecasts(table, regression):
    options = {"model": "var", "level": 0.9, "order": 1, "window": 50, "history": 300, "period": 12}
    for weights in ("expanding", "current", "linear", "robust", "rolling", "auto"):
        result = sw.forecast(table, None, 2, weights, changes=[200], transform="diff", **options)
        assert (result.lower < result.values).all()
        assert (result.values < result.upper).all()
    assert has(result, "weights blend settings changes plot")
    assert list(result.to_frame())[:6] == ["step", "time", "channel", "value", "lower", "upper"]
    for model in ("factor-var", "fnets", "fnets-unrestricted"):
        assert sw.forecast(table, model=model, factors=1, changes=[]).values.shape == (1, 3)
    assert sw.forecast(*regression, model="factor-regression", future=np.ones((1, 4))).values.shape == (1, 1)
    scores = sw.backtest(table, None, 1, start=300, origins=5, refit_every=5, **options).to_frame()
    assert set(scores) >= {"relative_mse", "standard_error", "rmse", "mae", "coverage"}


def test_networks(rng):
    x = rng.normal(size=(600, 4))
    x[1:, 1] += np.where(np.arange(1, 600) < 300, 0.9, 0) * x[:-1, 0]
    fit = sw.network(x, factors=0, order=1, solver="dantzig", tuning="ebic", precision="adaptive-clime")
    source, target, edge = fit.edges("granger")[0]
    assert (source, target, edge.keys() >= {"weight", "lag", "score"}) == (0, 1, True)
    assert has(fit, "transition idiosyncratic_acv precision long_run names records to_frame plot")
    assert fit.adjacency("contemporaneous").shape == fit.adjacency("long-run").shape == (4, 4)
    assert fit.forecast(2, restricted=False).shape == (2, 4)
    assert sw.network(x, **fit.settings).edges("granger")[0][:2] == (0, 1)
    regimes = sw.network(x, changes=[300], factors="ic5", factor_model="static", folds=1, standardise=True)
    assert (list(regimes.changes), len(regimes.networks)) == ([300], 2)
    assert "vanished" in str(regimes.differences)


def test_regions(rng):
    field = rng.normal(size=(20, 20)) + 5 * np.outer(np.arange(20) >= 8, np.arange(20) >= 12)
    result = sw.regions(field, depth=1, penalty=0, noise=1.0, confidence=0.9)
    assert (tuple(result.change), len(result.leaves)) == ((8, 12), 4)
    assert result.labels.shape == result.fitted.shape == field.shape
    assert has(result, "intervals vanishing_intervals noise to_frame plot")
    assert has(result.tree, "w h cells mean change intervals vanishing_intervals children walk")
    assert {record["kind"] for record in result.records()} == {"split", "region"}
