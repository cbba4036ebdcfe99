"""Stage 5, continued: a finding in the user's names and units."""

from functools import cached_property
from math import log, sqrt
from typing import NamedTuple

import numpy as np

from shiftwatch.data.panel import Name
from shiftwatch.kernels.jit import Floats
from shiftwatch.kernels.live.forms import ANGLE, AS_IT_IS, PRICE
from shiftwatch.kernels.live.moments import summarise
from shiftwatch.stream.block import Block
from shiftwatch.stream.locate import Finding
from shiftwatch.stream.models.base import Evidence, Model
from shiftwatch.stream.models.layout import LEVEL, OWN_ASPECTS, SPREAD
from shiftwatch.stream.models.scales import finite
from shiftwatch.stream.usual.review import in_form
from shiftwatch.stream.views.crossings import present_severity

RECENT_ROWS = 16  # a channel that drifts has no level but that of so many, or of as many as came after
PLAIN = 3.5  # standard errors: with long tails, 1 in 100 unmoved spreads is this far off
MOST_SEVERITY = 1000.0  # a constant that moves has no record to be measured by


class Move(NamedTuple):
    """One thing that changed."""

    channel: Name
    before: float | None
    after: float | None
    term: str | None = None
    severity: float = 0.0
    noise: float = 0.0  # the deviation of the values after it
    level: float = 0.0  # of a channel whose spread changed
    swing: float = 0.0  # the part of `before` and `after` that is its cycles'
    turn: float = 0.0  # if it is an angle

    @property
    def size(self) -> float:
        """With its sign. An angle's is the short way round."""
        size = (self.after or 0.0) - (self.before or 0.0)
        return size - self.turn * round(size / self.turn) if self.turn else size


class Change(NamedTuple):
    aspect: str
    change: int
    interval: tuple[int, int]
    until: int | None
    seen: int  # rows of it
    moves: list[Move]

    @property
    def severity(self) -> float:
        return max(move.severity for move in self.moves)


def by_aspect(changes: list[Change]) -> list[Change]:
    """One change for each aspect, with the rows of its first. It is over only if all of it is."""
    merged: dict[str, Change] = {}
    for change in changes:
        if (first := merged.setdefault(change.aspect, change)) is not change:
            named = {move.channel for move in first.moves}
            moves = first.moves + [move for move in change.moves if move.channel not in named]
            moves.sort(key=lambda move: -round(move.severity, 6))
            until = first.until and change.until and max(first.until, change.until)
            merged[change.aspect] = first._replace(moves=moves, until=until)
    return list(merged.values())


class Summary(NamedTuple):
    level: float
    spread: float
    dynamics: float


def summary(values: Floats) -> Summary:
    """Without spikes, which are part of no regime. NaN where there are too few values."""
    values, ordered = values.ravel(), values.flatten()
    ordered.sort()
    return Summary(*summarise(values, ordered))


