"""The fused lasso over blocks of rows, on the blocks' Gram matrices."""

import numpy as np

from shiftwatch.kernels.jit import Bools, Floats, fast_kernel, kernel

MAX_SWEEPS = 200
LEAST_CURVATURE = 1e-6


@fast_kernel
def block_fused_lasso(
    grams: Floats,
    gradients: Floats,
    allowed: Bools,
    fusion: float,
    sparsity: float,
    betas: Floats,
    least_gain: float,
) -> None:
    """Move `betas[response, regressor, block]` to the minimum, for each response, of

        RSS / 2 + fusion * sum |b[j, i] - b[j, i - 1]| + sparsity * sum grams[j, j, i] * |b[j, i]|.

    `grams[:, :, i]` is X'X in block i, and `gradients` holds X'(y - Xb), which is kept up to date.
    Each step solves exactly for one regressor's whole path. It stops when no step has
    `sum(grams[j, j] * step^2) > least_gain`.
    """
    responses, regressors, blocks = betas.shape
    weights, targets, steps = np.empty(blocks), np.empty(blocks), np.empty(blocks)
    work = np.empty((5, 2 * blocks))
    for r in range(responses):
        for _ in range(MAX_SWEEPS if regressors > 1 else 1):
            largest = 0.0
            for j in range(regressors):
                if not allowed[r, j]:
                    continue
                for i in range(blocks):
                    weights[i] = max(grams[j, j, i], LEAST_CURVATURE)
                    targets[i] = betas[r, j, i] + gradients[r, j, i] / weights[i]
                fuse(targets, weights, fusion, work)
                gain = 0.0
                for i in range(blocks):
                    new = np.copysign(max(abs(targets[i]) - sparsity, 0.0), targets[i])
                    steps[i] = new - betas[r, j, i]
                    betas[r, j, i] = new
                    gain += weights[i] * steps[i] * steps[i]
                if gain > 0:
                    largest = max(largest, gain)
                    for other in range(regressors):
                        for i in range(blocks):
                            gradients[r, other, i] -= grams[j, other, i] * steps[i]
            if largest <= least_gain:
                break


@kernel
def fuse(values: Floats, weights: Floats, penalty: float, work: Floats) -> None:
    """Replace `values` by the b that minimises `sum(weights * (b - values)^2) / 2 + penalty * sum|diff(b)|`.

    This is Johnson's dynamic programme (2013). The derivative of the least cost so far is piecewise
    linear in the last b, and its knots are kept in a deque. `work` has 5 rows of `2 * len(values)`.
    """
    n = len(values)
    knots, slopes, offsets, floors, ceilings = work[0], work[1], work[2], work[3], work[4]
    left, right = n, n - 1
    for i in range(n):
        pull = penalty if i > 0 else 0.0
        level = -penalty if i < n - 1 else 0.0
        slope, offset = weights[i], -weights[i] * values[i] - pull
        while left <= right and slope * knots[left] + offset < level:
            slope += slopes[left]
            offset += offsets[left]
            left += 1
        floors[i] = (level - offset) / slope
        high_slope, high_offset = weights[i], -weights[i] * values[i] + pull
        while left <= right and high_slope * knots[right] + high_offset > penalty:
            high_slope -= slopes[right]
            high_offset -= offsets[right]
            right -= 1
        ceilings[i] = (penalty - high_offset) / high_slope
        left, right = left - 1, right + 1
        knots[left], slopes[left], offsets[left] = floors[i], slope, offset + penalty
        knots[right], slopes[right], offsets[right] = ceilings[i], -high_slope, penalty - high_offset
    values[n - 1] = floors[n - 1]
    for i in range(n - 2, -1, -1):
        values[i] = min(max(values[i + 1], floors[i]), ceilings[i])
