"""The fields of one key's rows: which is the time, which are channels, and how new ones join."""

import math
import struct
from collections.abc import Callable, Mapping, Sequence
from datetime import UTC, datetime
from functools import lru_cache
from operator import itemgetter
from typing import Any

import numpy as np
import orjson
from numpy.typing import NDArray

from shiftwatch.connectors.records.decode import BadRecord, Row, find, flatten, is_within
from shiftwatch.connectors.records.fields import (
    MILLISECOND,
    Layout,
    finite,
    is_text,
    milliseconds,
    sort_fields,
    time_field,
)
from shiftwatch.connectors.records.lists import lists_by_position
from shiftwatch.connectors.records.names import listed
from shiftwatch.connectors.records.roles import (
    STAND_INS,
    UNITS,
    epoch_unit,
    is_missing,
    is_word,
)
from shiftwatch.connectors.records.zones import aware
from shiftwatch.data.times import EPOCH_UTC, MICROSECOND

MAX_NAMES_BYTES = 128 * 1024
MAX_CHANNELS = 2000


class Shape:
    """What a key's rows have shown of its fields. It never changes: `read` returns the next one.

    Attributes
    ----------
    numbers
        The channels in the order in which they joined, and then the target if there is one.
    passed
        Fields that will never be channels.
    waiting
        Fields that have held only nulls or words. Each joins with its first number.
    time, dated, unit
        Without a `time` field the time is the record's. A `dated` time is in Unix milliseconds. Any other
        is a number: a Unix time of `unit` microseconds, or with no `unit` a plain count.
    founders
        How many channels the first row had numbers for. Text in any other is only a missing value.
    sole
        The only channel of the first row, if it had only one.
    """

    def __init__(
        self,
        layout: Layout,
        numbers: tuple[str, ...],
        passed: tuple[str, ...],
        time: str | None,
        dated: bool,
        waiting: tuple[str, ...] = (),
        unit: float | None = None,
        founders: int | None = None,
        sole: str | None = None,
    ) -> None:
        self.layout, self.numbers, self.passed, self.waiting = layout, numbers, passed, waiting
        self.time, self.dated, self.unit = time, dated, unit
        self.channels = numbers[:-1] if layout.target else numbers
        self.founders = len(self.channels) if founders is None else founders
        self.sole = numbers[0] if self.founders == 1 else sole
        self.fields = frozenset(numbers + passed + waiting)
        self.by_position = lists_by_position((*self.fields, *layout.named_fields))
        self._skipped = frozenset(passed + layout.ignore)
        self._pack = struct.Struct(f"{len(numbers)}d").pack
        first = numbers[0]
        self._pick: Callable[[Row], Any] = (
            itemgetter(*numbers) if len(numbers) > 1 else lambda row: (row[first],)
        )
        # Only a hint of which way is quicker: both give the same bytes.
        self._has_quotes = False

    def saved(self) -> dict[str, Any]:
        """The arguments that make it again, but for the layout, in JSON's types."""
        names = ("numbers", "passed", "time", "dated", "waiting", "unit", "founders", "sole")
        return {name: getattr(self, name) for name in names}

    def read(self, row: Row) -> "tuple[Shape, bytes]":
        """The shape after this row, which is mostly the same object, and the row's `numbers` as doubles."""
        leaves = row if row.keys() == self.fields else flatten(row, self._skipped, self.by_position)
        if leaves is row or self.fields.issuperset(leaves):
            try:
                for name in self.waiting:
                    value = leaves.get(name)
                    if value is not None and not is_word(value):
                        break
                else:
                    picked = self._pick(leaves)
                    return self, self._pack(*(map(float, picked) if self._has_quotes else picked))
            except (struct.error, KeyError, TypeError, ValueError, OverflowError):
                pass
        leaves = flatten(row, self._skipped, self.by_position) if leaves is row else leaves
        shape = self._grown(leaves)
        return shape, shape._values(leaves)

    def time_in(self, row: Row) -> float:
        """The value of the `time` field, in this shape's terms."""
        assert self.time is not None
        value = row[self.time] if self.time in row else find(row, self.time)
        if type(value) is int and not self.dated and -1e300 < value < 1e300:
            return float(value)
        when = milliseconds(value) if self.dated else finite(value)
        if when is None:
            wanted = "an ISO 8601 time" if self.dated else "a number"
            raise BadRecord("bad-time", f"the time field {self.time!r} must hold {wanted}, not {value!r:.60}")
        return when

    def moments(self, times: Sequence[float] | NDArray[np.float64]) -> NDArray[Any]:
        """Times from `time_in`, or records' own, for a monitor: datetime64 in UTC, or plain numbers."""
        numbers, unit = np.asarray(times, float), UNITS["ms"] if self.dated else self.unit
        if unit is None:
            return numbers
        return np.round(np.clip(numbers, -9e18 / unit, 9e18 / unit) * unit).astype(np.int64).view("M8[us]")

    def shown(self, when: Any) -> datetime | int | float | None:
        """A time from a monitor or from `time_in`, as events give it: a date in UTC, a number as it came."""
        if isinstance(when, datetime):
            when = aware(when).astimezone(UTC)
            if self.dated or self.unit is None:
                return when
            micros = (when - EPOCH_UTC) // MICROSECOND
            when = micros / self.unit if self.unit >= 1 else micros * 1000
        if when is None:
            return None
        if not self.dated:
            return int(when) if float(when).is_integer() else float(when)
        try:
            return EPOCH_UTC + float(when) * MILLISECOND
        except OverflowError:
            return None

    def describe(self) -> str:
        """The choice of time and channels, for a log."""
        time = f"the field {self.time!r}" if self.time else "the record's timestamp"
        taken = {self.time, *self.layout.key_fields, *self.layout.pivot_fields}
        others = [name for name in self.passed + self.waiting if name not in taken]
        left_out = f"; left out: {listed(others)}" if others else ""
        return f"time from {time}; channels: {listed(self.channels)}{left_out}"

    @property
    def is_full(self) -> bool:
        """Whether it has all the channels that it may, so that later ones are left out."""
        return len(self.channels) >= MAX_CHANNELS

    def _grown(self, leaves: Row) -> "Shape":
        unsettled = [name for name in self.waiting if name in leaves]
        unsettled += [name for name in leaves if name not in self.fields]
        if not unsettled:
            return self
        channels, passed, waiting = sort_fields(unsettled, leaves, self.layout, self.passed)
        channels = channels[: MAX_CHANNELS - len(self.channels)]
        if not channels and not passed and self.fields.issuperset(waiting):
            return self
        settled = {*channels, *passed}
        numbers = (*self.channels, *channels, *self.numbers[len(self.channels) :])
        all_passed = tuple(sorted((*self.passed, *passed)))
        all_waiting = tuple(sorted({*self.waiting, *waiting} - settled))
        size = _size(numbers + all_passed + all_waiting)
        if size > MAX_NAMES_BYTES // 2:
            # Names that never recur, as in a map by id, must leave room for channels.
            all_passed = self.passed
            all_waiting = tuple(name for name in self.waiting if name not in channels)
            if not channels or _size(numbers + all_passed + all_waiting) > MAX_NAMES_BYTES:
                return self
        return shared_shape(
            self.layout,
            numbers,
            all_passed,
            self.time,
            self.dated,
            all_waiting,
            self.unit,
            self.founders,
            self.sole,
        )

    def _values(self, leaves: Row) -> bytes:
        cells = [leaves.get(name) for name in self.numbers]
        for at in range(self.founders, len(self.channels)):
            cells[at] = None if is_text(cells[at]) else cells[at]
        values = [_reading(name, cell) for name, cell in zip(self.numbers, cells, strict=True)]
        if any(value == value for value in values):
            self._has_quotes = self._has_quotes or str in map(type, cells)
        elif leaves.keys().isdisjoint(self.numbers):
            nulls = [name for name, value in leaves.items() if value is None]
            if not any(is_within(name, nulls) for name in self.numbers):
                detail = f"the record has none of the key's fields, such as {self.numbers[0]!r}"
                raise BadRecord("wrong-fields", detail)
        elif self.time is None:
            # With no time and no number, nothing shows that words are a reading at all.
            for name, cell in zip(self.numbers, cells, strict=True):
                if not _is_gap(cell):
                    raise _not_a_number(name, cell)
        return self._pack(*values)


