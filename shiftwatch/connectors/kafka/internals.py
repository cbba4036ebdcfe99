"""All that we use of kafka-python's private parts: for speed, and to mend faults of version 3.0.12.

Each part is tried once. If a release has moved what it rests on, the public calls take its place.
"""

import logging
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from functools import cache
from typing import Any

import kafka
import numpy as np
from kafka import KafkaConsumer, TopicPartition
from kafka.errors import CorruptRecordError, KafkaConnectionError, KafkaTimeoutError, RequestTimedOutError

from shiftwatch.connectors.kafka.outbox import Record
from shiftwatch.connectors.records.schemas.headers import MARKS, with_frames
from shiftwatch.kernels.kafka_batch import locate_records

log = logging.getLogger(__name__)

NOT_READY_SECONDS = 0.05
JOIN_MILLISECONDS = 1000
CONNECT_MILLISECONDS = (
    3000  # a frozen broker still accepts connections; the client doubles it after a failure
)
POLL_BATCHES, POLL_RECORDS = 50, 2000
NO_STAMP = -1

_SLOW = "records are read one by one, which is slower"
_UNMENDED = "it is left to the client to %s"


def connect(kind: Any, **options: Any) -> Any:
    """A client of this kind. One that fails to connect would leave its thread and its sockets behind."""
    patient = _tried(_patient_network, _UNMENDED % "retry a commit when a broker is lost")
    networks = []

    def network(**configs: Any) -> Any:
        networks.append(patient(**configs))
        return networks[-1]

    try:
        client = kind(**options, **({"kafka_client": network} if patient else {}))
    except Exception:
        for opened in networks:
            opened.close()
        raise
    if isinstance(client, KafkaConsumer):
        _read_with(client, _mended_records, _UNMENDED % "pass over empty control batches")
        _forget_paused_records(client)
    return client


def poll_in_batches(consumer: KafkaConsumer) -> int:
    """The `max_records` to poll with. From now on, what `poll` returns must go through `records_of`.

    The client spends more on each record's objects than we do on all the rest. It still fetches, checks
    checksums, drops aborted transactions and keeps positions, but each batch looks to it like a single
    record, whose value is the list of the real ones.
    """
    return POLL_BATCHES if _read_with(consumer, _whole_batches, _SLOW) else POLL_RECORDS


def records_of(polled: Iterable[Any], start: int) -> list[Record]:
    """The records from offset `start` on. A fetch begins with the whole batch that holds its offset."""
    records: list[Record] = []
    for one in polled:
        if type(one.value) is list:
            records += one.value
        else:
            records.append(_record(one))
    if records and records[0][0] < start:
        return [record for record in records if record[0] >= start]
    return records


def _record(one: Any) -> Record:
    stamp = NO_STAMP if one.timestamp is None else one.timestamp
    return one.offset, stamp, *with_frames(one.key, one.value, one.headers)


def finish_joining(consumer: KafkaConsumer) -> None:
    """Call before a short poll. A join that outlasts its poll is thrown away; and if new metadata was its
    cause, it is never tried again, which leaves the member without partitions or heartbeats for good."""
    try:
        coordinator = consumer._coordinator
        if coordinator.rejoining or coordinator.need_rejoin():
            coordinator.request_rejoin()
            with suppress(KafkaTimeoutError):
                coordinator.ensure_active_group(JOIN_MILLISECONDS)
    except (AttributeError, TypeError) as error:
        _warn(_UNMENDED % "join its group again", repr(error))


def decode(batch: Any) -> list[Record]:
    batch._maybe_uncompress()
    data = bytes(batch._buffer)
    found = np.empty((6, min(max(batch.records_count, 0), len(data))), np.int64)
    if not locate_records(
        np.frombuffer(data, np.uint8), batch._pos, batch.base_offset, batch.first_timestamp, found
    ):
        raise CorruptRecordError(f"the batch at offset {batch.base_offset} is malformed")
    if any(mark in data for mark in MARKS):
        return list(map(_record, iter(batch.__next__, None)))  # only the client reads headers
    if batch.timestamp_type == batch.LOG_APPEND_TIME:
        found[1] = batch.max_timestamp
    return [
        (offset, stamp, data[key:key_end] if key <= key_end else None, data[at:end] if at <= end else None)
        for offset, stamp, key, key_end, at, end in zip(*found.tolist(), strict=True)
    ]


@cache
def _tried(build: Callable[[], Any], outcome: str) -> Any:
    try:
        return build()
    except Exception as error:
        return _warn(outcome, repr(error))


@cache
def _warn(outcome: str, cause: str) -> None:
    log.warning("kafka-python %s is not as expected (%s), so %s", kafka.__version__, cause, outcome)


