"""A member that holds a partition goes on with it. The tests turn its loop by hand, to fix the order."""

import signal
import threading
from concurrent.futures import Future
from contextlib import contextmanager
from types import SimpleNamespace

import pytest
from kafka import TopicPartition
from kafka.errors import KafkaTimeoutError, ProducerFencedError

from shiftwatch.connectors.kafka import claim, connection, ledger, stalls
from shiftwatch.connectors.kafka.config import Config, Topics
from shiftwatch.connectors.kafka.connection import Connection
from shiftwatch.connectors.kafka.internals import POLL_BATCHES
from shiftwatch.connectors.kafka.panels import reader
from shiftwatch.connectors.kafka.service import Service
from shiftwatch.connectors.metrics import Metrics
from shiftwatch.connectors.records.shape import Layout
from tests.connectors.kafka.step import RECORDS, STEP, expected, summary
from tests.services.member import output
from tests.services.process import wait_for

pytestmark = pytest.mark.xdist_group("kafka")


def config_of(broker, topic, **options):
    return Config(Connection((broker.bootstrap,)), Topics.named(topic), **options)


@contextmanager
def member(broker, topic, **options):
    service = Service(config_of(broker, topic, **options), Metrics())
    try:
        turn(service, lambda: service._claims and not service.unready())
        yield service
    finally:
        service._close()


def turn(service, until):
    wait_for(lambda: service._turn() or until(), "the member")


def committed(service, source):
    return source in service._claims and (service._claims[source]._committed or {}).get(source)


@pytest.fixture
def impatient(monkeypatch):
    monkeypatch.setattr(stalls, "SECONDS", 0.2)
    monkeypatch.setattr(stalls, "POLLS", 3)
    monkeypatch.setattr(reader, "IDLE_SECONDS", 0.2)


