"""Online principal components, in O(channels x factors) a row."""

from math import isnan

import numpy as np

from shiftwatch.kernels.jit import Floats, kernel, subkernel
from shiftwatch.kernels.live.samples import dot

MOST_ROWS = 2048.0  # the gain stops falling here, so the axes follow slow drift
CLIP = 6.0
MOST_PASSES = 5


@kernel
def track_factors(
    rows: Floats,
    axes: Floats,
    precision: Floats,
    count: Floats,
    learn_from: int,
    factors: Floats,
    left: Floats,
) -> None:
    """Split standardised rows into factors and what is `left`. From row `learn_from` on, update the axes too.

    `axes[factor, channel]` are orthonormal, and `precision` is the factors' inverse covariance. The update
    is Yang's PAST. It moves the axes only at right angles to themselves, so they keep their sign and rotation.
    """
    r, p = axes.shape
    filled, common = np.empty(p), np.empty(p)
    for i in range(len(rows)):
        row, missing = rows[i], 0
        for j in range(p):
            missing += isnan(row[j])
            filled[j] = 0.0 if isnan(row[j]) else row[j]
        for _ in range(MOST_PASSES):
            for j in range(p):
                common[j] = 0.0
            for k in range(r):
                factor = factors[i, k] = dot(axes[k], filled, p)
                for j in range(p):
                    common[j] += factor * axes[k, j]
            if missing == 0:
                break
            for j in range(p):
                filled[j] = common[j] if isnan(row[j]) else row[j]
        for j in range(p):
            left[i, j] = row[j] - common[j]
        if 2 * missing > p:
            for k in range(r):
                factors[i, k] = np.nan
            for j in range(p):
                left[i, j] = np.nan
        elif i >= learn_from:
            _learn(axes, precision, count, factors[i], left[i], filled)


@subkernel
def _learn(
    axes: Floats, precision: Floats, count: Floats, factors: Floats, left: Floats, work: Floats
) -> None:
    r, p = axes.shape
    distance = 0.0
    for k in range(r):
        distance += factors[k] * dot(precision[k], factors, r)
    if not distance < r + CLIP * CLIP:
        return
    count[0] = min(count[0] + 1, MOST_ROWS)
    for j in range(p):
        work[j] = left[j] if abs(left[j]) < CLIP else 0.0
    for k in range(r):
        gain = dot(precision[k], factors, r) / count[0]
        for j in range(p):
            axes[k, j] += gain * work[j]
