"""What the values of one record show its fields to be."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import cached_property
from typing import Any

from shiftwatch.connectors.records.decode import Row, is_within, wrapping
from shiftwatch.connectors.records.keys import split_fields
from shiftwatch.connectors.records.roles import (
    MOMENTS,
    TIMES,
    as_number,
    epoch_unit,
    is_missing,
    is_terse,
    is_word,
    own_words,
    why_not_channel,
)
from shiftwatch.connectors.records.zones import aware
from shiftwatch.data.times import EPOCH_UTC

TIME_NAMES = ("time", "timestamp", "ts", "datetime", "date", "@timestamp")
# Words of times that are not the row's own.
OTHER_TIMES = frozenset({"expires", "expiry", "expiration", "birth", "next", "due", "boot", "maturity"})

MILLISECOND = timedelta(milliseconds=1)


@dataclass(frozen=True)
class Layout:
    """What the user has said of the fields. A nested field is named with dots, as in `motor.rpm`."""

    key: str | None = None
    time: str | None = None
    columns: tuple[str, ...] = ()
    ignore: tuple[str, ...] = ()
    target: str | None = None
    pivot: str | None = None

    @cached_property
    def key_fields(self) -> tuple[str, ...]:
        return split_fields(self.key)

    @cached_property
    def pivot_fields(self) -> tuple[str, ...]:
        return split_fields(self.pivot)

    @property
    def named_fields(self) -> tuple[str, ...]:
        single = (name for name in (self.time, self.target) if name)
        return (*self.key_fields, *self.pivot_fields, *self.columns, *self.ignore, *single)


def sort_fields(
    names: list[str], leaves: Row, layout: Layout, skipped: Sequence[str] = ()
) -> tuple[list[str], list[str], list[str]]:
    """Fields by what their values show them to be: channels, never channels, and not yet known."""
    channels: list[str] = []
    passed: list[str] = []
    waiting: list[str] = []
    taken, wrappers = {*layout.key_fields, *layout.pivot_fields}, wrapping([*leaves, *skipped])
    terse = is_terse(leaves)
    for name in names:
        value = leaves[name]
        number = as_number(value)
        if layout.columns:
            is_asked = name in layout.columns or (is_within(name, layout.columns) and not is_text(value))
            (channels if is_asked and name not in taken else passed).append(name)
        elif name in taken or is_within(name, wrappers):
            passed.append(name)
        elif number is None and type(value) is not int:
            (waiting if is_missing(value) or is_word(value) or type(value) is float else passed).append(name)
        elif why_not_channel(name, number, terse=terse and type(value) is int):
            passed.append(name)
        else:
            channels.append(name)
    return channels, passed, waiting


def is_text(value: Any) -> bool:
    if type(value) is not str or is_missing(value):
        return False
    try:
        float(value)
    except ValueError:
        return True
    return False


def time_field(leaves: Row, layout: Layout) -> str | None:
    if layout.time is not None:
        return None if layout.time == "none" else layout.time
    taken = {*layout.key_fields, *layout.pivot_fields, layout.target, *layout.columns}
    wrappers, ranks = wrapping(leaves), {}
    for name, value in leaves.items():
        parts, number = own_words(name), finite(value)
        if name in taken or is_within(name, wrappers) or not OTHER_TIMES.isdisjoint(parts):
            continue
        if name.lower() in TIME_NAMES and (number is not None or milliseconds(value) is not None):
            return name
        if number is not None:
            is_time = epoch_unit(number) is not None and why_not_channel(name, as_number(value)) == TIMES
        else:
            is_time = not MOMENTS.isdisjoint(parts) and milliseconds(value) is not None
        if is_time:
            ranks[name] = ("created" in parts, name.count("."))
    return min(ranks, key=ranks.__getitem__, default=None)


def finite(value: Any) -> float | None:
    try:
        return float(value) if type(value) is not bool and math.isfinite(float(value)) else None
    except (TypeError, ValueError, OverflowError):
        return None


def milliseconds(value: Any) -> float | None:
    try:
        moment = datetime.fromisoformat(value)
    except (TypeError, ValueError):
        return None
    return (aware(moment) - EPOCH_UTC) / MILLISECOND
