import numpy as np
import pandas as pd
import pytest

import shiftwatch as sw
from benchmarks.published.factor import factor_panel, flipping_response
from benchmarks.published.frame import covering
from benchmarks.published.mosum import piecewise_var, transition
from shiftwatch.batch.mosum.scan import local_maxima, long_runs

both = pytest.mark.parametrize("method", ["mosum-score", "mosum-wald"])


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def flipping(rng, p=3, strength=1.0):
    return piecewise_var(rng, 900, [300, 600], [transition(p, s * strength) for s in (1, -1, 1)])


def near(found, truth, rows):
    return len(found) == len(truth) and np.abs(np.subtract(found, truth)).max() <= rows


@both
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"epsilon": 0.3, "bandwidth": 120},
        {"bandwidth": [60, 120], "grid": 0.25},
        {"estimator": "direct", "bandwidth": 120},
        {"project": True},
        {"restrict": np.eye(3)},
        {"refine": False, "bandwidth": 120, "eta": 0.9},
    ],
    ids=lambda options: "-".join(options),
)
def test_finds_the_changes_of_a_var(rng, method, options):
    found = [sw.segment(flipping(rng), method=method, **options).changes for _ in range(10)]
    assert np.mean([covering([300, 600], changes, 900) for changes in found]) >= 0.95


@both
@pytest.mark.parametrize(("strength", "p"), [(0.4, 1), (0.4, 5), (0.9, 3), (1.0, 3)])
def test_keeps_its_level(rng, method, strength, p):
    series = (piecewise_var(rng, 600, [], [strength * np.eye(p)]) for _ in range(60))
    assert np.mean([bool(sw.segment(x, method=method).changes) for x in series]) <= 0.1


@both
def test_keeps_its_level_with_heavy_tails_spikes_and_gaps(rng, method):
    series = rng.standard_t(3, (60, 600, 2))
    series[:, 200, 0], series[:, 400, 1], series[rng.random(series.shape) < 0.03] = 9e37, -100, np.nan
    assert np.mean([bool(sw.segment(x, method=method).changes) for x in series]) <= 0.1


def test_the_printed_threshold_is_passed_by_noise_and_the_analytic_one_is_not(rng):
    series = rng.standard_normal((20, 900, 4))
    for threshold, low, high in (("gumbel", 0.9, 1), ("analytic", 0, 0.15)):
        results = [
            sw.segment(x, method="mosum-score", order=1, bandwidth=124, threshold=threshold) for x in series
        ]
        assert low <= np.mean([np.nanmax(r.statistic) > r.threshold for r in results]) <= high


@pytest.mark.parametrize("regression", [False, True])
def test_the_bootstrap_agrees_with_the_analytic_threshold_and_repeats(rng, regression):
    x = rng.standard_normal((400, 2))
    given = {"y": rng.standard_normal(400) if regression else None, "method": "mosum-wald", "bandwidth": 80}
    first, again, other = (
        sw.segment(x, **given, threshold="bootstrap", draws=200, seed=s) for s in (1, 1, 2)
    )
    assert first.threshold == again.threshold != other.threshold
    assert first.threshold == pytest.approx(sw.segment(x, **given).threshold, rel=0.1)


def test_intervals_cover(rng):
    results = [sw.segment(flipping(rng, strength=0.7), method="mosum-wald", order=1) for _ in range(60)]
    covered = [any(a <= true <= b for a, b in r.intervals) for r in results for true in (300, 600)]
    assert np.mean(covered) >= 0.9
    assert np.median([b - a for r in results for a, b in r.intervals]) <= 40


def test_recursion_finds_changes_that_one_fit_hides(rng):
    steps = [200, 400, 600]
    series = [
        (x, np.repeat([0, 1, 30, 31], 200) * x + noise) for x, noise in rng.standard_normal((10, 2, 800))
    ]
    for recursive, low, high in ((False, 0, 0.3), (True, 0.9, 1)):
        found = [sw.segment(x, y, "mosum-score", recursive=recursive).changes for x, y in series]
        assert low <= np.mean([near(changes, steps, 30) for changes in found]) <= high


@pytest.mark.parametrize("size", [5, 1e3, 1e5])
def test_a_step_of_any_size_is_one_change_in_its_channel(rng, size):
    x = piecewise_var(rng, 600, [], [0.5 * np.eye(3)])
    x[250:, 1] += size
    result = sw.segment(pd.DataFrame(x, columns=list("abc")), method="mosum-wald")
    assert (result.changes, result.channels[0][0]) == ([250], "b")
    assert result.segments[1].coefficients[1, 2] == pytest.approx(0.5, abs=0.15)


def test_a_noiseless_step():
    result = sw.segment(np.repeat([1.0, 2.0], 100), method="mosum-wald")
    assert (result.changes, result.intervals) == ([100], [(100, 100)])


@both
def test_regression(rng, method):
    x = pd.DataFrame(
        rng.standard_normal((800, 3)), columns=list("abc"), index=pd.date_range("2020", periods=800)
    )
    y = 10 + 2 * x.a + np.where(np.arange(800) < 500, 1, -1) * x.c + rng.standard_normal(800)
    result = sw.segment(x, y.rename("sales"), method)
    assert near(result.changes, [500], 8)
    assert (result.channels[0][0], result.responses) == ("c", ("sales",))
    assert result.regressors == ("intercept", "a", "b", "c")
    np.testing.assert_allclose(result.segments[1].coefficients, [[10, 2, 0, -1]], atol=0.2)
    assert result.to_frame().change_time.tolist() == [x.index[result.changes[0]]]
    assert sw.segment(x, y, method, project=[True, True, False]).changes == []
    assert sw.segment(x, y, method, restrict=[True, False, True]).segments[0].coefficients[0, 2] == 0


