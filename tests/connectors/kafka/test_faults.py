"""Two members and four partitions, through seeded faults: events must equal an offline replay."""

import json
import os
import random
import signal
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from datetime import UTC, datetime

import numpy as np
import pytest
from kafka.errors import KafkaError

from shiftwatch import Monitor
from shiftwatch.connectors.kafka.background import in_background
from tests.connectors.kafka.ticks import essence, offline, partition_of, ticks
from tests.services.member import Member, output

pytestmark = pytest.mark.xdist_group("kafka")

SEED = int(os.environ.get("FAULT_SEED", 0))
# `make faults` runs on three replicated brokers.
REPLICATED = os.environ.get("FAULT_BROKERS") == "3"
ROLES = ("leader", "group_coordinator", "transaction_coordinator")
BROKER_FAULTS = (
    [f"{how}_{role}" for role in ROLES for how in ("kill", "freeze")]
    if REPLICATED
    else ["restart_broker"] * 2
)
FAULTS = ["kill"] * 8 + ["terminate"] * 3 + ["rebalance"] * 2 + ["pause"] * 5 + BROKER_FAULTS
KEYS, ROWS = 200, 800
# Every tenth key is away for these rows, which is long enough to expire.
AWAY = range(330, 450)
PANEL_FAULTS = ["kill"] * 3 + ["terminate", "rebalance", "pause"] + BROKER_FAULTS[1:4]
FLAGS = ["--warmup", 100, "--session-timeout", "2s", "--snapshot-every", "2s"]
START = int(time.time()) - 3600


def series():
    """The values of each key, with a change every 100 to 200 rows."""
    rng = np.random.default_rng(SEED)
    levels = np.arange(ROWS)[:, None] // rng.integers(100, 200, KEYS) % 2
    return rng.normal(size=(ROWS, KEYS)) + 4 * levels


def lives(key):
    return [range(AWAY.start), range(AWAY.stop, ROWS)] if key % 10 == 0 else [range(ROWS)]


def offline_events(values):
    events = []
    for key in range(KEYS):
        for rows in lives(key):
            monitor = Monitor(warmup=100)
            times = [datetime.fromtimestamp(START + row, UTC) for row in rows]
            own = monitor.update_many([{"x": values[row, key]} for row in rows], times=times)
            events += [
                event.for_key(f"k{key}") for event in own + (monitor.flush() if rows.stop < ROWS else [])
            ]
    return [json.loads(event.to_json()) for event in events]


def produce(producer, topic, values, rows):
    """Trickle the rows in, so that transactions are under way when a fault comes. Returns the bad records."""
    sent, bad = [], []
    for row in rows:
        stamp = 1000 * (START + row)
        for key in range(KEYS):
            if key % 10 or row not in AWAY:
                value = json.dumps({"x": values[row, key]}).encode()
                sent.append(producer.send(topic, value, b"k%d" % key, timestamp_ms=stamp))
        bad.append(producer.send(topic, b'{"x": ', b"k%d" % (row % KEYS), timestamp_ms=stamp))
        time.sleep(0.02)
    for receipt in sent:
        receipt.get(120)
    return [(receipt.get(120).partition, receipt.get().offset) for receipt in bad]


class Faults:
    def __init__(self, broker, topic, spare, rng):
        self.broker, self.topic, self.spare, self.rng = broker, topic, spare, rng

    def kill(self, member, _):
        member.stop(signal.SIGKILL)
        member.start()

    def terminate(self, member, _):
        assert member.stop(signal.SIGTERM) == 0
        member.start()

    def rebalance(self, *_):
        with self.spare:
            self.spare.wait_until_ready().stop(signal.SIGTERM)

    def pause(self, member, other):
        member.child.send_signal(signal.SIGSTOP)
        try:
            other.wait_for(lambda: len(other.samples("lag_records")) == 4, "the other member to take over")
            # It comes back while the other is still loading, or once that has moved on.
            time.sleep(self.rng.uniform(0, 1))
        finally:
            member.child.send_signal(signal.SIGCONT)

    def restart_broker(self, *_):
        self.broker.stop(self.rng.choice([signal.SIGKILL, signal.SIGTERM]))
        self.broker.start()

    def inflict(self, fault, member, other):
        how, _, role = fault.partition("_")
        if role in ROLES:
            self.lose_broker(how, role, member)
        else:
            getattr(self, fault)(member, other)

    def lose_broker(self, how, role, member):
        """The node stays away until the group has committed all that the topic held. Returns the seconds."""
        topic = {
            "leader": self.rng.choice([self.topic, f"shiftwatch.{self.topic}.state"]),
            "group_coordinator": "__consumer_offsets",
            "transaction_coordinator": "__transaction_state",
        }[role]
        lost = self.broker.nodes[self.rng.choice(partitions(self.broker, topic))["leader_id"]]
        other = next(node for node in self.broker.nodes.values() if node is not lost)

        def is_out():
            with suppress(KafkaError, TimeoutError):  # the client may ask the frozen node
                found = in_background(partitions, other).result(1)
                return all(lost.node not in one["isr_nodes"] for one in found)

        began = time.monotonic()
        lost.stop() if how == "kill" else lost.child.send_signal(signal.SIGSTOP)
        try:
            other.wait_for(is_out, "the others to take its place")
            out = time.monotonic() - began
            self.touch(other)
            member.wait_until_committed(other, self.topic, seconds=150)
            seconds = time.monotonic() - began
        finally:
            lost.start() if how == "kill" else lost.child.send_signal(signal.SIGCONT)
        print(f"{how} {role}: the brokers took {out:.1f} s, and the group was back after {seconds:.1f} s")
        lost.wait_for(lambda: all(len(one["isr_nodes"]) == 3 for one in partitions(other)), "its replicas")
        return seconds

    def touch(self, broker):
        """An aborted record in each partition gives every owner an offset to commit, and no row."""
        with broker.producer(transactional_id=f"{self.topic}.touch") as producer:
            producer.init_transactions()
            producer.begin_transaction()
            for number in range(4):
                producer.send(self.topic, b"{}", partition=number)
            producer.flush()
            producer.abort_transaction()


