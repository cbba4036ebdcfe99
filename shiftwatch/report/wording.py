"""Values as people read them."""

import math
from contextlib import suppress
from datetime import UTC, datetime, time
from typing import Any

LISTED = 6
LONGEST_NAME = 80


def printable(text: str, keep: str = "") -> str:
    """Spell out control characters, so that a column's name cannot steer a terminal or reorder a line."""
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() or c in keep else ascii(c)[1:-1] for c in text)


def readable(value: Any) -> str:
    """A value as a table shows it."""
    if hasattr(value, "tolist"):
        value = from_numpy(value)
    if value is None:
        return "-"
    if isinstance(value, float):
        if not math.isfinite(value):
            return "-"
        return f"{value:.0f}" if 1e5 <= abs(value) < 1e15 else f"{value:.5g}"
    if isinstance(value, datetime):
        if value != value:  # pandas' NaT
            return "-"
        is_day = value.time() == time() and value.tzinfo is None
        return value.date().isoformat() if is_day else value.isoformat(" ")
    if isinstance(value, list | tuple):
        more = f" and {len(value) - LISTED:,} more" if len(value) > LISTED else ""
        return ", ".join(readable(item) for item in value[:LISTED]) + more
    return printable(str(value))


def moment(when: Any, *, zoned: bool = False) -> str:
    """A time on a page. Dates that have a zone, or are `zoned`, are all given in UTC."""
    if not isinstance(when, datetime) or when != when or not (zoned or when.tzinfo):
        return readable(when)
    with suppress(OverflowError):
        when = when.replace(tzinfo=when.tzinfo or UTC).astimezone(UTC)
    return f"{when.replace(tzinfo=None).isoformat(' ', 'milliseconds').removesuffix('.000')} {when.tzname()}"


def severity_text(severity: float | None) -> str:
    """Rounded down, so that it is at least a threshold only if the event's is."""
    if severity is None:
        return "-"
    return (
        f"{math.floor(10 * severity) / 10:.1f}"
        if severity < 100
        else f"{severity:,.0f}"
        if severity < 1e6
        else f"{severity:.0e}"
    )


def from_numpy(value: Any) -> Any:
    return (value.astype("datetime64[us]") if value.dtype.kind == "M" else value).tolist()


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def named(name: str | int, longest: int = LONGEST_NAME) -> str:
    """A long name loses its middle, since names that share a start differ at the end."""
    text = f"channel {name}" if isinstance(name, int) else printable(name)
    return text if len(text) <= longest else f"{text[: longest // 2]}…{text[-((longest - 1) // 2) :]}"


def told_apart(*values: float | None) -> list[str]:
    """The same decimals for all: three digits of the largest, or more if it takes more to show the gap."""
    known = [value for value in values if value is not None and math.isfinite(value)]
    size = max(map(abs, known), default=0.0)
    if size < 1e15 and all(value == round(value) for value in known):
        form = ",.0f"
    else:
        gap = max(known) / 2 - min(known) / 2 or size / 100
        power = math.floor(math.log10(size))
        digits = min(max(power - math.floor(math.log10(gap + 5e-324)) + 2, 3), 16)
        form = f",.{max(digits - power - 1, 0)}f" if -5 < power < 15 else f".{digits - 1}e"
    return [format(value, f"z{form}") if value in known else "-" for value in values]


def chosen(settings: dict[str, Any]) -> str:
    """The settings that fit in a sentence."""
    return "; ".join(
        f"{name.replace('_', ' ')} {readable(value)}"
        for name, value in settings.items()
        if isinstance(value, int | float | str) or (isinstance(value, list | tuple) and value)
    )
