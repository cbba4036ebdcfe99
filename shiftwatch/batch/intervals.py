"""Confidence intervals for a change's place, from the law of the argmax of a drifting random walk."""

from functools import cache
from math import ceil, erfc, exp, isfinite, pi, sqrt

from shiftwatch.batch.thresholds import level_for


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
    reach = argmax_quantile(confidence) * variance / (4 * drift * drift) if drift > 1e-150 else float("inf")
    if not isfinite(reach):
        return first, last
    rows = ceil(reach - 0.01)  # a jump far above the noise leaves no doubt
    return max(first, change - rows), min(last, change + rows)
