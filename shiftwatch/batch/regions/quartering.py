"""Quarterly segmentation (Kaul's Algorithm 3), a level of the tree at a time."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from shiftwatch.kernels.jit import Ints
from shiftwatch.kernels.quadrants import best_cuts, wrong_side_losses
from shiftwatch.parallel import parallel_map
from shiftwatch.stats.design import Floats

BOXES_A_TASK = 64


class Tables:
    """Summed-area tables of a field and of its counts, so that any rectangle's mean costs O(channels)."""

    def __init__(self, values: Floats) -> None:
        width, height, channels = values.shape
        seen = ~np.isnan(values)
        self.sums = np.zeros((width + 1, height + 1, channels))
        self.counts = np.zeros(self.sums.shape, dtype=np.int32)
        np.copyto(self.sums[1:, 1:], values, where=seen)
        self.counts[1:, 1:] = seen
        for table in (self.sums, self.counts):
            for axis in (0, 1):
                np.cumsum(table, axis=axis, out=table)

    def means(self, boxes: Ints) -> tuple[Floats, Ints]:
        """Each box's mean, with NaN for a channel it lacks, and its count in its fullest channel."""
        left, right, low, high = boxes.T
        sums, counts = (
            (table[right, high] - table[left, high]) - (table[right, low] - table[left, low])
            for table in (self.sums, self.counts)
        )
        return sums / np.where(counts > 0, counts, np.nan), counts.max(axis=1)

    def cuts(self, boxes: Ints, penalty: float) -> Ints:
        cuts = np.empty((len(boxes), 2), dtype=np.int64)
        parallel_map(
            lambda rows: best_cuts(self.sums, self.counts, boxes[rows], penalty, cuts[rows]),
            [slice(start, start + BOXES_A_TASK) for start in range(0, len(boxes), BOXES_A_TASK)],
        )
        return cuts


@dataclass(frozen=True, eq=False)
class Quartering:
    """The tree as arrays, parents before children. A cut at a box's stop leaves that axis whole."""

    tables: Tables
    boxes: Ints
    cuts: Ints
    parents: Ints

    @cached_property
    def is_leaf(self) -> np.ndarray:
        return (self.cuts == self.boxes[:, 1::2]).all(axis=1)

    @cached_property
    def labels(self) -> Ints:
        """For each cell, the number of its leaf."""
        labels = np.empty(self.boxes[0, 1::2], dtype=np.int64)
        for label, (left, right, low, high) in enumerate(self.boxes[self.is_leaf].tolist()):
            labels[left:right, low:high] = label
        return labels

    def fitted(self) -> Floats:
        return self.tables.means(self.boxes[self.is_leaf])[0][self.labels]

    def losses(self, covariance: Floats) -> tuple[Floats, Floats]:
        """For each box and axis, the mean and variance of a line's cost on the wrong side of the cut."""
        split = ~self.is_leaf
        jumps, costs = np.empty((split.sum(), 2, 2, len(covariance))), np.empty((split.sum(), 2))
        wrong_side_losses(
            self.tables.sums, self.tables.counts, self.boxes[split], self.cuts[split], jumps, costs
        )
        drifts, variances = np.zeros((2, len(self.boxes), 2))
        drifts[split] = costs
        variances[split] = 4 * np.sum(np.tensordot(jumps, covariance, 1) * jumps, axis=(2, 3))
        return drifts, np.maximum(variances, 0.0)


def quarter(values: Floats, depth: int | None, penalty: float) -> Quartering:
    """Split a field with unit noise until no part repays it, or `depth` levels have been split."""
    tables = Tables(values)
    boxes, parents = np.array([[0, values.shape[0], 0, values.shape[1]]]), np.array([-1])
    levels: list[tuple[Ints, Ints, Ints]] = []
    first = 0
    while len(boxes):
        cuts = boxes[:, 1::2] if len(levels) == depth else tables.cuts(boxes, penalty)
        levels.append((boxes, cuts, parents))
        split = np.flatnonzero((cuts < boxes[:, 1::2]).any(axis=1))
        edges = np.hstack([boxes, cuts])[split]
        parts = edges[:, [[0, 4, 2, 5], [0, 4, 5, 3], [4, 1, 2, 5], [4, 1, 5, 3]]].reshape(-1, 4)
        has_area = (parts[:, ::2] < parts[:, 1::2]).all(axis=1)
        parents = (first + split).repeat(4)[has_area]
        first += len(boxes)
        boxes = np.ascontiguousarray(parts[has_area])
    return Quartering(tables, *(np.concatenate(arrays) for arrays in zip(*levels, strict=True)))