def test_a_partition_that_is_fenced_in_the_middle_of_a_fetch_is_read_again(broker):
    topic = broker.new_topic(partitions=2)
    fenced, other = TopicPartition(topic, 0), TopicPartition(topic, 1)
    with member(broker, topic) as service:
        service._consumer.pause(fenced)
        with broker.producer(linger_ms=0) as producer:
            for start in range(0, len(RECORDS), len(RECORDS) // (2 * POLL_BATCHES)):
                for key, value in RECORDS[start : start + len(RECORDS) // (2 * POLL_BATCHES)]:
                    producer.send(topic, value, key, partition=0)
                producer.flush()
        service._consumer.resume(fenced)
        held = service._claims[fenced]
        turn(service, lambda: held.partition.position)
        assert held.partition.position < len(RECORDS)

        # The client now holds half a fetch of a paused partition, and finishes a later one of another.
        held.start_over(ProducerFencedError())
        retry_at, held._retry_at = held._retry_at, float("inf")
        broker.produce(topic, [(b"b", b"1")], partition=1)
        turn(service, lambda: committed(service, other))
        held._retry_at = retry_at

        turn(service, lambda: committed(service, fenced) == len(RECORDS))
        assert service._tally.recoveries == 1
    assert summary(output(broker, topic)) == expected(STEP[:, None])


def test_a_commit_that_a_frozen_broker_leaves_unanswered_is_sent_again(broker, monkeypatch, caplog):
    topic = broker.new_topic()
    held = claim.Claim(config_of(broker, topic), 0, Metrics(), tally := claim.Tally())

    def tend(until):
        wait_for(lambda: held.tend() or held.work() or until(), "the claim")

    monkeypatch.setattr(connection, "REQUEST_SECONDS", 1)
    try:
        tend(lambda: held._committed)
        before = tally.recoveries
        caplog.clear()
        broker.child.send_signal(signal.SIGSTOP)
        try:
            held.take([(0, 0, b"a", b"not JSON")])
            tend(lambda: "Request timed out" in caplog.text)
        finally:
            broker.child.send_signal(signal.SIGCONT)
        tend(lambda: held._committed == {(topic, 0): 1})
    finally:
        held.release(patience=0)
    assert (tally.recoveries, len(output(broker, topic, "dead-letters"))) == (before, 1)


def test_a_commit_that_hangs_is_made_again_by_a_new_producer(broker, monkeypatch):
    topic, woken = broker.new_topic(), threading.Event()
    held = claim.Claim(config_of(broker, topic), 0, Metrics(), claim.Tally())
    monkeypatch.setattr(ledger.Ledger, "commit", lambda *_: woken.wait(90))
    monkeypatch.setattr(claim, "COMMIT_SECONDS", 0)
    try:
        wait_for(lambda: held.tend() or held.work() or "a commit got" in str(held.trouble), "it to give up")
        monkeypatch.undo()
        wait_for(lambda: held.tend() or held.work() or held._committed, "the commit")
    finally:
        woken.set()
        held.release(patience=0)
    assert held.trouble is None


def test_a_member_that_was_put_out_of_the_group_claims_no_partitions(broker):
    """The leader would keep them from others until it had given them up, which it never again would."""
    topic, claimed = broker.new_topic(partitions=2), []
    with member(broker, topic) as service:
        coordinator = service._consumer._coordinator
        protocols = coordinator.group_protocols
        coordinator.group_protocols = lambda: claimed.append(protocols()) or claimed[-1]
        coordinator.maybe_leave_group()
        turn(service, lambda: claimed and not service.unready())
    assert [metadata.owned_partitions for ((_, metadata),) in claimed] == [[]] * len(claimed)


@pytest.mark.usefixtures("impatient")
def test_a_client_that_gives_nothing_of_one_partition_is_replaced(broker, caplog):
    topic = broker.new_topic(partitions=2)
    stuck = TopicPartition(topic, 0)
    with member(broker, topic) as service:
        service._consumer.pause(stuck)
        broker.produce(topic, RECORDS, partition=0)
        turn(service, lambda: committed(service, stuck) == len(RECORDS))
        assert service._tally.recoveries == 2
    assert f"{topic}-0 has stood at offset 0" in caplog.text
    assert summary(output(broker, topic)) == expected(STEP[:, None])


@pytest.mark.usefixtures("impatient")
def test_panels_that_get_no_readings_are_loaded_again(broker, caplog):
    topic = broker.new_topic()
    with member(broker, topic, layout=Layout(pivot="tag"), monitor={"every": "1s"}) as service:
        consumer = service._claims[TopicPartition(topic, 0)]._ledger.reader._consumer
        consumer.pause(*consumer.assignment())
        consumer.resume = lambda *_: None
        broker.produce(topic, [(None, b'{"tag": "a", "x": 1}')] * 3)
        turn(service, lambda: service._metrics.rows == 3)
    assert ".readings-0 has stood at offset" in caplog.text


@pytest.mark.usefixtures("impatient")
@pytest.mark.parametrize(
    ("positions", "ends", "drained", "stalled"),
    [
        ([5, 5], [9, 9], True, True),
        pytest.param([5, 5], [5, 5], True, False, id="idle"),
        pytest.param([5, 5], [5, 9], True, False, id="records-have-just-come"),
        pytest.param([5, 5], [9, None], True, False, id="brokers-are-away"),
        pytest.param([5, 6], [9, 9], True, False, id="slow"),
        pytest.param([5, 5], [9, 9], False, False, id="others-go-first"),
    ],
)
def test_only_records_that_waited_through_a_whole_period_are_a_stall(
    monkeypatch, positions, ends, drained, stalled
):
    monkeypatch.setattr(stalls, "SECONDS", 0)
    source, found, answers = TopicPartition("t", 0), False, iter(ends)

    def end_offsets(*_):
        if (end := next(answers)) is None:
            raise KafkaTimeoutError
        return {source: end}

    watch = stalls.StallWatch(SimpleNamespace(end_offsets=end_offsets))
    try:
        for position in positions:
            for _ in range(stalls.POLLS):
                watch.polled({source: position}, drained=drained)
    except stalls.Stalled:
        found = True
    assert found == stalled


def test_an_opening_that_hangs_is_begun_again_and_fences_nobody_when_it_wakes(broker, monkeypatch):
    topic, woken, ended = broker.new_topic(), threading.Event(), Future()
    opening = ledger.Ledger.open

    def hang(self):
        monkeypatch.undo()
        monkeypatch.setattr(claim, "SILENT_SECONDS", 0)
        wait_for(lambda: held.trouble, "the claim to give up")
        woken.wait(90)
        try:
            opening(self)
        finally:
            ended.set_result(None)

    def tend(until):
        wait_for(lambda: held.tend() or held.work() or until(), "the claim")

    monkeypatch.setattr(ledger.Ledger, "open", hang)
    held = claim.Claim(config_of(broker, topic), 0, Metrics(), tally := claim.Tally())
    try:
        tend(lambda: held.trouble)
        monkeypatch.undo()
        tend(lambda: not held.trouble)
        woken.set()
        ended.result(90)
        held.take([(0, 0, b"a", b"1")])
        tend(lambda: held._committed == {(topic, 0): 1})
        assert tally.recoveries == 1
    finally:
        held.release(patience=0)
