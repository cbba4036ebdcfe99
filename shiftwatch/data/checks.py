"""Checks of a method's options. Each returns the value in its plain type, or says what is allowed."""

from collections.abc import Collection, Iterable
from math import inf
from numbers import Integral, Real
from typing import Any

import numpy as np

from shiftwatch.data.durations import duration, format_duration, is_duration
from shiftwatch.errors import InputError


def whole(name: str, value: Any, least: int = 0, most: float = inf) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or not least <= int(value) <= most:
        limits = f"of at least {least:,}" if most == inf else f"from {least:,} to {most:,}"
        raise InputError(f"{name} must be a whole number {limits}, not {value!r:.40}")
    return int(value)


def wholes(name: str, value: Any, least: int = 0, most: float = inf) -> tuple[int, ...]:
    """One whole number or several, in rising order and without repeats."""
    several = isinstance(value, Iterable) and not isinstance(value, str) and getattr(value, "ndim", 1) > 0
    numbers = {whole(name, item, least, most) for item in (value if several else [value])}
    if not numbers:
        raise InputError(f"{name} must hold at least one number")
    return tuple(sorted(numbers))


def change_rows(changes: Any, rows: int) -> list[int]:
    """The first rows of new regimes, given as one, several, none or a segmentation."""
    changes = getattr(changes, "changes", changes)
    if isinstance(changes, list | tuple | range | np.ndarray) and np.array(changes, object).size == 0:
        return []
    return list(wholes("changes", changes, 1, rows - 1))


def positive(name: str, value: Any, below: float = inf) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < below:
        limits = "above 0" if below == inf else f"between 0 and {below:g}"
        raise InputError(f"{name} must be a number {limits}, not {value!r:.40}")
    return float(value)


def fraction(name: str, value: Any) -> float:
    """A number strictly between 0 and 1."""
    return positive(name, value, below=1)


def cycle_length(value: Any, most: float = inf) -> int | str | None:
    """The option `period`: None, "none", a number of rows, or a duration in its one spelling."""
    if value is None or (isinstance(value, str) and value == "none"):
        return value
    if is_duration(value):
        return format_duration(duration("period", value))
    if isinstance(value, str):
        raise InputError(
            f'period must be a number of rows, a duration such as "1d", or "none"; not {value!r:.40}'
        )
    return whole("period", value, 2, most)


def choice(name: str, value: Any, allowed: Collection[str]) -> str:
    if not isinstance(value, str) or value not in allowed:
        raise InputError(f"{name} must be one of {', '.join(allowed)}; not {value!r:.40}")
    return value


def flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} must be True or False, not {value!r:.40}")
    return bool(value)
