"""What the keys' pages cost `shiftwatch serve`, on a real broker that this script starts."""

import argparse
import itertools
import signal
import tempfile
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from benchmarks.serve import Bench
from benchmarks.serve_load import BATCH
from benchmarks.tables import print_table
from tests.services.broker import Broker

READERS = 4


@contextmanager
def reading(member, keys, statuses):
    """Readers that ask for the next page as soon as they have the last."""
    done = threading.Event()

    def read():
        for turn in itertools.count():
            statuses.append(member.get(f"/key?name=sensor-{turn % keys}" if turn % 2 else "/keys")[0])
            if done.is_set():
                return

    with ThreadPoolExecutor(READERS) as pool:
        readers = [pool.submit(read) for _ in range(READERS)]
        try:
            yield
        finally:
            done.set()
    for reader in readers:
        reader.result()


def rates(bench, keys, rounds):
    """Records a second, by the clock and by CPU time: without pages, with them, and while they are read."""
    lead_in, encoded = bench.load(keys)
    topics, found, statuses = [bench.broker.new_topic() for _ in range(3)], [], []
    # Each has a member of its own, so that all three meet the same monitors and take the same snapshots.
    with (
        bench.member(topics[0]) as plain,
        bench.member(topics[1], "--pages") as kept,
        bench.member(topics[2], "--pages") as read,
    ):
        for member, topic in zip((plain, kept, read), topics, strict=True):
            bench.feed([member.wait_until_ready()], topic, lead_in)
        for _ in range(rounds):
            found += [bench.feed([plain], topics[0], encoded), bench.feed([kept], topics[1], encoded)]
            with reading(read, keys, statuses):
                found.append(bench.feed([read], topics[2], encoded))
    return np.median(np.reshape(found, (rounds, 3, 2)), axis=0), statuses


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--records", type=int, default=1_000_000, help="records in each timing")
    parser.add_argument("--keys", type=int, nargs="+", default=[1, 1000])
    parser.add_argument("--rounds", type=int, default=3)
    given, lines = parser.parse_args(), []
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with tempfile.TemporaryDirectory() as folder, Broker(folder) as broker:
        bench = Bench(broker, Path(folder), max(given.records // BATCH, 1) * BATCH)
        for keys in given.keys:
            (plain, kept, read), statuses = rates(bench, keys, given.rounds)
            shares = ("{:.2f} ({:.2f})".format(*share) for share in (kept / plain, read / kept))
            lines.append(
                [f"{keys:,}", f"{plain[0]:,.0f}", *shares, f"{statuses.count(200)} of {len(statuses)}"]
            )
    header = ("Keys", "Records/s", "With --pages", "Read in a loop, over unread", "Pages served")
    print_table("Throughput as a ratio, by the clock (and by CPU time)", header, lines)


if __name__ == "__main__":
    main()
