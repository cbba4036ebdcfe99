"""Normal scores by rank, as a table over the cells of a channel's residuals.

A new value lies between two quantiles of those before it. Its score is the mean of a standard normal
between the same quantiles. Ties only average scores, so they can never make a false alarm likelier.
"""

from math import pi, sqrt
from typing import Any

import numpy as np
from scipy.special import ndtri

from shiftwatch.kernels.jit import Floats, subkernel
from shiftwatch.kernels.live.predictor import CELLS, MAX_SCORE, MIDDLE, cell_of, deflate, rewind

KNOTS = 4096
# The normal density at each quantile: minus the integral of the quantile function.
DENSITY = np.exp(-(ndtri(np.linspace(0, 1, KNOTS + 1)) ** 2) / 2) / sqrt(2 * pi)


@subkernel
def density_at(quantile: float) -> float:
    knot = min(int(quantile * KNOTS), KNOTS - 1)
    return DENSITY[knot] + (quantile * KNOTS - knot) * (DENSITY[knot + 1] - DENSITY[knot])


@subkernel
def mean_scores(low: float, high: float) -> tuple[float, float]:
    """Between two quantiles, the mean normal score z, and the mean of |z| with mean 0 and variance 1."""
    level = (density_at(low) - density_at(high)) / (high - low)
    below = np.sign(low - 0.5) * (density_at(0.5) - density_at(low))
    above = np.sign(high - 0.5) * (density_at(0.5) - density_at(high))
    spread = ((above - below) / (high - low) - sqrt(2 / pi)) / sqrt(1 - 2 / pi)
    return min(max(level, -MAX_SCORE), MAX_SCORE), min(max(spread, -MAX_SCORE), MAX_SCORE)


@subkernel
def fit_table(channel: Any, residuals: Floats, blur: float) -> None:
    """Residuals within `blur` of each other are ties: a filter would otherwise tell equal values apart."""
    rewind(channel)
    below = np.zeros(CELLS + 1)
    for residual in residuals:
        below[1 + cell_of(deflate(channel, residual) if channel.clustered else residual, channel.scale)] += 1
    for cell in range(CELLS):
        below[cell + 1] += below[cell]
    n = len(residuals)
    level_squares = spread_squares = 0.0
    for cell in range(CELLS):
        place = (cell - MIDDLE) / (MIDDLE + 1e-6)
        middle = channel.scale * place / (1 - abs(place))
        first = min(cell, cell_of(middle - blur, channel.scale))
        last = max(cell, cell_of(middle + blur, channel.scale))
        level, spread = mean_scores(below[first] / (n + 1), (below[last + 1] + 1) / (n + 1))
        channel.table[cell, 0], channel.table[cell, 1] = level, spread
        count = below[cell + 1] - below[cell] + (cell == 0 or cell == CELLS - 1)  # one unseen at each end
        level_squares += count * level * level
        spread_squares += count * spread * spread
    channel.table_variance[0] = min(level_squares / n, 1.0)
    channel.table_variance[1] = min(spread_squares / n, 1.0)
