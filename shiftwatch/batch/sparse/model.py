"""A sparse linear model `y = Bx + e` that can be fitted quickly to any stretch of its rows."""

from dataclasses import dataclass
from functools import cached_property
from math import log, sqrt

import numpy as np

from shiftwatch.data.panel import Name, Panel
from shiftwatch.errors import InputError
from shiftwatch.kernels.jit import Bools, Floats
from shiftwatch.kernels.lasso import lasso_rows
from shiftwatch.stats.design import INTERCEPT, fill_gaps, lag_names, lagged, standardise, with_intercept

KINDS = ("mean", "regression", "graph", "var")
LEAST_ROWS = 20
MOST_COLUMNS = 2000
# Residual variance below this share of the response's is rounding, and no evidence of anything.
LEAST_VARIANCE = 1e-12
TOLERANCE = 1e-3
CHECKPOINT_FLOATS = 4_000_000


@dataclass(frozen=True)
class Moments:
    """The means of some rows, and their covariances: `gram` of x, `cross[response, regressor]`."""

    rows: int
    x_mean: Floats
    y_mean: Floats
    gram: Floats
    cross: Floats
    y_variance: Floats

    def noise(self, slopes: Floats) -> Floats:
        """The mean squared residual of each response, about its best intercept."""
        explained = np.einsum("rj,rj->r", slopes, 2 * self.cross - slopes @ self.gram)
        return np.maximum(self.y_variance - explained, LEAST_VARIANCE)

    def completed(self, slopes: Floats) -> Floats:
        """The slopes with their best intercepts in column 0."""
        return np.column_stack([self.y_mean - slopes[:, 1:] @ self.x_mean[1:], slopes[:, 1:]])

    def least_squares(self, support: Bools) -> Floats:
        """Slopes that are zero outside `support`. Collinear regressors share their effect."""
        slopes = np.zeros(support.shape)
        for response in np.flatnonzero(support.any(axis=1)):
            used = np.flatnonzero(support[response])
            gram = self.gram[np.ix_(used, used)] + 1e-10 * np.eye(len(used))
            slopes[response, used] = np.linalg.solve(gram, self.cross[response, used])
        return slopes


