"""Step 2: a sparse VAR from autocovariances, and its order and penalty (thesis 6.2.3.2 and 6.3.3)."""

from collections.abc import Callable, Sequence
from math import inf, lgamma, log, sqrt

import numpy as np

from shiftwatch.batch.fnets.adjustment import Moments
from shiftwatch.batch.fnets.evidence import Equations
from shiftwatch.batch.fnets.sparsity import adaptive_threshold, dantzig, definite, in_parts
from shiftwatch.batch.fnets.tuning import Curve, Trial, descend, entries_a_row
from shiftwatch.kernels.lasso import lasso_rows
from shiftwatch.parallel import with_progress
from shiftwatch.stats.design import Floats

PENALTY_SHARES = np.geomspace(1.0, 1e-3, 31)
SEARCH_TOLERANCE, FINAL_TOLERANCE = 1e-3, 1e-7
ROUNDING = 1e-9
ORDER_PRICE = 2.0  # a further lag must gain what one needless coefficient would cost
EBIC_ALPHA = 0.5


def yule_walker(acv: Floats, order: int) -> Equations:
    """The equations (6.10). Coefficients are laid out as `[A_1, ..., A_order]`, a row for each response."""
    gram = np.block([[acv[i - j] if i >= j else acv[j - i].T for j in range(order)] for i in range(order)])
    return Equations(
        definite(gram), np.hstack([lag.T for lag in acv[1 : order + 1]]).copy(), acv[0].diagonal()
    )


def as_transition(betas: Floats) -> Floats:
    """`[A_1, ..., A_order]` as an array `[lag - 1, response, regressor]`."""
    return np.stack(np.hsplit(betas, betas.shape[1] // len(betas)))


class SparseFit:
    """The lasso (6.11), each started from the last, or the Dantzig selector (6.12)."""

    def __init__(self, moments: Moments, order: int, solver: str) -> None:
        self._equations, self._solver = yule_walker(moments.idiosyncratic, order), solver
        self._last = np.zeros(self._equations.crosses.shape)

    def at(self, penalty: float, tolerance: float = SEARCH_TOLERANCE) -> Floats:
        gram, crosses, betas = self._equations.gram, self._equations.crosses, self._last
        if self._solver == "dantzig":
            return dantzig(gram, crosses, penalty)
        weights = np.full(betas.shape, penalty / 2)
        in_parts(
            lambda rows: lasso_rows(gram, crosses[rows], weights[rows], betas[rows], tolerance), len(betas)
        )
        return betas.copy()


def penalty_grid(moments: Moments, solver: str) -> Floats:
    """Falling penalties, from the least that leaves no coefficient."""
    largest = max(np.abs(moments.idiosyncratic[1:]).max(), ROUNDING)
    return largest * (2 if solver == "lasso" else 1) * PENALTY_SHARES


def thresholded(betas: Floats) -> Floats:
    return np.where(np.abs(betas) > adaptive_threshold(betas), betas, 0.0)


def cross_validation(folds: Sequence[tuple[Moments, Moments]], solver: str, order: int) -> Trial:
    """The error of prediction on each fold's second half, of the fit to its first."""
    pairs = [(SparseFit(train, order, solver), yule_walker(test.untapered, order)) for train, test in folds]
    noisier = sqrt(2 * len(folds))  # a half's moments against the whole sample's, so it needs more penalty

    price = ORDER_PRICE * order * sum(test.untapered[0].diagonal().mean() / test.rows for _, test in folds)

    def trial(penalty: float) -> tuple[float, float]:
        fits = [train.at(noisier * penalty) for train, _ in pairs]
        errors = np.array([test.errors(fit) for fit, (_, test) in zip(fits, pairs, strict=True)])
        return float(errors.sum() + price) if errors.min() > -ROUNDING else inf, entries_a_row(*fits)

    return trial


def extended_bic(moments: Moments, solver: str, order: int) -> Trial:
    """The eBIC of the thresholded fit's support, with a Gaussian likelihood for each response."""
    fit, equations = SparseFit(moments, order, solver), yule_walker(moments.untapered, order)

    def trial(penalty: float) -> tuple[float, float]:
        betas = fit.at(penalty)
        support = thresholded(betas) != 0
        misfit, kept = moments.rows * np.log(equations.refit(support).errors).sum(), support.sum()
        choices = lgamma(support.size + 1) - lgamma(kept + 1) - lgamma(support.size - kept + 1)
        return float(misfit + kept * log(moments.rows) + 2 * EBIC_ALPHA * choices), entries_a_row(betas)

    return trial


def tune(trial_at: Callable[[int], Trial], orders: Sequence[int], penalties: Floats) -> dict[int, Curve]:
    """Each order's loss along the penalties."""
    orders_seen = with_progress(orders, len(orders), "Choosing the order")
    return {order: descend(trial_at(order), penalties) for order in orders_seen}
