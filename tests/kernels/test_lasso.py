import numpy as np
import pytest
from sklearn.linear_model import Lasso

from shiftwatch.kernels.lasso import lasso, lasso_rows


def problem(n, p, correlation=0.0, seed=0):
    rng = np.random.default_rng(seed)
    x = np.sqrt(1 - correlation) * rng.standard_normal((n, p))
    x += np.sqrt(correlation) * rng.standard_normal((n, 1))
    return x, x[:, :3] @ [2.0, -1.0, 0.5] + rng.standard_normal(n)


def solve(x, y, penalties, start=None):
    beta = np.zeros(x.shape[1]) if start is None else start.copy()
    sweeps = lasso(x.T @ x / len(x), x.T @ y / len(x), np.zeros_like(beta) + penalties, beta, 1e-10)
    return beta, sweeps


def assert_optimal(x, y, penalty, beta):
    gradient = x.T @ (y - x @ beta) / len(x)
    np.testing.assert_allclose(gradient[beta != 0], penalty * np.sign(beta[beta != 0]), atol=1e-7)
    assert np.abs(gradient).max() <= penalty + 1e-7


@pytest.mark.parametrize(("n", "p", "correlation"), [(200, 10, 0), (40, 100, 0), (100, 30, 0.9)])
@pytest.mark.parametrize("penalty", [0.02, 0.3])
def test_agrees_with_scikit_learn_and_the_optimality_conditions(n, p, correlation, penalty):
    x, y = problem(n, p, correlation)
    beta, _ = solve(x, y, penalty)
    reference = Lasso(penalty, fit_intercept=False, tol=1e-12, max_iter=100_000).fit(x, y)
    np.testing.assert_allclose(beta, reference.coef_, atol=1e-6)
    assert_optimal(x, y, penalty, beta)


def test_copied_and_empty_columns():
    x, y = problem(50, 8)
    x[:, 4], x[:, 5] = x[:, 0], 0
    beta, _ = solve(x, y, 0.1, start=np.ones(8))
    assert beta[5] == 0
    assert_optimal(x, y, 0.1, beta)


def test_a_warm_start_reaches_the_same_answer_sooner():
    x, y = problem(60, 80, 0.5)
    cold, cold_sweeps = solve(x, y, 0.05)
    warm, warm_sweeps = solve(x, y, 0.05, start=cold + 1e-7 * (cold != 0))
    np.testing.assert_allclose(warm, cold, atol=1e-7)
    assert warm_sweeps < cold_sweeps / 2


def test_zero_penalty_frees_a_coefficient_and_infinite_penalty_removes_it():
    x, y = problem(100, 4)
    beta, _ = solve(x, y, np.array([np.inf, 0, 0, 0]), start=np.ones(4))
    np.testing.assert_allclose(beta, [0, *np.linalg.lstsq(x[:, 1:], y)[0]], atol=1e-8)


@pytest.mark.parametrize("scale", [1e-9, 1e9])
def test_units_do_not_matter(scale):
    x, y = problem(60, 20)
    np.testing.assert_allclose(solve(x, y * scale, 0.1 * scale)[0] / scale, solve(x, y, 0.1)[0], atol=1e-9)


def test_many_responses_are_solved_one_by_one():
    x, y = problem(60, 20)
    responses, betas = np.array([y, -2 * y, 0 * y]), np.ones((3, 20))
    lasso_rows(x.T @ x / 60, responses @ x / 60, np.full((3, 20), 0.1), betas, 1e-10)
    np.testing.assert_allclose(betas, [solve(x, row, 0.1)[0] for row in responses], atol=1e-8)
