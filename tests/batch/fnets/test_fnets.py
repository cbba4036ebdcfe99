import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy.linalg import toeplitz

import shiftwatch as sw
from benchmarks.published.network import common_part, forecast_errors, sparse_var
from shiftwatch.batch.fnets import forecast_fnets
from shiftwatch.batch.fnets.adjustment import CRITERIA, factor_number
from shiftwatch.batch.fnets.sparsity import adaptive_threshold
from shiftwatch.batch.fnets.tuning import descend
from shiftwatch.data.panel import as_panel


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def with_factors(rng, n=500, p=40):
    own, matrix = sparse_var(rng, n, p)
    return own + common_part(rng, n, p)[0], matrix


def chain(rng, n=1500, weight=0.5):
    """a drives b, and the surprises of c and d move together."""
    x = rng.standard_normal((n, 5))
    x[:, 3] += 0.75 * x[:, 2]
    x[1:, 1] += weight * x[:-1, 0]
    return pd.DataFrame(x, columns=list("abcde"))


def pairs(edges):
    return {edge[:2] for edge in edges}


def test_dynamic_adjustment_follows_the_formulas(rng):
    x, m = with_factors(rng, 200, 12)[0], 7
    centred = x - x.mean(axis=0)
    acv = {lag: centred[: 200 - lag].T @ centred[lag:] / 200 for lag in range(m + 1)}
    acv |= {-lag: acv[lag].T for lag in range(1, m + 1)}
    expected = np.array([acv[lag] for lag in range(3)], dtype=complex)
    for frequency in 2 * np.pi * np.arange(-m, m + 1) / (2 * m + 1):
        density = sum((1 - abs(lag) / m) * acv[lag] * np.exp(-1j * lag * frequency) for lag in acv)
        strengths, axes = np.linalg.eigh(density)
        common = (axes[:, -2:] * strengths[-2:]) @ axes[:, -2:].conj().T
        expected -= [common * np.exp(1j * lag * frequency) / (2 * m + 1) for lag in range(3)]
    fit = sw.network(x, factors=2, bandwidth=m, order=2, penalty=0.3)
    np.testing.assert_allclose(fit.idiosyncratic_acv, expected, atol=1e-10)


@pytest.mark.parametrize(("solver", "bound"), [("lasso", 0.05), ("dantzig", 0.1)])
def test_the_penalty_is_that_of_the_thesis(rng, solver, bound):
    x = 3 * sparse_var(rng, 300, 8, order=2)[0]
    fit = sw.network(x, factors=0, order=2, penalty=0.1, solver=solver, threshold=False)
    zero, one, two = fit.idiosyncratic_acv
    gradient = np.vstack([one, two]) - np.block([[zero, one.T], [one, zero]]) @ np.hstack(fit.transition).T
    assert np.abs(gradient).max() == pytest.approx(bound, rel=1e-3)
    at_rest = np.eye(8) - fit.transition.sum(axis=0)
    np.testing.assert_allclose(fit.long_run, 2 * np.pi * at_rest.T @ fit.precision @ at_rest, atol=1e-12)


@pytest.mark.parametrize("criterion", CRITERIA)
def test_each_criterion_counts_the_factors(rng, criterion):
    series = [
        rng.standard_normal((300, 2)) @ rng.normal(size=(2, 40)) + rng.normal(size=(300, 40))
        for _ in range(4)
    ]
    for bandwidth in (None, 6):
        assert sum(factor_number(x, bandwidth).counts[criterion] == 2 for x in series) >= 3


@pytest.mark.parametrize(
    "options",
    [{}, {"solver": "dantzig"}, {"tuning": "ebic"}, {"factor_model": "static"}, {"folds": 2}],
    ids=str,
)
def test_finds_the_granger_network_behind_factors(rng, options):
    found = false = true = 0
    for _ in range(3):
        x, matrix = with_factors(rng, 700)
        edges = (sw.network(x, **options).transition != 0).any(axis=0)
        found, false, true = (
            found + edges[matrix != 0].sum(),
            false + edges[matrix == 0].sum(),
            true + (matrix != 0).sum(),
        )
    assert found > 0.88 * true
    assert false < 0.2 * true


def test_a_search_passes_an_early_rise_and_ends_among_dense_fits():
    losses, sizes = [5, 5.1, 5.2, 5.3, 5.4, 4, 3, 4, 5, 2], [0, 0.1, 0.2, 0.3, 0.5, 1, 2, 5, 9, 20]
    curve = descend(lambda k: (losses[k], sizes[k]), range(10))
    assert (curve.best, curve.losses.tolist()) == (6, losses[:9])


def test_no_fit_to_a_short_series_is_left_nearly_empty(rng):
    for _ in range(10):
        own, matrix = sparse_var(rng, 200, 50, normed=True)
        x = own + common_part(rng, 200, 50, swapped=True)[0]
        fit = sw.network(x, order=1, factor_model="dynamic", threshold=False, eta=0.2)
        assert np.mean(fit.transition[0][matrix != 0] != 0) > 0.5


