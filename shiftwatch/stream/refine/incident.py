"""One fault gives one alarm: crossings that only follow from the last change are part of it."""

from dataclasses import dataclass, replace

import numpy as np

from shiftwatch.kernels.jit import Bools, Floats
from shiftwatch.stream.detect.engine import Engine
from shiftwatch.stream.refine.estimate import Estimate
from shiftwatch.stream.refine.jumps import is_trend

BLOCK, STRETCH = 8, 128  # rows: a swing is the variance of a stretch's block means
UNSETTLED = 4.0  # times the greatest swing before the change, and than noise alone would give
WIDESPREAD = 0.1  # the share of the channels that makes the whole feed unsettled, if that is 3 or more
NEAR = 16  # rows by which another channel may show a change sooner
LONGEST = 2048  # rows; a feed that is still unsettled then has a new normal


@dataclass(frozen=True, eq=False)
class Incident:
    """The last change that was reported."""

    low: int  # the earliest row that it may have had
    change: int
    alarm: int
    leader: int
    is_over: bool
    calm: Floats  # each column's greatest swing before it; infinite where that is not known

    @classmethod
    def begun_by(
        cls, estimate: Estimate, alarm: int, engine: Engine, start: int, *, is_over: bool
    ) -> "Incident":
        """`start` is the first row of the regime that the change ended."""
        first = max(min(start, estimate.interval[0] - 4 * BLOCK), engine.rows - engine.depth, 0)
        rows = engine.kept(first)[: max(estimate.interval[0] - first, 0)]
        stretches = [
            rows[max(stop - STRETCH, 0) : stop] for stop in range(len(rows), 3 * BLOCK, -STRETCH)[:4]
        ]
        calm = np.fmax.reduce([_swings(part)[0] for part in stretches] or [np.full(rows.shape[1], np.nan)])
        return cls(
            estimate.interval[0],
            estimate.change,
            alarm,
            estimate.leader,
            is_over,
            np.where(calm == calm, calm, np.inf),
        )

    def after(self, last: "Incident | None") -> "Incident":
        """One that came soon after the last has had no calm of its own."""
        if last is None or self.change - last.change > 2 * STRETCH:
            return self
        return replace(self, calm=np.minimum(self.calm, last.calm))

    def explains(self, estimate: Estimate, engine: Engine) -> bool:
        """Is it the same change, seen in more channels, or one more move of a feed that has yet to settle?"""
        if self.low - NEAR <= estimate.change <= self.alarm:
            return True
        if self.is_over or not self.change < estimate.change < self.change + LONGEST:
            return False
        if estimate.follows and not engine.clock["joint"] and self.leader == estimate.leader:
            since = engine.kept(max(self.change, engine.rows - engine.depth))[:, self.leader]
            if is_trend(since, slight=True):
                return True
        unsettled = self._unsettled(engine, estimate.change)
        is_own = bool(engine.clock["joint"] == 0 and unsettled[estimate.leader])
        if estimate.change - STRETCH - self.change >= 3 * BLOCK:  # a plant takes long to come to rest
            unsettled |= self._unsettled(engine, estimate.change - STRETCH)
        is_widespread = unsettled.sum() >= max(3, WIDESPREAD * len(unsettled))
        return bool(is_own and is_widespread if estimate.is_jump else is_own or is_widespread)

    def _unsettled(self, engine: Engine, stop: int) -> Bools:
        stop = (
            stop if stop - self.change >= 3 * BLOCK else engine.rows
        )  # too few to tell, but for those since
        first = max(self.change, stop - STRETCH, engine.rows - engine.depth)
        swings, noise = _swings(engine.kept(first)[: max(stop - first, 0)])
        return swings > UNSETTLED * np.maximum(self.calm, noise)


def _swings(rows: Floats) -> tuple[Floats, Floats]:
    """The variance of each column's block means, and what independent rows with its steps would give."""
    blocks = len(rows) // BLOCK
    if blocks < 2:
        return np.full(rows.shape[1], np.nan), np.zeros(rows.shape[1])
    rows = rows[len(rows) - blocks * BLOCK :]
    means = _mean(rows.reshape(blocks, BLOCK, -1).swapaxes(0, 1))
    return _mean((means - _mean(means)) ** 2), _mean(np.diff(rows, axis=0) ** 2) / (2 * BLOCK)


def _mean(table: Floats) -> Floats:
    seen = table == table
    with np.errstate(invalid="ignore"):
        return np.asarray(np.where(seen, table, 0.0).sum(axis=0) / seen.sum(axis=0))
