"""One member of the consumer group: connect, follow the assignment, feed the partitions, stop cleanly."""

import gc
import logging
import time
from collections.abc import Iterable, Iterator
from concurrent.futures import wait
from contextlib import closing, suppress
from typing import Any

from kafka import ConsumerRebalanceListener, KafkaConsumer, TopicPartition, errors
from kafka.coordinator.assignors.cooperative_sticky import CooperativeStickyAssignor
from kafka.structs import MemberState

from shiftwatch.connectors.kafka.background import in_background
from shiftwatch.connectors.kafka.claim import Claim, Tally
from shiftwatch.connectors.kafka.clients import new_admin, new_consumer
from shiftwatch.connectors.kafka.config import Config
from shiftwatch.connectors.kafka.connection import BOOTSTRAP_SECONDS, LastFailure, back_off
from shiftwatch.connectors.kafka.internals import finish_joining, poll_in_batches, records_of
from shiftwatch.connectors.kafka.ledger import Ledger
from shiftwatch.connectors.kafka.outbox import REASONS
from shiftwatch.connectors.kafka.pace import Pace
from shiftwatch.connectors.kafka.panels.relay import Relay
from shiftwatch.connectors.kafka.partition import Partition
from shiftwatch.connectors.kafka.rights import NotYet, missing_right
from shiftwatch.connectors.kafka.stalls import Stalled, StallWatch
from shiftwatch.connectors.kafka.start import start_at_the_end
from shiftwatch.connectors.kafka.takeover import WouldReset
from shiftwatch.connectors.kafka.topics import MissingTopic, check_topics, check_transactions, ensure_topics
from shiftwatch.connectors.metrics import Metrics, family
from shiftwatch.errors import InputError

log = logging.getLogger(__name__)

PROBE_SECONDS = 2
STUCK_SECONDS = 300
SAVE_SECONDS = 20
TIMES_THE_SWEEP = 100


