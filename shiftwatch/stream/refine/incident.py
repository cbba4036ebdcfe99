"""One fault gives one alarm: crossings that only follow from the last change are part of it."""

from dataclasses import dataclass

import numpy as np

from shiftwatch.kernels.jit import Bools, Floats
from shiftwatch.kernels.swings import measure_swings
from shiftwatch.stream.detect.engine import Engine
from shiftwatch.stream.detect.families import LEVEL
from shiftwatch.stream.refine.estimate import Estimate
from shiftwatch.stream.refine.jumps import is_trend

BLOCK, STRETCH = 8, 128  # rows: a swing is the variance of a stretch's block means
UNSETTLED = 4.0  # times the greatest swing before the change, and than noise alone would give
RIPPLE = 0.25  # of a channel's move: lesser swings leave its new level plain
WIDESPREAD, FEWEST = 0.07, 4  # the share and the number of the channels that make the whole feed unsettled
NEAR = 16  # rows by which another channel may show a change sooner
LULL = 256  # rows without a crossing, after which it is over
CALM_STRETCHES = 4
LONGEST = 2048  # rows; a feed that is still unsettled then has a new normal


@dataclass(eq=False)
class Incident:
    """The last change that was reported."""

    low: int  # the earliest row that it may have had
    change: int
    alarm: int
    leader: int
    is_over: bool
    spread_at: int  # the last crossing while the whole feed was unsettled; 0 if there was none
    last_at: int  # the last crossing that it explained, or else its own
    calm: Floats  # before it, each column's greatest swing (infinite if not known), and then its level

    @classmethod
    def begun_by(
        cls, estimate: Estimate, alarm: int, engine: Engine, start: int, *, is_over: bool
    ) -> "Incident":
        """`start` is the first row of the regime that the change ended."""
        low = estimate.interval[0]
        first = max(
            min(start, low - 4 * BLOCK), low - CALM_STRETCHES * STRETCH, engine.rows - engine.depth, 0
        )
        rows = engine.kept(first)[: max(low - first, 0)]
        level, latest, _ = _swings(rows[-STRETCH:])
        most = latest if len(rows) > 3 * BLOCK else np.full(len(level), np.nan)
        for stop in range(len(rows) - STRETCH, 3 * BLOCK, -STRETCH):
            most = np.fmax(most, _swings(rows[max(stop - STRETCH, 0) : stop])[1])
        calm = np.array([np.fmin(most, np.inf), level])
        return cls(low, estimate.change, alarm, estimate.leader, is_over, 0, alarm, calm)

    def follow(self, last: "Incident | None") -> None:
        """One that comes soon after the last has had no calm of its own."""
        if last is not None and self.change - last.last_at <= LULL:
            self.calm[0], self.spread_at = np.minimum(self.calm[0], last.calm[0]), last.spread_at

    def explains(self, estimate: Estimate, engine: Engine) -> bool:
        """Is it the same change in more channels, the rest of its ramp, or a feed that has yet to settle?"""
        # Only a level is placed surely enough to be told from the last change by a few rows.
        if self.low - NEAR <= estimate.change <= self.alarm + NEAR * (estimate.aspect != LEVEL):
            return True
        is_open = self.change < estimate.change < min(self.change + LONGEST, self.last_at + LULL)
        if is_open and self._lingers(estimate, engine):
            self.last_at = engine.rows
            return True
        return False

    def _lingers(self, estimate: Estimate, engine: Engine) -> bool:
        unsettled = self._unsettled(engine, estimate.change)
        if np.count_nonzero(unsettled) >= max(FEWEST, WIDESPREAD * len(unsettled)):
            self.spread_at = engine.rows
        is_own = bool(not engine.clock["joint"] and unsettled[estimate.leader])
        if self.spread_at and estimate.change < self.spread_at + LULL:  # a plant takes long to rest
            recurs = self.is_over and self.leader == estimate.leader
            return is_own or recurs or not estimate.is_jump
        if self.is_over or estimate.is_jump or engine.clock["joint"]:
            return False
        if estimate.follows and self.leader == estimate.leader:
            since = engine.kept(max(self.change, engine.rows - engine.depth))[:, self.leader]
            return is_own or is_trend(since, slight=True)
        return is_own

    def _unsettled(self, engine: Engine, stop: int) -> Bools:
        stop = (
            stop if stop - self.change >= 3 * BLOCK else engine.rows
        )  # too few to tell, but for those since
        first = max(self.change, stop - STRETCH, engine.rows - engine.depth)
        rows = engine.kept(first)[: max(stop - first, 0)]
        level, swings, noise = _swings(rows)
        ripple = (RIPPLE * np.fmax(np.abs(level - self.calm[1]), 0.0)) ** 2
        return swings > np.maximum(UNSETTLED * np.maximum(self.calm[0], noise), ripple)


def _swings(rows: Floats) -> tuple[Floats, Floats, Floats]:
    """Each column's mean, the variance of its block means, and that variance for independent rows."""
    found = np.empty((3, rows.shape[1]))
    measure_swings(rows, BLOCK, found)
    return found[0], found[1], found[2]