def test_the_chosen_eta_suits_the_whole_sample_better_than_that_of_a_half(rng):
    precision = toeplitz(np.pad([1, 0.6, 0.3], (0, 37)))
    errors = np.zeros(2)
    for _ in range(3):
        x = sparse_var(rng, 400, 40, precision=precision)[0]
        fit = sw.network(x, factors=0, order=1, threshold=False)
        half = sw.network(x, **fit.settings | {"eta": np.sqrt(2) * fit.settings["eta"]})
        errors += [np.linalg.norm(each.precision - precision) for each in (fit, half)]
    assert errors[0] < errors[1]


def test_the_result_holds_what_each_choice_was_made_from(rng):
    fit = sw.network(1000 * with_factors(rng)[0])
    tuning, settings = fit.tuning, fit.settings
    assert list(tuning.factors.counts) == list(CRITERIA)
    assert tuning.factors.counts["ic5"] == settings["factors"]
    path = tuning.factors.paths["ic5"]
    assert settings["factors"] in path.counts[path.variances == 0]
    assert min(tuning.penalty, key=lambda order: tuning.penalty[order].losses.min()) == settings["order"]
    assert (tuning.penalty[settings["order"]].best, tuning.eta.best) == (settings["penalty"], settings["eta"])
    given = sw.network(with_factors(rng)[0], **settings).tuning
    assert (given.factors, given.penalty, given.eta) == (None, {}, None)


def test_persistent_factors_are_removed_statically(rng):
    own, matrix = sparse_var(rng, 500, 40)
    factors = rng.standard_normal((500, 2))
    for t in range(1, 500):
        factors[t] += 0.9 * factors[t - 1]
    fit = sw.network(own + factors @ rng.uniform(-1, 1, (2, 40)))
    assert fit.settings["factor_model"] == "static"
    assert np.mean(fit.transition[0][matrix != 0] != 0) > 0.85


def test_noise_alone_seldom_has_an_edge(rng):
    fits = [sw.network(rng.standard_t(5, (300, 15))) for _ in range(30)]
    for kind in ("granger", "contemporaneous"):
        assert np.mean([bool(fit.edges(kind)) for fit in fits]) <= 0.2


@pytest.mark.parametrize("tuning", ["cv", "ebic"])
@pytest.mark.parametrize("order", [1, 3])
def test_finds_the_order(rng, order, tuning):
    fits = [sw.network(sparse_var(rng, 400, 15, order)[0], factors=0, tuning=tuning) for _ in range(10)]
    assert sum(fit.settings["order"] == order for fit in fits) >= 9


@pytest.mark.parametrize("precision", ["clime", "adaptive-clime"])
def test_three_named_networks_that_networkx_reads(rng, precision):
    fit = sw.network(chain(rng), precision=precision, alpha=0.001)
    graph = nx.DiGraph(fit.edges("granger"))
    assert list(graph.edges) == [("a", "b")]
    assert graph["a"]["b"]["weight"] == fit.transition[0][1, 0] == pytest.approx(0.5, abs=0.08)
    assert pairs(fit.edges("contemporaneous")) == {("c", "d")}
    assert fit.adjacency("contemporaneous")[2, 3] == pytest.approx(0.6, abs=0.08)
    assert fit.adjacency()[1, 0] == pytest.approx(0.5 / np.sqrt(1.25), abs=0.08)
    assert pairs(fit.edges("long-run")) == {("a", "b"), ("c", "d")}
    assert len(nx.from_pandas_edgelist(fit.to_frame(), create_using=nx.MultiDiGraph).edges) == 4


def test_adaptive_threshold_falls_in_the_gap(rng):
    entries = np.concatenate([np.zeros(2000), rng.exponential(0.01, 300), rng.uniform(0.2, 0.3, 50)])
    assert 0.005 < adaptive_threshold(entries) < 0.2
    assert adaptive_threshold(np.zeros(9)) == 0


def test_results_follow_the_users_units(rng):
    x, units = chain(rng), np.array([1e-6, 1.0, 1e4, 1e9, 3.0])
    plain, scaled = sw.network(x, standardise=True), sw.network(x * units + 1e3 * units)
    np.testing.assert_allclose(scaled.transition, plain.transition * units[:, None] / units, rtol=1e-6)
    np.testing.assert_allclose(scaled.precision, plain.precision / np.outer(units, units), rtol=1e-6)
    np.testing.assert_allclose(scaled.forecast(2), (plain.forecast(2) + 1e3) * units, rtol=1e-9)


def test_settings_repeat_the_fit_on_any_number_of_threads(rng, monkeypatch):
    x = with_factors(rng)[0]
    fit = sw.network(x)
    monkeypatch.setenv("SHIFTWATCH_THREADS", "1")
    again = sw.network(x, **fit.settings)
    np.testing.assert_allclose(again.long_run, fit.long_run, atol=1e-6)


