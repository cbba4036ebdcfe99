"""Reads whole record batches. kafka-python spends more on each record's objects than we do on all the rest.

The client still fetches, checks checksums, drops aborted transactions and keeps positions. To it, each
batch here looks like a single record, whose value is the list of the real ones.
"""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from kafka import KafkaConsumer
from kafka.consumer.fetcher import Fetcher
from kafka.errors import CorruptRecordError
from kafka.record.default_records import DefaultRecord, DefaultRecordBatch

from shiftwatch.connectors.kafka.records import Record
from shiftwatch.kernels.kafka_batch import locate_records


def poll_in_batches(consumer: KafkaConsumer) -> None:
    """From now on `max_records` counts batches, and what `poll` returns must go through `records_of`."""
    consumer._fetcher.PartitionRecords = _PartitionBatches


def records_of(polled: Iterable[Any], start: int) -> list[Record]:
    """The records from offset `start` on. A fetch begins with the whole batch that holds its offset."""
    records: list[Record] = []
    for one in polled:
        # The formats before Kafka 0.11 come record by record.
        records += one.value if type(one.value) is list else [(one.offset, one.timestamp, one.key, one.value)]
    return (
        records
        if records and records[0][0] >= start
        else [record for record in records if record[0] >= start]
    )


def decode(batch: DefaultRecordBatch) -> list[Record]:
    batch._maybe_uncompress()
    data = bytes(batch._buffer)
    found = np.empty((6, min(max(batch.records_count, 0), len(data))), np.int64)
    if not locate_records(
        np.frombuffer(data, np.uint8), batch._pos, batch.base_offset, batch.first_timestamp, found
    ):
        raise CorruptRecordError(f"the batch at offset {batch.base_offset} is malformed")
    if batch.timestamp_type == batch.LOG_APPEND_TIME:
        found[1] = batch.max_timestamp
    return [
        (offset, stamp, data[key:key_end] if key <= key_end else None, data[at:end] if at <= end else None)
        for offset, stamp, key, key_end, at, end in zip(*found.tolist(), strict=True)
    ]


class _WholeBatch(DefaultRecordBatch):
    __slots__ = ()

    def __iter__(self) -> Iterator[DefaultRecord]:
        yield DefaultRecord(
            self.size_in_bytes, self.last_offset, self.max_timestamp, 0, None, decode(self), []
        )


class _WholeBatches:
    def __init__(self, fetched: Any) -> None:
        self._fetched = fetched

    def next_batch(self) -> Any:
        batch = self._fetched.next_batch()
        if type(batch) is DefaultRecordBatch:
            batch.__class__ = _WholeBatch
        return batch


class _PartitionBatches(Fetcher.PartitionRecords):
    def __init__(self, offset: int, source: Any, fetched: Any, **options: Any) -> None:
        super().__init__(offset, source, _WholeBatches(fetched), **options)
