"""Of the changes that are found, those that the user asked to hear of."""

from collections.abc import Container, Iterator, Mapping
from math import inf, sqrt
from typing import NamedTuple

from shiftwatch.data.panel import Name
from shiftwatch.data.relevance import Relevance
from shiftwatch.stream.detect.families import LEVEL
from shiftwatch.stream.models.base import Moved
from shiftwatch.stream.refine.estimate import Estimate
from shiftwatch.stream.refine.regimes import Move, Trait

SURE_ROWS = 16  # with fewer, only a plain jump is sure to be of the aspect that it seems
DOUBT = 2.0  # standard errors by which an alarm's change must pass the least, or it waits for more rows
MOST_ANCHORS = 4096


class Measured(NamedTuple):
    """A change that was looked for in the values. Its fields are those of an `Estimate`."""

    change: int
    interval: tuple[int, int]
    aspect: str
    moved: list[Moved]
    noises: list[float]
    levels: list[float]

    def of(self, channels: Container[Name]) -> "Measured":
        places = [j for j, moved in enumerate(self.moved) if moved.channel in channels]
        return self._replace(
            moved=[self.moved[j] for j in places],
            noises=[self.noises[j] for j in places],
            levels=[self.levels[j] for j in places],
        )


Change = Estimate | Measured


class News:
    """A change counts from the value at the last one reported, its anchor, so that small steps add up."""

    def __init__(self, relevance: Relevance) -> None:
        self.relevance = relevance
        self.anchors: dict[Trait, float] = {}

    def so_far(self, estimate: Estimate) -> list[Moved]:
        """What is sure to matter, from the few rows up to an alarm."""
        if not self.relevance:
            return estimate.moved
        seen = estimate.stop - estimate.change
        if not (estimate.is_jump or seen >= SURE_ROWS):
            return []
        return self.matters(estimate, DOUBT / sqrt(max(seen, 1)))

    def matters(self, change: Change, doubt: float = 0.0) -> list[Moved]:
        """`doubt` is the share of the noise, or of the size, by which a change must pass the least."""
        if not self.relevance:
            return change.moved
        found, aspect = [], change.aspect
        for moved, before, after, noise, level in self._from_anchors(change):
            size = after - before
            margin = doubt * (noise if aspect == LEVEL else abs(size))
            least = before + (size > 0 or -1) * max(abs(size) - margin, 0.0)
            if self.relevance.matters(moved.channel, aspect, before, least, level):
                found.append(moved._replace(before=before))
        return found

    def moves(self, change: Change) -> list[Move]:
        """Those that end a regime: of a wanted aspect and size, whichever way they go."""
        moves, aspect = [], change.aspect
        if not self.relevance:
            sides = zip(change.moved, change.noises, strict=True)
            return [Move(aspect, moved, noise) for moved, noise in sides if None not in moved[1:3]]
        for moved, before, after, noise, level in self._from_anchors(change):
            least = self.relevance.least(moved.channel, aspect, before, level)
            if self.relevance.wants(aspect, moved.channel) and abs(after - before) >= least:
                moves.append(Move(aspect, moved._replace(before=before), max(noise, least)))
        return moves

    def settle(self, change: Change, news: list[Moved]) -> None:
        """Remember the part of a lasting change that was no `news`, if it may yet add up to some."""
        if not self.relevance:
            return
        reported, aspect = {(moved.channel, moved.term) for moved in news}, change.aspect
        for moved, start, after, _, level in list(self._from_anchors(change)):
            trait = (aspect, moved.channel, moved.term)
            anchor = self.anchors.pop(trait, None)
            least = self.relevance.least(moved.channel, aspect, start, level)
            if not (0 < least < inf and self.relevance.wants(aspect, moved.channel)):
                continue
            if trait[1:] not in reported:
                anchor = start if anchor is None else anchor
                if self.relevance.has_direction(moved.channel, after - anchor):
                    self.anchors[trait] = anchor
            elif anchor is not None:  # what has crept this far may creep on
                self.anchors[trait] = after
        for trait in list(self.anchors)[:-MOST_ANCHORS]:
            del self.anchors[trait]

    def rebase(self, levels: Mapping[Name, tuple[float | None, float]]) -> None:
        """These channels have new levels, moved by at most so much. That alone must not make news."""
        for trait in [trait for trait in self.anchors if trait[1] in levels]:
            anchor, (level, most) = self.anchors.pop(trait), levels[trait[1]]
            if trait[0] == LEVEL and level is not None:
                is_near = min(abs(level - anchor), 2 * most) < self.relevance.least(trait[1], LEVEL, anchor)
                self.anchors[trait] = anchor if is_near else level

    def _from_anchors(self, change: Change) -> Iterator[tuple[Moved, float, float, float, float]]:
        """A step back towards the anchor, or past it, counts for no less than its own size."""
        for moved, noise, level in zip(change.moved, change.noises, change.levels, strict=True):
            anchor = self.anchors.get((change.aspect, moved.channel, moved.term))
            starts = [start for start in (anchor, moved.before) if start is not None]
            if starts and (after := moved.after) is not None:
                yield moved, max((abs(after - start), start) for start in starts)[1], after, noise, level
