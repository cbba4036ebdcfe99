"""The rows of a VAR or a dynamic regression, and their number of lags."""

from collections.abc import Sequence
from itertools import pairwise
from math import log

import numpy as np

from shiftwatch.stats.design import Floats, complete_rows, lagged

MOST_CHOSEN_LAGS = 8
MOST_CHOSEN_REGRESSORS = 60
ROWS_PER_REGRESSOR = 4


def lagged_model(series: Floats, target: Floats | None, order: int) -> tuple[Floats, Floats]:
    """The regressors and responses of the rows from `order` on, without an intercept.

    A VAR has the series' own lags. A regression has the series itself, then lags of it and of the target.
    """
    if target is None:
        return lagged(series, order), series[order:]
    return np.hstack([series[order:], lagged(np.hstack([series, target]), order)]), target[order:]


def model_rows(series: Floats, target: Floats | None, order: int) -> Floats:
    """An intercept, the regressors and the responses, side by side."""
    regressors, responses = lagged_model(series, target, order)
    return np.hstack([np.ones((len(responses), 1)), regressors, responses])


def choose_order(series: Floats, target: Floats | None, cuts: Sequence[int]) -> int:
    """The lags that minimise Schwarz's criterion, when the pieces between `cuts` are fitted apart.

    One fit across a change would mistake it for a long memory, or average the dynamics away.
    A VAR has at least one lag, and a regression may have none.
    """
    n, width = series.shape
    least, fixed, p = (1, 1, width) if target is None else (0, 1 + width, target.shape[1])
    per_lag = width if target is None else width + p
    pieces = list(pairwise([0, *cuts, n]))
    room = min(max(stop - start for start, stop in pieces) // ROWS_PER_REGRESSOR, MOST_CHOSEN_REGRESSORS)
    most = _lags_that_gaps_allow(series, target, least, min(MOST_CHOSEN_LAGS, (room - fixed) // per_lag))
    if most <= least:
        return least
    rows, sizes = model_rows(series, target, most), fixed + per_lag * np.arange(least, most + 1)
    rows[~complete_rows(rows)] = 0.0
    blocks = (rows[start : max(stop - most, start)] for start, stop in pieces)
    grams = np.array([block.T @ block for block in blocks])
    grams = grams[grams[:, 0, 0] >= 2 * rows.shape[1]]
    return least + int(np.argmin(_schwarz(grams, sizes, p))) if len(grams) else least


def _schwarz(grams: Floats, sizes: np.ndarray, p: int) -> list[float]:
    """The criterion of the first `size` regressors, for each size. One Cholesky root holds every fit."""
    counts, diagonal = grams[:, 0, 0].copy(), np.arange(grams.shape[1])
    grams[:, diagonal, diagonal] += 1e-10 * grams[:, diagonal, diagonal] + 1e-14
    responses = np.linalg.cholesky(grams)[:, -p:]
    spare, penalty = counts - (sizes[0] + sizes[-1] + p) / 2, p * sum(map(log, counts))
    # What the regressors from `size` on explain, plus what none explains, is the residual scatter.
    scatters = (responses[:, :, size:] @ responses[:, :, size:].mT for size in sizes)
    return [spare @ np.linalg.slogdet(s)[1] + size * penalty for size, s in zip(sizes, scatters, strict=True)]


def _lags_that_gaps_allow(series: Floats, target: Floats | None, least: int, most: int) -> int:
    """Each lag spreads a gap over one more row. Stop before a quarter of the rows are lost that way."""
    complete = complete_rows(series if target is None else np.hstack([series, target]))
    usable, counts = complete, [complete.sum()]
    for lag in range(1, most + 1):
        usable = usable[1:] & complete[:-lag]
        counts.append(usable.sum())
        if lag > least and counts[lag] < 0.75 * counts[least]:
            return lag - 1
    return most


def companion(slopes: Floats) -> Floats:
    """The matrix that steps a VAR's stacked lags forward. `slopes` is p x (p * order)."""
    p, size = slopes.shape
    return np.vstack([slopes, np.eye(size - p, size)])


def largest_root(slopes: Floats) -> float:
    """Below 1, the VAR is stable."""
    return float(np.abs(np.linalg.eigvals(companion(slopes))).max())


def stabilised(slopes: Floats) -> Floats:
    """Pull an explosive VAR's roots in until the largest is 1."""
    p, size = slopes.shape
    if np.abs(slopes).sum(axis=1).max() <= 1:
        return slopes
    return slopes / max(largest_root(slopes), 1.0) ** (1 + np.arange(size) // p)