class Service(ConsumerRebalanceListener):
    def __init__(self, config: Config, metrics: Metrics) -> None:
        self._config, self._metrics = config, metrics
        # A plain flag: a signal handler sets it, and must take no lock.
        self._stopping = False
        self._consumer: KafkaConsumer = None
        self._assignor, self._stalls = CooperativeStickyAssignor(), StallWatch(None)
        self._poll_size = 0
        self._start = config.start
        self._claims: dict[TopicPartition, Claim] = {}
        # The partitions whose position the consumer is at. All others are paused.
        self._reading: dict[TopicPartition, Partition | Relay] = {}
        self._pace = Pace((config.forecast or 0) / config.forecast_every)
        self._tally = Tally()
        self._last_failure = LastFailure()
        self._trouble: str | None = "starting"
        self._failures = 0
        self._alive_at = self._heard_at = self._sweep_at = time.monotonic()
        for reason in REASONS:
            metrics.bad_rows(reason, 0)
        metrics.registry.register(self)

    def run(self) -> None:
        """Serve until `stop`. Raises InputError for what no retry can mend."""
        logging.getLogger("kafka").addHandler(self._last_failure)
        try:
            while not self._stopping:
                self._turn()
            self._save()
        except WouldReset:
            # One partition has refused, and the user needs the count of all.
            with suppress(errors.KafkaError):
                numbers = self._consumer.partitions_for_topic(self._config.topics.source)
                self._close()
                raise WouldReset(self._config, (Ledger(self._config, n).peek() for n in numbers)) from None
            raise
        finally:
            self._close()
            logging.getLogger("kafka").removeHandler(self._last_failure)

    def stop(self) -> None:
        self._stopping = True

    def unhealthy(self) -> str | None:
        """Only a stuck loop is unhealthy: a restart does not bring back a broker."""
        silent = time.monotonic() - self._alive_at
        return f"the main loop has not moved for {silent:.0f} s" if silent > STUCK_SECONDS else None

    def unready(self) -> str | None:
        consumer, trouble = self._consumer, self._trouble
        if trouble or self._stopping:
            return trouble or "stopping"
        if consumer is None or consumer.group_metadata().state != MemberState.STABLE:
            return "joining the consumer group"
        claims = self._claims.copy().values()
        if trouble := next(filter(None, (claim.trouble or claim.waiting_for for claim in claims)), None):
            return trouble
        partitions = [claim.partition for claim in claims]
        loading = sum(partition is None or partition.replaying for partition in partitions)
        return f"restoring {loading} partition(s)" if loading else None

    def collect(self) -> Iterator[Any]:
        claims = {source.partition: claim for source, claim in self._claims.copy().items()}
        yield family(
            "ready", "1 while the member is connected and has restored its state.", not self.unready()
        )
        yield family(
            "member", "1 for the group that this member belongs to.", {self._config.topics.group: 1}, "group"
        )
        yield family(
            "recoveries_total", "Times a partition was loaded again after a failure.", self._tally.recoveries
        )
        yield family("lost_records_total", "Records that Kafka deleted too early.", self._tally.lost_records)
        for attribute, name, text in (
            ("lag", "lag_records", "Records of the partition that are not read yet."),
            ("commit_age", "commit_age_seconds", "Age of the oldest work that may be uncommitted."),
            ("snapshot_age", "snapshot_age_seconds", "How far back a replay after a crash would start."),
        ):
            yield family(
                name, text, {n: getattr(claim, attribute) for n, claim in claims.items()}, "partition"
            )

    def on_partitions_assigned(self, assigned: Iterable[TopicPartition]) -> None:
        """Runs on the client's thread, while ours waits. Nothing is fetched until the state is open."""
        for source in assigned:
            self._consumer.pause(source)
            self._consumer.seek(source, 0)
            self._reading.pop(source, None)

    def on_partitions_revoked(self, revoked: Iterable[TopicPartition]) -> None:
        """Nothing needs saving: the next owner does again what was not committed."""

    def on_partitions_lost(self, lost: Iterable[TopicPartition]) -> None:
        """The client would go on claiming them, and the leader would then keep them from the others."""
        self._assignor.member_assignment = None

    def _turn(self) -> None:
        self._alive_at = time.monotonic()
        try:
            self._step()
        except (errors.KafkaError, NotYet, OSError) as error:
            self._recover(error)

    def _step(self) -> None:
        if self._consumer is None:
            self._connect()
        self._tend()
        if self._pace.due:
            self._work()
        self._read()
        if (now := time.monotonic()) >= self._sweep_at:
            # The client leaves few but large buffers in cycles, and the collector goes by their number.
            gc.collect()
            self._sweep_at = now + max(TIMES_THE_SWEEP * (time.monotonic() - now), 1)

    def _recover(self, error: Exception) -> None:
        if isinstance(error, errors.InvalidSessionTimeoutError):
            raise InputError("--session-timeout is outside the range that the brokers allow")
        # A poll that fails may have moved past records that it did not return, so each partition seeks again.
        if self._reading:
            self._consumer.pause(*self._consumer.assignment())
            self._reading.clear()
        if isinstance(error, errors.OffsetOutOfRangeError | errors.LogTruncationError):
            sources = getattr(error, "divergent_offsets", None) or error.args[0]
            for source in self._claims.keys() & sources:
                self._claims[source].start_over(error)
            return
        if isinstance(error, Stalled):
            self._tally.recoveries += len(self._claims)
            self._close()
        if isinstance(error, MissingTopic):
            # All that the topic will hold is later than the start.
            self._start = "earliest"
        self._failures, self._stalls = self._failures + 1, StallWatch(self._consumer)
        delay = back_off(self._failures)
        cause = missing_right(error, self._config.topics) or self._last_failure.explain(error)
        self._trouble = f"Kafka at {self._config.connection}: {cause}"
        log.warning("Cannot use %s. Trying again in %.1f s.", self._trouble, delay)
        until = time.monotonic() + delay
        while not self._stopping and time.monotonic() < until:
            time.sleep(0.05)

    def _connect(self) -> None:
        config = self._config
        with closing(new_admin(config.connection)) as admin:
            check_transactions(admin)
            ensure_topics(admin, config)
            check_topics(admin, config)
        if self._start == "latest":
            start_at_the_end(config)
        self._assignor = CooperativeStickyAssignor()
        self._consumer = new_consumer(
            config.connection,
            group_id=config.topics.group,
            partition_assignment_strategy=[self._assignor],
            session_timeout_ms=round(1000 * config.session_timeout),
            heartbeat_interval_ms=round(min(200 * config.session_timeout, 1000)),
            metadata_max_age_ms=5000,  # it shows that a frozen coordinator has been replaced
        )
        self._poll_size, self._stalls = poll_in_batches(self._consumer), StallWatch(self._consumer)
        self._consumer.subscribe([config.topics.source], listener=self)
        self._heard()

    def _read(self) -> None:
        consumer = self._consumer
        finish_joining(consumer)
        polled = consumer.poll(self._pace.poll_milliseconds, self._poll_size)
        for source, partition in self._reading.items():
            if source in polled:
                records = records_of(polled[source], partition.position)
                portion = records[: self._pace.portion]
                self._claims[source].take(portion)
                self._pace.gathered += len(portion)
                if records and partition.position <= records[-1][0]:
                    consumer.seek(source, partition.position)
        if polled:
            self._heard()
        elif time.monotonic() - self._heard_at > PROBE_SECONDS:
            self._probe()
        positions = {source: partition.position for source, partition in self._reading.items()}
        self._stalls.polled(positions, drained=sum(map(len, polled.values())) < self._poll_size)

    def _probe(self) -> None:
        """An idle topic and a broker that is gone look the same to `poll`."""
        topic = self._config.topics.source
        try:
            self._consumer.end_offsets([TopicPartition(topic, 0)], 1000 * BOOTSTRAP_SECONDS)
        except errors.KafkaTimeoutError:
            raise errors.KafkaTimeoutError(f"no broker answers for the topic {topic}") from None
        self._heard()

    def _heard(self) -> None:
        if self._trouble:
            log.info("Connected to Kafka at %s", self._config.connection)
        self._last_failure.causes.clear()
        self._trouble, self._failures, self._heard_at = None, 0, time.monotonic()

    def _tend(self) -> None:
        """Keep one claim for each assigned partition, and read just those that can take records."""
        assigned = self._consumer.assignment()
        for source in self._claims.keys() - assigned:
            log.info("%s-%d: handed over", *source)
            self._claims.pop(source).release()
            self._reading.pop(source, None)
        for source in assigned:
            if source not in self._claims:
                self._claims[source] = Claim(self._config, source.partition, self._metrics, self._tally)
            claim = self._claims[source]
            claim.tend()
            if claim.has_output:
                self._pace.hurry()
            if claim.partition is None or not claim.wants_records:
                if self._reading.pop(source, None):
                    self._consumer.pause(source)
            elif self._reading.get(source) is not claim.partition:
                self._consumer.seek(source, claim.partition.position)
                self._consumer.resume(source)
                self._reading[source] = claim.partition

    def _work(self) -> None:
        began = time.monotonic()
        for source, claim in self._claims.items():
            if (partition := claim.partition) is not None:
                if source in self._reading:
                    partition.advance(self._consumer.position(source, 0) or 0)
                if (end := self._consumer.highwater(source)) is not None:
                    claim.lag = max(end - partition.position, 0)
            claim.work()
        self._pace.worked(time.monotonic() - began, sum(claim.lag for claim in self._claims.values()))

    def _save(self) -> None:
        deadline = time.monotonic() + (0 if self._trouble else SAVE_SECONDS)
        while sum(claim.save() for claim in self._claims.values()):
            if time.monotonic() > deadline:
                log.warning("Stopping before all state is saved. The next owner replays the rest.")
                return

    def _close(self) -> None:
        while self._claims:
            self._claims.popitem()[1].release(patience=0)
        if self._consumer is not None:
            consumer, self._consumer = self._consumer, None
            wait([in_background(consumer.close, False, 1000 * BOOTSTRAP_SECONDS)], BOOTSTRAP_SECONDS)