def test_gaps_copies_and_stuck_channels_do_no_harm(rng):
    x = chain(rng).assign(stuck=7.0, empty=np.nan, copy=lambda x: x.e, late=lambda x: x.e[::-1].to_numpy())
    x.loc[:900, "late"] = 0.0
    x.loc[rng.random(len(x)) < 0.1, "b"] = np.nan
    fit = sw.network(x, alpha=0.001)
    assert pairs(fit.edges()) == {("a", "b")}
    assert ("c", "d") in pairs(fit.edges("contemporaneous"))
    assert fit.forecast()[0, 5] == 7.0
    assert np.isfinite(fit.long_run).all()


@pytest.mark.parametrize("options", [{}, {"solver": "dantzig", "precision": "adaptive-clime", "factors": 2}])
def test_more_channels_than_rows(rng, options):
    fit = sw.network(with_factors(rng, 40, 60)[0], threshold=False, **options)
    assert np.linalg.eigvalsh(fit.precision).min() > 0
    assert np.abs(fit.forecast(3, restricted=False)).max() < 10


def test_both_forecasts_near_the_best_predictor(rng):
    assert np.mean([forecast_errors(rng, 500, 40) for _ in range(8)], axis=0).max() < 0.5


def test_forecasts_run_the_var_ahead_and_know_their_error(rng):
    x = rng.standard_normal((3000, 2))
    for t in range(2, len(x)):
        x[t, 0] += 0.8 * x[t - 2, 0]
    values, deviations = forecast_fnets(as_panel(x + 5), 4, order=2)
    np.testing.assert_allclose(values[:, 0] - 5, np.outer([0.8, 0.64], x[-2:, 0]).ravel(), atol=0.25)
    np.testing.assert_allclose(deviations[:, 0], [1, 1, 1.28, 1.28], rtol=0.15)


def test_forecasts_of_growing_or_nearly_empty_series_stay_in_range(rng):
    growing = 1.05 ** np.arange(80)[:, None] + rng.standard_normal((80, 3))
    for x in (growing, rng.poisson(0.03, (90, 30))):
        fit = sw.network(x, factors=2 * (x is not growing))
        assert np.abs(fit.forecast(500, restricted=False)).max() < 3 * x.max()


def test_lists_the_edges_that_differ_between_regimes(rng):
    x = pd.concat([chain(rng, 800, weight) for weight in (0, 0.5, 0.5, -0.5, 0)], ignore_index=True)
    regimes = sw.network(x, changes=[800, 1600, 2400, 3200], alpha=0.001)
    table = regimes.to_frame().query("network != 'long-run'")
    assert table[["change", "source", "target", "how"]].to_numpy().tolist() == [
        [800, "a", "b", "appeared"],
        [2400, "a", "b", "changed sign"],
        [3200, "a", "b", "vanished"],
    ]
    assert len(regimes.networks) == 5
    assert sw.network(x, changes=[]).differences == []


def test_a_false_change_seldom_shows_a_difference(rng):
    fits = [sw.network(with_factors(rng, 500, 20)[0], changes=250) for _ in range(12)]
    assert np.mean([bool(fit.differences) for fit in fits]) <= 0.25


@pytest.mark.parametrize(
    ("shape", "options", "message"),
    [
        ((39, 3), {}, "at least 40 rows"),
        ((100,), {}, "2 to 1,000 channels"),
        ((50, 1001), {}, "2 to 1,000 channels"),
        ((50, 3, 2), {}, "rows x channels"),
        ((100, 3), {"changes": [90]}, "rows 90 to 99"),
        ((100, 3), {"changes": [100]}, "changes"),
        ((100, 3), {"changes": "some"}, "changes"),
        ((100, 3), {"changes": [50], "order": 10}, "in rows 0 to 49: order"),
        ((100, 3), {"factors": 3}, "factors"),
        ((100, 3), {"factors": "aic"}, "ic1"),
        ((100, 3), {"order": 0}, "order"),
        ((100, 3), {"penalty": float("nan")}, "penalty"),
        ((100, 3), {"eta": 1}, "eta"),
        ((100, 3), {"alpha": 2}, "alpha"),
        ((100, 3), {"folds": 3}, "folds"),
        ((100, 3), {"solver": "ridge"}, "solver"),
        ((100, 3), {"bandwidth": 5, "factor_model": "static"}, "dynamic"),
    ],
)
def test_bad_input_is_named(rng, shape, options, message):
    with pytest.raises(sw.InputError, match=message):
        sw.network(rng.standard_normal(shape), **options)


def test_channels_must_vary():
    with pytest.raises(sw.InputError, match="2 channels that vary"):
        sw.network(np.ones((50, 3)))
