import numpy as np
import pytest

from benchmarks.published.mosum import piecewise_ma, piecewise_var
from shiftwatch.batch.segmentation import fit_segments
from shiftwatch.stats.design import fill_gaps, informative_columns, lagged, standardise
from shiftwatch.stats.factors import factor_number, factors_with_gaps, principal_factors, resolve_factors
from shiftwatch.stats.gaps import bridge_costly_gaps, without_spikes
from shiftwatch.stats.lags import choose_order, companion, stabilised

nan = np.nan


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.mark.parametrize(("offset", "scale"), [(0, 1e-200), (0, 1e300), (1e9, 1)])
def test_standardising_ignores_units(rng, offset, scale):
    x = rng.standard_normal((100, 2))
    ours = standardise(offset + scale * x)
    np.testing.assert_allclose(ours.values, (x - x.mean(axis=0)) / x.std(axis=0), atol=1e-6)
    np.testing.assert_allclose(ours.centre + ours.scale * ours.values, offset + scale * x)


def test_constant_empty_and_collinear_columns_are_not_informative(rng):
    a, b = rng.standard_normal((2, 50))
    table = np.column_stack([np.full(50, 0.1), a, np.full(50, nan), b, 3 + a - b])
    assert informative_columns(standardise(table).values) == [1, 3]


def test_fill_gaps():
    filled = fill_gaps(np.array([[nan, nan], [1, nan], [nan, nan], [3, nan]]))
    assert filled.tolist() == [[1, 0], [1, 0], [2, 0], [3, 0]]


def test_segment_fits_are_in_the_users_units(rng):
    x = 1e6 + piecewise_var(rng, 4000, [2000], [0.5 * np.eye(1), -0.5 * np.eye(1)])
    first, second = fit_segments(lagged(x, 1), x[1:], [2000], skip=1)
    assert (first.start, first.stop, second.stop) == (0, 2000, 4000)
    np.testing.assert_allclose(
        [first.coefficients[0], second.coefficients[0]], [[5e5, 0.5], [1.5e6, -0.5]], rtol=0.1
    )


def test_a_spike_goes_but_a_step_and_a_rare_event_stay(rng):
    x = np.column_stack([rng.standard_normal(200), np.arange(200) == 70])
    x[50, 0], x[100:, 0] = 40, x[100:, 0] + 100
    assert np.argwhere(np.isnan(without_spikes(x))).tolist() == [[50, 0]]


def test_only_gaps_that_cost_many_rows_are_bridged(rng):
    x = rng.standard_normal((200, 2))
    x[10:13, 0] = x[50:100, 1] = x[120:160] = nan
    left = np.flatnonzero(np.isnan(bridge_costly_gaps(x)).any(axis=1))
    assert left.tolist() == [10, 11, 12, *range(120, 160)]


def test_order_is_found_though_a_change_averages_it_away(rng):
    one = np.eye(1)
    series = [piecewise_ma(rng, 1000, [500], [0.7 * one, -0.7 * one], 2) for _ in range(20)]
    assert np.mean([choose_order(x, None, [500]) >= 2 for x in series]) >= 0.95
    assert np.mean([choose_order(x, None, []) == 1 for x in series]) >= 0.7


def test_stabilised_pulls_in_explosive_roots_only():
    assert np.abs(np.linalg.eigvals(companion(stabilised(np.array([[1.5, 0.2]]))))).max() == pytest.approx(1)
    np.testing.assert_array_equal(stabilised(np.array([[1.2, -0.5]])), [[1.2, -0.5]])


def panel(rng, n, p, count):
    x = rng.standard_normal((n, count)) @ rng.standard_normal((count, p)) + rng.standard_normal((n, p))
    return x - x.mean(axis=0)


@pytest.mark.parametrize("shape", [(200, 40), (40, 200)])
def test_principal_factors_give_the_best_low_rank_fit(rng, shape):
    x = panel(rng, *shape, 3)
    ours, (u, s, vt) = principal_factors(x, 3), np.linalg.svd(x, full_matrices=False)
    np.testing.assert_allclose(ours.values @ ours.loadings.T, (u[:, :3] * s[:3]) @ vt[:3], atol=1e-8)
    np.testing.assert_allclose(ours.loadings.T @ ours.loadings, shape[1] * np.eye(3), atol=1e-8)


@pytest.mark.parametrize(
    ("criterion", "count"), [("ic", 0), ("ic", 1), ("ic", 4), ("ratio", 1), ("ratio", 4)]
)
def test_factor_number(rng, criterion, count):
    assert np.mean([factor_number(panel(rng, 300, 50, count), criterion) == count for _ in range(10)]) >= 0.9


def test_the_default_finds_weak_factors_beside_a_strong_one(rng):
    x = rng.standard_normal((1000, 3)) @ rng.uniform(0.2, 0.8, (3, 100)) + rng.standard_normal((1000, 100))
    assert (resolve_factors(x, None), resolve_factors(x, "ratio")) == (3, 1)


def test_factors_of_rows_with_gaps(rng):
    loadings, truth = principal_factors(panel(rng, 100, 30, 2), 2).loadings, rng.standard_normal((20, 2))
    x = np.where(rng.random((20, 30)) < 0.4, nan, truth @ loadings.T)
    x[5] = truth[5] = nan
    np.testing.assert_allclose(factors_with_gaps(x, loadings), truth, atol=0.02)