class Describer:
    """Of the findings at one row."""

    def __init__(self, block: Block, model: Model, evidence: Evidence) -> None:
        self.block, self.model, self.evidence = block, model, evidence

    @cached_property
    def _raw(self) -> Floats:
        return self.block.kept(self.evidence.first, self.block.arrays.raw)

    @cached_property
    def _formed(self) -> Floats:
        return in_form(self.block, self.evidence.first)

    def change(self, finding: Finding) -> Change:
        split, stop = max(finding.change - self.evidence.first, 1), finding.stop - self.evidence.first
        if finding.aspect in OWN_ASPECTS:
            moves = [self.move(j, finding.aspect, split, stop) for j in finding.residuals]
        else:
            pairs, severity = (
                self.block.layout.pairs[list(finding.pairs)],
                max(map(self.severity, finding.residuals)),
            )
            moves = [
                Move(*moved, severity)
                for moved in self.model.explain(pairs, self.evidence.part(0, stop), split)
            ]
        until = finding.stop if finding.is_over else None
        return Change(finding.aspect, finding.change, finding.interval, until, stop - split, moves)

    def severity(self, j: int) -> float:
        plain = self.block.arrays.plain
        largest = (
            plain["severity"].item(j) if plain["is_pending"].item(j) else present_severity(self.block, j)
        )
        return min(largest, MOST_SEVERITY)

    def move(self, j: int, aspect: str, split: int, stop: int) -> Move:
        """Of one residual, between the rows before `split` and those from there up to `stop`."""
        block, values, channel = (
            self.block,
            self.model.values_of(j, self.evidence),
            self.block.arrays.channels[j],
        )
        start = min(max(int(channel["since"]) - self.evidence.first, 0), max(split - 4, 0))
        before, after, drifts = (
            values[start:split],
            values[split:stop],
            block.wanders(j) or channel["slope"] != 0,
        )
        move = Move(self.model.name_of(j), None, None, None, self.severity(j))
        if aspect == LEVEL:
            if drifts or not channel["speaks_alone"]:
                before = _latest(before, max(len(after), RECENT_ROWS))
            new = summary(after)
            move = move._replace(
                before=summary(before).level, after=new.level, noise=finite(new.spread) or 0.0
            )
            return self.as_seen(move, self.model.column_of(j), split, stop)
        if aspect == SPREAD:
            level = self.as_seen(
                move._replace(before=summary(before[-64:]).level, after=summary(after).level),
                self.model.column_of(j),
                split,
                stop,
            )
            move = move._replace(level=0.0 if block.is_price(j) else level.before or 0.0)
            if drifts:
                before, after = np.diff(before[before == before]), np.diff(after[after == after])
        part = OWN_ASPECTS.index(aspect)
        return move._replace(before=finite(summary(before)[part]), after=finite(summary(after)[part]))

    def as_seen(self, move: Move, column: int | None, split: int, stop: int) -> Move:
        """Levels of a residual as the feed had them: `after` as it was, and `before` as was usual then."""
        before, after, swing = move.before or 0.0, move.after or 0.0, 0.0
        if column is None or after != after:
            return move._replace(before=finite(before), after=finite(after))
        state = self.block.arrays.columns[column]
        form, low, high = int(state["form"]), float(state["lowest"]), float(state["highest"])
        if form == PRICE:
            prices = self._raw[:, column]
            before, after = (
                summary(_latest(prices[:split], RECENT_ROWS)).level,
                summary(prices[split:stop]).level,
            )
            return move._replace(before=finite(before), after=finite(after), noise=move.noise * after)
        if state["cycles"]:
            formed = (self._raw if form == AS_IT_IS else self._formed)[split:stop, column]
            swing = (
                finite(summary(formed).level - summary(self.evidence.rows[split:stop, column]).level) or 0.0
            )
        before, after = before + swing, after + swing
        if form == ANGLE:
            turn, least = float(state["turn"]), float(state["least_angle"])
            before, after = (least + (angle - least) % turn for angle in (before, after))
            return move._replace(before=finite(before), after=finite(after), swing=swing, turn=turn)
        before, after = (min(max(level, low), high) for level in (before, after))
        return move._replace(before=finite(before), after=finite(after), swing=swing)

    def alongside(self, finding: Finding, change: Change) -> Change:
        """The plain changes in spread that came with one in level, or in level with one of another aspect."""
        aspect, moves = SPREAD if finding.aspect == LEVEL else LEVEL, []
        split, stop = finding.change - self.evidence.first, finding.stop - self.evidence.first
        for j in finding.residuals:
            values = self.model.values_of(j, self.evidence)
            start = max(self.block.arrays.channels["since"].item(j) - self.evidence.first, 0)
            sides = [side[side == side] for side in (values[start:split], values[split:stop])]
            if min(map(len, sides)) >= RECENT_ROWS and _differ(aspect, sides, wanders=self.block.wanders(j)):
                moves.append(self.move(j, aspect, split, stop))
        return change._replace(aspect=aspect, moves=moves)


def _latest(values: Floats, count: int) -> Floats:
    return values[values == values][-count:]


def _differ(aspect: str, sides: list[Floats], *, wanders: bool) -> bool:
    """A spread is judged by the steps, which a misplaced change of level or a ramp leaves alone."""
    if aspect == SPREAD:
        sizes = [float(np.median(np.abs(np.diff(side)))) + 1e-300 for side in sides]
        error = 1.3 * sqrt(sum(1 / len(side) for side in sides))  # of the log of a median step
        return abs(log(sizes[1]) - log(sizes[0])) > PLAIN * error
    variance, (old, new) = 0.0, map(summary, sides)
    for side, found in zip(sides, (old, new), strict=True):
        autocorrelation = min(max(finite(found.dynamics) or 0.0, 0.0) + 2 / len(side), 0.99)
        variance += found.spread * found.spread * (1 + autocorrelation) / (1 - autocorrelation) / len(side)
    return not wanders and abs(new.level - old.level) > PLAIN * sqrt(variance)
