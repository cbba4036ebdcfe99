"""Which family of scores has changed, in which components, and at which row. NaN is skipped.

Only the rows from `earliest` on are read: the
older ones count through the columns' `totals`.
"""

from math import erfc, inf, isnan, sqrt
from typing import Any

import numpy as np

from shiftwatch.kernels.jit import Floats, Ints, brief_kernel, leaf_subkernel
from shiftwatch.kernels.live.memory import arrays_of
from shiftwatch.kernels.live.splits import COUNT, SUM, add_gains
from shiftwatch.kernels.live.switch import DYNAMICS, SPREAD

RUNGS = np.array([int(2 ** (half / 2)) for half in range(3, 32)])  # rows before the latest split
MOST_ROUNDS = 3
MOST_AUTOCORRELATION = 0.7
# A level's shift of this size, and of this share of another score's, accounts for that one.
LEAST_CAUSE, CAUSE_SHARE = 1.0, 0.6

# A contrast has these for each component: the shift of its mean, that over its variance, its statistic,
# that over the growth of its long-run variance, and the statistic by which it is named, with its p-value.
SHIFT, WEIGHT, STATISTIC, DEFLATED, RANK, CHANCE = range(6)
# And these of the rows after the split: their count, sum, squares and neighbours' products, and the first.
AFTER, TOTAL, SQUARES, PRODUCTS, FIRST = range(6, 11)
PARTS = 11


@brief_kernel
def locate(
    memory: Ints,
    scores: Floats,
    totals: Floats,
    window: int,
    earliest: int,
    contrast: Floats,
    used: Ints,
    gains: Floats,
) -> tuple[int, int, float, int, int]:
    """From the best of a ladder of splits, alternate between the components that differ and their split.

    `gains` has a place for each split from `earliest` on. Returns the split, the family, the strength where 1
    is the limit, and how many at the start of `used` are to be named, and have placed the change.
    """
    arrays = arrays_of(memory)
    variances, families, limits, tuning = (
        arrays.variances[window],
        arrays.families,
        arrays.limits,
        arrays.tuning[0],
    )
    latest = earliest + len(gains) - 1
    row = split = len(scores)
    strength = -inf
    for rung in range(len(RUNGS)):
        if row > earliest:
            start = max(latest + 1 - RUNGS[rung], earliest)
            _contrast(scores, start, row, totals, variances, contrast)
            row, ratio = start, _strength(contrast, families, limits, window)
            if ratio >= strength:
                split, strength = start, ratio
    for _ in range(MOST_ROUNDS):
        _contrast(scores, split, len(scores), totals, variances, contrast)
        f = _likeliest_family(contrast, families, limits, window, len(arrays.channels), tuning)
        named, placing = _members(contrast, families, limits, window, f, used, tuning)
        for k in range(len(gains)):
            gains[k] = 0.0
        for c in range(placing):
            add_gains(scores, used[c], totals, variances[used[c]], earliest, gains)
        last, split = split, earliest
        for k in range(len(gains)):
            # Splits within a gap tie, and the last of them is the first row that shows the new regime.
            if gains[k] >= gains[split - earliest]:
                split = earliest + k
        if split == last:
            break
    return split, f, _strength(contrast, families, limits, window), named, placing


@leaf_subkernel
def _contrast(
    scores: Floats, split: int, row: int, totals: Floats, variances: Floats, contrast: Floats
) -> None:
    """Of the rows from `split` on with the rest. `contrast` holds the sums of those from `row` on."""
    n, d = scores.shape
    for j in range(d if row == n else 0):
        for part in range(AFTER, PARTS):
            contrast[part, j] = 0.0
    for i in range(row - 1, split - 1, -1):
        for j in range(d):
            value = scores[i, j]
            contrast[AFTER, j] += 0.0 if isnan(value) else 1.0
            value = 0.0 if isnan(value) else value
            contrast[TOTAL, j] += value
            contrast[SQUARES, j] += value * value
            contrast[PRODUCTS, j] += value * contrast[FIRST, j]
            contrast[FIRST, j] = value
    for j in range(d):
        after, count, total, variance = contrast[AFTER, j], totals[COUNT, j], contrast[TOTAL, j], variances[j]
        mean = total / max(after, 1.0)
        shift = mean - (totals[SUM, j] - total) / max(count - after, 1.0)
        statistic = shift * shift * (count - after) * after / (max(count, 1.0) * variance)
        squares = max(contrast[SQUARES, j] - after * mean * mean, 1e-9)
        autocorrelation = min(
            max((contrast[PRODUCTS, j] - (after - 1.0) * mean * mean) / squares, 0.0), MOST_AUTOCORRELATION
        )
        growth = max(
            squares * (1.0 + autocorrelation) / (max(after, 1.0) * (1.0 - autocorrelation) * variance), 1.0
        )
        contrast[SHIFT, j], contrast[WEIGHT, j] = shift, shift / variance
        contrast[STATISTIC, j], contrast[DEFLATED, j] = statistic, statistic / growth


