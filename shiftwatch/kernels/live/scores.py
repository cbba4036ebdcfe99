"""A row's scores, from the cell in which each of its residuals fell."""

from math import isnan, sqrt

import numpy as np

from shiftwatch.kernels.jit import Floats, row_subkernel
from shiftwatch.kernels.live.memory import Arrays
from shiftwatch.kernels.live.predictor import scores_of


@row_subkernel
def score_row(arrays: Arrays, slot: int, regressors: Floats, i: int, scores: Floats) -> None:
    """Of the row that is kept in `slot`, whose regressors are row i of those given."""
    k, levels, spreads, products = len(arrays.channels), 0.0, 0.0, 0.0
    for j in range(k):
        level, spread, dynamics = scores_of(arrays.channels[j], arrays.cells[slot, j])
        scores[j], scores[k + j], scores[2 * k + j] = level, spread, dynamics
        levels, spreads = levels + level * level, spreads + spread * spread
        products += dynamics * dynamics
    # Without a model these are the three families, and nearly always under their caps.
    caps, is_plain = arrays.caps, len(arrays.caps) == 3 and not len(arrays.pairs)
    if is_plain and (k == 1 or (levels <= caps[0]) & (spreads <= caps[1]) & (products <= caps[2])):
        return
    for pair in range(len(arrays.pairs)):
        owner, m = np.uint64(arrays.pairs[pair, 0]), np.uint64(arrays.pairs[pair, 1])
        clipped = (regressors[i, m] - arrays.regressors[m, 0]) * arrays.regressors[m, 1]
        clipped = 1.0 if clipped > 1 else clipped  # unlike min and max, this lets NaN through
        clipped = -1.0 if clipped < -1 else clipped
        scores[3 * k + pair] = scores[owner] * clipped * arrays.regressors[m, 2]
    # One wild row, across many channels at once, must not look like a small shift in all of them.
    for f in range(len(arrays.families)):
        members, squares = range(np.uint64(arrays.families[f, 0]), np.uint64(arrays.families[f, 1])), 0.0
        for j in members:
            squares += 0.0 if isnan(scores[j]) else scores[j] * scores[j]
        if squares > caps[f]:
            shrink = sqrt(caps[f] / squares)
            for j in members:
                scores[j] *= shrink
