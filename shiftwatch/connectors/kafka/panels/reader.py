"""Reads the inner topic for the panels, and finds the partitions that are idle."""

import time
from concurrent.futures import Future
from contextlib import ExitStack, closing, suppress

from kafka import TopicPartition
from kafka.admin import OffsetSpec
from kafka.errors import KafkaError

from shiftwatch.connectors.kafka.background import in_background
from shiftwatch.connectors.kafka.clients import new_admin, new_consumer
from shiftwatch.connectors.kafka.config import Config
from shiftwatch.connectors.kafka.panels.merge import Look
from shiftwatch.connectors.kafka.panels.panels import Panels
from shiftwatch.connectors.kafka.rights import NotYet
from shiftwatch.connectors.kafka.stalls import StallWatch
from shiftwatch.connectors.kafka.takeover import Extent
from shiftwatch.connectors.kafka.topics import describe, ensure_topics

# How much later a reading may reach its partition than later ones reach theirs, beyond --lateness.
IDLE_SECONDS = 2.0
LONGEST_LOOK = 60.0
STEP_SECONDS = 1.0
POLL_CHUNKS = 500


class Reader(ExitStack):
    """`open` blocks for as long as the brokers are away. `feed` waits a few seconds at most."""

    def __init__(self, config: Config) -> None:
        super().__init__()
        self._config = config
        self._inner: list[TopicPartition] = []
        self._started = False
        self._looking: Future[Look] | None = None
        self._answered_at = 0.0

    def open(self) -> list[Extent]:
        connection, topics = self._config.connection, self._config.topics
        self._admin = self.enter_context(closing(new_admin(connection)))
        self._inner = [TopicPartition(topics.readings, number) for number in range(self._count())]
        self._consumer = self.enter_context(new_consumer(connection, max_partition_fetch_bytes=2 << 20))
        self._consumer.assign(self._inner)
        self._stalls = StallWatch(self._consumer)
        starts, ends = (
            self._offsets(self._inner, OffsetSpec.EARLIEST),
            self._offsets(self._inner, OffsetSpec.LATEST),
        )
        with new_consumer(connection, group_id=topics.group) as member:
            committed = [member.committed(inner, timeout_ms=30_000) for inner in self._inner]
        return [Extent(None, starts[n], ends[n], offset) for n, offset in enumerate(committed)]

    def feed(self, panels: Panels) -> None:
        consumer, sources = self._consumer, panels.merge.sources
        wanted = {}
        for inner, source in zip(self._inner, sources, strict=True):
            if not self._started:
                consumer.seek(inner, source.offset)
            if panels.wants(inner.partition):
                wanted[inner] = source.offset
            (consumer.resume if inner in wanted else consumer.pause)(inner)
        self._started = True
        polled = consumer.poll(0, POLL_CHUNKS)
        self._stalls.polled(wanted, drained=sum(map(len, polled.values())) < POLL_CHUNKS)
        for inner, records in polled.items():
            for record in records:
                panels.receive(inner.partition, record.offset, record.value)
        for inner, source in zip(self._inner, sources, strict=True):
            source.offset = max(source.offset, consumer.position(inner, 0) or 0)
        deadline = time.monotonic() + STEP_SECONDS
        while not panels.outbox.is_full and time.monotonic() < deadline and panels.step():
            pass
        self._keep_looking(panels)

    def _keep_looking(self, panels: Panels) -> None:
        merge = panels.merge
        if self._looking is not None and self._looking.done():
            looking, self._looking = self._looking, None
            with suppress(KafkaError):  # another look costs less than loading the panels again
                merge.look, self._answered_at = looking.result(), time.monotonic()
        if self._looking is None:
            self._looking = in_background(self._look, [source.brought for source in merge.sources])
            self._answered_at = self._answered_at or time.monotonic()
        elif time.monotonic() - self._answered_at > LONGEST_LOOK:
            raise NotYet(f"no broker says where the topic {self._config.topics.source} ends")

    def _look(self, brought: list[int]) -> Look:
        time.sleep(IDLE_SECONDS)
        source = describe(self._admin, self._config.topics.source)
        if source and len(source["partitions"]) > len(self._inner) and self._count() > len(self._inner):
            raise NotYet("the input has more partitions now")
        inputs = [TopicPartition(self._config.topics.source, inner.partition) for inner in self._inner]
        return Look(brought, self._offsets(inputs, OffsetSpec.LATEST))

    def _offsets(self, partitions: list[TopicPartition], which: OffsetSpec) -> dict[int, int]:
        """The ends include transactions that are still open."""
        found = self._admin.list_partition_offsets(dict.fromkeys(partitions, which))
        return {partition.partition: about.offset for partition, about in found.items()}

    def _count(self) -> int:
        topics = self._config.topics
        count = len(ensure_topics(self._admin, self._config)["partitions"])
        # Without the right to grow the inner topic, the panels go on with the partitions that it has.
        with suppress(NotYet):
            ensure_topics(self._admin, self._config, count - 1)
        inner = describe(self._admin, topics.readings)
        if inner is None:
            raise NotYet(f"the topic {topics.readings} does not exist")
        return min(count, len(inner["partitions"]))