@leaf_subkernel
def _ratio(statistics: Floats, families: Ints, limits: Floats, window: int, f: int) -> float:
    """The family's larger statistic, sparse or dense, over its threshold."""
    largest, total, w = 0.0, 0.0, max(window, families[f, 2])
    for j in range(families[f, 0], families[f, 1]):
        largest, total = max(largest, statistics[j]), total + statistics[j]
    return max(largest * limits[w, f, 0], (total - limits[w, f, 1]) * limits[w, f, 2])


@leaf_subkernel
def _strength(contrast: Floats, families: Ints, limits: Floats, window: int) -> float:
    most = 0.0
    for f in range(len(families)):
        most = max(most, _ratio(contrast[STATISTIC], families, limits, window, f))
    return most


@leaf_subkernel
def _likeliest_family(
    contrast: Floats, families: Ints, limits: Floats, window: int, residuals: int, tuning: Any
) -> int:
    """Of those that are clear, the strongest after its preference; or else the strongest."""
    best, most = 0, -inf
    for f in range(len(families)):
        ratio = _ratio(contrast[DEFLATED], families, limits, window, f)
        preference = tuning.spread_preference if families[f, 3] == SPREAD else 1.0
        preference = tuning.dynamics_preference if families[f, 3] == DYNAMICS else preference
        merit = ratio * preference if ratio >= tuning.clear else ratio - tuning.clear
        if merit > most:
            best, most = f, merit
    top = families[best, 0]
    for j in range(top, families[best, 1]):
        top = j if contrast[STATISTIC, j] > contrast[STATISTIC, top] else top
    level, shift = top % residuals, contrast[SHIFT, top]
    is_caused = shift > 0.0 and abs(contrast[SHIFT, level]) > max(CAUSE_SHARE * shift, LEAST_CAUSE)
    if SPREAD <= families[best, 3] <= DYNAMICS and is_caused:
        for f in range(len(families)):
            if families[f, 0] <= level and level < families[f, 1]:
                return f
    return best


@leaf_subkernel
def _members(
    contrast: Floats, families: Ints, limits: Floats, window: int, f: int, used: Ints, tuning: Any
) -> tuple[int, int]:
    """Put the family in `used`. So many are to be named, and to place it: all, if the rest moved too."""
    first, stop, w = families[f, 0], families[f, 1], max(window, families[f, 2])
    for j in range(first, stop):
        statistic = contrast[STATISTIC, j]  # where a spread has grown, so has its noise
        contrast[RANK, j] = statistic if families[f, 3] == SPREAD else sqrt(statistic * contrast[DEFLATED, j])
        contrast[CHANCE, j] = erfc(sqrt(contrast[RANK, j] / 2.0))
    named, excess = _discover(contrast, first, stop, tuning.naming, used), 0.0
    for c in range(named, stop - first):
        excess += contrast[RANK, used[c]] - limits[w, f, 1] / (stop - first)
    if excess * limits[w, f, 2] > tuning.clear:
        return _discover(contrast, first, stop, tuning.thin_naming, used), stop - first
    return named, named


@leaf_subkernel
def _discover(contrast: Floats, first: int, stop: int, rate: float, used: Ints) -> int:
    """Count those that pass Benjamini and Hochberg's rule, or else the strongest, and put them first."""
    top, size = first, stop - first
    for j in range(first, stop):
        top = j if contrast[RANK, j] > contrast[RANK, top] else top
    allowed = size
    while True:  # each pass allows for as many as the last one found, so nothing needs sorting
        found, rest = 0, size
        for j in range(first, stop):
            if j == top or contrast[CHANCE, j] * size <= rate * allowed:
                used[found], found = j, found + 1
            else:
                used[rest - 1], rest = j, rest - 1
        if found == allowed:
            return found
        allowed = found
