"""Avro payloads, read by fastavro with the schema that wrote them."""

import json
from collections.abc import Callable, Mapping
from datetime import date
from decimal import Decimal
from io import BytesIO
from typing import Any

import fastavro
from fastavro.read import LOGICAL_READERS

from shiftwatch.connectors.records.decode import MAX_DEPTH, BadRecord

# The limit on rows is kept when they are flattened, after --ignore. This one only protects the stack.
DEEPEST = 4 * MAX_DEPTH
AS_THEY_ARE = frozenset({float, int, str, bool, type(None)})


def decoder(text: str, references: Mapping[str, str]) -> Callable[[bytes], Any]:
    named: dict[str, Any] = {}
    for source in (*references.values(), text):
        parsed = fastavro.parse_schema(json.loads(source), named)
    schema = fastavro.parse_schema(_Bounded(named).schema(parsed, 0))

    def decode(payload: bytes) -> Any:
        stream = BytesIO(payload)
        value = fastavro.schemaless_reader(stream, schema, None)
        if stream.read(1):
            raise ValueError("bytes are left over")
        return _plain(value)

    return decode


def _plain(value: Any) -> Any:
    if type(value) is dict:
        return {name: own if type(own) in AS_THEY_ARE else _plain(own) for name, own in value.items()}
    if type(value) is list:
        return [_plain(own) for own in value]
    if type(value) in AS_THEY_ARE:
        return value
    if isinstance(value, Decimal):
        return float(value)
    if isinstance(value, bytes):
        return f"0x{value.hex().upper()}"
    return value.isoformat() if isinstance(value, date) else str(value)


def _trap(reason: str, detail: str) -> dict[str, str]:
    """A type that makes a bad record when it is read."""

    def spring(*_: Any) -> None:
        raise BadRecord(reason, detail)

    LOGICAL_READERS[f"null-shiftwatch-{reason}"] = spring
    return {"type": "null", "logicalType": f"shiftwatch-{reason}"}


TOO_DEEP = _trap("too-deep", f"the record is nested more than {MAX_DEPTH} levels deep")
ENDLESS = _trap("too-large", "the record has an array of items that take no bytes")


class _Bounded:
    """Rewrites a schema so that no payload can overflow the stack, or fill the memory from a few bytes.

    Each named type gets a copy for each depth at which it stands, so recursion ends.
    """

    def __init__(self, named: Mapping[str, Any]) -> None:
        self._named = named
        self._made: set[str] = set()

    def schema(self, schema: Any, depth: int) -> Any:
        if isinstance(schema, list):
            return [self.schema(branch, depth) for branch in schema]
        if isinstance(schema, str):
            return self.schema(self._named[schema], depth) if schema in self._named else schema
        own = {name: value for name, value in schema.items() if not name.startswith("__")}
        if depth > DEEPEST and own["type"] in ("record", "array", "map"):
            return TOO_DEEP
        if "name" in own:
            own["name"] = name = f"at{depth}.{own['name']}"
            if name in self._made:
                return name
            self._made.add(name)
        if own["type"] == "record":
            own["fields"] = [
                {"name": field["name"], "type": self.schema(field["type"], depth + 1)}
                for field in own["fields"]
            ]
        elif own["type"] == "array":
            own["items"] = ENDLESS if self._is_empty(own["items"]) else self.schema(own["items"], depth + 1)
        elif own["type"] == "map":
            own["values"] = self.schema(own["values"], depth + 1)
        return own

    def _is_empty(self, schema: Any) -> bool:
        if isinstance(schema, str):
            schema = self._named.get(schema, {"type": schema})
        if isinstance(schema, list):
            return False
        if schema["type"] == "record":
            return all(self._is_empty(field["type"]) for field in schema["fields"])
        return schema["type"] == "null" or (schema["type"] == "fixed" and schema["size"] == 0)
