"""Load for the benchmarks of `serve`, encoded ahead since a producer is slower than the service."""

import socket
import struct
import time

import numpy as np
from kafka.record.default_records import DefaultRecordBatchBuilder

from tests.services.process import HOST

BATCH = 500
ROWS_BETWEEN_CHANGES = 10_000


def batches(keys, records):
    """Batches of JSON readings, one key after another. Each key steps by 3 sd every 10,000 of its rows."""
    rng, index = np.random.default_rng(0), np.arange(records)
    rows = index // keys + rng.integers(ROWS_BETWEEN_CHANGES, size=keys)[index % keys]
    values = 20 + rng.normal(size=records) + 3 * (rows // ROWS_BETWEEN_CHANGES % 2)
    now, encoded = int(1000 * time.time()), []
    for start in range(0, records, BATCH):
        builder = DefaultRecordBatchBuilder(2, 0, False, -1, -1, -1, 1 << 20)
        for offset, value in enumerate(values[start : start + BATCH].tolist()):
            reading = b'{"temperature": %.4f, "unit": "C"}' % value
            builder.append(offset, now, b"sensor-%d" % ((start + offset) % keys), reading, [])
        encoded.append(bytes(builder.build()))
    return encoded


def send(broker, topic, encoded, *, partition=0, rate=None):
    """Store the batches, at `rate` records a second or at once. Returns when each was due to be sent."""
    due, began, name = [], time.time(), topic.encode()
    with socket.create_connection((HOST, broker.port)) as connection, connection.makefile("rb") as answers:
        for number, batch in enumerate(encoded):
            due.append(began + number * BATCH / rate if rate else time.time())
            time.sleep(max(due[-1] - time.time(), 0))
            # A Produce request, version 3, with acks=1: one topic, one partition.
            request = struct.pack(">hhihhhiih", 0, 3, number, -1, -1, 1, 30_000, 1, len(name)) + name
            request += struct.pack(">iii", 1, partition, len(batch)) + batch
            connection.sendall(struct.pack(">i", len(request)) + request)
            answer = answers.read(*struct.unpack(">i", answers.read(4)))
            if error := struct.unpack_from(">h", answer, 18 + len(name))[0]:
                raise RuntimeError(f"the broker refused a batch with error {error}")
    return due
