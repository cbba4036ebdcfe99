"""Move each candidate to its likeliest row, give it an interval, and drop those that the rest explain."""

from dataclasses import dataclass
from functools import cache
from math import log1p

import numpy as np

from shiftwatch.batch.design import Floats
from shiftwatch.batch.mosum.model import Mask, Model, remove_fit
from shiftwatch.batch.mosum.scan import Candidate
from shiftwatch.kernels.mosum import split_gains

# The likelihood ratio of the true place against the best one stays below this 95% of the time (Hansen 2000).
INTERVAL_GAIN = 7.35
MOST_PASSES = 3


@dataclass(frozen=True)
class Located:
    """`evidence` is a likelihood ratio for the change, on the chi-square scale."""

    row: int
    low: int
    high: int
    evidence: float


def refine(model: Model, candidates: list[Candidate], levels: dict[int, float]) -> list[Located]:
    """The candidates whose evidence, given their neighbours, reaches the level of their bandwidth."""
    shortest = max(model.fewest_rows, min(levels) // 4)

    @cache
    def between(start: int, stop: int, candidate: Candidate) -> Located:
        return locate(model, start, stop, candidate, shortest)

    while candidates:
        found = [Located(c.row, c.row, c.row, 0.0) for c in candidates]
        strongest_first = sorted(range(len(candidates)), key=lambda i: -candidates[i].strength)
        for _ in range(MOST_PASSES):
            for i in strongest_first:
                found[i] = between(*_room(model, found, i), candidates[i])
        support = np.array([f.evidence / levels[c.bandwidth] for f, c in zip(found, candidates, strict=True)])
        # Two candidates for one change both look weak, so only the weaker goes before the next round.
        padded = np.concatenate([[np.inf], support, [np.inf]])
        doomed = (support < 1) & (support < padded[:-2]) & (support <= padded[2:])
        if not doomed.any():
            return found
        candidates = [c for c, gone in zip(candidates, doomed, strict=True) if not gone]
    return []


def unrefined(model: Model, candidates: list[Candidate]) -> list[Located]:
    """The candidates where the scan left them, each with an interval stretched to hold it."""
    peaks = [Located(c.row, c.row, c.row, 0.0) for c in candidates]
    best = [locate(model, *_room(model, peaks, i), c, model.fewest_rows) for i, c in enumerate(candidates)]
    return [
        Located(peak.row, min(peak.row, b.low), max(peak.row, b.high), b.evidence)
        for peak, b in zip(peaks, best, strict=True)
    ]


def locate(model: Model, start: int, stop: int, candidate: Candidate, shortest: int) -> Located:
    """Try every split of rows `start` to `stop - 1` within a bandwidth of the candidate."""
    reach, n = candidate.bandwidth, stop - start
    first, last = (
        max(candidate.row - start - reach, shortest),
        min(candidate.row - start + reach, n - shortest),
    )
    if first > last:
        row = min(max(candidate.row, start - model.order + 1), stop - 1)
        return Located(row, row, row, 0.0)
    rows, split = model.stretch(start, stop), min(max(candidate.row - start, first), last)
    for _ in range(2):  # the second round measures the noise around a better split
        gains = split_gains(rows, model.free, _precision(rows, model.free, split), first, last)
        mass = np.cumsum(np.exp((gains - gains.max()) / 2))
        split, previous = first + int(np.searchsorted(mass, mass[-1] / 2)), split
        if split == previous:
            break
    plausible = first + np.flatnonzero(gains >= gains.max() - INTERVAL_GAIN)
    evidence = _chi_square(gains.max(), n, model.free)
    if split > reach or split + reach < n:
        # A change that soon undoes itself is plain nearby, though long neighbours would drown it.
        low = max(split - reach, 0)
        near, middle = model.stretch(start + low, start + min(split + reach, n)), split - low
        gain = split_gains(near, model.free, _precision(near, model.free, middle), middle, middle)[0]
        evidence = max(evidence, _chi_square(gain, len(near), model.free))
    low, high = min(int(plausible[0]), split), max(int(plausible[-1]), split)
    return Located(start + split, start + low, start + high, evidence)


def _room(model: Model, found: list[Located], i: int) -> tuple[int, int]:
    """The rows between a change's neighbours, less those whose lags reach back across the earlier one."""
    start = found[i - 1].row + model.order if i else 0
    return start, found[i + 1].row if i + 1 < len(found) else len(model.rows)


def _precision(rows: Floats, free: Mask, split: int) -> Floats:
    m, apart = len(free), rows.copy()
    remove_fit(apart[:split], free)
    remove_fit(apart[split:], free)
    noise = apart[:, m:].T @ apart[:, m:] / _spare_rows(len(rows), free)
    floor = 1e-9 * np.einsum("ti,ti->i", rows[:, m:], rows[:, m:]) / len(rows) + 1e-16
    return np.asarray(np.linalg.inv(noise + np.diag(floor)), dtype=np.float64)


def _spare_rows(n: int, free: Mask) -> float:
    return n - 2 * free.sum() / free.shape[1]


def _chi_square(gain: float, n: int, free: Mask) -> float:
    """Bartlett's correction, for noise that was estimated from the same `n` rows."""
    spare, p = _spare_rows(n, free), free.shape[1]
    m = free.sum() / p
    roots = min(m, p)
    return (spare - (p - m + 1) / 2) * roots * log1p(max(gain, 0.0) / (spare * roots))
