"""From the bytes of a record to its rows, and from a nested row to named values."""

import json
from collections.abc import Collection
from typing import Any

import orjson

from shiftwatch.connectors.records.lists import items_of

MAX_RECORD_BYTES = 256 * 1024
MAX_DEPTH = 8
MAX_NAME_LENGTH = 256
BARE = "value"
NUMBERS = (float, int, bool)

Row = dict[str, Any]


class BadRecord(Exception):
    """A record that cannot be used. `reason` is a short fixed word, such as `not-json`."""

    def __init__(self, reason: str, detail: str) -> None:
        self.reason, self.detail = reason, detail


def parse(value: bytes | None) -> list[Row]:
    """The rows in a record of JSON."""
    if value is None:
        raise BadRecord("null", "the record has no value")
    if len(value) > MAX_RECORD_BYTES:
        raise BadRecord(
            "too-large", f"the record has {len(value):,} bytes; the limit is {MAX_RECORD_BYTES:,}"
        )
    try:
        document = orjson.loads(value)
    except orjson.JSONDecodeError:
        document = _parse_leniently(value)
    return [document] if type(document) is dict and "metrics" not in document else rows_in(document)


def rows_in(document: Any) -> list[Row]:
    """The rows of a decoded value: an object, a batch of objects, or a bare number as the field `value`."""
    if (batch := batch_in(document)) is not None:
        return batch
    if type(document) is dict:
        return [document]
    if type(document) in NUMBERS:
        return [{BARE: document}]
    if document is None:
        raise BadRecord("null", "the record is JSON null")
    raise BadRecord("wrong-fields", "the record is not a JSON object, an array of objects or a number")


def batch_in(document: Any) -> list[Row] | None:
    """The rows of an array of objects, or of Telegraf's `{"metrics": [...]}`; else None."""
    if type(document) is dict and len(document) == 1:
        document = document.get("metrics")
    return document if type(document) is list and all(type(row) is dict for row in document) else None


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


def find(row: Any, field: str) -> Any:
    """The value of a field, whose name has dots if it is nested; or None."""
    if field in row:
        return row[field]
    whole = row
    for part in field.split("."):
        if type(row) is list and not part.isdecimal():
            return flatten(whole, by_position=()).get(field)  # an item's name may hold dots
        if type(row) is list and int(part) < len(row):
            row = row[int(part)]
        else:
            row = row.get(part) if type(row) is dict else None
    return row


def flatten(row: Row, skipped: Collection[str] = (), by_position: Collection[str] | None = None) -> Row:
    """`{"a": {"b": 1}, "c": [2]}` has the values `a.b` and `c.0`.

    Given the lists that go `by_position`, the items of all others go by their own names if they have any.
    """
    leaves: Row = {}
    _descend(row.items(), "", 1, skipped, by_position, leaves)
    return leaves


def _descend(
    pairs: Any,
    prefix: str,
    depth: int,
    skipped: Collection[str],
    by_position: Collection[str] | None,
    leaves: Row,
) -> None:
    if depth > MAX_DEPTH:
        raise _too_deep()
    for part, value in pairs:
        name = f"{prefix}{part}"
        if name in skipped:
            continue
        if len(name) > MAX_NAME_LENGTH:
            raise BadRecord("too-large", f"the name {name[:40]!r}... is over {MAX_NAME_LENGTH} characters")
        if type(value) is dict:
            _descend(value.items(), f"{name}.", depth + 1, skipped, by_position, leaves)
        elif type(value) is list:
            items = enumerate(value) if by_position is None else items_of(value, f"{name}.", by_position)
            _descend(items, f"{name}.", depth + 1, skipped, by_position, leaves)
        else:
            leaves[name] = value


def wrapping(names: Collection[str]) -> tuple[str, ...]:
    """The fields that only describe a record, in the envelopes of Kafka Connect, Debezium and Telegraf.

    `names` are the record's fields, flattened or not.
    """
    tops = {name.partition(".")[0] for name in names}
    if tops == {"schema", "payload"}:
        inner = [name.removeprefix("payload.") for name in names if name.startswith("payload.")]
        return ("schema", *(f"payload.{name}" for name in wrapping(inner)))
    if tops >= {"op", "after", "source"}:
        return ("before", "source", "transaction")
    return ("tags",) if tops >= {"fields", "tags", "name"} else ()


def is_within(name: str, fields: Collection[str]) -> bool:
    """Whether it is one of the fields, or is nested in one."""
    return any(name == field or name.startswith(f"{field}.") for field in fields)


def _too_deep() -> BadRecord:
    return BadRecord("too-deep", f"the record is nested more than {MAX_DEPTH} levels deep")
