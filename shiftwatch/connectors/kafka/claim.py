"""A partition that the group gave to this member: open it, commit its work, start over on failure."""

import logging
import time
from collections.abc import Callable, Sequence
from concurrent.futures import Future, wait
from dataclasses import dataclass
from typing import Any

from kafka.errors import KafkaError

from shiftwatch.connectors.kafka.background import in_background
from shiftwatch.connectors.kafka.config import Config
from shiftwatch.connectors.kafka.connection import REQUEST_SECONDS, back_off
from shiftwatch.connectors.kafka.ledger import TRANSACTION_SECONDS, Ledger
from shiftwatch.connectors.kafka.outbox import Record
from shiftwatch.connectors.kafka.panels.relay import Relay
from shiftwatch.connectors.kafka.partition import Partition
from shiftwatch.connectors.kafka.rights import NotYet, missing_right
from shiftwatch.connectors.kafka.takeover import take_over
from shiftwatch.connectors.metrics import Metrics
from shiftwatch.connectors.records.schemas import RegistryAway
from shiftwatch.errors import InputError

log = logging.getLogger(__name__)

# Progress that made no output can wait: after a crash it is simply made again.
QUIET_COMMIT_SECONDS = 1.0
LONGEST_REGISTRY_WAIT = 5.0
# Longer than any one call of an opening may take; and than a commit that loses two requests.
SILENT_SECONDS, COMMIT_SECONDS = 1.5 * TRANSACTION_SECONDS, 2.5 * REQUEST_SECONDS

Offsets = dict[tuple[str, int], int]


@dataclass
class Tally:
    recoveries: int = 0
    lost_records: int = 0


