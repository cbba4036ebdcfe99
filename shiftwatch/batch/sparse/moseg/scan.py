"""MOSEG's first stage: the detector on a grid, and its penalty and threshold by cross-validation."""

from bisect import bisect
from collections.abc import Sequence
from functools import cache
from math import sqrt
from typing import NamedTuple

import numpy as np

from shiftwatch.batch.sparse.model import TOLERANCE, SparseModel
from shiftwatch.kernels.jit import Floats, Ints
from shiftwatch.kernels.lasso_scan import sliding_lasso
from shiftwatch.parallel import parallel_map

PENALTY_STEPS = (1.6, 1.0, 0.6, 0.35, 0.2)
SPLITS_PER_TASK = 256
# Cross-validation gives up after this many more changes, or half as many again, bring no improvement.
PATIENCE = 6


class Scan(NamedTuple):
    """The detector at one bandwidth and penalty. `peaks` index its local maxima, highest first."""

    bandwidth: int
    penalty: float
    splits: Ints
    values: Floats
    peaks: Ints
    threshold: float = np.inf
    beats_one_fit: bool = False

    def accepted(self) -> list[int]:
        return self.splits[self.peaks[self.values[self.peaks] > self.threshold]].tolist()

    def accepting(self, count: int) -> "Scan":
        """With the threshold that lets the `count` highest peaks through."""
        heights = [1.2 * self.values.max() + 1e-9, *self.values[self.peaks], 0.0]
        count = min(count, len(self.peaks))
        return self._replace(threshold=float(heights[count] + heights[count + 1]) / 2)


def penalty_grid(model: SparseModel, bandwidth: int) -> list[float]:
    """Five penalties around the one that suits the noise of a typical window."""
    windows = [model.moments(k, k + bandwidth) for k in np.linspace(0, len(model) - bandwidth, 9).astype(int)]
    noise = np.median([moments.noise(model.scaled_lasso(moments)) for moments in windows], axis=0)
    return [step * float(model.usual_penalty(noise)[0]) for step in PENALTY_STEPS]


def detector(
    model: SparseModel, bandwidth: int, penalties: Sequence[float], step: int, eta: float
) -> list[Scan]:
    """`sqrt(G / 2) |right fit - left fit|` at every `step`-th split, for each penalty."""
    splits = np.arange(bandwidth, len(model) - bandwidth + 1, step)
    weights, y = np.array(penalties) / sqrt(4 * bandwidth), model.y[:, 0].copy()

    def scan(first: int) -> Floats:
        right = splits[first : first + SPLITS_PER_TASK]
        left = right - bandwidth
        starts = np.union1d(left, right)
        betas = np.empty((len(weights), len(starts), model.x.shape[1]))
        sliding_lasso(model.x, y, starts, bandwidth, weights, TOLERANCE, betas)
        steps = betas[:, np.searchsorted(starts, right)] - betas[:, np.searchsorted(starts, left)]
        return sqrt(bandwidth / 2) * np.linalg.norm(steps, axis=2)

    paths = np.hstack(parallel_map(scan, range(0, len(splits), SPLITS_PER_TASK), f"bandwidth {bandwidth}"))
    reach = max(int(eta * bandwidth) // step, 1)
    return [
        Scan(bandwidth, penalty, splits, path, local_maxima(path, reach))
        for penalty, path in zip(penalties, paths, strict=True)
    ]


def local_maxima(values: Floats, reach: int) -> Ints:
    """The places that are highest within `reach` either side, highest first. Of equals, the first counts."""
    windows = np.lib.stride_tricks.sliding_window_view(np.pad(values, reach), reach)
    highest = windows.max(axis=1)
    peaks = np.flatnonzero((values > highest[: len(values)]) & (values >= highest[reach + 1 :]))
    return peaks[np.argsort(-values[peaks], kind="stable")]


def cross_validated(model: SparseModel, scans: Sequence[Sequence[Scan]]) -> list[Scan]:
    """For each bandwidth, the penalty and the threshold whose changes best predict held-out rows."""
    flat = [scan for options in scans for scan in options]
    trials = iter(parallel_map(lambda scan: _best_threshold(model, scan), flat, "cross-validating"))
    return [min((next(trials) for _ in options), key=lambda trial: trial[0])[1] for options in scans]


def _best_threshold(model: SparseModel, scan: Scan) -> tuple[float, Scan]:
    """Add the peaks from the highest down, and keep one more than the number that gives the least loss.

    Half the rows fit poorly, so the count errs low when changes are faint. A test follows.
    """

    @cache
    def loss(start: int, stop: int) -> float:
        folds = [model.moments(start, stop, fold) for fold in (0, 1)]
        total = 0.0
        for train, test in (folds, folds[::-1]):
            slopes = model.lasso(train, scan.penalty)
            bias = test.completed(slopes)[0, 0] - train.completed(slopes)[0, 0]
            total += test.rows * float(test.noise(slopes)[0] + bias**2)
        return total

    edges, losses = [0, len(model)], [loss(0, len(model))]
    count = min(1, len(scan.peaks))
    for change in scan.splits[scan.peaks].tolist():
        place = bisect(edges, change)
        start, stop = edges[place - 1], edges[place]
        edges.insert(place, change)
        losses.append(losses[-1] + loss(start, change) + loss(change, stop) - loss(start, stop))
        if losses[-1] < losses[count]:
            count = len(losses) - 1
        if len(losses) > count + max(PATIENCE, count // 2):
            break
    return losses[count], scan.accepting(count + 1)._replace(
        beats_one_fit=count > 0 and losses[count] < losses[0]
    )
