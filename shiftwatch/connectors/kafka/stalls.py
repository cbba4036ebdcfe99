"""Notices a consumer that gives none of the records that the brokers have for it, whatever the cause."""

import time
from collections.abc import Mapping

from kafka import KafkaConsumer, TopicPartition
from kafka.errors import KafkaError

from shiftwatch.connectors.kafka.connection import BOOTSTRAP_SECONDS

# A period lasts for both, so that a loop that is slow or behind is not taken for a client that is stuck.
SECONDS, POLLS = 20.0, 100


class Stalled(KafkaError):
    def __str__(self) -> str:
        return self.args[0]


class StallWatch:
    def __init__(self, consumer: KafkaConsumer) -> None:
        self._consumer = consumer
        self._began, self._polls = time.monotonic(), 0
        # The positions of the partitions that had records waiting when the period began, and have not moved.
        self._behind: dict[TopicPartition, int] = {}

    def polled(self, positions: Mapping[TopicPartition, int], *, drained: bool) -> None:
        """Raises Stalled if one of the partitions that are being read has stood still for a whole period.

        A poll is `drained` if it gave less than it was asked for, so that no partition waits for its turn.
        """
        self._behind = {source: at for source, at in self._behind.items() if positions.get(source) == at}
        self._polls += drained
        seconds = time.monotonic() - self._began
        if self._polls < POLLS or seconds < SECONDS:
            return
        stood, self._behind = self._behind, {}
        self._began, self._polls = time.monotonic(), 0
        try:
            ends = self._consumer.end_offsets(list(positions), 1000 * BOOTSTRAP_SECONDS)
        except KafkaError:
            # Brokers that are away are no stall, and a new client would not help.
            return
        for (topic, number), at in stood.items():
            raise Stalled(f"{topic}-{number} has stood at offset {at} for {seconds:.0f} s, short of its end")
        self._behind = {source: at for source, at in positions.items() if at < ends[source]}
