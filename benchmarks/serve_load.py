"""Load for the benchmarks of `serve`, encoded ahead since a producer is slower than the service."""

import socket
import struct
import time

import numpy as np
from crc32c import crc32c
from kafka.record.default_records import DefaultRecordBatchBuilder

from tests.services.process import HOST

BATCH = 500
ROWS_BETWEEN_CHANGES = 10_000
SYMBOLS, TICKS_A_SECOND = 200, 600
# Where a batch's checksum stands, and where what it covers starts.
CHECKSUM = slice(17, 21)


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


def ticks(records, partitions):
    """For each partition, batches of trades. The symbols' prices walk, and share two factors."""
    rng, seconds = np.random.default_rng(0), records // TICKS_A_SECOND + 1
    moves = rng.normal(size=(seconds, 2)) @ rng.normal(size=(2, SYMBOLS)) + rng.normal(
        size=(seconds, SYMBOLS)
    )
    prices = 100 * np.exp(np.cumsum(moves - moves.mean(0), axis=0) / 5000)
    now, shares = int(1000 * time.time()), []
    for partition in range(partitions):
        count = records // partitions // BATCH * BATCH
        times = np.sort(rng.integers(1000 * seconds, size=count))
        symbols = rng.choice(np.arange(partition, SYMBOLS, partitions), count)
        trades = zip(times.tolist(), symbols.tolist(), prices[times // 1000, symbols].tolist(), strict=True)
        shares.append([])
        for _ in range(count // BATCH):
            builder = DefaultRecordBatchBuilder(2, 0, False, -1, -1, -1, 1 << 20)
            for offset, (at, symbol, price) in zip(range(BATCH), trades, strict=False):
                trade = b'{"ts":17000%08d,"symbol":"S%d","price":%.4f}' % (at, symbol, price)
                builder.append(offset, now, b"S%d" % symbol, trade, [])
            shares[-1].append(bytes(builder.build()))
    return shares


def later(batch, days):
    """The same trades, some 28 hours later for each day."""
    moved = bytearray(batch.replace(b'"ts":17000', b'"ts":%d' % (17000 + days)))
    moved[CHECKSUM] = crc32c(moved[CHECKSUM.stop :]).to_bytes(4)
    return bytes(moved)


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
