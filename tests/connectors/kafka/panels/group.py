"""The owners of a panel's partitions, with lists in place of Kafka."""

from shiftwatch.connectors.kafka.panels.merge import Look
from shiftwatch.connectors.records.shape import Layout
from tests.connectors.kafka.memory import Owner, log_of
from tests.connectors.kafka.ticks import partition_of

BARS = {"every": "1s"}


class Group:
    def __init__(self, records, count=4, layout=None, place=partition_of, **options):
        self.options = {"layout": layout or Layout(pivot="tag"), "monitor": BARS, **options}
        self.inner = [[] for _ in range(count)]
        shares = [[tick for tick in records if place(tick, count) == n] for n in range(count)]
        logs = [log_of((tick["ts"] // 1000, tick["tag"], tick) for tick in share) for share in shares]
        self.owners = [Owner(log, None, n, self.inner, **self.options) for n, log in enumerate(logs)]
        self.first = self.owners[0]

    @property
    def panels(self):
        return self.first.partition.panels

    @property
    def brought(self):
        return [source.brought for source in self.panels.merge.sources]

    def fetch(self, number, count=None):
        start = self.panels.merge.sources[number].offset
        for offset, data in list(enumerate(self.inner[number]))[start:][:count]:
            self.panels.receive(number, offset, data)

    def merge(self):
        for number in range(len(self.inner)):
            self.fetch(number)
        while self.panels.step():
            pass

    def finish(self):
        """Relay all, and find every partition idle."""
        self.merge()
        for owner in self.owners:
            owner.read().commit()
        self.merge()
        self.panels.merge.look = Look(self.brought, dict.fromkeys(range(len(self.inner)), 0))
        self.merge()
        return self.first.commit().results()
