"""From the bytes of a record to a key, a time and a row of numbers."""

import json
import math
import struct
from collections.abc import Collection
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from functools import lru_cache
from operator import itemgetter
from typing import Any

import orjson

MAX_RECORD_BYTES = 256 * 1024
MAX_DEPTH = 8
MAX_KEY_BYTES = 256
MAX_NAME_LENGTH = 256
MAX_NAMES_BYTES = 128 * 1024
MAX_CHANNELS = 2000
BARE = "value"
TIME_NAMES = ("time", "timestamp", "ts", "datetime", "date", "@timestamp")
REASONS = (
    *("too-large", "not-utf8", "not-json", "null", "too-deep"),
    *("bad-key", "bad-time", "wrong-fields", "too-many-keys", "refused", "no-forecast"),
)
EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
MILLISECOND = timedelta(milliseconds=1)
NUMBERS = (float, int, bool)

Row = dict[str, Any]
# The offset, the timestamp in milliseconds, the key and the value.
Record = tuple[int, int, bytes | None, bytes | None]


class BadRecord(Exception):
    """A record that goes to the dead letters. `reason` is one of REASONS."""

    def __init__(self, reason: str, detail: str) -> None:
        self.reason, self.detail = reason, detail


@dataclass(frozen=True)
class Layout:
    """Which fields play which part. A nested field is named with dots, as in `motor.rpm`."""

    key: str | None = None
    time: str | None = None
    columns: tuple[str, ...] = ()
    ignore: tuple[str, ...] = ()
    target: str | None = None


def parse(value: bytes | None) -> Row:
    """The JSON object in a record. A bare number becomes an object with one field."""
    if value is None:
        raise BadRecord("null", "the record has no value")
    if len(value) > MAX_RECORD_BYTES:
        raise BadRecord(
            "too-large", f"the record has {len(value):,} bytes; the limit is {MAX_RECORD_BYTES:,}"
        )
    try:
        row = orjson.loads(value)
    except orjson.JSONDecodeError:
        row = _parse_leniently(value)
    if type(row) is dict:
        return row
    if type(row) in NUMBERS:
        return {BARE: row}
    if row is None:
        raise BadRecord("null", "the record is JSON null")
    raise BadRecord("wrong-fields", "the record is neither a JSON object nor a number")


def _parse_leniently(value: bytes) -> Any:
    """Many producers write NaN for a missing value, and some start with a byte order mark."""
    try:
        return json.loads(value.decode("utf-8-sig"))
    except UnicodeDecodeError as error:
        raise BadRecord("not-utf8", f"byte {error.start} is not UTF-8") from None
    except RecursionError:
        raise _too_deep() from None
    except ValueError as error:
        raise BadRecord("not-json", str(error)) from None


def key_in(row: Row, field: str) -> bytes:
    value = _find(row, field)
    if type(value) not in (str, int):
        raise BadRecord("bad-key", f"the key field {field!r} is missing, or is not text or a whole number")
    return str(value).encode(errors="surrogatepass")


def key_name(raw: bytes) -> str:
    if len(raw) > MAX_KEY_BYTES:
        raise BadRecord("bad-key", f"the key has {len(raw):,} bytes; the limit is {MAX_KEY_BYTES}")
    try:
        return raw.decode()
    except UnicodeDecodeError:
        raise BadRecord("bad-key", "the key is not UTF-8; name a field to use instead with --key") from None


class Shape:
    """The fields of one key's rows, which its first row fixes.

    `numbers` are the channels, and then the target if there is one. `passed` are the other fields of the
    first row. Without a `time` field the time is the record's. A `dated` time is in Unix milliseconds.
    """

    def __init__(
        self, layout: Layout, numbers: tuple[str, ...], passed: tuple[str, ...], time: str | None, dated: bool
    ) -> None:
        self.layout, self.numbers, self.passed, self.time, self.dated = layout, numbers, passed, time, dated
        self.channels = numbers[:-1] if layout.target else numbers
        self.fields = frozenset(numbers + passed)
        self._skipped = frozenset(passed + layout.ignore)
        self._pack = struct.Struct(f"{len(numbers)}d").pack
        self._pick = itemgetter(*numbers) if len(numbers) > 1 else lambda row: (row[numbers[0]],)

    def values(self, row: Row) -> bytes:
        """The row's numbers, as doubles."""
        if row.keys() == self.fields:
            try:
                return self._pack(*self._pick(row))
            except struct.error:
                pass
        leaves = _flatten(row, self._skipped)
        if not self.layout.columns and not self.fields.issuperset(leaves):
            for name, value in leaves.items():
                if type(value) in NUMBERS and name not in self.fields:
                    detail = f"the key's first row had no field {name!r}; see --columns and --ignore"
                    raise BadRecord("wrong-fields", detail)
        if leaves.keys().isdisjoint(self.numbers):
            raise BadRecord(
                "wrong-fields", f"the record has none of the key's fields, such as {self.numbers[0]!r}"
            )
        return self._pack(*[_number(name, leaves.get(name)) for name in self.numbers])

    def time_in(self, row: Row, field: str) -> float:
        value = _find(row, field)
        when = _milliseconds(value) if self.dated else _finite(value)
        if when is None:
            wanted = "an ISO 8601 time" if self.dated else "a number"
            raise BadRecord("bad-time", f"the time field {field!r} must hold {wanted}, not {value!r:.60}")
        return when

    def shown(self, when: Any) -> datetime | int | float | None:
        """A time as events give it."""
        if when is None:
            return None
        if not self.dated:
            return int(when) if float(when).is_integer() else float(when)
        try:
            return EPOCH + float(when) * MILLISECOND
        except OverflowError:
            return None


