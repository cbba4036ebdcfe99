"""One log of readings from those of all partitions.

Each partition keeps its order, and readings go by their paces. How many go in a step depends on what has
been read so far, so steps are saved for a replay. The order within one depends on its readings alone.
"""

from collections import deque
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from shiftwatch.connectors.kafka.panels.chunks import VALUE, Channel, Chunk
from shiftwatch.connectors.kafka.panels.paces import paces_of
from shiftwatch.connectors.kafka.saved import Cursor, Step
from shiftwatch.connectors.records.panels import lower_median, reached
from shiftwatch.kernels.jit import Ints

NO_TIME, END_OF_TIME = -(2**63), 2**63 - 1
# Values that wait for the slowest partition. Any more stay in Kafka.
MOST_HELD = 800_000
RECENT = 256  # the last values of a partition, which say how far it has got


class Look(NamedTuple):
    """How many values each partition had brought at some moment, and the input's ends well after that."""

    brought: list[int]
    ends: Mapping[int, int]


@dataclass(slots=True)
class _Held:
    chunk: Chunk
    cursor: Cursor

    @property
    def values(self) -> NDArray[np.void]:
        return self.chunk.values[self.cursor.skip :]


class Source:
    """The chunks of one partition that are read and not yet merged."""

    def __init__(self, cursor: Cursor) -> None:
        self.offset, self._skip, self.through = cursor
        self.held: deque[_Held] = deque()
        self.size = self.brought = 0
        self._recent = np.empty(0, VALUE)
        self._paces: Ints | None = None
        self._reached: int | None = NO_TIME

    @property
    def cursor(self) -> Cursor:
        return self.held[0].cursor if self.held else Cursor(self.offset, self._skip, self.through)

    @property
    def taken(self) -> int:
        return self.brought - self.size

    @property
    def reached(self) -> int:
        if self._reached is None:
            self._reached = reached(self._recent["time"], self._recent["series"])
        return self._reached

    @property
    def head(self) -> NDArray[np.void]:
        """Values about the place of the merge, with the nearest last."""
        return self.held[0].values[:RECENT][::-1] if self.held else self._recent

    def add(self, offset: int, chunk: Chunk) -> None:
        if len(new := chunk.values[self._skip :]):
            self.held.append(_Held(chunk, Cursor(offset, self._skip, self.through)))
            self.size, self.brought = self.size + len(new), self.brought + len(new)
            self._recent = np.concatenate([self._recent, new[-RECENT:]])[-RECENT:]
            self._paces = self._reached = None
        self.through = self.through if chunk.through is None else chunk.through
        self.offset, self._skip = offset + 1, 0

    def paces(self, now: int) -> Ints:
        if self._paces is None:
            times, series = (
                np.concatenate([np.empty(0, np.int64), *(held.values[name] for held in self.held)])
                for name in ("time", "series")
            )
            self._paces = paces_of(times, series, now)
        return self._paces

    def forget_paces(self) -> None:
        self._paces = None

    def count_before(self, end: Cursor) -> int:
        return sum(
            len(held.values) if held.cursor.offset < end.offset else max(end.skip - held.cursor.skip, 0)
            for held in self.held
            if held.cursor.offset <= end.offset
        )

    def take(self, count: int, channels: list[Channel]) -> NDArray[np.void]:
        """The next values. The channels that they point to are added to the list."""
        self.size -= count
        self._paces = None if self._paces is None else self._paces[count:]
        parts = [np.empty(0, VALUE)]
        while count:
            first = self.held[0]
            parts.append(part := first.values[:count].copy())
            part["channel"] += len(channels)
            channels += first.chunk.channels
            first.cursor, count = first.cursor._replace(skip=first.cursor.skip + len(part)), count - len(part)
            if not len(first.values):
                self.held.popleft()
        return np.concatenate(parts)


