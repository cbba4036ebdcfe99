"""One log of readings from those of all partitions, in an order that their contents alone decide.

A reading's pace is the latest time in its partition so far. Readings go by pace, and then by partition. So
each partition keeps its order, and a reading goes only when no partition can still bring an earlier one.
"""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from shiftwatch.connectors.kafka.panels.chunks import NO_TIME, VALUE, Channel, Chunk
from shiftwatch.connectors.kafka.saved import Cursor


@dataclass(slots=True)
class _Held:
    chunk: Chunk
    paces: NDArray[np.int64]
    cursor: Cursor


class Source:
    """The chunks of one partition that are read and not yet merged."""

    def __init__(self, cursor: Cursor) -> None:
        self.offset, self._skip, self.pace, self.through = cursor
        self.held: deque[_Held] = deque()
        self.size = 0

    @property
    def cursor(self) -> Cursor:
        return self.held[0].cursor if self.held else Cursor(self.offset, self._skip, self.pace, self.through)

    def add(self, offset: int, chunk: Chunk) -> None:
        paces = np.maximum.accumulate(np.maximum(chunk.values["time"], self.pace))
        if len(paces) > self._skip:
            self.held.append(_Held(chunk, paces, Cursor(offset, self._skip, self.pace, self.through)))
            self.size += len(paces) - self._skip
        self.pace = max(int(paces[-1]) if len(paces) else self.pace, chunk.floor)
        self.through = self.through if chunk.through is None else chunk.through
        self.offset, self._skip = offset + 1, 0

    def drop(self, count: int) -> None:
        self.size -= count
        while count:
            first = self.held[0]
            if (index := first.cursor.skip + count) < len(first.paces):
                first.cursor = first.cursor._replace(skip=index)
                return
            count = index - len(first.paces)
            self.held.popleft()


class Merge:
    def __init__(self, cursors: Sequence[Cursor]) -> None:
        self.sources = [Source(cursor) for cursor in cursors]

    @property
    def front(self) -> int:
        """The latest pace of a reading that waits."""
        return max((int(own.held[-1].paces[-1]) for own in self.sources if own.held), default=NO_TIME)

    def take(self, most: int, count: int) -> tuple[NDArray[np.void], list[Channel]]:
        """The next values of the first `count` partitions, and the channels that they point to."""
        sources = self.sources[:count]
        bound, slowest = min((source.pace, number) for number, source in enumerate(sources))
        parts, paces = [np.empty(0, VALUE)], [np.empty(0, np.int64)]
        channels: list[Channel] = []
        for number, source in enumerate(sources):
            room = most
            for held in source.held:
                start = held.cursor.skip
                stop = int(np.searchsorted(held.paces, bound, "right" if number <= slowest else "left"))
                if (stop := min(stop, start + room)) <= start:
                    break
                room -= stop - start
                parts.append(held.chunk.values[start:stop].copy())
                parts[-1]["channel"] += len(channels)
                paces.append(held.paces[start:stop])
                channels += held.chunk.channels
        values = np.concatenate(parts).take(np.argsort(np.concatenate(paces), kind="stable")[:most])
        for source, taken in zip(
            sources, np.bincount(values["partition"], minlength=count).tolist(), strict=True
        ):
            source.drop(taken)
        return values, channels
