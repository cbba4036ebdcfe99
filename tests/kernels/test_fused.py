import numpy as np
import pytest
from scipy.optimize import lsq_linear

from shiftwatch.kernels.fused import block_fused_lasso, fuse


def generalised_lasso(gram, cross, penalised, bounds):
    """Minimise b'Gb / 2 - c'b + sum(bounds * |penalised @ b|), through its dual: bounded least squares."""
    root = np.linalg.inv(np.linalg.cholesky(gram))
    dual = lsq_linear(root @ penalised.T, root @ cross, (-bounds, bounds), method="bvls", tol=1e-14).x
    return np.linalg.solve(gram, cross - penalised.T @ dual)


@pytest.mark.parametrize("penalty", [0.01, 1.0, 100.0])
@pytest.mark.parametrize("n", [2, 30])
def test_fuse_reaches_the_minimum(n, penalty):
    rng = np.random.default_rng(n)
    values, weights = rng.standard_normal(n).cumsum(), rng.uniform(0.1, 5, n)
    steps = np.diff(np.eye(n), axis=0)
    expected = generalised_lasso(np.diag(weights), weights * values, steps, np.full(n - 1, penalty))
    fuse(values, weights, penalty, np.empty((5, 2 * n)))
    np.testing.assert_allclose(values, expected, atol=1e-9)


def test_block_fused_lasso_reaches_the_minimum_and_keeps_forbidden_coefficients_at_zero():
    rng = np.random.default_rng(0)
    x = rng.standard_normal((8, 15, 3)) + rng.standard_normal((8, 15, 1))
    y = x[..., 0] * np.repeat([1, -1], 4)[:, None] + rng.standard_normal((8, 15))
    grams, cross = np.einsum("itj,itl->jli", x, x, order="C"), np.einsum("itj,it->ji", x, y)
    allowed, betas = np.array([[True, True, True], [False, True, True]]), np.zeros((2, 3, 8))
    block_fused_lasso(grams, np.array([cross, cross], order="C"), allowed, 4.0, 0.1, betas, 1e-22)

    gram = np.einsum("jli,ik->jilk", grams, np.eye(8)).reshape(24, 24)
    penalised = np.vstack([np.kron(np.eye(3), np.diff(np.eye(8), axis=0)), np.eye(24)])
    bounds = np.concatenate([np.full(21, 4.0), 0.1 * gram.diagonal()])
    expected = generalised_lasso(gram, cross.ravel(), penalised, bounds)
    np.testing.assert_allclose(betas[0].ravel(), expected, atol=1e-7)
    assert not betas[1, 0].any()
    assert betas[1, 1:].any()
