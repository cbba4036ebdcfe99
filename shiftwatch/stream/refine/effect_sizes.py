"""The level, spread or dynamics of some values, in their own units."""

from math import isfinite
from typing import Any

from shiftwatch.kernels.jit import Floats
from shiftwatch.kernels.moments import summarise
from shiftwatch.stream.detect.families import DYNAMICS, LEVEL, SPREAD

FEWEST_RECENT = 16

Summary = dict[str, float | None]  # by aspect


def before_and_after(
    aspect: str, before: Floats, after: Floats, wanders: bool
) -> tuple[float | None, float | None, float]:
    """The aspect on each side, and the deviation of the values after.

    A channel that wanders has no level but its recent one, and its spread is that of its steps.
    """
    new = summary(after)
    noise = new[SPREAD] or 0.0
    if wanders and aspect == LEVEL:
        before = before[-max(len(after), FEWEST_RECENT) :]
    elif wanders and aspect != DYNAMICS:
        before, new = before[1:] - before[:-1], summary(after[1:] - after[:-1])
    return summary(before)[aspect], new[aspect], noise


def finite(value: Any) -> float | None:
    return float(value) if isfinite(value) else None


def summary(values: Floats) -> Summary:
    """Without spikes, which are part of no regime."""
    values, ordered = values.ravel(), values.flatten()
    ordered.sort()
    level, spread, link = summarise(values, ordered)
    return {LEVEL: finite(level), SPREAD: finite(spread), DYNAMICS: finite(link)}
