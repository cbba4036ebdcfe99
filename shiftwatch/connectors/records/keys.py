"""The names of keys, and of the channels of a panel."""

import re
from collections.abc import Collection, Mapping, Sequence
from typing import Any
from uuid import UUID

from shiftwatch.connectors.records.decode import BadRecord, Row, find
from shiftwatch.data.bars import is_price
from shiftwatch.data.by_channel import unmatched
from shiftwatch.errors import InputError
from shiftwatch.stream.labels import categories_in

MAX_KEY_BYTES = 256
CONTROL = re.compile(rb"[\x00-\x08\x0b\x0c\x0e-\x1f\x7f]")
BY_CHANNEL = ("aggregate", "min_change", "direction", "aspects", "min_severity", "kinds")


def stray_names(settings: Mapping[str, Any], channels: Collection[Any]) -> list[tuple[str, str]]:
    """Each option with a name or pattern that matches none of these channels, and that name."""
    strays = [(option, name) for option in BY_CHANNEL for name in unmatched(settings.get(option), channels)]
    is_category = categories_in(settings.get("kinds"))
    # A name such as status=error is that of a value, which may yet come.
    columns = {f"{name}=" for name in channels if is_category and is_category(name)}
    return [(option, name) for option, name in strays if not name.startswith(tuple(columns))]


def refuse_categories(kinds: Any) -> None:
    """For a pivot."""
    if categories_in(kinds):
        raise InputError("a pivot joins only numbers: to watch a category, make each series a key")


def split_fields(given: str | None) -> tuple[str, ...]:
    """The fields that `--key a,b` or `--pivot a,b` names. `none` names none."""
    if given is None or given.strip().lower() == "none":
        return ()
    return tuple(name.strip() for name in given.split(",") if name.strip())


def join_key(parts: Sequence[str]) -> str:
    """One name for the values of several fields, written as a line of CSV so that no two keys share it."""
    if len(parts) == 1 or not any(parts):
        return parts[0]
    return ",".join(
        '"' + part.replace('"', '""') + '"' if "," in part or '"' in part else part for part in parts
    )


def key_in(row: Row, fields: Sequence[str]) -> bytes:
    """The key that these fields hold. Of several, some may be absent, as tags often are."""
    if len(fields) == 1 and type(value := row.get(fields[0])) is str:
        return value.encode(errors="surrogatepass")
    values = [find(row, field) for field in fields]
    for field, value in zip(fields, values, strict=True):
        if type(value) not in (str, int) and (value is not None or values.count(None) == len(values)):
            raise BadRecord("bad-key", f"the field {field!r} is missing, or is not text or a whole number")
    return join_key(["" if value is None else str(value) for value in values]).encode(errors="surrogatepass")


def key_name(raw: bytes) -> str:
    """A key as text. Other bytes are read as Kafka's serialisers write an integer or a UUID, or as hex."""
    if len(raw) > MAX_KEY_BYTES:
        raise BadRecord("bad-key", f"the key has {len(raw):,} bytes; the limit is {MAX_KEY_BYTES}")
    if not CONTROL.search(raw):
        try:
            return raw.decode()
        except UnicodeDecodeError:
            pass
    if len(raw) in (2, 4, 8):
        return str(int.from_bytes(raw, signed=True))
    return str(UUID(bytes=raw)) if len(raw) == 16 else f"0x{raw.hex().upper()}"


def pivot_names(series: str, channels: Sequence[Any], sole: Any = None) -> tuple[str, ...]:
    """What a series' channels are called in a panel: `AAPL.price`, or `AAPL` for its `sole` channel."""
    return tuple(series if name == sole else f"{series}.{name}" for name in channels)


def pivot_settings(settings: Mapping[str, Any], sole: Any) -> dict[str, Any]:
    """The settings of a panel whose channels have lost the name `sole`, by which options may know them."""
    settings = dict(settings)
    if sole is None:
        return settings
    for option in BY_CHANNEL:
        if isinstance(value := settings.get(option), Mapping) and set(value) == {sole}:
            settings[option] = value[sole]
    if settings.get("every") and settings.get("aggregate") is None and is_price(sole):
        settings["aggregate"] = "last"
    return settings
