"""A partition's owner with lists in place of Kafka, so that a test can crash it a hundred times a second."""

import json

from shiftwatch.connectors.kafka import saved
from shiftwatch.connectors.kafka.config import Config, Topics
from shiftwatch.connectors.kafka.connection import Connection
from shiftwatch.connectors.kafka.takeover import Extent, take_over
from shiftwatch.connectors.metrics import Metrics

TOPICS = Topics.named("t", events="events", dead_letters="dead-letters", forecasts="forecasts")


def log_of(rows):
    """Records from (second, key, value), where the value is bytes or goes through JSON."""
    return [
        (offset, 1000 * second, key and key.encode(), v if isinstance(v, bytes) else json.dumps(v).encode())
        for offset, (second, key, v) in enumerate(rows)
    ]


class Owner:
    """`inner` has a list for each partition of the topic that --pivot relays through."""

    def __init__(self, log, state=None, number=0, inner=(), **options):
        self.log, self.state, self.number, self.inner = log, state or {}, number, inner
        self.published = {"events": [], "dead-letters": [], "forecasts": []}
        self.restart(**options)

    def restart(self, extent=None, **options):
        """Lose all that was not committed."""
        if options or not hasattr(self, "config"):
            self.config = Config(Connection(("127.0.0.1:1",)), TOPICS, **options)
        self.metrics = Metrics()
        extent = extent or Extent("id", 0, len(self.log))
        inner = [Extent(None, 0, len(log)) for log in self.inner if self.number == 0]
        state = saved.load(dict(self.state))
        self.partition, self.lost = take_over(self.config, self.number, self.metrics, state, extent, inner)
        return self

    def read(self, count=None):
        position = self.partition.position
        if records := self.log[position : position + (count or len(self.log))]:
            self.partition.take(records)
        return self

    def commit(self):
        self.partition.checkpoint()
        for message in self.partition.outbox.take():
            if message.topic in self.published:
                self.published[message.topic].append(json.loads(message.value))
            elif message.topic == TOPICS.readings:
                self.inner[message.partition].append(message.value)
            elif message.value is None:
                del self.state[message.key]
            else:
                self.state[message.key] = message.value
        return self

    def snapshot(self):
        self.partition.begin_snapshots()
        while self.partition.saving:
            self.commit()
        return self

    def results(self):
        """What was published. Only the order within each key is promised."""
        letters = sorted(self.published["dead-letters"], key=lambda letter: letter["offset"])
        by_key = [
            sorted(self.published[kind], key=lambda one: one["key"]) for kind in ("events", "forecasts")
        ]
        return *by_key, letters
