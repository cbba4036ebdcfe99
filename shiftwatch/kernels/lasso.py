"""The lasso on a Gram matrix, by coordinate descent from a warm start.

Every function minimises `b'Gb / 2 - c'b + sum(penalties * |b|)`. With `G = X'X / n` and `c = X'y / n`
that is `|y - Xb|^2 / (2n) + sum(penalties * |b|)`. A penalty of 0 leaves its coefficient free, and an
infinite one holds it at 0, as does a column of zeros. G may be singular.
"""

import numpy as np

from shiftwatch.kernels.jit import Floats, kernel

MAX_SWEEPS = 10_000


@kernel
def lasso(gram: Floats, cross: Floats, penalties: Floats, beta: Floats, tolerance: float) -> int:
    """Move `beta` from where it is to the minimum, and return the number of sweeps.

    It stops when no step changes the fitted values by more than `tolerance` times the size of the
    best one-regressor fit. 1e-3 serves a scan, and 1e-8 is exact for most purposes.
    """
    gradient = cross.copy()
    best_gain = 0.0
    for j in range(len(beta)):
        if not (gram[j, j] > 0 and penalties[j] < np.inf):
            beta[j] = 0.0
            continue
        best_gain = max(best_gain, cross[j] * cross[j] / gram[j, j])
        if beta[j] != 0:
            weight = beta[j]
            for i in range(len(beta)):
                gradient[i] -= weight * gram[j, i]
    if best_gain == 0:
        beta[:] = 0.0
        return 0
    return descend(gram, gradient, penalties, beta, tolerance * tolerance * best_gain)


@kernel
def lasso_rows(gram: Floats, crosses: Floats, penalties: Floats, betas: Floats, tolerance: float) -> None:
    """One lasso for each row of `crosses`, `penalties` and `betas`, all on the same Gram matrix."""
    for row in range(len(betas)):
        lasso(gram, crosses[row], penalties[row], betas[row], tolerance)


@kernel
def descend(gram: Floats, gradient: Floats, penalties: Floats, beta: Floats, least_gain: float) -> int:
    """The lasso for a caller who keeps `gradient = cross - gram @ beta`. Both are updated in place.

    It stops when a sweep over all coefficients has no step with `gram[j, j] * step^2 > least_gain`.
    """
    everything = True
    for sweep in range(MAX_SWEEPS):
        largest = 0.0
        for j in range(len(beta)):
            old = beta[j]
            if old == 0 and not (everything and abs(gradient[j]) > penalties[j]):
                continue
            curvature = gram[j, j]
            pull = gradient[j] + curvature * old
            excess = abs(pull) - penalties[j]
            new = np.copysign(excess, pull) / curvature if excess > 0 and curvature > 0 else 0.0
            step = new - old
            if step != 0:
                beta[j] = new
                largest = max(largest, curvature * step * step)
                for i in range(len(beta)):
                    gradient[i] -= step * gram[j, i]
        settled = largest <= least_gain
        if settled and everything:
            return sweep + 1
        everything = settled  # between full sweeps, only the nonzero coefficients move
    return MAX_SWEEPS
