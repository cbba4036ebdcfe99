"""Thresholds for moving-sum statistics, from the rate at which a chi-square process crosses a level."""

from collections.abc import Callable
from math import erf, exp, lgamma, log, pi, sqrt

from scipy.special import chdtrc


def crossing_rate(
    level: float, freedom: float, window: float, step: float = 1, roughness: float = 2
) -> float:
    """Upcrossings of `level` per row, by a chi-square statistic that is evaluated every `step` rows.

    Its components decorrelate as `1 - roughness * lag / (2 * window)`: roughness is 2 for one
    moving sum, and 3 for the difference of two adjacent ones.
    """
    pointwise = float(chdtrc(freedom, level)) / step
    if level <= freedom:
        return pointwise
    density = exp((freedom / 2 - 1) * log(level / 2) - level / 2 - lgamma(freedom / 2)) / 2
    overshoot = _overshoot(sqrt(roughness * level * step / window) * (1 - (freedom - 1) / level))
    return min(pointwise, roughness * (level - freedom + 2) * density * overshoot / window)


def level_for(rate: Callable[[float], float], target: float, lowest: float) -> float:
    """The level above `lowest` at which a falling `rate` meets `target`."""
    low, high = lowest, 2 * lowest + 10
    while rate(high) > target:
        low, high = high, 2 * high
    for _ in range(40):
        middle = (low + high) / 2
        low, high = (middle, high) if rate(middle) > target else (low, middle)
    return high


def _overshoot(x: float) -> float:
    """Siegmund's correction for a process that is seen only at discrete steps."""
    half = x / 2
    below = (1 + erf(half / sqrt(2))) / 2
    return (below - 0.5) / (half * (half * below + exp(-half * half / 2) / sqrt(2 * pi)))
