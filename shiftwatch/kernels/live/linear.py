"""Row-by-row residuals of a linear model, and MOSEG's sliding lasso.

Plain loops, not BLAS, whose rounding depends on how many rows come at once.
"""

from math import isnan, nan, sqrt

import numpy as np

from shiftwatch.kernels.jit import Floats, Ints, kernel
from shiftwatch.kernels.lasso import lasso

EXACT_FIT = 1e-9  # a smaller residual, in standard deviations of the response, is rounding error
MOST_IMPUTED = 0.1
LASSO_STEP = 16


@kernel
def linear_residuals(x: Floats, y: Floats, weights: Floats, noise: Floats, residuals: Floats) -> None:
    """`y - weights @ x` for standardised rows. A missing x counts as 0 while that adds little noise."""
    for i in range(len(x)):
        for k in range(len(weights)):
            residual, imputed = y[i, k], 0.0
            for j in range(x.shape[1]):
                if isnan(x[i, j]):
                    imputed += weights[k, j] * weights[k, j]
                else:
                    residual -= weights[k, j] * x[i, j]
            residual = 0.0 if abs(residual) < EXACT_FIT else residual
            residuals[i, k] = nan if imputed > MOST_IMPUTED * noise[k] ** 2 + 1e-18 else residual


@kernel
def sliding_contrast(
    x: Floats, residuals: Floats, window: Floats, gram: Floats, change: Floats, seen: Ints, contrasts: Floats
) -> None:
    """Project each row of x on the change of coefficients that the rows before it suggest.

    `window` is a ring of rows (x, residual), and `gram` holds their products. On a grid, a lasso on
    them gives `change`. It is fixed before the row comes, so under no change the projection is independent
    of the row's residual, however much the lasso overfits.
    """
    m = x.shape[1]
    new, penalties = np.empty(m + 1), np.empty(m)
    for i in range(len(x)):
        contrast = 0.0
        for j in range(m + 1):
            value = x[i, j] if j < m else residuals[i, 0]
            new[j] = 0.0 if isnan(value) or isnan(residuals[i, 0]) else min(max(value, -5.0), 5.0)
        for j in range(m):
            contrast += change[0, j] * new[j]
        contrasts[i] = contrast * change[1, 0]
        old = window[seen[0] % len(window)]
        for j in range(m + 1):
            entering, leaving = new[j], old[j]
            for k in range(m):
                gram[j, k] += entering * new[k] - leaving * old[k]
        for j in range(m + 1):
            old[j] = new[j]
        seen[0] += 1
        if seen[0] % LASSO_STEP == 0:
            largest = explained = 0.0
            for j in range(m):
                largest = max(largest, abs(gram[m, j]))
            for j in range(m):
                penalties[j] = largest / 2
            lasso(gram[:m], gram[m], penalties, change[0], 1e-2)
            for j in range(m):
                explained += change[0, j] * gram[m, j] - abs(change[0, j]) * largest / 2
            change[1, 0] = sqrt(min(seen[0], len(window)) / explained) if explained > 1e-12 else 0.0
