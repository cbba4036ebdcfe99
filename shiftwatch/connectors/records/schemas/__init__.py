"""Values and keys in a schema registry's frame: a zero byte, the schema's id in 4 more, and the payload."""

from contextlib import suppress
from functools import lru_cache
from typing import Any

from shiftwatch.connectors.records.decode import MAX_RECORD_BYTES, BadRecord, Row, flatten, parse, rows_in
from shiftwatch.connectors.records.keys import MAX_KEY_BYTES, join_key, key_name
from shiftwatch.connectors.records.schemas.registry import Registry, RegistryAway

__all__ = ["Frames", "Registry", "RegistryAway"]

HEADER_BYTES = 5
# A long or a UUID may start with a zero byte too.
BINARY_KEY_BYTES = (8, 16)


class Frames:
    """Its methods raise BadRecord for a fault of the record, and RegistryAway when they cannot tell yet."""

    def __init__(self, registry: Registry | None) -> None:
        self._registry = registry
        self.key_name = lru_cache(maxsize=1 << 16)(self._key_name)

    def rows(self, value: bytes | None) -> list[Row]:
        if not value or value[0] or not HEADER_BYTES <= len(value) <= MAX_RECORD_BYTES:
            return parse(value)
        return _as_json(value) or rows_in(self._decode(value))

    def _key_name(self, raw: bytes) -> str:
        if HEADER_BYTES < len(raw) <= MAX_KEY_BYTES and raw[0] == 0 and any(raw[:HEADER_BYTES]):
            try:
                key = self._decode(raw) if not (rows := _as_json(raw)) else rows[0]
                parts = flatten(key).values() if type(key) is dict else [key]
                raw = join_key(["" if part is None else str(part) for part in parts] or [""]).encode()
            except BadRecord as bad:
                if self._registry and len(raw) not in BINARY_KEY_BYTES:
                    raise BadRecord(bad.reason, f"in the key, {bad.detail}") from None
        return key_name(raw)

    def _decode(self, framed: bytes) -> Any:
        number = int.from_bytes(framed[1:HEADER_BYTES])
        if self._registry is None:
            raise BadRecord(
                "no-schema-registry", f"the value names the schema {number}: give --schema-registry"
            )
        decode = self._registry.decoder(number)
        try:
            return decode(framed[HEADER_BYTES:])
        except BadRecord:
            raise
        except Exception as error:
            # The libraries raise whatever a wrong byte happens to lead to.
            raise BadRecord(
                "not-of-schema", f"the bytes do not fit the schema {number}: {error!r:.200}"
            ) from None


def _as_json(framed: bytes) -> list[Row] | None:
    """JSON needs no schema to be read."""
    if framed[HEADER_BYTES : HEADER_BYTES + 1] in (b"{", b"["):
        with suppress(BadRecord):
            return parse(framed[HEADER_BYTES:])
    return None
