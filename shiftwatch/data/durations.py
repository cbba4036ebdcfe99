"""Lengths of time, as users write them: "1min", "30d", "1h30min" or a timedelta."""

import re
from contextlib import suppress
from datetime import timedelta
from numbers import Real
from typing import Any

import numpy as np

from shiftwatch.errors import InputError

# The first spelling is the one that is written back. Months are left out: they have no one length.
SPELLINGS = {
    timedelta(days=365): ("y", "year", "years"),
    timedelta(weeks=1): ("w", "week", "weeks"),
    timedelta(days=1): ("d", "day", "days"),
    timedelta(hours=1): ("h", "hr", "hour", "hours"),
    timedelta(minutes=1): ("min", "m", "mins", "minute", "minutes"),
    timedelta(seconds=1): ("s", "sec", "secs", "second", "seconds"),
    timedelta(milliseconds=1): ("ms",),
    timedelta(microseconds=1): ("us",),
}
# pandas writes these in capitals. Its "M" and "MS" are months, so case is not simply ignored.
CAPITALS = ("Y", "W", "D", "H", "S", "Min")
UNITS = {name: length for length, names in SPELLINGS.items() for name in names}
UNITS |= {name: UNITS[name.lower()] for name in CAPITALS}
SPOKEN = (
    (timedelta(days=365.25), "year"),
    (timedelta(days=30.44), "month"),
    (timedelta(weeks=1), "week"),
    (timedelta(days=1), "day"),
    (timedelta(hours=1), "hour"),
    (timedelta(minutes=1), "minute"),
    (timedelta(seconds=1), "second"),
)
TERM = re.compile(r"\s*(\d+(?:\.\d+)?)\s*([A-Za-z]+)\s*")
LONGEST = timedelta(days=365_000)
LONGEST_TEXT = 64


def is_duration(value: Any) -> bool:
    """Is it a timedelta, or text with units? For options where a bare number means rows."""
    if isinstance(value, str):
        return _from_text(value) is not None
    return isinstance(value, timedelta | np.timedelta64)


def duration(name: str, value: Any, *, zero: bool = False, seconds: bool = False) -> timedelta:
    """The option `name`, checked. `zero` allows no time at all, and `seconds` a bare number of them."""
    length = None
    with suppress(OverflowError, ValueError, TypeError):
        if isinstance(value, timedelta):
            length = timedelta(value.days, value.seconds, value.microseconds)
        elif isinstance(value, np.timedelta64):
            if np.datetime_data(value.dtype)[0] not in ("generic", "M", "Y"):
                length = value.astype("timedelta64[us]").item()
        elif isinstance(value, str):
            length = _from_text(value)
        if length is None and seconds and isinstance(value, str | Real) and type(value) is not bool:
            length = None if isinstance(value, np.timedelta64) else timedelta(seconds=float(value))
    if not isinstance(length, timedelta):
        raise InputError(
            f'{name} must be a duration such as "10s", "5min", "1h", "30d" or "1w", not {value!r:.40}'
        )
    if not timedelta(microseconds=0 if zero else 1) <= length <= LONGEST:
        raise InputError(f"{name} must be from {0 if zero else '1us'} to 1000y, not {value!r:.40}")
    return length


def format_duration(length: timedelta) -> str:
    """In the largest unit that divides it, so that equal lengths are equal text."""
    if not length:
        return "0s"
    unit = next(unit for unit in SPELLINGS if not length % unit)
    return f"{length // unit}{SPELLINGS[unit][0]}"


def spoken_duration(length: timedelta) -> str:
    """For people: "1 year" or "12.4 hours", to three digits, in the largest unit that it about reaches."""
    unit, name = next(((unit, name) for unit, name in SPOKEN if length >= 0.99 * unit), SPOKEN[-1])
    count = length / unit
    text = f"{count:,.0f}" if abs(count - round(count)) <= 0.01 * count else f"{count:.3g}"
    return f"{text} {name}{'s' * (text != '1')}"


def _from_text(text: str) -> timedelta | None:
    if not 0 < len(text) <= LONGEST_TEXT or TERM.sub("", text):
        return None
    try:
        return sum((float(number) * UNITS[unit] for number, unit in TERM.findall(text)), timedelta())
    except (KeyError, OverflowError):
        return None
