"""The level, spread or dynamics of some values, in their own units."""

from math import isfinite
from typing import Any

import numpy as np

from shiftwatch.kernels.jit import Floats
from shiftwatch.stream.detect.families import DYNAMICS, LEVEL

FEWEST_RECENT = 16


def before_and_after(
    aspect: str, before: Floats, after: Floats, wanders: bool
) -> tuple[float | None, float | None]:
    """A channel that wanders has no level but its recent one, and its spread is that of its steps."""
    if wanders and aspect == LEVEL:
        before = before[-max(len(after), FEWEST_RECENT) :]
    elif wanders and aspect != DYNAMICS:
        before, after = np.diff(before), np.diff(after)
    return summary(aspect, before), summary(aspect, after)


def finite(value: Any) -> float | None:
    return float(value) if isfinite(value) else None


def summary(aspect: str, values: Floats) -> float | None:
    values = values[~np.isnan(values)]
    if len(values) < (1 if aspect == LEVEL else 2):
        return None
    ordered = np.sort(values)
    low, middle, high = ordered[[len(values) // 10, len(values) // 2, -1 - len(values) // 10]]
    values = values - middle
    if high > low:
        values = values[np.abs(values) <= 10 * (high - low)]  # a spike is part of no regime
    if aspect == LEVEL:
        return finite(middle + values.mean())
    size = np.abs(values).max()
    if size == 0:
        return None if aspect == DYNAMICS else 0.0
    values = values / size - values.mean() / size
    if aspect == DYNAMICS:
        return finite(values[1:] @ values[:-1] / (values @ values))
    return finite(size * values.std(ddof=1))