class Claim:
    def __init__(self, config: Config, number: int, metrics: Metrics, tally: Tally) -> None:
        self._config, self._number, self._metrics, self._tally = config, number, metrics, tally
        self.partition: Partition | Relay | None = None
        # Why the partition's last opening or commit failed, until one goes through.
        self.trouble: str | None = None
        # Why the next record cannot be decoded yet.
        self.waiting_for: str | None = None
        self.lag = 0
        self.snapshot_time = self._committed_at = time.time()
        self._committed: Offsets | None = None
        self._ledger: Ledger | None = None
        # The opening or the commit that is under way, and the offset and snapshot time of that commit.
        self._job: Future[Any] | None = None
        self._job_began = self._retry_at = 0.0
        self._sent: tuple[Offsets, float] = {}, 0.0
        self._failures = self._registry_failures = 0

    @property
    def wants_records(self) -> bool:
        has_room = self.partition is not None and not self.partition.outbox.is_full
        return has_room and time.monotonic() >= self._retry_at

    @property
    def has_output(self) -> bool:
        """Whether there is something to publish, and no commit in its way."""
        partition = self.partition
        return partition is not None and partition.outbox.size > 0 and not (self._job or partition.replaying)

    @property
    def commit_age(self) -> float:
        """Seconds since all of the partition's work was last known to be committed."""
        return time.time() - self._committed_at

    @property
    def snapshot_age(self) -> float:
        return time.time() - self.snapshot_time

    def tend(self) -> None:
        """Start to open the partition, or take in the result of a job that has ended."""
        if self._ledger is None:
            if time.monotonic() >= self._retry_at:
                self._ledger = Ledger(self._config, self._number)
                self._begin(self._ledger.open)
        elif self._job is not None and self._job.done():
            job, self._job = self._job, None
            if isinstance(error := job.exception(), InputError):
                raise error
            if error is not None:
                self.start_over(error)
            elif self.partition is None:
                self._opened(*job.result())
            else:
                self._committed_with(job.result())
        elif self._job and self.partition:
            if time.monotonic() - self._job_began > COMMIT_SECONDS:
                self.start_over(NotYet("a commit got no answer"))
        elif self._job and time.monotonic() - max(self._job_began, self._ledger.heard_at) > SILENT_SECONDS:
            self.start_over(NotYet("its opening got no answer"))
        panels = self.partition.panels if isinstance(self.partition, Relay) else None
        if panels and self._ledger and self._ledger.reader:
            try:
                self._ledger.reader.feed(panels)
            except (KafkaError, NotYet) as error:
                self.start_over(error)

    def take(self, records: Sequence[Record]) -> None:
        """Queue as many of the records as can be decoded now. The partition's position says how many."""
        assert self.partition is not None
        try:
            self.partition.take(records)
        except RegistryAway as error:
            self._registry_failures += 1
            delay = min(back_off(self._registry_failures), LONGEST_REGISTRY_WAIT)
            self._retry_at, self.waiting_for = time.monotonic() + delay, str(error)
            if self._registry_failures.bit_count() == 1:
                log.warning("%s-%d waits, since %s", self._config.topics.source, self._number, error)
        else:
            self._registry_failures, self.waiting_for = 0, None

    def work(self) -> None:
        """Apply the queued rows, and start a commit if there is reason to."""
        if (partition := self.partition) is None:
            return
        partition.apply()
        if self._job is not None or partition.replaying:
            return
        if not partition.saving and partition.snapshot_due():
            partition.begin_snapshots()
        moved = partition.offsets != self._committed
        quiet_for = time.monotonic() - self._job_began
        urgent = partition.outbox.size or partition.saving or self._committed is None
        if urgent or (moved and quiet_for >= QUIET_COMMIT_SECONDS):
            self._commit(partition)
        elif not moved:
            self._committed_at = time.time()
            if not partition.unsaved:
                self.snapshot_time = partition.progress.snapshot_time = time.time()

    def save(self) -> bool:
        """One step towards a stop that leaves nothing to replay. Returns whether there is more to do."""
        if self._job is not None and self.partition is not None:
            wait([self._job], 0.01)
            self.tend()
            return True
        partition = self.partition
        if partition is None or partition.replaying or not partition.unsaved:
            return False
        if not partition.saving:
            partition.begin_snapshots()
        self._commit(partition)
        return True

    def start_over(self, error: BaseException) -> None:
        """Forget all that is in memory. Kafka knows whether the last transaction went through."""
        self._failures += 1
        self._tally.recoveries += 1
        delay = back_off(self._failures)
        topics = self._config.topics
        if any(name in repr(error) for name in ("ProducerFenced", "InvalidProducerEpoch")):
            cause = "another member has opened it, or a transaction timed out"
        else:
            cause = missing_right(error, topics) or str(error).rstrip(".")
        self.trouble = f"{topics.source}-{self._number}: {cause}"
        log.warning("%s. Loading its committed state again in %.1f s.", self.trouble, delay)
        self.release()
        self._retry_at = time.monotonic() + delay

    def release(self, patience: float = TRANSACTION_SECONDS) -> None:
        """Let go of the partition. A commit under way has `patience` seconds to end."""
        if self.partition is not None:
            self.partition.release()
        if self._ledger is not None:
            self._ledger.given_up = True
            in_background(_close_after, self._job, patience, self._ledger)
        self.partition = self._ledger = self._job = self._committed = None

    def _begin(self, work: Callable[..., Any], *args: Any) -> None:
        self._job, self._job_began = in_background(work, *args), time.monotonic()

    def _opened(self, saved: Any, extent: Any, inner: Any) -> None:
        self.partition, lost = take_over(self._config, self._number, self._metrics, saved, extent, inner)
        self._tally.lost_records += lost
        self.snapshot_time = self.partition.progress.snapshot_time
        self.lag = extent.end - self.partition.position

    def _commit(self, partition: Partition | Relay) -> None:
        assert self._ledger is not None
        partition.checkpoint()
        self._sent = partition.offsets, partition.progress.snapshot_time
        self._begin(self._ledger.commit, partition.outbox.take(), partition.offsets)

    def _committed_with(self, latencies: list[float]) -> None:
        self._committed, self.snapshot_time = self._sent
        self._committed_at, self._failures, self.trouble = time.time(), 0, None
        for seconds in latencies:
            self._metrics.latency.observe(seconds)


def _close_after(job: Future[Any] | None, patience: float, ledger: Ledger) -> None:
    if job is not None:
        wait([job], patience)
    ledger.close()
