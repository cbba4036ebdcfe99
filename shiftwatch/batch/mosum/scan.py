"""From a model to candidate changes: bandwidths, the scan, and the criteria that pick its peaks."""

from dataclasses import dataclass
from itertools import pairwise
from math import exp, log, sqrt
from typing import NamedTuple

import numpy as np

from shiftwatch.batch.mosum.model import Mask, Model
from shiftwatch.batch.mosum.options import Options
from shiftwatch.errors import InputError
from shiftwatch.kernels.mosum import direct_scan, product_scan
from shiftwatch.stats.design import Floats

DEFAULT_ETA = 0.5
# A coarser bandwidth adds a change only this many of its bandwidths away from the others: the thesis's pi.
MERGE_DISTANCE = 0.5
LADDER = (0.25, 0.5, 1, 2, 4, 8)
NARROWEST_CHOSEN = 20
MOST_PRODUCTS = 600
SPLITS_AT_ONCE = 10_000


class Candidate(NamedTuple):
    row: int
    bandwidth: int
    strength: float


@dataclass(frozen=True)
class Scanner:
    wald: bool
    options: Options

    def statistic(self, rows: Floats, free: Mask, bandwidth: int, step: int = 1) -> Floats:
        """The statistic of the splits `bandwidth`, `bandwidth + step`, ..., up to `len(rows) - bandwidth`."""
        if self.options.estimator == "product":
            return product_scan(rows, free, bandwidth, step, self.wald)
        parts, splits = [], step * (max(SPLITS_AT_ONCE, 2 * bandwidth) // step)
        for start in range(0, len(rows) - 2 * bandwidth + 1, splits):  # the products of all rows are too many
            some = rows[start : start + splits - 1 + 2 * bandwidth]
            products = (some[:, : len(free), None] * some[:, None, :]).reshape(len(some), -1)
            parts.append(direct_scan(some, products, free, bandwidth, step, self.wald))
        return np.concatenate(parts)

    def step(self, bandwidth: int) -> int:
        return max(1, int((self.options.grid or 0) * bandwidth))

    def search(self, model: Model, bandwidth: int, threshold: float) -> tuple[Floats, list[Candidate]]:
        """The statistic of every split, NaN at the ends, and its peaks."""
        n = len(model.rows)
        path = self._path(model, 0, n, bandwidth, threshold)
        found = self._peaks(path, bandwidth, threshold)
        pending = list(pairwise([0, *found, n])) if self.options.recursive and found else []
        while pending:
            start, stop = pending.pop()
            if stop - start > 2 * bandwidth:
                local = self._path(model, start, stop, bandwidth, threshold)
                if more := [start + row for row in self._peaks(local, bandwidth, threshold)]:
                    path[start:stop] = np.fmax(path[start:stop], local)
                    found += more
                    pending += pairwise([start, *more, stop])
        return path, [Candidate(row, bandwidth, path[row] / threshold) for row in found]

    def _path(self, model: Model, start: int, stop: int, bandwidth: int, threshold: float) -> Floats:
        n, step = stop - start, self.step(bandwidth)
        rows = model.rows if n == len(model.rows) else model.stretch(start, stop)
        coarse = self.statistic(rows, model.free, bandwidth, step)
        path = np.full(n, np.nan)
        if step == 1:
            path[bandwidth : n - bandwidth + 1] = coarse
            return path
        splits, grid = np.arange(bandwidth, n - bandwidth + 1), bandwidth + step * np.arange(len(coarse))
        path[splits] = np.interp(splits, grid, coarse)
        for low, high in _runs(coarse > threshold):
            first, last = max(grid[low] - step, bandwidth), min(grid[high - 1] + step, n - bandwidth)
            around = model.stretch(start + first - bandwidth, start + last + bandwidth)
            path[first : last + 1] = self.statistic(around, model.free, bandwidth)
        return path

    def _peaks(self, path: Floats, bandwidth: int, threshold: float) -> list[int]:
        if self.options.epsilon is not None:
            return long_runs(path, threshold, self.options.epsilon * bandwidth)
        return local_maxima(path, threshold, max(1, int((self.options.eta or DEFAULT_ETA) * bandwidth)))


def long_runs(path: Floats, threshold: float, length: float) -> list[int]:
    """The epsilon criterion: the top of each run above the threshold that is long enough."""
    runs = _runs(path > threshold)
    return [low + int(np.argmax(path[low:high])) for low, high in runs if high - 1 - low >= length]


def local_maxima(path: Floats, threshold: float, reach: int) -> list[int]:
    """The eta criterion: each point above the threshold that is the highest within `reach` rows."""
    padded = np.concatenate([[0.0], np.nan_to_num(path), [0.0]])
    heights = padded[1:-1]
    peaks = np.flatnonzero((heights > threshold) & (heights > padded[:-2]) & (heights >= padded[2:]))
    shadowed, found = np.zeros(len(path), dtype=bool), []
    for row in peaks[np.argsort(-heights[peaks], kind="stable")].tolist():
        if not shadowed[row]:
            near = slice(max(row - reach, 0), row + reach + 1)
            shadowed[near] = True
            if heights[row] >= heights[near].max():
                found.append(row)
    return sorted(found)


def merge_scales(scales: list[list[Candidate]]) -> list[Candidate]:
    """Keep the finest bandwidth's candidates, then each coarser one's that are new."""
    kept: list[Candidate] = []
    for candidates in scales:
        rows = np.array([candidate.row for candidate in kept])
        kept += [c for c in candidates if (np.abs(rows - c.row) >= MERGE_DISTANCE * c.bandwidth).all()]
    return sorted(kept)


def thesis_bandwidth(n: int, slopes: int) -> int:
    """The rule that the thesis fitted to the error of a window's estimate (4.6.2)."""
    return round(exp(0.66156) * log(max(n, 3)) ** 2.191263 * log(sqrt(max(slopes, 4))) ** 0.251763)


def choose_bandwidths(model: Model, options: Options) -> tuple[int, ...]:
    """The user's bandwidths if they can work, or a ladder around the thesis's rule."""
    n, (m, p) = len(model.rows), model.free.shape
    least = model.fewest_rows + p
    if options.estimator == "direct":
        least = max(least, model.freedom + 2)
        if m * (m + p) > MOST_PRODUCTS:
            raise InputError(f"{m} regressors and {p} responses need estimator product")
    if n < 2 * least:
        raise InputError(
            f"a model of {model.freedom:,} coefficients needs at least {2 * least:,} complete rows, "
            f"not {n:,}: give more rows, or use fewer channels or lags"
        )
    if options.bandwidth is not None:
        if options.bandwidth[0] < least or options.bandwidth[-1] > n // 2:
            raise InputError(
                f"bandwidth must be from {least:,} (to fit the model) to {n // 2:,} (half of the complete "
                f"rows), not {', '.join(map(str, options.bandwidth))}"
            )
        return options.bandwidth
    usual, narrowest = thesis_bandwidth(n, model.freedom - p), max(NARROWEST_CHOSEN, 3 * least)
    widest = max(n // 3, least)
    chosen: list[int] = []
    for factor in LADDER:
        bandwidth = min(max(round(factor * usual), narrowest), widest)
        if not chosen or bandwidth >= 1.3 * chosen[-1]:
            chosen.append(bandwidth)
    return tuple(chosen)


def _runs(above: np.ndarray) -> list[list[int]]:
    """The start and stop of each run of True."""
    return np.flatnonzero(np.diff(above, prepend=False, append=False)).reshape(-1, 2).tolist()
