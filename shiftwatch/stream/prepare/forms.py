"""Recognise prices and running totals, and the columns that are too plain to be either or to have a cycle."""

import re
from math import log, sqrt

import numpy as np

from shiftwatch.data.panel import Name
from shiftwatch.kernels.jit import Bools, Floats
from shiftwatch.kernels.live.prepare import AS_IT_IS, PRICE, TOTAL
from shiftwatch.stats.cycles.grid import quantile
from shiftwatch.stats.cycles.shape import lag_one
from shiftwatch.stats.totals import is_total

FEWEST_VALUES = 18
PRICE_NAME = re.compile(r"(^|[^a-z])(price|px|close|open|high|low|last|bid|ask|mid|vwap)($|[^a-z])")
CHANCE = 7.0  # white noise has a peak this far above log n in one periodogram of 2,000
# A walk's sums of k steps vary k times as much as its steps. The log of that ratio may be this many of
# its standard errors from 0, and further in a channel that has been taken for a price so far.
WALK_LAGS, WALK_SLACK = (2, 8, 32), {False: 2.5, True: 5.0}
WILDEST = 0.06  # the median return of a price; that of a coin by the day is about 0.02
PROPORTIONAL = 3.0  # the log likelihood ratio that decides between steps in proportion to size and equal ones
LEVERAGE = 0.1  # the same for each row, to give up a known price: they often grow wilder as they fall
CLUSTERED = 3.0  # standard errors of the link between the sizes of successive stretches
HEAVY_TAILS = 5.0  # the 99% point of the steps' sizes over their median; 3.8 for normal steps


def is_busy(table: Floats) -> Bools:
    """Whether each column's periodogram, or that of its sizes, has a peak that white noise would not."""
    ordered, last = np.sort(table, axis=0), np.count_nonzero(table == table, axis=0) - 1
    low, middle, high = ordered[np.outer([0.02, 0.5, 0.98], last).astype(int), np.arange(len(last))]
    both = np.empty((2, *table.T.shape), np.float32)
    both[0] = ((np.clip(table, low, high) - middle) / np.where(high > low, high - low, np.inf)).T
    both[0][np.isnan(both[0])] = 0.0
    np.abs(both[0], out=both[1])
    power = np.abs(np.fft.rfft(both)[..., 1:]) ** 2
    limit = (log(max(len(table), 2)) + CHANCE) * power.mean(axis=-1) if power.size else 0.0
    return np.asarray((power.max(axis=-1, initial=0.0) > limit + 1e-6).any(axis=0))


def form_of(values: Floats, name: Name, form: int) -> int:
    """`form` is the one that it has had so far, which needs less evidence."""
    values = values[values == values]
    if len(values) < FEWEST_VALUES:
        return form
    if is_total(values, is_known=form == TOTAL):
        return TOTAL
    ratio, is_wild = price_evidence(values, is_known=form == PRICE)
    if form == PRICE or PRICE_NAME.search(str(name).lower()):
        return PRICE if ratio > -LEVERAGE * len(values) else AS_IT_IS
    return PRICE if ratio > (-PROPORTIONAL if is_wild else PROPORTIONAL) else AS_IT_IS


def price_evidence(values: Floats, *, is_known: bool) -> tuple[float, bool]:
    """Of a positive walk: the log likelihood ratio for moves in proportion, and if they are wild.

    A lone value of 0 or less is a missing price.
    """
    positive = values > 0
    if positive.mean() < 0.99 or not positive[-2:].any():
        return -np.inf, False
    values = values[positive]
    returns = np.diff(np.log(values))
    sizes = np.abs(returns)
    typical, large = quantile(sizes[sizes > 0], 0.5), quantile(sizes, 0.99)
    if not 0 < typical < WILDEST * (1 + is_known) or np.count_nonzero(sizes) < len(sizes) / 4:
        return -np.inf, False
    clipped = np.clip(returns, -4 * typical, 4 * typical) / typical
    clipped -= clipped.mean()
    totals = np.cumsum(clipped)
    for lag in (lag for lag in WALK_LAGS if 4 * lag < len(totals)):
        ratio = np.mean((totals[lag:] - totals[:-lag]) ** 2) / (
            lag * (1 - lag / len(totals)) * clipped.var() + 1e-300
        )
        if abs(log(ratio + 1e-300)) > WALK_SLACK[is_known] * (0.1 + sqrt(lag / len(totals))):
            return -np.inf, False
    # Laplace's law, since returns have long tails.
    shares = values[:-1] / np.exp(np.log(values[:-1]).mean())
    capped = np.minimum(sizes, large) / typical
    spells = np.add.reduceat(capped - capped.mean(), np.arange(0, len(capped), 8))
    is_wild = large > HEAVY_TAILS * typical or lag_one(spells) * sqrt(len(spells)) > CLUSTERED
    return len(sizes) * log((capped * shares).mean() / capped.mean()), is_wild
