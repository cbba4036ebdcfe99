"""Of the changes that are found, those that the user asked to hear of."""

from math import sqrt

from shiftwatch.data.relevance import Relevance
from shiftwatch.stream.detect.families import LEVEL
from shiftwatch.stream.models.base import Moved
from shiftwatch.stream.refine.estimate import Estimate
from shiftwatch.stream.refine.regimes import Trait

SURE_ROWS = 16  # with fewer, only a plain jump is sure to be of the aspect that it seems
DOUBT = 2.0  # standard errors by which an alarm's change must pass the least, or it waits for more rows
MOST_ANCHORS = 4096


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
        return self._matters(estimate, DOUBT / sqrt(max(seen, 1)))

    def settle(self, estimate: Estimate, *, lasts: bool) -> list[Moved]:
        """What matters of a refined change. If it lasts, the rest is remembered."""
        if not self.relevance:
            return estimate.moved
        news = self._matters(estimate, 0.0)
        reported = {(moved.channel, moved.term) for moved in news}
        for moved in estimate.moved if lasts else ():
            trait = (estimate.aspect, moved.channel, moved.term)
            anchor = self.anchors.pop(trait, moved.before)
            if anchor is None or moved.after is None or trait[1:] in reported:
                continue
            if self.relevance.has_direction(moved.channel, moved.after - anchor):
                self.anchors[trait] = anchor
        for trait in list(self.anchors)[:-MOST_ANCHORS]:
            del self.anchors[trait]
        return news

    def _matters(self, estimate: Estimate, doubt: float) -> list[Moved]:
        found, aspect = [], estimate.aspect
        for moved, noise, level in zip(estimate.moved, estimate.noises, estimate.levels, strict=True):
            before = self.anchors.get((aspect, moved.channel, moved.term), moved.before)
            if before is None or moved.after is None:
                continue
            size = moved.after - before
            margin = doubt * (noise if aspect == LEVEL else abs(size))
            least = before + (size > 0 or -1) * max(abs(size) - margin, 0.0)
            if self.relevance.matters(moved.channel, aspect, before, least, level):
                found.append(moved._replace(before=before))
        return found