class SparseModel:
    """The usable rows of a series, standardised, as regressors `x` (ones first) and responses `y`.

    `rows` maps them back to the series. Every other row number here counts usable rows.
    """

    def __init__(self, kind: str, data: Panel, target: Panel | None, order: int = 0) -> None:
        self.kind, self.data, self.target = kind, data, target
        x, y, names = _design(kind, data, target, order)
        self.regressors: tuple[Name, ...] = (INTERCEPT, *names)
        self.responses = (data if target is None else target).names
        usable = _usable_rows(x, y)
        self.rows = np.flatnonzero(usable) + order
        if len(self.rows) < LEAST_ROWS:
            raise InputError(
                f"this method needs at least {LEAST_ROWS} rows with values, and there are {len(self.rows)}. "
                'Method "auto" takes any number.'
            )
        x, self.x_centre, self.x_scale = standardise(fill_gaps(x[usable]))
        self.y, self.y_centre, self.y_scale = standardise(fill_gaps(y[usable]))
        self.x = with_intercept(x)
        self.allowed = np.ones((self.y.shape[1], self.x.shape[1]), dtype=np.bool_)
        if kind == "graph":
            np.fill_diagonal(self.allowed[:, 1:], False)

        floats = 2 * self._sums(0, 0, 1).size
        self._stride = 2 * max(32, len(self) // 512, len(self) * floats // CHECKPOINT_FLOATS // 2)
        self._checkpoints = np.zeros((2, len(self) // self._stride + 1, floats // 2))
        for fold, sums in enumerate(self._checkpoints):
            for k in range(1, len(sums)):
                sums[k] = sums[k - 1] + self._sums((k - 1) * self._stride + fold, k * self._stride, 2)

    def __len__(self) -> int:
        return len(self.y)

    @cached_property
    def whitener(self) -> Floats:
        """Decorrelates the regressors, as far as the number of rows allows, and leaves the ones alone."""
        strengths, axes = np.linalg.eigh(self.moments(0, len(self)).gram[1:, 1:])
        whitener = np.eye(self.x.shape[1])
        whitener[1:, 1:] = axes / np.sqrt(np.abs(strengths) + 0.1 * len(axes) / len(self)) @ axes.T
        return whitener

    def moments(self, start: int, stop: int, fold: int | None = None) -> Moments:
        """Of the rows from `start` to `stop - 1`, or only of the even (`fold` 0) or odd ones."""
        first, last = -(-start // self._stride), stop // self._stride
        if first >= last:
            sums = self._fold_sums(start, stop, fold)
        else:
            sums = self._fold_sums(start, first * self._stride, fold)
            sums += self._fold_sums(last * self._stride, stop, fold)
            for half in (0, 1) if fold is None else (fold,):
                sums += self._checkpoints[half, last] - self._checkpoints[half, first]
        responses, p = self.allowed.shape
        rows = max(round(sums[0]), 1)
        sums /= rows
        gram, cross = sums[: p * p].reshape(p, p), sums[p * p : -responses].reshape(responses, p)
        x_mean, y_mean = gram[0], cross[:, 0]
        gram, cross = gram - np.outer(x_mean, x_mean), cross - np.outer(y_mean, x_mean)
        return Moments(rows, x_mean, y_mean, gram, cross, np.maximum(sums[-responses:] - y_mean**2, 0.0))

    def lasso(self, moments: Moments, penalty: float | Floats, slopes: Floats | None = None) -> Floats:
        """The slopes that minimise `RSS + penalty * sqrt(rows) * |slopes|`. A start is updated in place."""
        slopes = np.zeros(self.allowed.shape) if slopes is None else slopes
        varies = moments.gram.diagonal() > LEAST_VARIANCE
        weights = np.where(
            self.allowed & varies, np.reshape(penalty, (-1, 1)) / sqrt(4 * moments.rows), np.inf
        )
        lasso_rows(moments.gram, moments.cross, weights, slopes, TOLERANCE)
        return slopes

    def usual_penalty(self, noise: Floats) -> Floats:
        """A penalty that predicts well when the noise has these variances."""
        return 2 * np.sqrt(noise * log(max(self.x.shape[1], 3)))

    def scaled_lasso(self, moments: Moments) -> Floats:
        """The lasso whose penalty follows each response's noise, which is estimated along with it."""
        slopes, noise = np.zeros(self.allowed.shape), np.maximum(moments.y_variance, LEAST_VARIANCE)
        for _ in range(30 if self.x.shape[1] > 1 else 0):
            self.lasso(moments, self.usual_penalty(noise), slopes)
            spare = np.maximum(moments.rows - 1 - np.count_nonzero(slopes, axis=1), 1)
            before, noise = noise, np.minimum(noise, moments.noise(slopes) * moments.rows / spare)
            if (noise > 0.85 * before).all():
                break
        return slopes

    def fit(self, start: int, stop: int, fold: int | None = None, shrinkage: float = 1.0) -> Floats:
        """`coefficients[response, regressor]` by the scaled lasso, with its penalty times `shrinkage`."""
        moments = self.moments(start, stop, fold)
        slopes = self.scaled_lasso(moments)
        if shrinkage != 1:
            self.lasso(moments, shrinkage * self.usual_penalty(moments.noise(slopes)), slopes)
        return moments.completed(slopes)

    def residuals(self, coefficients: Floats, start: int, stop: int, step: int = 1) -> Floats:
        return self.y[start:stop:step] - self.x[start:stop:step] @ coefficients.T

    def _fold_sums(self, start: int, stop: int, fold: int | None) -> Floats:
        if fold is None:
            return self._sums(start, stop, 1)
        return self._sums(start + (start + fold) % 2, stop, 2)

    def _sums(self, start: int, stop: int, step: int) -> Floats:
        x, y = self.x[start:stop:step], self.y[start:stop:step]
        return np.concatenate([(x.T @ x).ravel(), (y.T @ x).ravel(), np.einsum("tr,tr->r", y, y)])


def _design(
    kind: str, data: Panel, target: Panel | None, order: int
) -> tuple[Floats, Floats, tuple[Name, ...]]:
    """Regressors, responses and the regressors' names."""
    values = data.values
    widest = max(values.shape[1] * max(order, 1), 0 if target is None else target.values.shape[1])
    if widest > MOST_COLUMNS:
        raise InputError(
            f"this method takes at most {MOST_COLUMNS:,} regressors or responses, not {widest:,}"
        )
    if target is not None:
        return values, target.values, data.names
    if kind == "var":
        return lagged(values, order), values[order:], lag_names(data.names, order)
    return (values, values, data.names) if kind == "graph" else (values[:, :0], values, ())


def _usable_rows(x: Floats, y: Floats) -> Bools:
    """The complete rows. If most are not, every row with a response, and the gaps are bridged."""
    holes = np.hstack([np.isnan(x), np.isnan(y)])
    complete = ~holes[:, ~holes.all(axis=0)].any(axis=1)
    answered: Bools = np.any(~np.isnan(y), axis=1)
    return complete & answered if 2 * complete.sum() > answered.sum() else answered
