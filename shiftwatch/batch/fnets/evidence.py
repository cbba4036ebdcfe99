"""How sure an edge is: its partial correlation given the other edges into its target, refitted unshrunk."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from shiftwatch.kernels.jit import Bools
from shiftwatch.stats.design import Floats

RIDGE = 1e-9
STRONGEST = 1 - 1e-12


class Refit(NamedTuple):
    betas: Floats
    correlations: Floats
    errors: Floats


@dataclass(frozen=True, eq=False)
class Equations:
    """Regressions on shared regressors, as covariances: `crosses[response, regressor]`."""

    gram: Floats
    crosses: Floats
    variances: Floats

    def errors(self, betas: Floats) -> Floats:
        """Each response's mean squared error of prediction."""
        return self.variances + np.sum((betas @ self.gram - 2 * self.crosses) * betas, axis=1)

    def refit(self, support: Bools) -> Refit:
        """Least squares on each response's support, with the partial correlations and the errors left."""
        betas, correlations = np.zeros((2, *support.shape))
        errors = np.maximum(self.variances, RIDGE)
        for response in np.flatnonzero(support.any(axis=1)):
            used = np.flatnonzero(support[response])
            inverse = np.linalg.inv(self.gram[np.ix_(used, used)] + RIDGE * np.eye(len(used)))
            cross = self.crosses[response, used]
            beta = betas[response, used] = inverse @ cross
            errors[response] = max(errors[response] - beta @ cross, RIDGE)
            correlations[response, used] = beta / np.sqrt(beta**2 + errors[response] * inverse.diagonal())
        return Refit(betas, correlations, errors)


@dataclass(frozen=True, eq=False)
class Evidence:
    """What tests a network's edges. `rows` is the sample's worth; `blur` is variance that no rows remove."""

    equations: Equations
    rows: float
    blur: float = 0.0

    def estimates(self, support: Bools) -> tuple[Floats, Floats]:
        """Fisher's transform of the partial correlations on the support, and its variance."""
        correlations = np.clip(self.equations.refit(support).correlations, -STRONGEST, STRONGEST)
        freedom = np.maximum(self.rows - support.sum(axis=1, keepdims=True) - 2, 1)
        return np.arctanh(correlations), 1 / freedom + self.blur

    def scores(self, support: Bools) -> Floats:
        """How many standard errors each edge is from 0."""
        estimates, variances = self.estimates(support)
        return np.abs(estimates) / np.sqrt(variances)

    def scores_against(self, other: "Evidence", support: Bools) -> Floats:
        """How many standard errors each edge is from its value in another sample."""
        (ours, our_variances), (theirs, their_variances) = self.estimates(support), other.estimates(support)
        return np.abs(ours - theirs) / np.sqrt(our_variances + their_variances)


def among(covariance: Floats) -> Equations:
    """Each channel on the others."""
    return Equations(covariance, covariance, covariance.diagonal())


def weaker_way(scores: Floats) -> Floats:
    """An undirected edge is tested from both ends, and keeps the lower score."""
    return np.minimum(scores, scores.T)


def discoveries(scores: Floats, alpha: float) -> Bools:
    """The scores that pass Benjamini and Hochberg's rule, so that a share `alpha` of them may be false.

    Every possible edge counts as a test, since those that were scored had been picked from them all.
    """
    if alpha == 1:
        return np.ones(scores.shape, dtype=bool)
    ranked = np.sort(scores[scores > 0])[::-1]
    passed = np.flatnonzero(2 * ndtr(-ranked) <= alpha * np.arange(1, len(ranked) + 1) / scores.size)
    return scores >= (ranked[passed[-1]] if len(passed) else np.inf)
