"""A Spark frame's columns, checked on the driver and turned into plain text and numbers.

Tasks get no nulls among integers, which pandas would round to floats, and no timestamps, which it would
move to the session's time zone.
"""

from collections.abc import Callable, Collection, Iterator
from difflib import get_close_matches
from math import nan
from typing import Any, NamedTuple

from pyspark.sql import Column, types
from pyspark.sql import functions as sql

from shiftwatch.connectors.records.keys import split_fields
from shiftwatch.connectors.spark.key import NO_INTEGER
from shiftwatch.errors import InputError

NUMBERS = (types.NumericType, types.BooleanType)
# A channel's kind, by its type. Text may hold numbers in quotes.
KINDS = {
    types.BooleanType: "boolean",
    types.IntegralType: "whole",
    types.NumericType: "real",
    types.StringType: "text",
}
KEYS = (*NUMBERS, types.StringType, types.BinaryType, types.DateType, types.TimestampNTZType)
LOCAL_EPOCH = "timestamp_ntz'1970-01-01 00:00:00'"


class Scale(NamedTuple):
    """How one kind of order or time travels as a number. Saved state holds the name."""

    name: str
    carrier: str
    encode: Callable[[Column], Column]
    decode: Callable[[Column], Column]

    def flatten(self, column: Column) -> Column:
        return sql.coalesce(self.encode(column).cast(self.carrier), self._missing())

    def restore(self, name: str) -> Column:
        return self.decode(sql.nullif(sql.col(name), self._missing()))

    def _missing(self) -> Column:
        return sql.lit(NO_INTEGER if self.carrier == "long" else nan)


def _unchanged(column: Column) -> Column:
    return column


def _local_microseconds(column: Column) -> Column:
    # A cast to timestamp would move the hour that daylight saving skips.
    return (column - sql.expr(LOCAL_EPOCH)).cast("decimal(20, 6)") * 1_000_000


def _local_time(microseconds: Column) -> Column:
    return sql.expr(LOCAL_EPOCH) + sql.expr("interval '0.000001' second") * microseconds


INTEGER = Scale("integer", "long", _unchanged, _unchanged)
SCALES = {
    types.IntegralType: INTEGER,
    types.FractionalType: Scale("real", "double", _unchanged, _unchanged),
    types.TimestampType: Scale("timestamp", "long", sql.unix_micros, sql.timestamp_micros),
    types.TimestampNTZType: Scale("timestamp_ntz", "long", _local_microseconds, _local_time),
    types.DateType: Scale(
        "date", "long", sql.unix_date, lambda day: sql.date_from_unix_date(day.cast("int"))
    ),
}


