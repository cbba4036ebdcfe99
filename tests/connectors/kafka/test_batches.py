"""Our reading of record batches, against kafka-python's."""

import numpy as np
import pytest
from kafka.errors import CorruptRecordError
from kafka.record.default_records import DefaultRecordBatch, DefaultRecordBatchBuilder

from shiftwatch.connectors.kafka.batches import decode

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
