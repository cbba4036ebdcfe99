"""Values and keys in a schema registry's frame, which names their schema before the payload."""

from contextlib import suppress
from functools import lru_cache
from typing import Any
from uuid import UUID

from shiftwatch.connectors.records.decode import MAX_RECORD_BYTES, BadRecord, Row, flatten, parse, rows_in
from shiftwatch.connectors.records.keys import MAX_KEY_BYTES, join_key, key_name
from shiftwatch.connectors.records.schemas.headers import Headed
from shiftwatch.connectors.records.schemas.registry import GLOBAL_ID, GUID, ID, Registry, RegistryAway

__all__ = ["Frames", "Registry", "RegistryAway"]

# A long or a UUID may start with a zero byte too.
BINARY_KEY_BYTES = (8, 16)
JSON_STARTS = (b"{", b"[")

# The kind of the schema's id, the id, and the payload.
Frame = tuple[str, int | UUID, bytes]


class Frames:
    """Its methods raise BadRecord for a fault of the record, and RegistryAway when they cannot tell yet."""

    def __init__(self, registry: Registry | None, topic: str) -> None:
        self._registry, self._key_subject, self._value_subject = registry, f"{topic}-key", f"{topic}-value"
        self.key_name = lru_cache(maxsize=1 << 16, typed=True)(self._key_name)

    def rows(self, value: bytes | None) -> list[Row]:
        if not value or len(value) > MAX_RECORD_BYTES or (frame := _frame_of(value)) is None:
            return parse(value)
        return rows_in(self._decode(frame, self._value_subject))

    def _key_name(self, raw: bytes) -> str:
        bare = raw.bare if isinstance(raw, Headed) else raw
        if (
            len(bare) > MAX_KEY_BYTES
            or (frame := _frame_of(raw)) is None
            or not self._is_framed_key(raw, frame)
        ):
            return key_name(bare)
        try:
            key = self._decode(frame, self._key_subject)
            parts = flatten(key).values() if type(key) is dict else [key]
            bare = join_key(["" if part is None else str(part) for part in parts] or [""]).encode()
        except BadRecord as bad:
            if self._registry and (bare is not raw or len(raw) not in BINARY_KEY_BYTES):
                raise BadRecord(bad.reason, f"in the key, {bad.detail}") from None
        return key_name(bare)

    def _is_framed_key(self, raw: bytes, frame: Frame) -> bool:
        """Saved state knows a key by its name, so one that can be read with no schema keeps that name."""
        kind, number, payload = frame
        if isinstance(raw, Headed):
            return self._registry is not None and payload[:1] + payload[-1:] not in (b"{}", b'""')
        return bool(number and payload) and (kind == ID or bool(self._registry and self._registry.apicurio))

    def _decode(self, frame: Frame, subject: str) -> Any:
        """Avro may happen to spell JSON, so the schema decides wherever it can be had."""
        kind, number, payload = frame
        try:
            if self._registry is None:
                detail = f"the value names the schema {number}: give --schema-registry"
                raise BadRecord("no-schema-registry", detail)
            return self._registry.decoder(kind, number, subject)(payload)
        except RegistryAway:
            raise
        except Exception as error:
            if (document := _as_json(payload)) is not None:
                return document
            if isinstance(error, BadRecord):
                raise
            # The libraries raise whatever a wrong byte happens to lead to.
            detail = f"the bytes do not fit the schema {number}: {error!r:.200}"
            raise BadRecord("not-of-schema", detail) from None


def _frame_of(data: bytes) -> Frame | None:
    """A zero byte and an id of 4 bytes, or of 8 from Apicurio 2; or in a header, a one and a GUID."""
    if len(data) >= 17 and data[0] == 1 and isinstance(data, Headed):
        return GUID, UUID(bytes=data[1:17]), data[17:]
    if len(data) < 5 or data[0]:
        return None
    # No registry gives the id 0, so that is the first half of a long one.
    if (number := int.from_bytes(data[1:5])) or len(data) < 9 or data[5:6] in JSON_STARTS:
        return ID, number, data[5:]
    return GLOBAL_ID, int.from_bytes(data[1:9]), data[9:]


def _as_json(payload: bytes) -> Row | list[Row] | None:
    """JSON needs no schema to be read. Two bytes like `{}` are more likely two of Avro's numbers."""
    if payload[:1] in JSON_STARTS:
        with suppress(BadRecord):
            if any(rows := parse(payload)):
                return rows[0] if len(rows) == 1 else rows
    return None
