"""Fits that the linear models share. Their inputs are standardised, and may hold NaN and spikes."""

from collections.abc import Callable
from math import log, sqrt
from typing import NamedTuple

import numpy as np

from shiftwatch.kernels.jit import Floats
from shiftwatch.kernels.lasso import lasso
from shiftwatch.stats.design import least_squares
from shiftwatch.stream.models.scales import robust_scale

Solver = Callable[[Floats, Floats], Floats]

SPIKE = 12.0  # in standard deviations
RECENT_ROWS = 24
WORTH_NAMING = 6.6  # the 1% point of a chi-square, to which a search over m terms adds 2 log m
MOST_NAMED = 20


def fit_robustly(x: Floats, y: Floats, solve: Solver) -> tuple[Floats, Floats]:
    """`weights[response, regressor]`, and the scale of each response's residuals.

    Columns that are mostly or lately missing are left out, and so are rows with a spike.
    """
    both, m = np.hstack([x, y]), x.shape[1]
    missing = np.isnan(both)
    answered = ~missing[:, m:].all(axis=1)
    both, missing = both[answered], missing[answered]
    weights = np.zeros((y.shape[1], m))
    if len(both) < 4:
        return weights, np.ones(y.shape[1])
    dead = (missing.mean(axis=0) > 0.5) | missing[-RECENT_ROWS:].all(axis=0)
    both[:, dead] = 0.0
    dropped = np.zeros(len(both), bool)
    for unwanted in ((np.abs(both) > SPIKE).any(axis=1), np.isnan(both).any(axis=1)):
        if (dropped | unwanted).mean() < 0.5:
            dropped |= unwanted
    both = np.nan_to_num(both[~dropped]).clip(-1e6, 1e6)
    both -= both.mean(axis=0)
    weights = solve(both[:, :m], both[:, m:])
    residuals = both[:, m:] - both[:, :m] @ weights.T
    return weights, np.minimum(robust_scale(residuals)[1], np.sqrt((residuals**2).mean(axis=0)))


def scaled_lasso(gram: Floats, cross: Floats, squares: float, rows: int, barred: int | None = None) -> Floats:
    """The lasso at the universal penalty, with the noise level estimated along the way (Sun and Zhang)."""
    weights, noise = np.zeros(len(cross)), squares
    for _ in range(4):
        penalties = np.sqrt(gram.diagonal() * noise * 2 * log(len(cross) + 1) / rows)
        if barred is not None:
            penalties[barred] = np.inf
        lasso(gram, cross, penalties, weights, 1e-4)
        noise = max(float(squares - 2 * weights @ cross + weights @ gram @ weights), 1e-6 * squares)
    chosen = np.flatnonzero(weights)
    if 0 < 30 * len(chosen) <= rows:  # with rows to spare, undo the shrinkage
        weights[chosen] = np.linalg.lstsq(gram[np.ix_(chosen, chosen)], cross[chosen], rcond=1e-10)[0]
    return weights


class Shift(NamedTuple):
    """How the weights of some regressors changed, strongest first."""

    terms: list[int]
    steps: Floats
    gains: list[float]


def find_shift(x: Floats, residuals: Floats, suspect: int) -> Shift:
    """Choose, one at a time, the regressors that explain the residuals since a change.

    Correlated regressors share each other's scores, and this tells them apart. With none, it is `suspect`.
    """
    seen = ~np.isnan(residuals)
    limit = SPIKE * np.median(np.abs(residuals[seen])) if seen.any() else 0.0
    seen &= (np.abs(residuals) <= limit) | (limit == 0)
    design, target = np.nan_to_num(x[seen]).clip(-1e6, 1e6), residuals[seen].clip(-1e50, 1e50)
    n = len(target)
    terms: list[int] = []
    gains: list[float] = []
    if n < 3:
        return Shift([suspect], np.full(1, np.nan), [0.0])
    design, target = design - design.mean(axis=0), target - target.mean()
    columns, left = design.copy(), target.copy()
    while len(terms) < min(MOST_NAMED, max(n // 4, 1)) and left @ left > 1e-18:
        sizes = np.einsum("ij,ij->j", columns, columns)
        explained = (left @ columns) ** 2 / np.where(sizes > 1e-9 * n, sizes, np.inf)
        best = int(np.argmax(explained))
        gain = -(n - len(terms) - 2) * log(max(1 - explained[best] / (left @ left), 1e-12))
        if gain < WORTH_NAMING + 2 * log(x.shape[1]):
            break
        terms.append(best)
        gains.append(gain)
        unit = columns[:, best] / sqrt(sizes[best])
        columns -= np.outer(unit, unit @ columns)
        left -= unit * (unit @ left)
    terms, gains = (terms, gains) if terms else ([suspect], [0.0])
    return Shift(terms, least_squares(design[:, terms], target[:, None])[0], gains)
