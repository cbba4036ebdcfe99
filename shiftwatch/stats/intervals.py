"""Confidence intervals for a change's place, from the law of the argmax of a drifting random walk."""

from functools import cache, lru_cache
from math import ceil, erfc, exp, inf, isfinite, pi, sqrt

import numpy as np
from scipy.special import ndtr, roots_legendre

from shiftwatch.stats.thresholds import level_for

# The 95% point of the best split's gain in deviance over the true one: -2 log(1 - sqrt(0.95)).
LIKELIHOOD_RATIO_95 = 7.35
# Drifts of a walk, in deviations of one step. Below the first it is as good as Brownian motion;
# above the second it never leaves 0.
SLOWEST_WALK, FASTEST_WALK = 0.25, 9.0
NODES = 96


@cache
def argmax_quantile(confidence: float = 0.95) -> float:
    """The q with P(|argmax (2 W(t) - |t|)| <= q) = confidence, for two-sided Brownian motion W."""

    def outside(x: float) -> float:
        near, far = erfc(sqrt(x / 8)) / 2, erfc(3 * sqrt(x / 8)) / 2
        return (x + 5) * near - sqrt(2 * x / pi) * exp(-x / 8) - 3 * exp(x) * far

    return level_for(outside, 1 - confidence, 0.0)


def change_interval(
    change: int, drift: float, variance: float, first: int, last: int, confidence: float = 0.95
) -> tuple[int, int]:
    """The rows within `first` to `last` that may hold the change.

    `drift` and `variance` are the mean and variance of the loss that one row adds when it is given to
    the wrong regime. For a step d in noise of variance s2, under squared loss, they are d^2 and 4 d^2 s2.
    """
    reach = brownian_margin(drift, variance, confidence)
    if not isfinite(reach):
        return first, last
    rows = ceil(reach - 0.01)  # a jump far above the noise leaves no doubt
    return max(first, change - rows), min(last, change + rows)


def brownian_margin(drift: float, variance: float, confidence: float = 0.95) -> float:
    """The margin of error, in rows, for a jump that is small beside the noise (a vanishing jump)."""
    return argmax_quantile(confidence) * variance / (4 * drift * drift) if drift > 1e-150 else inf


def walk_margin(drift: float, variance: float, confidence: float = 0.95) -> float:
    """The margin of error, in whole rows, for a jump of any size, if the losses are Gaussian."""
    if drift <= SLOWEST_WALK * sqrt(variance):
        return float(np.round(brownian_margin(drift, variance, confidence)))
    if drift >= FASTEST_WALK * sqrt(variance):
        return 0
    return _walk_quantile(round(drift / sqrt(variance), 2), confidence)


@lru_cache(maxsize=4096)
def _walk_quantile(drift: float, confidence: float) -> int:
    """The least k with P(|argmax| <= k) >= confidence, for a two-sided walk with N(-drift, 1) steps.

    Read backwards from a peak of height x at step k, the walk stays above 0 for k steps and ends at x.
    The density of that obeys a linear recursion, which is integrated here on Gauss-Legendre nodes.
    """
    nodes, weights = roots_legendre(NODES)
    half_range = 3 + 4 / drift
    heights, weights = (nodes + 1) * half_range, weights * half_range
    rises = heights[:, None] - heights + drift
    step = weights[:, None] * np.exp(-(rises**2) / 2) / sqrt(2 * pi)
    peak = weights * np.exp(-((heights + drift) ** 2) / 2) / sqrt(2 * pi)
    any_peak = np.linalg.solve(np.eye(NODES) - step, peak)
    never_rises = 1 / (1 + any_peak.sum())
    other_side_lower = never_rises * (ndtr(heights + drift) + ndtr(rises) @ any_peak)
    covered, steps = never_rises**2, 0
    while covered < confidence and peak.sum() > 1e-15:
        covered += 2 * never_rises * peak @ other_side_lower
        peak, steps = step @ peak, steps + 1
    return steps
