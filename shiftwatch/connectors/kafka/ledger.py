"""The right to write for one partition, and its transactions.

Each input partition has a transactional id of its own. Opening it fences every earlier writer and ends
the transaction that one left open; only then is the state read. So whoever can still commit has seen all
that was ever committed, whatever the consumer group believes about who owns what.
"""

import math
import time
from collections.abc import Mapping
from contextlib import closing, suppress

from kafka import KafkaConsumer, KafkaProducer, OffsetAndMetadata, TopicPartition
from kafka.errors import KafkaError, KafkaTimeoutError, UnsupportedVersionError

from shiftwatch.connectors.kafka.clients import new_admin, new_consumer, new_producer
from shiftwatch.connectors.kafka.config import Config
from shiftwatch.connectors.kafka.outbox import Message
from shiftwatch.connectors.kafka.panels.reader import Reader
from shiftwatch.connectors.kafka.rights import NotYet
from shiftwatch.connectors.kafka.saved import Saved, load
from shiftwatch.connectors.kafka.start import START
from shiftwatch.connectors.kafka.takeover import Extent
from shiftwatch.connectors.kafka.topics import NO_TRANSACTIONS, ensure_topics
from shiftwatch.errors import InputError, StateError

TRANSACTION_SECONDS = 30


class Ledger:
    """Its methods block for as long as the brokers are away, so they run on threads."""

    def __init__(self, config: Config, number: int) -> None:
        self._config = config
        self._source = TopicPartition(config.topics.source, number)
        self._state = TopicPartition(config.topics.state, number)
        self._producer: KafkaProducer = None
        self.reader = Reader(config) if config.layout.pivot_fields and number == 0 else None
        # When the opening last got further. Infinite while it waits for nobody.
        self.heard_at = 0.0
        # An opening that is given up must not go on to fence the partition's next owner.
        self.given_up = False

    def open(self) -> tuple[Saved, Extent, list[Extent]]:
        config = self._config
        with closing(new_admin(config.connection)) as admin:
            topic_id = ensure_topics(admin, config, self._source.partition)["topic_id"]
        self._producer = new_producer(
            config.connection,
            transactional_id=f"{config.topics.group}.{self._source.partition}",
            transaction_timeout_ms=1000 * TRANSACTION_SECONDS,
            batch_size=512 * 1024,
            linger_ms=5,
            retry_backoff_ms=20,
            metadata_max_age_ms=5000,  # so that it learns of a frozen broker before it next needs it
            max_block_ms=1000 * TRANSACTION_SECONDS,
        )
        self._fence()
        with new_consumer(
            config.connection, group_id=config.topics.group, max_partition_fetch_bytes=4 << 20
        ) as reader:
            entries = self._read_state(reader)
            start = reader.beginning_offsets([self._source])[self._source]
            end = reader.end_offsets([self._source])[self._source]
            committed = None if entries else reader.committed(self._source, True, 1000 * TRANSACTION_SECONDS)
        offset, worked = (committed.offset, committed.metadata != START) if committed else (None, False)
        inner = self.reader.open() if self.reader else []
        self.heard_at = math.inf
        try:
            return load(entries), Extent(topic_id, start, end, offset, worked), inner
        except StateError as error:
            raise StateError(f"{self._state.topic}, partition {self._state.partition}: {error}") from None
        finally:
            self.heard_at = time.monotonic()

    def peek(self) -> Saved:
        """The saved state, with no right to write and so without fencing its owner."""
        with new_consumer(self._config.connection, max_partition_fetch_bytes=4 << 20) as reader:
            return load(self._read_state(reader))

    def commit(self, messages: list[Message], positions: Mapping[tuple[str, int], int]) -> list[float]:
        """Publish all of the messages or none. Returns the latency of each event, in seconds."""
        producer = self._producer
        producer.begin_transaction()
        sent = [producer.send(m.topic, m.value, m.key, m.headers, m.partition) for m in messages]
        # The state topic says where to go on. The group's offsets are for tools that show lag.
        offsets = {TopicPartition(*log): OffsetAndMetadata(at, "", -1) for log, at in positions.items()}
        producer.send_offsets_to_transaction(offsets, self._config.topics.group)
        for receipt in sent:
            receipt.get(TRANSACTION_SECONDS)
        producer.commit_transaction()
        return [max(time.time() - m.stamp / 1000, 0) for m in messages if m.stamp >= 0]

    def close(self) -> None:
        if self.reader:
            with suppress(KafkaError):
                self.reader.close()
        # The producer will not close before its unsent records have failed.
        for _ in range(6 if self._producer else 0):
            with suppress(KafkaError):
                self._producer.close(TRANSACTION_SECONDS)
                return

    def _fence(self) -> None:
        if self.given_up:
            self.close()
            raise NotYet("the partition was given up")
        self.heard_at = time.monotonic()
        try:
            self._producer.init_transactions()
        except UnsupportedVersionError:
            raise InputError(NO_TRANSACTIONS) from None
        except KafkaTimeoutError:
            raise NotYet(
                "no broker takes transactions: they are switched off, or fewer brokers are up than "
                "transaction.state.log.replication.factor asks for"
            ) from None

    def _read_state(self, reader: KafkaConsumer) -> dict[bytes, bytes]:
        self.heard_at = time.monotonic()
        position = reader.beginning_offsets([self._state])[self._state]
        reader.assign([self._state])
        end = reader.end_offsets([self._state])[self._state]
        reader.seek(self._state, position)
        entries: dict[bytes, bytes] = {}
        while position < end:
            for record in reader.poll(100).get(self._state, ()):
                if record.value is None:
                    entries.pop(record.key, None)
                elif record.key is not None:
                    entries[record.key] = record.value
            if (reached := reader.position(self._state, 1000)) is not None and reached > position:
                position, self.heard_at = reached, time.monotonic()
            elif time.monotonic() - self.heard_at > TRANSACTION_SECONDS:
                raise KafkaTimeoutError(f"no answer while reading {self._state.topic}")
        return entries
