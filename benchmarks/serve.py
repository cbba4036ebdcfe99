"""`shiftwatch serve` beside a bare kafka-python loop, on a real broker that this script starts."""

import argparse
import gc
import re
import signal
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from functools import cache
from pathlib import Path

import numpy as np
import orjson

from benchmarks.serve_load import BATCH, SYMBOLS, batches, later, send, ticks
from tests.services.broker import Broker
from tests.services.member import Member

# Rows of each key that come before the clock starts, so that it times monitors past their warm-up.
LEAD_IN = 300


class Bench:
    def __init__(self, broker, folder, records):
        self.broker, self.folder, self.records = broker, folder, records
        self.load = cache(self._load)

    def _load(self, keys):
        lead_in = max(LEAD_IN * keys, 50_000)
        encoded = batches(keys, lead_in + self.records)
        return encoded[: lead_in // BATCH], encoded[lead_in // BATCH :]

    def member(self, topic, *flags):
        # Without per-key series, the polling of /metrics here costs the service next to nothing.
        return Member(self.broker.bootstrap, topic, self.folder, "--metrics-keys", 0, *flags)

    def feed(self, members, topic, encoded, partitions=1):
        """Records a second, by the clock and by the members' CPU time, until all of `encoded` is applied."""

        def total(name):
            return sum(member.metric(name) for member in members)

        count = len(encoded) * BATCH * partitions
        goal, cpu, began = total("rows_total") + count, total("process_cpu_seconds_total"), time.time()
        for start in range(0, len(encoded), 100):
            for partition in range(partitions):
                send(self.broker, topic, encoded[start : start + 100], partition=partition)
        members[0].wait_for(lambda: time.sleep(0.1) or total("rows_total") >= goal, "the rows", 900)
        return count / (time.time() - began), count / (total("process_cpu_seconds_total") - cpu)

    def serve(self, keys, *, members=1, partitions=1):
        topic = self.broker.new_topic(partitions)
        with ExitStack() as stack:
            running = [stack.enter_context(self.member(topic)) for _ in range(members)]
            for member in running:
                member.wait_until_ready()
            return [self.feed(running, topic, part, partitions) for part in self.load(keys)][-1]

    def bare(self, keys):
        """The same client with the same tuning, and the same JSON parser, doing nothing else."""
        topic, left = self.broker.new_topic(), self.records
        send(self.broker, topic, self.load(keys)[1])
        with self.broker.consumer(topic) as consumer:
            began, cpu = time.time(), time.process_time()
            while left:
                for records in consumer.poll(25, max_records=2000).values():
                    for record in records:
                        orjson.loads(record.value)
                    left -= len(records)
            return self.records / (time.time() - began), self.records / (time.process_time() - cpu)


def throughput(bench):
    for keys in (1, 1000):
        (bare, bare_cpu), (ours, ours_cpu) = bench.bare(keys), bench.serve(keys)
        print(
            f"{keys:,} key(s): {ours:,.0f} records/s against {bare:,.0f} bare: "
            f"{ours / bare:.2f} by the clock, {ours_cpu / bare_cpu:.2f} by CPU time"
        )


def latency(bench):
    for keys in (1, 1000):
        rate, topic = bench.serve(keys)[0] / 2, bench.broker.new_topic()
        lead_in, encoded = bench.load(keys)
        arrivals = []
        with bench.member(topic) as member, ThreadPoolExecutor(1) as pool:
            bench.feed([member.wait_until_ready()], topic, lead_in)
            with bench.broker.consumer(f"shiftwatch.{topic}.events") as events:
                sending, last = pool.submit(send, bench.broker, topic, encoded, rate=rate), time.time()
                while not sending.done() or time.time() - last < 3:
                    for records in events.poll(100).values():
                        last = time.time()
                        arrivals += [
                            (int(dict(r.headers)["offset"]) // BATCH - len(lead_in), last) for r in records
                        ]
        delays = [arrived - sending.result()[batch] for batch, arrived in arrivals if batch >= 0]
        median, tail = np.quantile(delays, [0.5, 0.99])
        print(
            f"{keys:,} key(s), {rate:,.0f} records/s: {len(delays)} events, "
            f"median {median:.2f} s, p99 {tail:.2f} s"
        )


def members(bench):
    one, two = (bench.serve(1000, members=count, partitions=2) for count in (1, 2))
    print(f"one member {one[0]:,.0f} records/s, two {two[0]:,.0f}: {two[0] / one[0]:.2f} times")


def growth(bench):
    for keys in (100, 1000, 10_000):
        topic = bench.broker.new_topic()
        with bench.member(topic) as member:
            member.wait_until_ready()
            rate = [bench.feed([member], topic, part) for part in bench.load(keys)][-1]
            peak, began = _peak_megabytes(member), time.time()
            member.stop(signal.SIGTERM)
            stopped = time.time()
            member.start().wait_until_ready()
            print(
                f"{keys:,} keys: {rate[0]:,.0f} records/s ({rate[1]:,.0f} a CPU second), "
                f"peak {peak:.0f} MB; stop {stopped - began:.1f} s, "
                f"restart {time.time() - stopped:.1f} s with peak {_peak_megabytes(member):.0f} MB"
            )


def panel(bench):
    """Each day of trades is sent at once, so the service meets it as a backlog."""
    shares = ticks(bench.records, 4)
    count = BATCH * sum(map(len, shares))

    def run(days, *flags):
        topic, rates, peaks = bench.broker.new_topic(len(shares)), [], []
        with bench.member(topic, *flags) as member:
            member.wait_until_ready()
            for day in range(days):
                moved = [[later(batch, day) for batch in share] for share in shares]
                cpu, began = member.metric("process_cpu_seconds_total"), time.time()
                for start in range(0, len(moved[0]), 50):
                    for partition, share in enumerate(moved):
                        send(bench.broker, topic, share[start : start + 50], partition=partition)
                # A panel's last few readings wait for word that no partition has more.
                goal = (day + 0.999) * count
                member.wait_for(
                    lambda goal=goal: time.sleep(0.1) or member.metric("rows_total") >= goal, "rows", 900
                )
                rates.append(
                    (
                        count / (time.time() - began),
                        count / (member.metric("process_cpu_seconds_total") - cpu),
                    )
                )
                peaks.append(_peak_megabytes(member))
            lost = member.metric("late_readings_total") + member.metric("bad_rows_total")
        return np.median(rates[1:], axis=0), peaks, lost

    plain = run(3)[0]
    joined, peaks, lost = run(10, "--model", "factor", "--pivot", "symbol", "--every", "1s")
    print(
        f"{SYMBOLS} symbols: a panel takes {joined[0]:,.0f} records/s against {plain[0]:,.0f} by key: "
        f"{joined[0] / plain[0]:.2f} by the clock, {joined[1] / plain[1]:.2f} by CPU time.\n"
        f"{lost:.0f} were late or bad. "
        f"Peak memory after each {count:,} ticks: {', '.join(f'{peak:.0f}' for peak in peaks)} MB"
    )


def _peak_megabytes(member):
    return (
        int(re.search(r"VmHWM:\s*(\d+)", Path(f"/proc/{member.child.pid}/status").read_text())[1])
        * 1024
        / 1e6
    )


PARTS = {part.__name__: part for part in (throughput, latency, members, growth, panel)}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(PARTS)}; by default the first")
    parser.add_argument("--records", type=int, default=1_000_000, help="records to time")
    given = parser.parse_args()
    if unknown := set(given.parts) - set(PARTS):
        parser.error(f"there is no part {unknown.pop()}")
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    gc.freeze()
    gc.set_threshold(50_000)
    with tempfile.TemporaryDirectory() as folder, Broker(folder) as broker:
        bench = Bench(broker, Path(folder), max(given.records // BATCH, 1) * BATCH)
        for name in given.parts or ["throughput"]:
            print(f"{name}:", flush=True)
            PARTS[name](bench)


if __name__ == "__main__":
    main()
