"""What steps 2 and 3 share: the Dantzig selector and the adaptive threshold."""

from collections.abc import Callable

import numpy as np

from shiftwatch.kernels.dantzig import least_l1
from shiftwatch.parallel import parallel_map
from shiftwatch.stats.design import Floats

ROWS_A_TASK = 16
LOOSEN = 1.25
THRESHOLDS = 500


def in_parts(work: Callable[[slice], None], rows: int) -> None:
    """Run `work` on slices of that many rows, across the cores."""
    parallel_map(work, [slice(start, start + ROWS_A_TASK) for start in range(0, rows, ROWS_A_TASK)])


def dantzig(gram: Floats, crosses: Floats, bounds: Floats | float) -> Floats:
    """For each row c of `crosses`, the b of least l1 norm with `|gram @ b - c| <= bounds`.

    A row that cannot meet its bounds, since `gram` is singular, has them loosened until it can.
    """
    betas = np.empty(crosses.shape)
    slacks = np.broadcast_to(bounds, crosses.shape)

    def solve(rows: slice) -> None:
        for cross, slack, beta in zip(crosses[rows], slacks[rows], betas[rows], strict=True):
            while not least_l1(gram, gram, cross - slack, cross + slack, beta):
                slack = np.maximum(LOOSEN * slack, 1e-3 * np.abs(cross).max())

    in_parts(solve, len(betas))
    return betas


def definite(symmetric: Floats) -> Floats:
    """The matrix, with any negative eigenvalues made positive. Factor adjustment can leave some."""
    strengths, axes = np.linalg.eigh(symmetric)
    negative = strengths < 0
    return symmetric - 2 * (axes[:, negative] * strengths[negative]) @ axes[:, negative].T


def adaptive_threshold(entries: Floats) -> float:
    """The size at which the count of larger entries stops falling fast (thesis 6.3.2)."""
    sizes = np.sort(np.abs(entries[entries != 0]))
    if not len(sizes):
        return 0.0
    candidates = np.concatenate([[0.0], np.geomspace(sizes[-1] / 100, sizes[-1], THRESHOLDS - 1)])
    edges = len(sizes) - np.searchsorted(sizes, candidates, side="right")
    slopes = np.diff(edges / np.maximum(entries.size - edges, 1)) / np.diff(candidates)
    k = np.arange(2, THRESHOLDS)
    before = np.cumsum(slopes)[:-1]
    after = slopes.sum() - before
    cusum = np.sqrt(k * (THRESHOLDS - k)) * np.abs(before / k - after / (THRESHOLDS - k))
    return float(candidates[1 + np.argmax(cusum)])