# Most keys of a topic look alike, and can share one shape.
shared_shape = lru_cache(maxsize=256)(Shape)


def shape_of(row: Row, layout: Layout) -> Shape:
    """The shape that a key's first row sets."""
    leaves = _flatten(row, layout.ignore)
    time = _time_field(row, layout)
    target = (layout.target,) if layout.target else ()
    parts = {layout.key, time, *target}
    if layout.columns:
        found = (
            [name for name in leaves if name.startswith(f"{column}.")] or [column]
            for column in layout.columns
        )
        channels = [name for names in found for name in names]
    else:
        channels = [name for name, value in leaves.items() if value is None or type(value) in NUMBERS]
    channels = [name for name in dict.fromkeys(channels) if name not in parts and name not in layout.ignore]
    if all(leaves.get(name) is None for name in channels):
        hint = "of --columns" if layout.columns else "with a number; name numbers in quotes with --columns"
        raise BadRecord("wrong-fields", f"the record has no field {hint}")
    if target and layout.target not in leaves:
        raise BadRecord("wrong-fields", f"the record has no target field {layout.target!r}")
    numbers = (*channels, *target)
    passed = tuple(sorted({*leaves, *(name for name in layout.ignore if name in row)}.difference(numbers)))
    _check_names(channels, numbers + passed)
    dated = time is None or _finite(_find(row, time)) is None
    return shared_shape(layout, numbers, passed, time, dated)


def _check_names(channels: list[str], names: tuple[str, ...]) -> None:
    if len(channels) > MAX_CHANNELS:
        raise BadRecord(
            "too-large", f"the record has {len(channels):,} channels; the limit is {MAX_CHANNELS:,}"
        )
    try:
        size = len(orjson.dumps(names))
    except orjson.JSONEncodeError:
        raise BadRecord("not-utf8", "a field's name holds half of a surrogate pair") from None
    if size > MAX_NAMES_BYTES:
        raise BadRecord("too-large", f"the field names take {size:,} bytes; the limit is {MAX_NAMES_BYTES:,}")


def _time_field(row: Row, layout: Layout) -> str | None:
    if layout.time is not None:
        return None if layout.time == "none" else layout.time
    taken = {layout.key, layout.target, *layout.columns, *layout.ignore}
    for name, value in row.items():
        named_so = name.lower() in TIME_NAMES and name not in taken
        if named_so and (_finite(value) is not None or _milliseconds(value) is not None):
            return name
    return None


def _find(row: Any, field: str) -> Any:
    if field in row:
        return row[field]
    for part in field.split("."):
        row = row.get(part) if type(row) is dict else None
    return row


def _flatten(row: Row, skipped: Collection[str]) -> Row:
    leaves: Row = {}

    def descend(pairs: Any, prefix: str, depth: int) -> None:
        if depth > MAX_DEPTH:
            raise _too_deep()
        for part, value in pairs:
            name = f"{prefix}{part}"
            if name in skipped:
                continue
            if len(name) > MAX_NAME_LENGTH:
                raise BadRecord(
                    "too-large", f"the name {name[:40]!r}... is over {MAX_NAME_LENGTH} characters"
                )
            if type(value) is dict:
                descend(value.items(), f"{name}.", depth + 1)
            elif type(value) is list:
                descend(enumerate(value), f"{name}.", depth + 1)
            else:
                leaves[name] = value

    descend(row.items(), "", 1)
    return leaves


def _too_deep() -> BadRecord:
    return BadRecord("too-deep", f"the record is nested more than {MAX_DEPTH} levels deep")


def _number(name: str, value: Any) -> float:
    try:
        return math.nan if value is None or value == "" else float(value)
    except (ValueError, OverflowError):
        raise BadRecord("wrong-fields", f"the field {name!r} holds {value!r:.60}, not a number") from None


def _finite(value: Any) -> float | None:
    try:
        return float(value) if type(value) is not bool and math.isfinite(float(value)) else None
    except (TypeError, ValueError, OverflowError):
        return None


def _milliseconds(value: Any) -> float | None:
    try:
        moment = datetime.fromisoformat(value)
    except (TypeError, ValueError):
        return None
    return ((moment if moment.tzinfo else moment.replace(tzinfo=UTC)) - EPOCH) / MILLISECOND
