"""The records that wait for a partition's next transaction."""

import logging
import time
from collections.abc import Iterable
from typing import Any, NamedTuple

import orjson

from shiftwatch.connectors.kafka.config import Topics
from shiftwatch.connectors.metrics import Metrics
from shiftwatch.connectors.records.decode import BadRecord
from shiftwatch.stream.events import Event

log = logging.getLogger(__name__)

MAX_MESSAGE_BYTES = 960 * 1024
QUOTED_BYTES = 16 * 1024
QUIET_SECONDS = 60
# Messages cost the producer time as well as room, so each counts as a little more than its size.
OVERHEAD_BYTES = 500
FULL_BYTES = 8 << 20
REASONS = (
    *("too-large", "not-utf8", "not-json", "null", "too-deep"),
    *("no-schema-registry", "unknown-schema", "not-of-schema"),
    *("bad-key", "bad-time", "wrong-fields", "too-many-keys", "refused", "no-forecast"),
)

# Of the input: the offset, the timestamp in milliseconds or -1, the key and the value.
Record = tuple[int, int, bytes | None, bytes | None]
# Of the state topic: the key and the value.
Entry = tuple[bytes, bytes | None]


class Origin(NamedTuple):
    """The record of the input that led to something."""

    partition: int
    offset: int
    stamp: int = -1


class Message(NamedTuple):
    topic: str
    key: bytes | None
    value: bytes | None
    headers: list[tuple[str, bytes]] | None = None
    partition: int | None = None
    # For an event, the timestamp of the record that raised it, if that has one.
    stamp: int = -1


class Outbox:
    def __init__(self, topics: Topics, number: int, metrics: Metrics) -> None:
        self._topics, self.number, self._metrics = topics, number, metrics
        self._messages: list[Message] = []
        self._logged: dict[str, float] = {}
        self.size = 0

    @property
    def is_full(self) -> bool:
        return self.size >= FULL_BYTES

    def event(self, key: str, event: Event, origin: Origin) -> None:
        self._result(self._topics.events, key, event.to_dict(), origin)

    def forecast(self, key: str, forecast: dict[str, Any], origin: Origin) -> None:
        self._result(self._topics.forecasts, key, forecast, origin._replace(stamp=-1))

    def state(self, entries: Iterable[Entry]) -> None:
        for name, value in entries:
            self._add(Message(self._topics.state, name, value, partition=self.number))

    def relay(self, data: bytes, partition: int) -> None:
        self._add(Message(self._topics.readings, None, data, partition=partition))

    def dead_letter(self, bad: BadRecord, origin: Origin, key: bytes | None, value: bytes | None) -> None:
        source, (number, offset, _) = self._topics.source, origin
        letter = {"reason": bad.reason, "detail": bad.detail, "topic": source, "partition": number}
        letter |= {"offset": offset, "key": _quoted(key), "value": _quoted(value)}
        self._add(Message(self._topics.dead_letters, None, orjson.dumps(letter)))
        self._metrics.bad_rows(bad.reason)
        if time.monotonic() >= self._logged.get(bad.reason, 0):
            self._logged[bad.reason] = time.monotonic() + QUIET_SECONDS
            text = "%s-%d: offset %d goes to %s (%s): %s. More of this kind are not logged for a minute."
            log.warning(text, source, number, offset, self._topics.dead_letters, bad.reason, bad.detail)

    def take(self) -> list[Message]:
        messages, self._messages, self.size = self._messages, [], 0
        return messages

    def _result(self, topic: str, key: str, fields: dict[str, Any], origin: Origin) -> None:
        value = orjson.dumps(fields, option=orjson.OPT_SERIALIZE_NUMPY)
        if len(value) > MAX_MESSAGE_BYTES:
            bad = BadRecord("too-large", f"the {fields['kind']} of this record takes {len(value):,} bytes")
            self.dead_letter(bad, origin, key.encode(), value)
        else:
            headers = [("partition", b"%d" % origin.partition), ("offset", b"%d" % origin.offset)]
            self._add(Message(topic, key.encode(), value, headers, stamp=origin.stamp))

    def _add(self, message: Message) -> None:
        self._messages.append(message)
        self.size += len(message.value or b"") + OVERHEAD_BYTES


def _quoted(data: bytes | None) -> str | None:
    return None if data is None else data[:QUOTED_BYTES].decode(errors="backslashreplace")
