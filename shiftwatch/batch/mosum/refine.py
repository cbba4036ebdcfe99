"""Move each candidate to its likeliest row, give it an interval, and drop those that the rest explain."""

from functools import cache
from math import log1p
from typing import NamedTuple

import numpy as np

from shiftwatch.batch.mosum.model import Mask, Model
from shiftwatch.batch.mosum.scan import Candidate
from shiftwatch.kernels.gram import add_residual_scatter, fit
from shiftwatch.kernels.mosum import split_gains
from shiftwatch.stats.design import Floats
from shiftwatch.stats.intervals import LIKELIHOOD_RATIO_95

SETTLING_PASSES = 2
# A change with this much support is left where it is until its weak neighbours have gone.
BEYOND_DOUBT = 3.0
# A side this short halves the evidence: few rows of skewed or persistent data are far from chi-square.
SHORT_SIDE = 20


class Located(NamedTuple):
    """`support` is the evidence for the change over the level that it must reach."""

    row: int
    low: int
    high: int
    support: float = 0.0


def refine(model: Model, candidates: list[Candidate], levels: dict[int, float]) -> list[Located]:
    """The candidates whose evidence, given their neighbours, reaches the level of their bandwidth."""
    shortest = max(model.fewest_rows, min(levels) // 4)

    @cache
    def between(start: int, stop: int, candidate: Candidate) -> Located:
        return locate(model, start, stop, candidate, shortest, levels[candidate.bandwidth])

    found, settled = [Located(c.row, c.row, c.row) for c in candidates], 0
    while candidates and settled < SETTLING_PASSES:
        for i in sorted(range(len(candidates)), key=lambda i: -candidates[i].strength):
            if settled or found[i].support < BEYOND_DOUBT:
                found[i] = between(*_room(model, found, i), candidates[i])
        # Two candidates for one change both look weak, so only the weaker goes before the next pass.
        padded = np.array([np.inf, *(change.support for change in found), np.inf])
        support = padded[1:-1]
        kept = np.flatnonzero((support >= 1) | (support >= padded[:-2]) | (support > padded[2:]))
        settled = settled + 1 if len(kept) == len(found) else 0
        candidates, found = [candidates[i] for i in kept], [found[i] for i in kept]
    return found


def unrefined(model: Model, candidates: list[Candidate]) -> list[Located]:
    """The candidates where the scan left them, each with an interval stretched to hold it."""
    peaks = [Located(c.row, c.row, c.row) for c in candidates]
    best = [locate(model, *_room(model, peaks, i), c, model.fewest_rows) for i, c in enumerate(candidates)]
    return [Located(p.row, min(p.row, b.low), max(p.row, b.high)) for p, b in zip(peaks, best, strict=True)]


def locate(
    model: Model, start: int, stop: int, candidate: Candidate, shortest: int, level: float = 1
) -> Located:
    """Try every split of rows `start` to `stop - 1` within a bandwidth of the candidate."""
    reach, n, peak = candidate.bandwidth, stop - start, candidate.row - start
    first, last = max(peak - reach, shortest), min(peak + reach, n - shortest)
    if first > last:
        row = min(max(candidate.row, start - model.order + 1), stop - 1)
        return Located(row, row, row)
    rows, guess = model.stretch(start, stop), min(max(peak, first), last)
    precision = _precision(rows, model.free, guess)
    gains = split_gains(rows, model.free, precision, first, last)
    better = _precision(rows, model.free, first + int(gains.argmax()))
    if (better.diagonal() > 1.05 * precision.diagonal()).any():  # a poor guess counted the change as noise
        gains = split_gains(rows, model.free, better, first, last)
    # The median of the likelihood is off by fewer rows, on average, than its peak.
    mass = np.cumsum(np.exp((gains - gains.max()) / 2))
    split = first + int(np.searchsorted(mass, mass[-1] / 2))
    evidence = _evidence(gains.max(), split, n, model.free)
    if evidence < level:  # a change that soon undoes itself is plain nearby, though long neighbours drown it
        low = max(split - reach, 0)
        near, middle = model.stretch(start + low, start + min(split + reach, n)), split - low
        gain = split_gains(near, model.free, _precision(near, model.free, middle), middle, middle)[0]
        evidence = max(evidence, _evidence(gain, middle, len(near), model.free))
    plausible = first + np.flatnonzero(gains >= gains.max() - LIKELIHOOD_RATIO_95)
    low, high = min(int(plausible[0]), split), max(int(plausible[-1]), split)
    return Located(start + split, start + low, start + high, evidence / level)


def _room(model: Model, found: list[Located], i: int) -> tuple[int, int]:
    """The rows between a change's neighbours, less those whose lags reach back across the earlier one."""
    start = found[i - 1].row + model.order if i else 0
    return start, found[i + 1].row if i + 1 < len(found) else len(model.rows)


def _precision(rows: Floats, free: Mask, split: int) -> Floats:
    """The inverse covariance of the noise, when the two sides are fitted apart."""
    (m, p), k = free.shape, rows.shape[1]
    coefficients, scatter, work = np.empty((m, p)), np.zeros((p, p)), np.empty((k, k))
    for side in (rows[:split], rows[split:]):
        gram = side.T @ side
        fit(gram, free, coefficients, work)
        add_residual_scatter(gram, coefficients, scatter, work)
        scatter += np.diag(1e-9 * gram.diagonal()[m:] + 1e-16 * len(side))  # an exact fit leaves no noise
    return _spare_rows(len(rows), free) * np.asarray(np.linalg.inv(scatter), dtype=np.float64)


def _spare_rows(n: int, free: Mask) -> float:
    return float(n - 2 * np.count_nonzero(free) / free.shape[1])


def _evidence(gain: float, split: int, n: int, free: Mask) -> float:
    """A gain on the chi-square scale, with Bartlett's correction for noise measured on the same rows."""
    spare, p = _spare_rows(n, free), free.shape[1]
    m = (n - spare) / 2
    roots = min(m, p)
    ratio = (spare - (p - m + 1) / 2) * roots * log1p(max(gain, 0.0) / (spare * roots))
    return ratio / (1 + (SHORT_SIDE / min(split, n - split)) ** 2)