# Most keys of a topic look alike, and can share one shape.
shared_shape = lru_cache(maxsize=256)(Shape)


def restored_shape(layout: Layout, saved: Mapping[str, Any]) -> Shape:
    """The shape that `Shape.saved` described, in this version or an earlier one."""
    return shared_shape(layout, **{name: tuple(v) if isinstance(v, list) else v for name, v in saved.items()})


def shape_of(row: Row, layout: Layout) -> Shape:
    """The shape that a key's first row sets."""
    leaves = flatten(row, layout.ignore, lists_by_position(layout.named_fields))
    time = time_field(leaves, layout)
    target = (layout.target,) if layout.target else ()
    if target and layout.target not in leaves:
        raise BadRecord("wrong-fields", f"the record has no target field {layout.target!r}")
    channels, passed, waiting = sort_fields(
        [name for name in leaves if name not in (time, *target)], leaves, layout
    )
    is_empty = not (channels or layout.columns)
    if layout.columns:
        # A named field is a channel from the start, so that channels come in the order given.
        nested = (
            [name for name in channels if is_within(name, [column])] or [column] for column in layout.columns
        )
        taken = {time, *target, *layout.ignore, *layout.key_fields, *layout.pivot_fields}
        channels = list(dict.fromkeys(name for names in nested for name in names if name not in taken))
    elif is_empty:
        # Readings that are all missing are a row too.
        channels = [name for name in waiting if _is_gap(leaves[name])]
    if leaves.keys().isdisjoint(channels):
        raise BadRecord(
            "wrong-fields",
            f"the record has no field {'of --columns' if layout.columns else 'with a reading'}",
        )
    if len(channels) > MAX_CHANNELS:
        raise BadRecord(
            "too-large", f"the record has {len(channels):,} channels; the limit is {MAX_CHANNELS:,}"
        )
    numbers = (*channels, *target)
    passed += [name for name in (time, *layout.ignore) if name in row or name in leaves]
    others = tuple(sorted(set(passed).difference(numbers)))
    unsettled = tuple(sorted(set(waiting).difference(numbers)))
    if (size := _size(numbers + others + unsettled)) > MAX_NAMES_BYTES:
        raise BadRecord("too-large", f"the field names take {size:,} bytes; the limit is {MAX_NAMES_BYTES:,}")
    number = None if time is None else finite(find(row, time))
    unit = None if number is None else epoch_unit(number)
    founders, sole = 0 if is_empty else len(channels), channels[0] if len(channels) == 1 else None
    return shared_shape(layout, numbers, others, time, number is None, unsettled, unit, founders, sole)


def _is_gap(value: Any) -> bool:
    return is_missing(value) or str(value).lower() in STAND_INS


def _size(names: tuple[str, ...]) -> int:
    try:
        return len(orjson.dumps(names))
    except orjson.JSONEncodeError:
        raise BadRecord("not-utf8", "a field's name holds half of a surrogate pair") from None


def _reading(name: str, value: Any) -> float:
    try:
        return math.nan if value is None else float(value)
    except (TypeError, ValueError, OverflowError):
        if is_word(value) or is_missing(value):
            return math.nan
        raise _not_a_number(name, value) from None


def _not_a_number(name: str, value: Any) -> BadRecord:
    return BadRecord("wrong-fields", f"the field {name!r} holds {value!r:.60}, not a number")