def _read_with(consumer: KafkaConsumer, build: Callable[[], Any], outcome: str) -> bool:
    if (kind := _tried(build, outcome)) is None:
        return False
    if not hasattr(getattr(consumer, "_fetcher", None), "PartitionRecords"):
        _warn(outcome, "the consumer has no such fetcher")
        return False
    consumer._fetcher.PartitionRecords = kind
    return True


class _Forgetful(dict[Any, Any]):
    def __setitem__(self, key: Any, value: Any) -> None:
        pass


def _forget_paused_records(consumer: KafkaConsumer) -> None:
    """Have the rest of a fetch fetched again if its partition is paused half way through it.

    The client would set it aside, and fetch no more of the partition until it had taken it up again. It does
    that only when its place for the current fetch is None, but a finished fetch stays in that place.
    """
    if hasattr(getattr(consumer, "_fetcher", None), "_paused_partition_records"):
        consumer._fetcher._paused_partition_records = _Forgetful()
    else:
        _warn(_UNMENDED % "resume a paused partition", "the consumer has no such fetcher")


def _patient_network() -> Any:
    from kafka.future import Future
    from kafka.net.compat import KafkaNetClient

    await_ready, send = KafkaNetClient.await_ready, KafkaNetClient.send
    for kind in (kafka.KafkaAdminClient, kafka.KafkaConsumer, kafka.KafkaProducer):
        if kind.DEFAULT_CONFIG["kafka_client"] is not KafkaNetClient:
            raise TypeError(f"{kind.__name__} has another network")

    class PatientNetwork(KafkaNetClient):
        def __init__(self, **configs: Any) -> None:
            super().__init__(**configs | {"socket_connection_setup_timeout_ms": CONNECT_MILLISECONDS})
            self._listed: set[int] = set()
            self.cluster.add_listener(self._hang_up_on_the_departed)

        def _hang_up_on_the_departed(self, cluster: Any) -> None:
            """A join would wait five minutes for a frozen coordinator."""
            before, self._listed = self._listed, {broker.node_id for broker in cluster.brokers()}
            for node in before - self._listed:
                for name in (node, f"coordinator-{node}"):
                    if (connection := self._manager._conns.get(name)) is not None:
                        connection.close(KafkaConnectionError(f"broker {node} has left the cluster"))

        def send(self, *args: Any, **options: Any) -> Any:
            """The producer retries on a lost connection, but a time-out would end it for good."""

            def fail(error: Exception) -> None:
                is_silent = isinstance(error, RequestTimedOutError | KafkaTimeoutError)
                answer.failure(KafkaConnectionError(str(error)) if is_silent else error)

            answer = Future()
            send(self, *args, **options).add_callback(answer.success).add_errback(fail)
            return answer

        def await_ready(self, *args: Any, **options: Any) -> bool:
            """The producer retries on False. On the error it drops its request, and a commit hangs."""
            try:
                return await_ready(self, *args, **options)
            except KafkaConnectionError:
                time.sleep(NOT_READY_SECONDS)
                return False

    return PatientNetwork


def _mended_records() -> Any:
    from kafka.consumer.fetcher import Fetcher

    contains_abort_marker = Fetcher.PartitionRecords._contains_abort_marker

    class MendedRecords(Fetcher.PartitionRecords):
        def _contains_abort_marker(self, batch: Any) -> bool:
            """Compaction leaves control batches with no record in them (KAFKA-7467)."""
            return batch.records_count > 0 and contains_abort_marker(self, batch)

    return MendedRecords


def _whole_batches() -> Any:
    from kafka.record.default_records import DefaultRecord, DefaultRecordBatch, DefaultRecordBatchBuilder
    from kafka.record.memory_records import MemoryRecords

    class WholeBatch(DefaultRecordBatch):
        __slots__ = ()

        def __iter__(self) -> Iterator[Any]:
            yield DefaultRecord(
                self.size_in_bytes, self.last_offset, self.max_timestamp, 0, None, decode(self), []
            )

    class Fetched:
        def __init__(self, batches: Any) -> None:
            self._batches = batches

        def next_batch(self) -> Any:
            batch = self._batches.next_batch()
            if type(batch) is DefaultRecordBatch:
                batch.__class__ = WholeBatch
            return batch

    class WholeBatches(_mended_records()):  # type: ignore[misc]
        def __init__(self, offset: int, source: Any, batches: Any, *args: Any, **options: Any) -> None:
            super().__init__(offset, source, Fetched(batches), *args, **options)

    sample: list[Record] = [(0, 5, b"key", b"value" * 99), (1, 7, None, None)]
    builder = DefaultRecordBatchBuilder(2, DefaultRecordBatch.CODEC_GZIP, False, -1, -1, -1, 1 << 10)
    for record in sample:
        builder.append(*record, [])
    polled = WholeBatches(0, TopicPartition("sample", 0), MemoryRecords(bytes(builder.build()))).take()
    if [one.value for one in polled] != [sample]:
        raise ValueError("a sample batch was misread")
    return WholeBatches
