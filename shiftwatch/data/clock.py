"""Times as seconds on the wall clock, which is what cycles follow."""

from datetime import UTC, datetime, tzinfo
from functools import lru_cache
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from shiftwatch.data.times import EARLIEST, FLOAT, LATEST, NAIVE, NONE, ZONED, Stamps, encode_times
from shiftwatch.errors import InputError
from shiftwatch.kernels.jit import Floats

DAY, WEEK = 86_400.0, 604_800.0
YEAR = 365.25 * DAY
# A number is seconds, unless that would put it past the year 5000: then it is ms, us or ns since 1970.
UNIT_LIMITS = np.array([1e11, 1e14, 1e17])
NANOSECONDS = np.array([10**9, 10**6, 10**3, 1])
FIRST_UNIX_TIME = 1e8  # 1973. Smaller numbers count something else, such as rows or seconds since a start


def check_timezone(zone: Any) -> str:
    """The zone's name in the IANA database."""
    name = "UTC" if zone is UTC else getattr(zone, "key", zone)
    try:
        ZoneInfo(name)
    except (KeyError, OSError, TypeError, ValueError):
        raise InputError(f'timezone must be a name such as "Europe/Paris", not {zone!r:.40}') from None
    return str(name)


def clock_of(times: Any, timezone: str | None = None) -> Floats:
    """`wall_clock` of times in any form that users give."""
    return wall_clock(encode_times(times, len(times)), timezone)


def wall_clock(stamps: Stamps, timezone: str | None = None) -> Floats:
    """Seconds since 1970 as a wall clock shows them, or NaN.

    That is each time's own clock, or else the one in `timezone`. Times without a zone then count as UTC.
    """
    numbers, kinds = stamps
    seconds = np.where((numbers >= EARLIEST) & (numbers <= LATEST), numbers / 1e6, np.nan)
    if (kinds < NAIVE).any():
        plain = np.where(kinds == FLOAT, numbers.view(np.float64), numbers)
        plain = np.where((kinds != NONE) & (np.abs(plain) < 1e20), plain, np.nan)
        plain /= 10**9 // NANOSECONDS[np.searchsorted(UNIT_LIMITS, np.abs(plain), "right")]
        seconds = np.where(kinds < NAIVE, plain, seconds)
    if timezone is not None:
        return seconds + offsets_in(ZoneInfo(timezone), seconds)
    return seconds + np.where(kinds > NAIVE, kinds - ZONED, 0)


def has_dates(stamps: Stamps) -> bool:
    """Are most of the times dates, or numbers that are plainly Unix times?"""
    known = stamps.kinds != NONE
    dated = (stamps.kinds >= NAIVE) | (wall_clock(stamps) > FIRST_UNIX_TIME)
    return bool(known.any() and dated[known].mean() > 0.5)


def usual_step(clock: Floats) -> float:
    """The median time from one row to the next, or NaN if the clock seldom moves on."""
    steps = np.diff(clock)
    forward = steps[steps > 0]
    if 20 * len(forward) <= len(steps) or not len(forward):
        return np.nan
    return float(f"{np.partition(forward, len(forward) // 2)[len(forward) // 2]:.6g}")


def offsets_in(zone: tzinfo, seconds: Floats) -> Floats:
    """The zone's offset at each Unix time. It is looked up by the day, except on days when it changes."""
    days, places = np.unique(np.nan_to_num(seconds) // DAY, return_inverse=True)
    ends = np.array([(offset_in(zone, day * DAY), offset_in(zone, (day + 1) * DAY)) for day in days.tolist()])
    offsets = ends.reshape(-1, 2)[places]
    for row in np.flatnonzero(offsets[:, 0] != offsets[:, 1]):
        offsets[row] = offset_in(zone, seconds[row] // 60 * 60)
    return offsets[:, 0]


@lru_cache(maxsize=4096)
def offset_in(zone: tzinfo, second: float) -> float:
    try:
        offset = datetime.fromtimestamp(second, zone).utcoffset()
    except (OverflowError, OSError, ValueError):
        return 0.0
    return offset.total_seconds() if offset else 0.0
