"""The merge's steps since the snapshots, which a replay takes again. They are saved in pages."""

from collections.abc import Iterator

from shiftwatch.connectors.kafka.outbox import Entry
from shiftwatch.connectors.kafka.saved import Step, steps_entry

PAGE_COUNTS = 300  # the open page is written again with each commit


class Steps:
    """`again` has the saved steps from the position `start` on, by their positions."""

    def __init__(self, pages: dict[int, list[Step]], start: int) -> None:
        self.again: dict[int, Step] = {}
        self._ends: dict[int, int] = {}  # of each page, by its first position
        for first, steps in sorted(pages.items()):
            position = first
            for step in steps:
                if position >= start:
                    self.again[position] = step
                position += sum(step.counts)
            self._ends[first] = position
        self._unsaved: dict[int, list[Step]] = {}
        self._first, self._page = 0, list[Step]()

    def add(self, position: int, step: Step) -> None:
        if self._first not in self._ends or not 0 < len(self._page) * len(step.counts) < PAGE_COUNTS:
            self._first, self._page = position, []
        self._page.append(step)
        self._ends[self._first], self._unsaved[self._first] = position + sum(step.counts), self._page

    def entries(self, replay_from: int) -> Iterator[Entry]:
        """The pages that have grown, and tombstones for those that no replay needs."""
        while self._unsaved:
            yield steps_entry(*self._unsaved.popitem())
        for first in [first for first, end in self._ends.items() if end <= replay_from]:
            del self._ends[first]
            yield steps_entry(first, None)
