"""`aspects`, `direction`, `min_change` and `min_severity`. They only choose what is told."""

from math import inf, sqrt

from shiftwatch.data.by_channel import for_channel
from shiftwatch.stream.describe import Change, Move
from shiftwatch.stream.filters.regimes import Step, Trait
from shiftwatch.stream.models.layout import LEVEL, MISSING, SPIKE
from shiftwatch.stream.settings import Settings

SURE_ROWS = 16  # with fewer, only a step well beyond its noise is sure to be of the aspect that it seems
ERRORS = 2.0  # standard errors by which an alarm's change must pass the least, or it waits for more rows
MOST_ANCHORS = 4096


class News:
    """A change counts from the value at the last one told, its anchor, so that small steps add up.

    Anchors leave out the cycles, since the next change may come at another phase.
    """

    def __init__(self, settings: Settings) -> None:
        self.relevance, self.min_severity = settings.relevance, settings.min_severity
        self.anchors: dict[Trait, float] = {}

    def __bool__(self) -> bool:
        return bool(self.relevance) or self.min_severity is not None

    def told(self, change: Change, *, so_far: bool = False) -> list[Move]:
        """The moves that pass. `so_far` asks for those that plainly do, from the few rows that there are."""
        if not self:
            return change.moves
        moves = (self._from_anchor(change.aspect, move) for move in change.moves)
        return [move for move in moves if self._objection(change, move, so_far=so_far) is None]

    def objection(self, change: Change) -> str:
        """The filter that passes over the strongest move."""
        return self._objection(change, self._from_anchor(change.aspect, change.moves[0])) or "min_change"

    def _objection(self, change: Change, move: Move, *, so_far: bool = False) -> str | None:
        aspect, relevance = LEVEL if change.aspect == SPIKE else change.aspect, self.relevance
        if change.aspect != SPIKE and not relevance.wants(aspect, move.channel):
            return "aspects"
        if relevance and aspect != MISSING:  # a silence has no size and no direction
            if move.before is None or move.after is None:
                return "min_change"
            size = abs(move.size)
            if so_far:
                if change.seen < SURE_ROWS and not (aspect == LEVEL and size > ERRORS * move.noise):
                    return "aspects"
                size -= ERRORS / sqrt(change.seen) * (move.noise if aspect == LEVEL else size)
            if not relevance.has_direction(move.channel, move.size):
                return "direction"
            if max(size, 0.0) < relevance.least(move.channel, aspect, move.before, move.level):
                return "min_change"
        return "min_severity" if move.severity < (for_channel(self.min_severity, move.channel) or 0) else None

    def steps(self, change: Change) -> list[Step]:
        """The moves that end a regime: of a wanted aspect and size, whichever way they go."""
        steps, aspect = [], change.aspect
        for move in (self._from_anchor(aspect, move) for move in change.moves):
            if move.before is not None and move.after is not None:
                least = self.relevance.least(move.channel, aspect, move.before, move.level)
                if self.relevance.wants(aspect, move.channel) and abs(move.size) >= least:
                    trait = aspect, move.channel, move.term
                    steps.append(
                        Step(trait, move.before - move.swing, move.after - move.swing, max(move.noise, least))
                    )
        return steps

    def settle(self, change: Change, told: list[Move]) -> None:
        """Remember the part of a lasting change that was not `told`, if it may yet add up to news."""
        reported, aspect = {(move.channel, move.term) for move in told}, change.aspect
        for move in change.moves if self.relevance.min_change is not None else ():
            trait, start = (aspect, move.channel, move.term), self._from_anchor(aspect, move).before
            anchor = self.anchors.pop(trait, None)
            if start is None or move.after is None or not self.relevance.wants(aspect, move.channel):
                continue
            if not 0 < self.relevance.least(move.channel, aspect, start, move.level) < inf:
                continue
            if trait[1:] not in reported:
                anchor = start - move.swing if anchor is None else anchor
                if self.relevance.has_direction(move.channel, move._replace(before=anchor + move.swing).size):
                    self.anchors[trait] = anchor
            elif anchor is not None:  # what has crept this far may creep on
                self.anchors[trait] = move.after - move.swing
        for trait in list(self.anchors)[:-MOST_ANCHORS]:
            del self.anchors[trait]

    def _from_anchor(self, aspect: str, move: Move) -> Move:
        """A step back towards the anchor, or past it, counts for no less than its own size."""
        if (anchor := self.anchors.get((aspect, move.channel, move.term))) is None or move.after is None:
            return move
        anchored = move._replace(before=anchor + move.swing)
        return anchored if move.before is None or abs(anchored.size) > abs(move.size) else move
