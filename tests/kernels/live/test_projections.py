import numpy as np
import pytest
from sklearn.linear_model import Lasso

from shiftwatch.kernels.live.linear import linear_residuals, sliding_contrast
from shiftwatch.kernels.live.pca import track_factors


def test_residuals_impute_only_what_matters_little(rng):
    x, y = rng.normal(size=(9, 3)), rng.normal(size=(9, 2))
    weights, residuals = np.array([[1.0, 0.1, 0.0], [0.0, 2.0, 0.0]]), np.empty((9, 2))
    x[0, 1] = x[1, 2] = np.nan
    linear_residuals(x, y, weights, np.ones(2), residuals)
    expected = y - np.nan_to_num(x) @ weights.T
    expected[0, 1] = np.nan
    np.testing.assert_allclose(residuals, expected)


def test_the_contrast_is_a_lasso_on_the_window_before_the_row(rng):
    x = rng.normal(size=(161, 12))
    residuals = 0.6 * (x[:, [3]] - x[:, [7]]) + 0.5 * rng.normal(size=(161, 1))
    gram, change, contrasts = np.zeros((13, 12)), np.zeros((2, 12)), np.empty(161)
    sliding_contrast(x, residuals, np.zeros((64, 13)), gram, change, np.zeros(1, np.int64), contrasts)
    np.testing.assert_allclose(gram, np.hstack([x, residuals])[-64:].T @ x[-64:], atol=1e-10)
    window, target = x[96:160], residuals[96:160, 0]
    expected = Lasso(np.abs(target @ window).max() / 128, fit_intercept=False).fit(window, target).coef_
    np.testing.assert_allclose(change[0], expected, atol=0.01)
    assert contrasts[160] == pytest.approx(
        x[160] @ expected / np.sqrt(((window @ expected) ** 2).mean()), abs=0.05
    )


def tracked(rows, axes, precision, learn_from):
    factors, left = np.empty((len(rows), len(axes))), np.empty_like(rows)
    track_factors(rows, axes.copy(), axes, precision, np.array([20.0]), learn_from, factors, left)
    return factors, left


def test_online_pca_follows_its_recursion_and_reaches_the_batch_answer(rng):
    true = np.linalg.qr(rng.normal(size=(30, 2)))[0].T
    rows = 0.2 * (5 * rng.normal(size=(1500, 2)) @ true + rng.normal(size=(1500, 30)))
    start = np.linalg.qr((true + 0.05 * rng.normal(size=(2, 30))).T)[0].T.copy()
    axes, expected = start.copy(), start.copy()
    factors, left = tracked(rows, axes, np.eye(2), 0)
    for count, row in enumerate(rows, 21):
        factor = expected @ row
        residual = row - factor @ expected
        expected += np.outer(factor, residual) / count
    np.testing.assert_allclose([*factors[-1], *left[-1]], [*factor, *(row - factor @ start)], atol=1e-10)
    np.testing.assert_allclose(axes, expected, atol=1e-10)
    batch = np.linalg.svd(rows, full_matrices=False)[2][:2]
    np.testing.assert_allclose(axes.T @ axes, batch.T @ batch, atol=0.01)
    np.testing.assert_allclose(axes @ start.T, np.eye(2), atol=0.08)


def test_factors_of_a_row_with_gaps_are_least_squares_on_the_rest(rng):
    axes, row = np.linalg.qr(rng.normal(size=(40, 2)))[0].T.copy(), rng.normal(size=(1, 40))
    row[0, :4] = np.nan
    factors, left = tracked(row, axes, np.eye(2), 1)
    np.testing.assert_allclose(factors[0], np.linalg.lstsq(axes.T[4:], row[0, 4:])[0], atol=1e-3)
    np.testing.assert_array_equal(np.isnan(left), np.isnan(row))
