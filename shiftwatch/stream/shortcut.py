"""The short way to the kernel for one row of plain numbers. The long way costs many times more."""

from collections.abc import Callable
from datetime import datetime
from functools import cache
from operator import itemgetter
from struct import Struct
from struct import error as NotNumbers
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from shiftwatch.data.clock import FIRST_UNIX_TIME, offset_in
from shiftwatch.data.rows import Names
from shiftwatch.data.times import EPOCH, EPOCH_UTC, FLOAT, INTEGER, NAIVE, NONE, ZONED
from shiftwatch.kernels.datetimes import IS_READABLE
from shiftwatch.kernels.jit import Ints
from shiftwatch.kernels.live.rows import advance_one
from shiftwatch.kernels.numba_private import entry_point
from shiftwatch.stream.lifecycle import Lifecycle

# Takes a row and its time, and says whether it needs attention; or returns None, having taken nothing.
Shortcut = Callable[[Any, Any], bool | None]

EXACT_SECONDS = 2.0**32  # up to here a float holds a time to the microsecond
EXACT_INTEGER = 2**53
NUMBERS = (float, int, bool, np.float64)


def shortcut_to(life: Lifecycle, names: Names) -> tuple[Shortcut | None, Any, Ints | None]:
    """The shortcut if there is one, the kernel if it can take a bare number, and the block."""
    if life.model.joint or names != life.model.names:
        return None, None, None
    advance, memory, width = _entry(), life.block.memory, len(names)
    room, pack, pick = (
        life.block.arrays.row.data.cast("B"),
        Struct(f"{width}d").pack_into,
        itemgetter(*names),
    )
    zone = life.settings.timezone and ZoneInfo(life.settings.timezone)

    def take(x: Any, time: Any) -> bool | None:
        form, seconds, number, shift = type(time), 0.0, 0, 0
        if IS_READABLE and (form is datetime or _is_plain_timestamp(time)):
            number, kind = id(time), NAIVE
            if time.tzinfo is not None:
                if (offset := time.utcoffset()) is None or offset.microseconds:
                    return None
                shift = offset.days * 86_400 + offset.seconds
                kind = ZONED + shift
        elif form is float:
            seconds, kind = time, FLOAT
        elif form is int and abs(time) < EXACT_INTEGER:
            number, kind = time, INTEGER
        elif time is None:
            kind = NONE
        else:
            return None
        if zone and kind:
            seconds = (
                time if kind < NAIVE else (time - (EPOCH if kind == NAIVE else EPOCH_UTC)).total_seconds()
            )
            if not FIRST_UNIX_TIME < seconds < EXACT_SECONDS:
                return None
            shift = int(offset_in(zone, seconds // 60 * 60))
        form = type(x)
        try:
            if form is dict or form is list or form is tuple:
                if len(x) != width:
                    return None
                values = x if form is not dict else pick(x) if width > 1 else (pick(x),)
                pack(room, 0, *values)
                return advance(memory, float(values[0]), seconds, number, kind, shift)
            return (
                advance(memory, float(x), seconds, number, kind, shift)
                if width == 1 and form in NUMBERS
                else None
            )
        except (KeyError, NotNumbers, OverflowError, TypeError):
            return None

    return take, advance if width == 1 else None, memory


def _is_plain_timestamp(time: Any) -> bool:
    """pandas's is a datetime too, though one that holds a stand-in for a year that would not fit."""
    return type(time).__name__ == "Timestamp" and isinstance(time, datetime) and 1 <= time.year <= 9999


@cache
def _entry() -> Callable[..., bool]:
    return entry_point(advance_one, np.empty(0, np.int64), 0.0, 0.0, 0, 0, 0)