def partitions(broker, *topics):
    with closing(broker.admin()) as admin:
        return [one for about in admin.describe_topics(topics or None) for one in about["partitions"]]


@pytest.fixture
def brokers(request):
    return request.getfixturevalue("cluster" if REPLICATED else "broker")


def by_key(events):
    return sorted(
        ({**event, "id": None, "incident": None} for event in events), key=lambda event: event["key"]
    )


def is_settled(*members):
    return all(len(one.samples("lag_records")) == 2 and one.get("/readyz")[0] == 200 for one in members)


def run_through(faults, broker, topic, folder, flags, work, produce, finished):
    """Produce a portion of the work during each fault. Returns what `produce` did."""
    rng, results = random.Random(SEED), []
    first, second, spare = (Member(broker.bootstrap, topic, folder, *FLAGS, *flags) for _ in range(3))
    chaos = Faults(broker, topic, spare, rng)

    def wait_until_settled():
        try:
            first.wait_for(lambda: is_settled(first, second), "both members to work")
        except TimeoutError:
            # A member that is stuck logs nothing: only /readyz says what it waits for.
            for member in (first, second):
                print(member.log_path, member.get("/readyz"), member.samples("lag_records"))
            raise

    with first, second, broker.producer(request_timeout_ms=5000) as producer, ThreadPoolExecutor(1) as pool:
        portions = np.array_split(np.array(work), len(faults))
        for fault, portion in zip(rng.sample(faults, len(faults)), portions, strict=True):
            wait_until_settled()
            producing = pool.submit(produce, producer, portion.tolist())
            time.sleep(rng.uniform(0.1, 0.8))
            chaos.inflict(fault, *rng.sample([first, second], 2))
            results += producing.result() or []
        first.wait_until_committed(broker, topic)
        first.wait_for(finished, "the last events")
    assert "Traceback" not in first.log + second.log
    return results


def test_the_events_of_200_keys_equal_an_offline_replay(brokers, tmp_path):
    broker, values = brokers, series()
    topic = broker.new_topic(partitions=4, min_insync_replicas=1 + REPLICATED)
    expected = offline_events(values)
    bad = run_through(
        FAULTS,
        broker,
        topic,
        tmp_path,
        ["--expire-after", "50s"],
        range(ROWS),
        lambda producer, rows: produce(producer, topic, values, rows),
        lambda: True,
    )
    events = output(broker, topic)
    assert len(expected) > 5 * KEYS
    assert by_key(events) == by_key(expected)
    assert len({(event["id"], event["kind"]) for event in events}) == len(events)
    assert {event.get("incident") for event in events} <= {None, *(event["id"] for event in events)}
    letters = output(broker, topic, "dead-letters")
    assert sorted((letter["partition"], letter["offset"]) for letter in letters) == sorted(bad)


@pytest.mark.skipif(not REPLICATED, reason="another broker must take the frozen one's place: see make faults")
@pytest.mark.parametrize("flags", [[], ["--pivot", ":key", "--every", "1s"]], ids=["keys", "panel"])
def test_a_frozen_broker_stalls_the_group_for_under_30_seconds(cluster, tmp_path, flags):
    """With the default session time-out, and records on their way."""
    topic, stop = cluster.new_topic(partitions=4, min_insync_replicas=2), threading.Event()
    first, second = (Member(cluster.bootstrap, topic, tmp_path, *flags) for _ in range(2))
    chaos, stalls = Faults(cluster, topic, None, random.Random(SEED)), []

    def trickle(producer):
        while not stop.wait(0.2):
            for number in range(4):
                producer.send(topic, b"1", b"k%d" % number, partition=number)

    with first, second, cluster.producer(request_timeout_ms=5000) as producer, ThreadPoolExecutor(1) as pool:
        pool.submit(trickle, producer)
        try:
            for role in ROLES:
                first.wait_for(lambda: is_settled(first, second), "both members to work")
                first.wait_until_committed(cluster, topic)
                stalls.append(chaos.lose_broker("freeze", role, first))
        finally:
            stop.set()
    assert max(stalls) < 30


def test_the_events_of_a_panel_equal_an_offline_replay(brokers, tmp_path):
    """Partition 3 falls idle half way. No record reaches the brokers later than --lateness allows."""
    broker, seconds = brokers, 1500
    topic = broker.new_topic(partitions=4, min_insync_replicas=1 + REPLICATED)
    records = ticks(SEED, 12, seconds, every=130)
    records = [tick for n, tick in enumerate(records) if partition_of(tick, 4) != 3 or n < len(records) / 2]
    expected = offline(records, every="1s", lateness="20s", warmup=100)

    def produce_ticks(producer, portion):
        for start in range(0, len(portion), 300):
            sent = [
                producer.send(topic, json.dumps(tick).encode(), partition=partition_of(tick, 4))
                for tick in portion[start : start + 300]
            ]
            for receipt in sent:
                receipt.get(120)
            time.sleep(0.04)

    def events():
        return output(broker, topic)

    flags = ["--pivot", "tag", "--every", "1s", "--lateness", "20s"]
    run_through(
        PANEL_FAULTS,
        broker,
        topic,
        tmp_path,
        flags,
        records,
        produce_ticks,
        lambda: len(events()) >= len(expected),
    )
    assert essence(events()) == expected
    assert output(broker, topic, "dead-letters") == []