class Columns:
    """Finds columns by name. `argument` is the one that gave the name, and starts each message."""

    def __init__(self, schema: types.StructType) -> None:
        self.leaves: dict[str, list[tuple[str, types.DataType]]] = {}
        for path, kind in _leaves(schema, ()):
            quoted = ".".join("`" + part.replace("`", "``") + "`" for part in path)
            self.leaves.setdefault(".".join(path), []).append((quoted, kind))

    def fields(self, given: Any) -> tuple[Any, ...]:
        """The columns of a key or a pivot: a name, a list of names, or names with commas between them."""
        if isinstance(given, str):
            return (given,) if given in self.leaves else split_fields(given)
        return tuple(given) if isinstance(given, list | tuple) else () if given is None else (given,)

    def label(self, argument: str, names: tuple[str, ...]) -> Column:
        """The columns as one text, as `join_key` writes it. Null if all are null."""
        parts = [self._text(argument, name) for name in names]
        if len(parts) < 2:
            return parts[0] if parts else sql.lit(None).cast("string")
        quoted = (
            sql.when(
                part.rlike('[,"]'),
                sql.concat(sql.lit('"'), sql.regexp_replace(part, '"', '""'), sql.lit('"')),
            ).otherwise(sql.coalesce(part, sql.lit("")))
            for part in parts
        )
        return sql.when(sql.coalesce(*parts).isNotNull(), sql.concat_ws(",", *quoted))

    def _text(self, argument: str, name: str) -> Column:
        path, _ = self._find(argument, name, KEYS, "text, bytes, a number, a boolean or a date")
        text = sql.col(path).cast("string")
        return sql.when(sql.is_valid_utf8(text), text).otherwise(sql.concat(sql.lit("0x"), sql.hex(text)))

    def values(self, channels: tuple[str, ...], target: str | None) -> Column:
        """An array of the channels, then the target. As SQL it is one call to the JVM, not thousands."""
        named = [("channels", name) for name in channels] + [("target", target)] * (target is not None)
        cells = []
        for argument, name in named:
            path, kind = self._find(argument, name, tuple(KINDS), "a number, a boolean or text")
            if isinstance(kind, types.StringType):
                cell = f"try_cast({path} as double), if({path} rlike '[0-9]', double('inf'), null)"
            else:
                cell = f"double({path})"
            cells.append(f"coalesce({cell}, double('NaN'))")
        return sql.expr(f"array({', '.join(cells)})")

    def texts(self, names: tuple[str, ...]) -> Column:
        """An array of these channels as text, which is empty for a null."""
        return sql.array(*(sql.coalesce(self._text("kinds", name), sql.lit("")) for name in names))

    def kind(self, name: str) -> str:
        own = self.leaves[name][0][1]
        if isinstance(own, types.DecimalType) and own.scale == 0:
            return "whole"
        return next(kind for family, kind in KINDS.items() if isinstance(own, family))

    def ordinal(self, argument: str, name: str) -> tuple[Column, Scale]:
        path, kind = self._find(argument, name, tuple(SCALES), "a number, a date or a timestamp")
        scale = next(scale for family, scale in SCALES.items() if isinstance(kind, family))
        if isinstance(kind, types.DecimalType) and kind.scale == 0:
            scale = INTEGER  # as databases give their ids, which a double would round
        return scale.flatten(sql.col(path)), scale

    def channels(self, given: Any, *, others: Collection[str | None], target: str | None) -> tuple[str, ...]:
        """The names given, or else those of the numbers and texts that are not among `others`."""
        if given is None:
            numbers = (name for name, found in self.leaves.items() if isinstance(found[0][1], tuple(KINDS)))
            given = [name for name in numbers if name not in others]
            if not given:
                raise InputError("the frame has no other column to watch: cast the channels to double")
        names = (given,) if isinstance(given, str) or not isinstance(given, Collection) else tuple(given)
        if not names:
            raise InputError("channels must name at least one column")
        if target in names and target is not None:
            raise InputError(f"the target {target!r:.60} cannot be among the channels too")
        return names

    def _find(self, argument: str, name: Any, allowed: tuple[type, ...], wanted: str) -> tuple[str, Any]:
        if not isinstance(name, str):
            raise InputError(f"{argument} takes the name of a column, not {name!r:.60}")
        if name not in self.leaves:
            raise InputError(
                f"{argument}: the frame has no column {name!r:.60}. {nearest(name, self.leaves)}"
            )
        if len(self.leaves[name]) > 1:
            raise InputError(f"{argument}: the frame has two columns named {name!r:.60}")
        quoted, kind = self.leaves[name][0]
        if not isinstance(kind, allowed):
            raise InputError(
                f"{argument}: column {name!r:.60} is of type {kind.simpleString():.60}, and must be {wanted}"
            )
        return quoted, kind


def nearest(name: str, known: Collection[str]) -> str:
    """A sentence that helps with a name that is not known."""
    by_lower = {other.lower(): other for other in known}
    if close := get_close_matches(name.lower(), by_lower, 1):
        return f"Did you mean {by_lower[close[0]]!r}?"
    return f"Choose from {', '.join(list(known)[:12])}{', ...' * (len(known) > 12)}"


def _leaves(kind: types.DataType, path: tuple[str, ...]) -> Iterator[tuple[tuple[str, ...], types.DataType]]:
    if isinstance(kind, types.StructType):
        for field in kind.fields:
            yield from _leaves(field.dataType, (*path, field.name))
    else:
        yield path, kind