class Merge:
    def __init__(self, cursors: Sequence[Cursor]) -> None:
        self.sources = [Source(cursor) for cursor in cursors]
        self.look = Look([0] * len(cursors), {})
        self._now, self._brought = NO_TIME, 0
        # Counts of values brought: those that go whatever their times, and those that will after this look.
        self._released = self._releasing = [0] * len(cursors)
        self._settled: Look | None = None

    def is_full(self, source: Source) -> bool:
        return source.size > MOST_HELD / len(self.sources)

    def next_step(self, most: int) -> Step:
        """The readings before which no partition can still bring one.

        A partition whose input is relayed up to the look's end has nothing more to go before what others had
        brought by then. When that holds for all, those readings and all earlier ones go with the next look,
        however far the partitions' clocks are apart.
        """
        sources, look = self.sources, self.look
        self._set_now()
        paces = [source.paces(self._now) for source in sources]
        overdue = self._waiting(look.brought)
        done = [source.through >= look.ends.get(number, END_OF_TIME) for number, source in enumerate(sources)]
        front = self._front(paces, overdue)
        bound = min(
            max(self._horizon(source, own), front if is_done else NO_TIME)
            for source, own, is_done in zip(sources, paces, done, strict=True)
        )
        counts = [int(np.searchsorted(own, bound, "right")) for own in paces]
        if self._settled is not look:
            self._released = self._releasing
            if all(done):
                latest = max(
                    (own[count - 1] for own, count in zip(paces, overdue, strict=True) if count),
                    default=NO_TIME,
                )
                self._settled, self._releasing = (
                    look,
                    [
                        source.taken + int(np.searchsorted(own, latest, "right"))
                        for source, own in zip(sources, paces, strict=True)
                    ],
                )
        return self._earliest(most, list(map(max, counts, self._waiting(self._released))))

    def step_towards(self, ends: Sequence[Cursor], most: int) -> Step:
        """For a replay of version 2, which saved no steps but only where they ended."""
        counts = [source.count_before(end) for source, end in zip(self.sources, ends, strict=True)]
        for source, end in zip(self.sources, ends, strict=True):
            if source.offset < end.offset + bool(end.skip):
                bound = int(source.paces(self._now)[-1]) if source.size else NO_TIME
                before = (np.searchsorted(own.paces(self._now), bound, "right") for own in self.sources)
                counts = [min(count, int(own)) for count, own in zip(counts, before, strict=True)]
        return self._earliest(most, counts)

    def take(self, step: Step) -> tuple[NDArray[np.void], list[Channel]]:
        """The step's values, and the channels that they point to."""
        channels: list[Channel] = []
        parts = [
            source.take(count, channels) for source, count in zip(self.sources, step.counts, strict=False)
        ]
        paces = np.concatenate(
            [paces_of(np.ascontiguousarray(own["time"]), own["series"], step.now) for own in parts]
        )
        order = np.argsort(paces, kind="stable")
        return np.concatenate(parts).take(order), channels

    def _waiting(self, brought: list[int]) -> list[int]:
        """How many of each partition's first so many values are still held."""
        return [max(count - source.taken, 0) for source, count in zip(self.sources, brought, strict=True)]

    def _set_now(self) -> None:
        """It is where most series stand. Paces are worked out again only when more has been read."""
        if len(heads := np.concatenate([source.head for source in self.sources])):
            self._now = reached(heads["time"], heads["series"])
        if self._brought != (brought := sum(source.brought for source in self.sources)):
            self._brought = brought
            for source in self.sources:
                source.forget_paces()

    def _horizon(self, source: Source, paces: Ints) -> int:
        """Its last readings may be ahead, which only later ones would show."""
        if not len(paces):
            return source.reached
        return int(paces[-1]) if self.is_full(source) else min(int(paces[-1]), source.reached)

    def _front(self, paces: list[Ints], overdue: list[int]) -> int:
        """The latest pace of an overdue reading, unless most partitions that have gone on are short of it."""
        pairs = zip(self.sources, self.look.brought, strict=True)
        going = [source.reached for source, had in pairs if source.brought > had]
        limit = lower_median(going) if going else END_OF_TIME
        fronts = (int(own[count - 1]) for own, count in zip(paces, overdue, strict=True) if count)
        return max((front for front in fronts if front <= limit), default=NO_TIME)

    def _earliest(self, most: int, counts: list[int]) -> Step:
        if sum(counts) > most:
            heads = [
                own.paces(self._now)[: min(count, most)]
                for own, count in zip(self.sources, counts, strict=True)
            ]
            numbers = np.repeat(np.arange(len(heads)), list(map(len, heads)))
            earliest = np.argsort(np.concatenate(heads), kind="stable")[:most]
            counts = np.bincount(numbers[earliest], minlength=len(heads)).tolist()
        return Step(self._now, counts)
