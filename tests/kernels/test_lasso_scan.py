import numpy as np
import pytest
from sklearn.linear_model import Lasso

from shiftwatch.kernels.lasso_scan import sliding_lasso


@pytest.mark.parametrize("regressors", [5, 60])
def test_each_window_agrees_with_scikit_learn(regressors):
    rng = np.random.default_rng(0)
    x = rng.standard_normal((300, regressors)) + 1
    y = 3 + x[:, 0] - x[:, 1] + rng.standard_normal(300)
    starts, penalties = np.array([2, 3, 10, 49, 200, 260]), np.array([0.3, 0.05])
    betas = np.empty((2, len(starts), regressors + 1))
    sliding_lasso(np.column_stack([np.ones(300), x]), y, starts, 40, penalties, 1e-10, betas)
    for penalty, fits in zip(penalties, betas, strict=True):
        for start, beta in zip(starts, fits, strict=True):
            rows = slice(start, start + 40)
            reference = Lasso(penalty, tol=1e-12, max_iter=100_000).fit(x[rows], y[rows])
            np.testing.assert_allclose(beta, [reference.intercept_, *reference.coef_], atol=1e-6)
