"""Our reading of record batches, against kafka-python's; and what happens when its insides move."""

import struct
import sys
from types import SimpleNamespace

import numpy as np
import pytest
from crc32c import crc32c
from kafka import IsolationLevel, TopicPartition
from kafka.consumer.fetcher import Fetcher
from kafka.errors import CorruptRecordError
from kafka.record.default_records import DefaultRecordBatch, DefaultRecordBatchBuilder
from kafka.record.legacy_records import LegacyRecordBatchBuilder
from kafka.record.memory_records import MemoryRecords

from shiftwatch.connectors.kafka import internals
from shiftwatch.connectors.kafka.clients import new_consumer
from shiftwatch.connectors.kafka.connection import Connection
from shiftwatch.connectors.kafka.internals import decode, finish_joining, poll_in_batches, records_of

CODECS = {"none": 0, "gzip": 1, "snappy": 2, "lz4": 3, "zstd": 4}
TIMESTAMP_TYPE_BYTE, LOG_APPEND_TIME = 22, 8


def encoded(codec=0, count=300):
    rng = np.random.default_rng(codec)
    builder = DefaultRecordBatchBuilder(2, codec, False, -1, -1, -1, 1 << 24)
    for index in range(count):
        key, value = (
            None if size < 0 else bytes([index % 256]) * size for size in rng.choice([-1, 0, 5, 64, 9000], 2)
        )
        headers = [("trace", b"abc"), ("empty", None)][: index % 3]
        builder.append(3 * index, int(rng.integers(1 << 45)), key, value, headers)
    return builder.build()


@pytest.mark.parametrize("append_time", [False, True])
@pytest.mark.parametrize("codec", CODECS.values(), ids=CODECS)
def test_records_equal_those_of_the_client(codec, append_time):
    data = encoded(codec)
    data[:8] = (1 << 40).to_bytes(8)
    data[TIMESTAMP_TYPE_BYTE] |= LOG_APPEND_TIME * append_time
    expected = [
        (record.offset, record.timestamp, record.key, record.value) for record in DefaultRecordBatch(data)
    ]
    assert len(expected) == 300
    assert decode(DefaultRecordBatch(data)) == expected


def test_a_batch_that_is_cut_off_or_overlong_is_refused():
    data = encoded(count=4)
    header = DefaultRecordBatch.HEADER_STRUCT.size
    for damaged in (
        *(data[:end] for end in range(header, len(data), 7)),
        data + b"\0",
        data[:header] + b"\xff" * 99,
    ):
        with pytest.raises(CorruptRecordError):
            decode(DefaultRecordBatch(damaged))


def empty_control_batch():
    """A transaction's marker, as compaction leaves it."""
    body = struct.pack(">hiqqqhii", 0x30, 0, -1, -1, 7, 0, -1, 0)
    return struct.pack(">qiibI", 0, len(body) + 9, 0, 2, crc32c(body)) + body


def fetched(kind, *batches):
    data = MemoryRecords(b"".join(batches))
    return kind(0, TopicPartition("t", 0), data, isolation_level=IsolationLevel.READ_COMMITTED).take()


@pytest.mark.parametrize("build", [internals._mended_records, internals._whole_batches])
def test_an_empty_control_batch_is_passed_over(build):
    data = encoded(count=2)
    data[:8] = (1).to_bytes(8)
    with pytest.raises(RuntimeError):
        fetched(Fetcher.PartitionRecords, empty_control_batch(), data)
    polled = fetched(build(), empty_control_batch(), data)
    assert [record[0] for record in records_of(polled, 0)] == [1, 4]


def test_the_oldest_format_has_no_timestamp():
    builder = LegacyRecordBatchBuilder(0, 0, 1000)
    builder.append(0, None, b"key", b"1.5")
    assert records_of(fetched(internals._whole_batches(), builder.build()), 0) == [(0, -1, b"key", b"1.5")]


@pytest.fixture
def untried():
    def forget():
        internals._tried.cache_clear()
        internals._warn.cache_clear()

    forget()
    yield
    forget()


MOVES = {
    "nothing": lambda patch: None,
    "network": lambda patch: patch.setitem(sys.modules, "kafka.net.compat", None),
    "fetcher": lambda patch: patch.setitem(sys.modules, "kafka.consumer.fetcher", None),
    "batch": lambda patch: patch.setattr(
        internals, "locate_records", lambda *found: found[-1].fill(0) or True
    ),
}


@pytest.mark.xdist_group("kafka")
@pytest.mark.usefixtures("untried")
@pytest.mark.parametrize("moved", MOVES)
def test_public_calls_take_the_place_of_what_has_moved(broker, monkeypatch, caplog, moved):
    topic, sent = broker.new_topic(), [(b"k", b"%d" % number) for number in range(100)]
    broker.produce(topic, sent)
    MOVES[moved](monkeypatch)
    with new_consumer(Connection((broker.bootstrap,))) as consumer:
        size, source, records = poll_in_batches(consumer), TopicPartition(topic, 0), []
        consumer.assign([source])
        consumer.seek(source, 10)
        while len(records) < 90:
            records += records_of(consumer.poll(10_000, size)[source], 10)
    assert [record[2:] for record in records] == sent[10:]
    assert (size == internals.POLL_BATCHES) == (moved in ("nothing", "network"))
    assert ("is not as expected" in caplog.text) == (moved != "nothing")


@pytest.mark.usefixtures("untried")
def test_a_coordinator_that_has_moved_is_warned_of_once(caplog):
    for _ in range(3):
        finish_joining(SimpleNamespace())
    assert caplog.text.count("join its group again") == 1


@pytest.mark.parametrize("build", [internals._mended_records, internals._whole_batches])
def test_a_header_that_names_a_schema_becomes_the_frame(build):
    builder = DefaultRecordBatchBuilder(2, CODECS["gzip"], False, -1, -1, -1, 1 << 20)
    headers = [("__value_schema_id", b"old"), ("trace", b"1"), ("__value_schema_id", b"id:")]
    sent = [(b"k", b"v" * 200, headers), (b"k", None, headers), (b"k", b"v", [("__key_schema_id", b"id:")])]
    for offset, record in enumerate([*sent, (None, b"v", [])]):
        builder.append(offset, 5, *record)
    assert records_of(fetched(build(), builder.build()), 0) == [
        (0, 5, b"k", b"id:" + b"v" * 200),
        (1, 5, b"k", None),
        (2, 5, b"id:k", b"v"),
        (3, 5, None, b"v"),
    ]