def test_dependent_errors_bring_lags_instead_of_false_changes(rng):
    results = []
    for _ in range(20):
        x = piecewise_var(rng, 800, [], [0.8 * np.eye(3)])
        results.append(sw.segment(x[:, :2], x.sum(axis=1), "mosum-wald"))
    assert np.mean([r.settings["order"] == 1 and not r.changes for r in results]) >= 0.85


def test_rows_are_counted_as_the_user_counts_them(rng):
    x = rng.standard_normal(600)
    x[400:] += 8
    x[100:200] = x[395:400] = np.nan
    result = sw.segment(x, method="mosum-wald", order=0, bandwidth=50)
    assert (result.changes, result.intervals, np.nanargmax(result.statistic)) == ([400], [(395, 400)], 400)
    assert result.settings["skipped_rows"] == 105


@both
def test_units_constants_and_copies_change_nothing(rng, method):
    x = flipping(rng)
    awkward = np.column_stack([1e9 + x[:, 0], 1e-150 * x[:, 1:], np.full(900, 0.1), x[:, 1] - x[:, 2]])
    result = sw.segment(awkward, method=method)
    assert (result.changes, result.settings["dropped"]) == (sw.segment(x, method=method).changes, [3, 4])


@pytest.mark.parametrize("method", ["mosum-score", "mosum-wald", "factor-var"])
def test_constant_data_has_no_changes(method):
    result = sw.segment(np.full((100, 3), 2.5), method=method)
    assert (result.changes, result.segments[0].coefficients.tolist()) == ([], [[2.5]] * 3)
    assert result.to_frame().empty


@pytest.mark.parametrize("grid", [None, 0.14])
def test_the_direct_statistic_is_the_same_in_pieces(rng, monkeypatch, grid):
    x, options = flipping(rng), {"method": "mosum-wald", "estimator": "direct", "bandwidth": 50, "grid": grid}
    whole = sw.segment(x, **options).statistic
    monkeypatch.setattr("shiftwatch.batch.mosum.scan.SPLITS_AT_ONCE", 130)
    np.testing.assert_allclose(sw.segment(x, **options).statistic, whole)


def test_the_criteria():
    path = np.array([np.nan, 5, 1, 3, 4, 3, 3.5, 3, 1, np.nan])
    assert long_runs(path, 2, 3) == [4]
    assert [local_maxima(path, 2, reach) for reach in (1, 2, 3)] == [[1, 4, 6], [1, 4], [1]]


@pytest.mark.parametrize(
    "options", [{}, {"factors": "ic", "detector": "score"}, {"factors": 2, "recursive": True}]
)
def test_factor_var(rng, options):
    x, _, _ = factor_panel(rng, 800, 100, 2, (1, -1), [500])
    x[rng.random(x.shape) < 0.05] = np.nan
    result = sw.segment(x, method="factor-var", **options)
    assert near(result.changes, [500], 15)
    assert (result.responses, result.loadings.shape) == (("factor 1", "factor 2"), (100, 2))


def test_factor_regression(rng):
    x, factors, _ = factor_panel(rng, 600, 40, 2, (0.5,), [])
    y = flipping_response(rng, factors, [200])
    y[1::2] = np.nan  # a response that comes less often than the panel
    assert near(sw.segment(x, y, "factor-regression").changes, [200], 4)


def test_covariates_bypass_the_factors(rng):
    x = pd.DataFrame(factor_panel(rng, 600, 40, 2, (0.5,), [])[0]).assign(price=rng.standard_normal(600))
    result = sw.segment(
        x, flipping_response(rng, x[["price"]].values, [200]), "factor-regression", covariates="price"
    )
    assert near(result.changes, [200], 10)
    assert (result.channels[0][0], result.regressors[-1]) == ("price", "price")


@pytest.mark.parametrize(
    ("shape", "options", "message"),
    [
        ((12, 3), {}, "at least 18 complete rows, not 11"),
        ((0, 3), {}, "X holds no numbers"),
        ((300, 120), {}, "method factor-var"),
        ((100, 2), {"bandwidth": 60}, "bandwidth must be from 7 .* to 49"),
        ((100, 2), {"bandwith": 20}, "Did you mean bandwidth"),
        ((100, 2), {"order": 1.5}, "order must be a whole number"),
        ((100, 2), {"alpha": 5}, "alpha must be a number between 0 and 1"),
        ((100, 2), {"eta": 0.2, "epsilon": 0.2}, "only one"),
        ((100, 2), {"threshold": "bootstrap", "draws": 5}, "too few"),
        ((100, 2), {"restrict": [[1, 0]]}, "a row for each of the 2 responses"),
        ((100, 2), {"y": np.arange(99)}, "X has 100 rows and y has 99"),
        ((100, 2), {"y": np.arange(100), "project": True}, "project must be a table"),
        ((100, 2), {"method": "mosum"}, "method must be one of"),
        ((100, 2), {"method": "mosum-wald", "recursive": True}, "score statistic only"),
        ((100, 2), {"method": "factor-regression"}, "needs y"),
        ((100, 2), {"method": "factor-var", "y": np.arange(100)}, "takes no y"),
        ((100, 2), {"method": "factor-var", "factors": 3}, "factors must be a whole number from 1 to 2"),
        ((100, 2), {"method": "factor-regression", "y": np.arange(100), "covariates": ["u"]}, "not a column"),
    ],
)
def test_bad_input_says_what_to_change(rng, shape, options, message):
    with pytest.raises(sw.InputError, match=message):
        sw.segment(rng.standard_normal(shape), **{"method": "mosum-score"} | options)
