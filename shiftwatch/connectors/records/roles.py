"""Which numbers are readings, and which only say when or which. Each rule needs a name and one value."""

import math
import re
from collections.abc import Mapping
from functools import lru_cache
from typing import Any

from shiftwatch.connectors.records.names import TIME_WORDS, words

MISSING = frozenset(
    {"", "na", "n/a", "n.a.", "n.a", "nan", "-nan", "nat", "<na>", "nd", "missing", "undefined"}
    | {"null", "(null)", "none", "nil", "\\n"}  # the last is MySQL's \N
    | {"-", "--", "---", "\u2013", "\u2014", ".", "..", "...", "?", "\u221e", "-\u221e"}
    | {"#n/a", "#na", "#div/0!", "#value!", "#ref!", "#name?", "#num!", "#null!", "#nv", "#wert!"}
)
# Words that sensors and their historians write in place of a reading.
STAND_INS = frozenset(
    {"mm", "ice", "eqp", "ssn"}
    | {"unavailable", "unknown", "offline", "no data", "nodata", "bad input", "i/o timeout"}
)
TIMES, IDENTIFIER, COUNTER = "times", "an identifier", "a row counter"

# Microseconds in each unit that Unix times come in.
UNITS = {"s": 1e6, "ms": 1e3, "us": 1.0, "ns": 1e-3}
UNIT_WORDS = UNITS | {"sec": 1e6, "seconds": 1e6, "millis": 1e3, "micros": 1.0, "nanos": 1e-3}
MOMENTS = TIME_WORDS | {"created", "updated", "changed", "modified", "sent", "received", "seen", "expires"}
DURATIONS = frozenset(
    {"response", "cpu", "gc", "elapsed", "total", "up", "wait", "idle", "busy", "run", "io", "duration"}
)
DIGIT = re.compile(r"\d")
ID = re.compile(
    r"(?:.* )?(?:(?:trade|order|user|device|sensor|station|event|message|msg|session|tx|uu|gu)?id|serial"
    r"|serial (?:no|number))"
)
SEQUENCE = re.compile(r"(?:.* )?(?:seq(?:uence)?(?: ?(?:no|nr|num|number))?|lsn|nonce)|idx|row(?: ?num)?")


def is_missing(cell: Any) -> bool:
    return cell.strip().lower() in MISSING if isinstance(cell, str) else cell is None or cell != cell


def is_word(cell: Any) -> bool:
    """Whether it is text that could stand in for a reading, as `Ice` or `I/O Timeout` do."""
    return isinstance(cell, str) and len(cell) <= 40 and (cell.isalpha() or not DIGIT.search(cell))


def as_number(value: Any) -> int | float | None:
    """The finite number that a value holds, in quotes or not."""
    if isinstance(value, str):
        if "_" in value or len(value) > 80:
            return None
        if value.isdecimal():
            return int(value)
    try:
        if math.isfinite(number := float(value)):
            return value if isinstance(value, int) else number
    except (TypeError, ValueError, OverflowError):
        pass
    return None


def epoch_unit(number: float, least: float = 1e8) -> float | None:
    """The microseconds in its unit, if it could be a Unix time from `least` seconds to the year 2128."""
    return next((unit for unit in UNITS.values() if least <= number * unit / 1e6 < 5e9), None)


def why_not_channel(name: Any, number: int | float | None = None, *, terse: bool = False) -> str | None:
    """Why a field of numbers is no channel, or None if it is one.

    `number` is its first value, as an int if it is written as one; or None for whole numbers not yet seen.
    `terse` says that it stands without quotes in a record that `is_terse`.
    """
    if isinstance(number, bool):
        return None
    parts = own_words(name)
    if _is_moment(parts, number):
        return TIMES
    if isinstance(number, float):
        return None
    if SEQUENCE.fullmatch(phrase := " ".join(parts)):
        return COUNTER
    return IDENTIFIER if (terse and _is_letter(name)) or ID.fullmatch(phrase) else None


def is_terse(record: Mapping[Any, Any]) -> bool:
    """Whether it is written as exchanges write: names of one letter, and quotes around prices but not ids."""
    values = [value for name, value in record.items() if _is_letter(name)]
    quoted = (type(as_number(value)) is float for value in values if type(value) is str)
    return float not in map(type, values) and any(quoted)


def _is_letter(name: Any) -> bool:
    return len(last := str(name).rpartition(".")[2]) == 1 and last.isalpha()


@lru_cache(maxsize=4096)
def own_words(name: Any) -> tuple[str, ...]:
    """The words of a nested field's last name: `trade id` for `data.tradeId`, and `axes` for `axes.0`."""
    return next((tuple(found) for part in str(name).split(".")[::-1] if (found := words(part))), ())


def _is_moment(parts: tuple[str, ...], number: float | None) -> bool:
    if parts[-1:] == ("timestamp",):
        return True
    if not DURATIONS.isdisjoint(parts):
        return False
    if number is None:
        return parts[-1:] == ("at",) or "ts" in parts or parts[:2] == ("event", "time")
    unit = epoch_unit(number, least=1e9)
    if unit is None or number * unit > 2.5e15:  # after 2049
        return False
    if MOMENTS.isdisjoint(parts):
        return len("".join(parts)) == 1 and unit < UNITS["s"] and isinstance(number, int)
    return UNIT_WORDS.get(parts[-1], unit) == unit
