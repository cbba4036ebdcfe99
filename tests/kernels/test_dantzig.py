import numpy as np
import pytest
from scipy.optimize import linprog

from shiftwatch.kernels.dantzig import least_l1


def solve(matrix, lower, upper):
    beta = np.empty(matrix.shape[1])
    return beta if least_l1(matrix, matrix.T.copy(), lower, upper, beta) else None


def reference(matrix, lower, upper):
    both = np.hstack([matrix, -matrix])
    bounds = np.concatenate([upper, -lower])
    finite = np.isfinite(bounds)
    return linprog(np.ones(both.shape[1]), np.vstack([both, -both])[finite], bounds[finite]).fun


def problem(rng, kind):
    p = rng.integers(2, 30)
    if kind == "one-sided":
        return rng.standard_normal((2 * p, p)), np.full(2 * p, -np.inf), rng.normal(1, 1, 2 * p)
    x = rng.standard_normal((p // 2 + 1 if kind == "singular" else 3 * p, p))
    x += x[:, :1]
    gram = np.round(x.T @ x / len(x)) if kind == "ties" else x.T @ x / len(x)
    target = np.eye(p)[0] if kind == "ties" else rng.standard_normal(p)
    bound = rng.choice([0, 0.01, 0.1, 0.5, 1])
    return gram, target - bound, target + bound


@pytest.mark.parametrize("kind", ["definite", "singular", "ties", "one-sided"])
def test_matches_a_general_solver(kind):
    rng = np.random.default_rng(0)
    solved = 0
    for _ in range(60):
        matrix, lower, upper = problem(rng, kind)
        beta, least = solve(matrix, lower, upper), reference(matrix, lower, upper)
        assert (beta is None) == (least is None)
        if beta is not None:
            solved += 1
            assert np.abs(beta).sum() == pytest.approx(least, rel=1e-6, abs=1e-9)
            assert (matrix @ beta >= lower - 1e-6).all()
            assert (matrix @ beta <= upper + 1e-6).all()
    assert solved >= 5


def test_on_the_identity_it_is_soft_thresholding():
    target = np.array([2.0, -0.3, -1.0])
    np.testing.assert_allclose(solve(np.eye(3), target - 0.5, target + 0.5), [1.5, 0, -0.5])
