"""Step 3: the sparse inverse of the innovations' covariance, by CLIME (thesis 6.2.3.3 and 6.3.3)."""

from collections.abc import Sequence
from math import inf, log, sqrt

import numpy as np

from shiftwatch.batch.fnets.adjustment import Moments
from shiftwatch.batch.fnets.sparsity import adaptive_threshold, dantzig, definite, in_parts
from shiftwatch.batch.fnets.tuning import Curve, descend, entries_a_row
from shiftwatch.kernels.dantzig import least_l1
from shiftwatch.stats.design import Floats

ETAS = np.geomspace(0.8, 0.01, 20)
RIDGES = (0.0, 0.05, 0.15, 0.5, 1.5)
LEAST_VARIANCE = 1e-8


def innovation_covariance(moments: Moments, betas: Floats) -> Floats:
    acv = moments.idiosyncratic
    explained = betas @ np.vstack(list(acv[1 : betas.shape[1] // len(betas) + 1]))
    return definite(acv[0] - (explained + explained.T) / 2) + LEAST_VARIANCE * np.eye(len(betas))


class Clime:
    """CLIME or adaptive CLIME. Both work on correlations, so that `eta` does not depend on units."""

    def __init__(self, covariance: Floats, rows: int, adaptive: bool) -> None:
        size = np.sqrt(covariance.diagonal())
        self.units = np.outer(size, size)
        self.matrix = covariance / self.units
        self.widths = np.ones(len(size))
        if adaptive:
            self.matrix += np.eye(len(size)) / rows
            self.widths = np.sqrt(self._pilot_diagonal(2 * sqrt(log(len(size)) / rows)))

    def solve(self, eta: float) -> Floats:
        """The symmetrised fit. Near-copies among the channels can make it indefinite: a ridge mends that."""
        bounds = np.minimum(eta * self.widths, max(eta, ETAS[0]))  # at 1 a column would vanish
        identity = np.eye(len(bounds))
        for ridge in RIDGES:
            columns = dantzig(self.matrix + ridge * identity, identity, bounds[:, None])
            smaller = np.triu(np.where(np.abs(columns) <= np.abs(columns.T), columns, columns.T))
            precision = smaller + np.triu(smaller, 1).T
            if _log_determinant(precision) > -inf:
                return precision / self.units
        return identity / self.units

    def _pilot_diagonal(self, eta: float) -> Floats:
        """The first step (6.16), in which a column's bound grows with its own diagonal entry."""
        p = len(self.matrix)
        diagonal, unbounded = np.ones(p), np.full(2 * p, -np.inf)

        def solve(channels: slice) -> None:
            column = np.empty(p)
            for j in range(p)[channels]:
                rows, limits = np.vstack([self.matrix, -self.matrix]), np.zeros(2 * p)
                rows[:, j] -= eta
                limits[[j, p + j]] = 1, -1
                if least_l1(rows, np.ascontiguousarray(rows.T), unbounded, limits, column):
                    diagonal[j] = column[j]

        in_parts(solve, p)
        return diagonal


def tune_eta(folds: Sequence[tuple[Moments, Moments]], betas: Floats, adaptive: bool, least: float) -> Curve:
    """The Burg divergence of each fold's second half from the fit to its first, along eta.

    The bound follows the sampling error, so a half is given more of it than the whole sample will be.
    """

    def correlation(moments: Moments) -> Floats:  # so that a change of variance does not count
        covariance = innovation_covariance(moments, betas)
        size = np.sqrt(covariance.diagonal())
        return covariance / np.outer(size, size)

    pairs = [(Clime(correlation(train), train.rows, adaptive), correlation(test)) for train, test in folds]

    noisier = sqrt(2 * len(folds))

    def trial(eta: float) -> tuple[float, float]:
        fits = [(train.solve(noisier * eta), test) for train, test in pairs]
        loss = sum(float(np.sum(fit * test)) - _log_determinant(fit) for fit, test in fits)
        return loss, entries_a_row(*(fit for fit, _ in fits))

    etas = ETAS / noisier
    return descend(trial, etas[min(least, etas[0]) <= etas])


def long_run_precision(transition: Floats, precision: Floats) -> Floats:
    at_rest = np.eye(len(precision)) - transition.sum(axis=0)
    product = at_rest.T @ precision @ at_rest
    return np.pi * (product + product.T)


def partial_correlations(precision: Floats) -> Floats:
    """With 0 on the diagonal, and for a channel that has no precision."""
    size = np.sqrt(np.where(precision.diagonal() > 0, precision.diagonal(), np.inf))
    correlations = 0.0 - precision / size / size[:, None]
    np.fill_diagonal(correlations, 0.0)
    return correlations


def thresholded_precision(precision: Floats) -> Floats:
    """Drop the entries whose partial correlation is below the adaptive threshold."""
    sizes, diagonal = np.abs(partial_correlations(precision)), np.eye(len(precision), dtype=bool)
    kept = np.minimum(sizes, sizes.T) > adaptive_threshold(sizes[~diagonal])
    return np.where(kept | diagonal, precision, 0.0)


def _log_determinant(matrix: Floats) -> float:
    try:
        return 2 * float(np.log(np.linalg.cholesky(matrix).diagonal()).sum())
    except np.linalg.LinAlgError:
        return -inf
