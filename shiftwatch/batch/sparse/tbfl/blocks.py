"""TBFL's first steps at one block size: the block fused lasso, hard thresholding and clustering."""

from math import log, sqrt
from typing import NamedTuple

import numpy as np

from shiftwatch.batch.sparse.model import LEAST_VARIANCE, SparseModel
from shiftwatch.kernels.fused import block_fused_lasso
from shiftwatch.kernels.jit import Floats, Ints

SPARSITY_STEPS = (10.0, 1.0, 0.1)
FUSION_HALVINGS = 14
HELD_OUT_EVERY = 5
CLUSTER_BLOCKS = 2


class Candidates(NamedTuple):
    """`jumps[i]` is the size of the step in the coefficients at row `borders[i]`."""

    changes: list[int]
    borders: Ints
    jumps: Floats
    threshold: float
    fusion: float
    sparsity: float


class Blocks:
    """A model's rows as `x[block, row, regressor]` and `y[block, row, response]`, padded with zeros."""

    def __init__(self, model: SparseModel, size: int) -> None:
        count = len(model) // size
        self.edges = np.arange(count + 1) * len(model) // count
        rows = self.edges[:-1, None] + np.arange(np.diff(self.edges).max())
        padding = rows >= self.edges[1:, None]
        rows[padding] = 0
        self.x, self.y = model.x[rows], model.y[rows]
        self.x[padding] = self.y[padding] = 0.0
        if model.kind == "mean":  # a large step in one channel must not shrink that channel's other steps
            self.y /= np.sqrt(np.maximum(np.mean(np.diff(model.y, axis=0) ** 2, axis=0) / 2, LEAST_VARIANCE))
        self.allowed, self.rows = model.allowed, len(model)

    def grams(self, rows: slice) -> Floats:
        x = self.x[:, rows]
        return np.ascontiguousarray((x.transpose(0, 2, 1) @ x).transpose(1, 2, 0))

    def residuals(self, betas: Floats, rows: slice) -> Floats:
        return self.y[:, rows] - self.x[:, rows] @ np.ascontiguousarray(betas.T)

    def gradients(self, betas: Floats, rows: slice) -> Floats:
        return np.ascontiguousarray((self.x[:, rows].transpose(0, 2, 1) @ self.residuals(betas, rows)).T)

    def squares(self, betas: Floats, rows: slice) -> Floats:
        """Each response's residual sum of squares."""
        errors = self.residuals(betas, rows)
        return np.einsum("itr,itr->r", errors, errors) + LEAST_VARIANCE * self.rows


EVERY_ROW = slice(None)


def candidates(model: SparseModel, size: int) -> Candidates:
    blocks = Blocks(model, size)
    betas, fusion, sparsity = fused_fit(blocks)
    jumps = np.linalg.norm(np.diff(betas), axis=(0, 1))
    threshold = hard_threshold(blocks, betas, jumps)
    borders = blocks.edges[1:-1]
    return Candidates(
        borders[cluster_peaks(jumps, threshold)].tolist(), borders, jumps, threshold, fusion, sparsity
    )


def fused_fit(blocks: Blocks) -> tuple[Floats, float, float]:
    """`betas[response, regressor, block]` and the two penalties, which are chosen on held-out rows."""
    held = slice(min(HELD_OUT_EVERY // 2, blocks.x.shape[1] - 1), None, HELD_OUT_EVERY)
    zeros = np.zeros((*blocks.allowed.shape, len(blocks.x)))
    grams = blocks.grams(EVERY_ROW) - blocks.grams(held)
    start = blocks.gradients(zeros, EVERY_ROW) - blocks.gradients(zeros, held)
    strongest = float(np.abs(np.cumsum(start[..., ::-1], axis=2)[blocks.allowed]).max()) + LEAST_VARIANCE
    unit = sqrt(log(max(blocks.allowed.size, 2)) / blocks.rows)

    best = (np.inf, zeros, strongest, 0.0)
    for sparsity in np.multiply(SPARSITY_STEPS, unit):
        betas, gradients, losses = zeros.copy(), start.copy(), []
        for fusion in strongest / 2.0 ** np.arange(FUSION_HALVINGS):
            block_fused_lasso(
                grams, gradients, blocks.allowed, fusion, sparsity, betas, _least_gain(blocks, betas)
            )
            losses.append(float(np.log(blocks.squares(betas, held)).sum()))
            if losses[-1] < best[0]:
                best = (losses[-1], betas.copy(), float(fusion), float(sparsity))
            if len(losses) > 2 and losses[-1] > losses[-2] > losses[-3] and fusion**2 < blocks.rows:
                break

    _, betas, fusion, sparsity = best
    fusion *= sqrt(blocks.x.shape[1] / (blocks.x.shape[1] - blocks.x[:, held].shape[1]))  # as the noise grows
    grams, gradients = blocks.grams(EVERY_ROW), blocks.gradients(betas, EVERY_ROW)
    block_fused_lasso(grams, gradients, blocks.allowed, fusion, sparsity, betas, _least_gain(blocks, betas))
    return betas, fusion, sparsity


def _least_gain(blocks: Blocks, betas: Floats) -> float:
    """Steps that gain a fraction of one row's noise variance do not matter."""
    return 0.5 * float(np.median(np.mean(blocks.residuals(betas, slice(1)) ** 2, axis=(0, 1))))


def hard_threshold(blocks: Blocks, betas: Floats, jumps: Floats) -> float:
    """Split the jumps by 2-means, then the smaller group, and so on, to one step past the best BIC."""

    def bic(threshold: float) -> float:
        peaks = cluster_peaks(jumps, threshold)
        starts = np.concatenate([[0], peaks + 1])
        lengths = np.diff(starts, append=betas.shape[2])
        levels = np.repeat(np.add.reduceat(betas, starts, axis=2) / lengths, lengths, axis=2)
        steps = np.count_nonzero(betas[..., peaks + 1] != betas[..., peaks])
        return blocks.rows * float(np.log(blocks.squares(levels, EVERY_ROW)).sum()) + steps * log(blocks.rows)

    thresholds = [1.1 * float(jumps.max()) + 1e-9]
    while len(thresholds) < 12 and np.ptp(small := jumps[jumps <= thresholds[-1]]) > 1e-9:
        thresholds.append(two_means_cut(small))
    best = int(np.argmin([bic(threshold) for threshold in thresholds]))
    return thresholds[min(best + 1, len(thresholds) - 1)]


def two_means_cut(values: Floats) -> float:
    """The value between the two groups that leave the least sum of squares."""
    ordered, below = np.sort(values), np.arange(1, len(values))
    sums = np.cumsum(ordered - ordered.mean())[:-1]
    cut = int(np.argmax(sums**2 / (below * below[::-1])))
    return float(ordered[cut] + ordered[cut + 1]) / 2


def cluster_peaks(jumps: Floats, threshold: float) -> Ints:
    """One border for each cluster of large jumps. The largest takes in those close by, then the next."""
    taken, peaks = np.zeros(len(jumps), dtype=np.bool_), []
    for border in np.argsort(-jumps, kind="stable")[: np.count_nonzero(jumps > threshold)].tolist():
        if not taken[border]:
            peaks.append(border)
            taken[max(border - CLUSTER_BLOCKS, 0) : border + CLUSTER_BLOCKS + 1] = True
    return np.array(sorted(peaks), dtype=np.int64)
