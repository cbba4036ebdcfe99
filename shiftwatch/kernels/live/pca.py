"""Online principal components, in O(channels x factors) a row."""

from math import isnan

import numpy as np

from shiftwatch.kernels.jit import Floats, kernel, subkernel
from shiftwatch.kernels.live.samples import dot

MOST_ROWS = 2048.0  # the gain stops falling here, so the axes follow slow drift
CLIP = 6.0
PASSES_WITH_GAPS = 5


@kernel
def track_factors(
    rows: Floats,
    fitted_axes: Floats,
    axes: Floats,
    precision: Floats,
    count: Floats,
    learn_from: int,
    factors: Floats,
    left: Floats,
) -> None:
    """Split standardised rows into factors and what is `left`. From row `learn_from` on, update `axes`.

    `axes[factor, channel]` are orthonormal, and `precision` is the factors' inverse covariance.
    What is left is measured from `fitted_axes`, so that a change of loadings is not learnt away unseen.
    """
    r, p = axes.shape
    filled, common = np.empty(p), np.empty(p)
    for i in range(len(rows)):
        row, missing = rows[i], 0
        for j in range(p):
            missing += isnan(row[j])
            filled[j] = 0.0 if isnan(row[j]) else row[j]
        for _ in range(PASSES_WITH_GAPS if missing else 1):
            for k in range(r):
                factors[i, k] = dot(axes[k], filled, p) if 2 * missing <= p else np.nan
            _combine(axes, factors[i], common)
            for j in range(p if missing else 0):
                filled[j] = common[j] if isnan(row[j]) else row[j]
        if i >= learn_from:
            for j in range(p):
                residual = row[j] - common[j]
                filled[j] = residual if abs(residual) < CLIP else 0.0
            _learn(axes, precision, count, factors[i], filled)
        _combine(fitted_axes, factors[i], common)
        for j in range(p):
            left[i, j] = row[j] - common[j]


@subkernel
def _combine(axes: Floats, factors: Floats, common: Floats) -> None:
    for j in range(len(common)):
        common[j] = 0.0
    for k in range(len(axes)):
        factor = factors[k]
        for j in range(len(common)):
            common[j] += factor * axes[k, j]


@subkernel
def _learn(axes: Floats, precision: Floats, count: Floats, factors: Floats, residuals: Floats) -> None:
    """Yang's PAST. The axes move only at right angles to themselves, so they keep their sign and rotation."""
    r, p = axes.shape
    distance = 0.0
    for k in range(r):
        distance += factors[k] * dot(precision[k], factors, r)
    if distance < r + CLIP * CLIP:
        count[0] = min(count[0] + 1, MOST_ROWS)
        for k in range(r):
            gain = dot(precision[k], factors, r) / count[0]
            for j in range(p):
                axes[k, j] += gain * residuals[j]
