"""A row's scores, from the cell in which each of its residuals fell."""

from math import isnan, sqrt

import numpy as np

from shiftwatch.kernels.jit import Floats, row_subkernel
from shiftwatch.kernels.live.channel import scores_of
from shiftwatch.kernels.live.memory import Arrays


@row_subkernel
def score_row(arrays: Arrays, slot: int, regressors: Floats, i: int, scores: Floats) -> None:
    """Of the row that is kept in `slot`, whose regressors are row i of those given."""
    k, levels, spreads, dynamics = len(arrays.channels), 0.0, 0.0, 0.0
    for j in range(k):
        level, spread, link = scores_of(arrays.channels[j], arrays.cells[slot, j])
        scores[j], scores[k + j], scores[2 * k + j] = level, spread, link
        levels, spreads, dynamics = levels + level * level, spreads + spread * spread, dynamics + link * link
    # Without a model these are the three families, and nearly always under their caps.
    caps = arrays.caps
    if (
        len(caps) == 3
        and not len(arrays.pairs)
        and (levels <= caps[0]) & (spreads <= caps[1]) & (dynamics <= caps[2])
    ):
        return
    for pair in range(len(arrays.pairs)):
        owner, m = np.uint64(arrays.pairs[pair, 0]), np.uint64(arrays.pairs[pair, 1])
        lean = (regressors[i, m] - arrays.regressors[m, 0]) * arrays.regressors[m, 1]
        lean = 1.0 if lean > 1 else lean  # unlike min and max, this lets NaN through
        lean = -1.0 if lean < -1 else lean
        scores[3 * k + pair] = scores[owner] * lean * arrays.regressors[m, 2]
    # One wild row, across many channels at once, must not look like a small shift in all of them.
    for f in range(len(arrays.families) if len(scores) > 3 else 0):
        members = range(np.uint64(arrays.families[f, 0]), np.uint64(arrays.families[f, 1]))
        squares = total = count = 0.0
        for j in members:
            squares += 0.0 if isnan(scores[j]) else scores[j] * scores[j]
        if arrays.caps[f] < 0:
            for j in members:
                total += 0.0 if isnan(scores[j]) else scores[j]
                count += not isnan(scores[j])
            for j in members:
                scores[j] -= total / max(count, 2.0)
        elif squares > arrays.caps[f]:
            shrink = sqrt(arrays.caps[f] / squares)
            for j in members:
                scores[j] *= shrink
