"""The scales on which a model's regressors enter its scores, and how long each one remembers."""

from math import isfinite, sqrt
from typing import Any

import numpy as np

from shiftwatch.kernels.jit import Floats
from shiftwatch.kernels.live.predictor import CLIPPED_GAIN

DECILES_APART = 2.563  # the first and the last of a normal law, in standard deviations


def finite(value: Any) -> float | None:
    return float(value) if isfinite(value) else None


def regressor_scales(regressors: Floats) -> tuple[Floats, Floats]:
    """The centre, inverse scale and gain that clip each regressor to unit variance, and its memory."""
    middle, spread = robust_scale(regressors)
    clipped = np.nan_to_num(np.clip(regressors - middle, -spread, spread) / spread)
    size = np.sqrt((clipped**2).sum(axis=0) / np.maximum((~np.isnan(regressors)).sum(axis=0), 1))
    gains = 1 / np.maximum(size, 1 / CLIPPED_GAIN)
    return np.column_stack([middle, 1 / spread, gains]), _memories(clipped - clipped.mean(axis=0))


def _memories(centred: Floats) -> Floats:
    """Each column's long-run variance over its variance. Sums of rows show a slow part under noise."""
    squares, memories = np.maximum((centred**2).sum(axis=0), 1e-12), np.ones(centred.shape[1])
    is_slow = (centred[1:] * centred[:-1]).sum(axis=0) > 2.5 / sqrt(len(centred)) * squares
    for step in (1, 4):
        sums = np.add.reduceat(centred[:, is_slow], np.arange(0, len(centred), step))
        energy = np.maximum((sums**2).sum(axis=0), 1e-12)
        autocorrelation = np.clip(
            (sums[1:] * sums[:-1]).sum(axis=0) / energy + 4 / len(sums), 0.0, 1 - step / 100
        )
        memories[is_slow] = np.maximum(
            memories[is_slow], energy / squares[is_slow] * (1 + autocorrelation) / (1 - autocorrelation)
        )
    return memories


def robust_scale(table: Floats) -> tuple[Floats, Floats]:
    """Each column's centre and standard deviation, as its 10% and 90% points imply. The scale is never 0."""
    ordered = np.sort(table, axis=0)  # NaN goes last
    last = np.maximum((~np.isnan(table)).sum(axis=0) - 1, 0)
    places = np.round(np.outer([0, 0.1, 0.9, 1], last)).astype(int)
    least, low, high, most = np.nan_to_num(np.take_along_axis(ordered, places, axis=0))
    spread = np.where(high > low, (high - low) / DECILES_APART, (most - least) / 2)
    return (low + high) / 2, np.where(spread > 1e-300, spread, 1.0)
