"""Recognise prices and running totals, and the columns that are too plain to be either or to have a cycle."""

import re
from math import exp, log, sqrt

import numpy as np

from shiftwatch.data.panel import Name
from shiftwatch.kernels.jit import Bools, Floats
from shiftwatch.kernels.live.prepare import AS_IT_IS, PRICE, TOTAL
from shiftwatch.kernels.periods import clip_and_centre
from shiftwatch.stats.cycles.grid import clipped, quantile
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
    if len(table) < 2:
        return np.zeros(table.shape[1], bool)
    both = np.empty((2, *table.T.shape))
    for series, centred in zip(table.T.copy(), both[0], strict=True):
        clip_and_centre(series, 0.02, centred)
    np.abs(both[0], out=both[1])
    spectra = np.fft.rfft(both)[..., 1:]
    power = spectra.real**2 + spectra.imag**2
    peaks = power.max(axis=-1) > (log(len(table)) + CHANCE) / power.shape[-1] * power.sum(axis=-1) + 1e-6
    return np.asarray(peaks[0] | peaks[1])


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
    if np.count_nonzero(positive) < 0.99 * len(values) or not (positive[-1] or positive[-2]):
        return -np.inf, False
    values = values[positive]
    logs = np.log(values)
    returns = logs[1:] - logs[:-1]
    n, sizes = len(returns), np.abs(returns)
    moves = sizes[sizes > 0]
    typical = quantile(moves, 0.5)
    if not 0 < typical < WILDEST * (1 + is_known) or len(moves) < n / 4:
        return -np.inf, False
    steps = clipped(returns / typical, -4.0, 4.0)
    steps -= steps.sum() / n
    totals, variance = steps.cumsum(), (steps * steps).sum() / n
    for lag in (lag for lag in WALK_LAGS if 4 * lag < n):
        sums = totals[lag:] - totals[:-lag]
        ratio = (sums * sums).sum() / len(sums) / (lag * (1 - lag / n) * variance + 1e-300)
        if abs(log(ratio + 1e-300)) > WALK_SLACK[is_known] * (0.1 + sqrt(lag / n)):
            return -np.inf, False
    # Laplace's law, since returns have long tails.
    shares, large = values[:-1] / exp(logs[:-1].sum() / n), quantile(sizes, 0.99)
    capped = np.minimum(sizes, large) / typical
    total = capped.sum()
    spells = np.add.reduceat(capped - total / n, np.arange(0, n, 8))
    is_wild = large > HEAVY_TAILS * typical or lag_one(spells) * sqrt(len(spells)) > CLUSTERED
    return n * log((capped * shares).sum() / total), is_wild
