"""Least squares under the weights of the thesis's Table 5.1, and their blend by recent error."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from shiftwatch.batch.forecast.options import SCHEMES
from shiftwatch.kernels.autoregression import walk_forward
from shiftwatch.stats.design import Floats, complete_rows, solve_gram
from shiftwatch.stats.lags import model_rows

SCORED_ROWS = 150
DISCOUNT = 0.98
# The fit's own residual variance counts as this many rows of out-of-sample error.
PRIOR_ROWS = 10


def scheme_weights(scheme: str, n: int, changes: Sequence[int], window: int) -> Floats:
    """The weight of each of n rows, with 1 for the newest."""
    earlier, last = [0, 0, *changes][-2:]
    weights, between = np.ones(n), np.arange(earlier + 1, last + 1)
    if scheme == "rolling":
        weights[: max(n - window, 0)] = 0.0
    elif scheme != "expanding":
        weights[:last] = 0.0
    if scheme == "linear":
        weights[earlier:last] = (between - earlier) / max(last - earlier, 1)
    elif scheme == "robust" and last > 1:
        weights[earlier:last] = np.log(np.maximum(last - between, 1) / last) / -np.log(last)
    return weights


class Equations(NamedTuple):
    """One fit: `coefficients[regressor, response]`, the covariance of its errors, and how it was weighted."""

    coefficients: Floats
    noise: Floats
    weights: Floats
    blend: dict[str, float]


class WeightedFits:
    """A VAR or a regression under every scheme, each with its one-step errors on the latest rows."""

    def __init__(
        self, series: Floats, target: Floats | None, order: int, changes: Sequence[int], window: int
    ):
        rows, p = model_rows(series, target, order), (series if target is None else target).shape[1]
        rows[~complete_rows(rows)] = 0.0
        self._rows, self._order, self._changes, self._window = rows, order, changes, window
        n, m = len(rows), rows.shape[1] - p
        self._schemes = SCHEMES if changes else ("expanding", "rolling")
        self._weights = np.array(
            [scheme_weights(name, len(series), changes, window) for name in self._schemes]
        )
        weights = self._weights[:, order:].copy()
        for change in changes[-2:]:
            weights[1:-1, max(change - order, 0) : change] = 0.0  # their lags belong to the regime before
        first = min(max(n - SCORED_ROWS, 2 * m, *changes[-1:]), n)
        weights[-1] = scheme_weights("rolling", n, (), window + n - first)
        past = rows[:first]
        grams = np.array([(past.T * scheme[:first]) @ past for scheme in weights])
        self._errors = np.empty((len(grams), n - first, p))
        self._fits, self._noise = np.empty((len(grams), m, p)), np.zeros((len(grams), p, p))
        walk_forward(rows, first, window, grams, self._errors, self._fits, self._noise)
        self._noise *= 1 + m / np.maximum(grams[:, :1, :1], m)  # the coefficients are estimates too
        self._recency = DISCOUNT ** np.arange(n - first)[::-1] * rows[first:, 0]
        self.enough = bool(grams[0, 0, 0] > m + 1)

    def under(self, weights: str) -> Equations:
        if weights == "auto":
            shares = self._shares()
            blend = dict(zip(self._schemes, shares.tolist(), strict=True))
        else:
            same = weights if weights in self._schemes else "expanding"  # with no change they are alike
            shares, blend = np.array([float(name == same) for name in self._schemes]), {weights: 1.0}
        coefficients, noise, errors = (
            np.einsum("j,jab->ab", shares, a) for a in (self._fits, self._noise, self._errors)
        )
        # Intervals follow the latest errors, so they widen and narrow with the volatility.
        noise = (PRIOR_ROWS * noise + (errors.T * self._recency) @ errors) / (
            PRIOR_ROWS + self._recency.sum()
        )
        row_weights = (shares / self._weights.sum(axis=1)) @ self._weights
        return Equations(coefficients, noise, row_weights, blend)

    def before(self, stop: int, now: Equations) -> Equations:
        """Nearly what the first `stop` rows would have given: one fit, under the blend's weights."""
        rows, m = self._rows[: max(stop - self._order, 0)], len(now.coefficients)
        changes, weights = [change for change in self._changes if change < stop], np.zeros(stop)
        for name, share in now.blend.items():
            if share > 0.01:
                own = scheme_weights(name, stop, changes, self._window)
                weights += share * (own + max(2 * m - own.sum(), 0) / stop) / max(own.sum(), 2 * m)
        gram = (rows.T * weights[self._order :]) @ rows
        return now._replace(coefficients=solve_gram(gram[:m, :m], gram[:m, m:]))

    def _shares(self) -> Floats:
        """Each scheme's probability, were its discounted errors Gaussian."""
        squares = np.einsum("t,jti->ji", self._recency, self._errors**2)
        score = -self._recency.sum() / 2 * np.log(squares + 1e-12).sum(axis=1)
        score[0] += np.log(1 + len(SCHEMES) - len(self._schemes))
        shares = np.exp(score - score.max())
        return shares / shares.sum()
