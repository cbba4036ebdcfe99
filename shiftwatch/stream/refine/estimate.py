"""The estimate of one change, in the user's rows, names and units."""

from typing import NamedTuple

import numpy as np

from shiftwatch.kernels.jit import Bools, Floats
from shiftwatch.stats.intervals import LIKELIHOOD_RATIO_95, change_interval
from shiftwatch.stream.detect.engine import Engine
from shiftwatch.stream.detect.families import LEVEL, OWN_ASPECTS, SPREAD
from shiftwatch.stream.models.base import Evidence, Model, Moved
from shiftwatch.stream.refine.crossing import Crossing
from shiftwatch.stream.refine.effect_sizes import before_and_after, summary
from shiftwatch.stream.refine.jumps import is_wilder, plain_jump, sharp_step, stuck_since
from shiftwatch.stream.refine.localisation import (
    PLAINLY_STRONGER,
    Finding,
    diagnose,
    end_of_change,
    interval_of,
)

FEWEST_BEFORE = 8
LOOK_BACK = 128


class Estimate(NamedTuple):
    change: int
    interval: tuple[int, int]
    stop: int  # the new regime was seen up to this row
    aspect: str
    moved: list[Moved]
    noises: list[float]  # for each that moved, the deviation of its values after the change
    levels: list[float]  # and their level before it
    changed: Bools  # the residuals that may have changed
    leader: int  # the one that changed most
    is_jump: bool  # a step so plain that its row is certain
    finding: Finding

    @property
    def follows(self) -> bool:
        """Is it a move that a wandering channel's predictor follows?"""
        return self.aspect == LEVEL and not self.is_jump


def estimate_change(model: Model, engine: Engine, evidence: Evidence, crossing: Crossing) -> Estimate:
    """Explain a crossing, with any rows that have come since."""
    scores, latest = evidence.scores, max(crossing.at - evidence.first, 1)
    earliest = _earliest(engine, evidence, crossing.window, latest)
    finding = _diagnose(engine, scores, crossing.window, earliest, latest)
    layout, aspect, stop, is_jump = engine.layout, finding.family.aspect, finding.stop, False
    interval = interval_of(finding, scores)

    if aspect in OWN_ASPECTS:
        named, channels = _in_order(model, finding), engine.arrays.channels
        values, repeats = evidence.residuals[:, named[0]].ravel(), channels["stuck_after"].item(named[0])
        aspect, split, interval, stop, is_jump = _sharpen_own(finding, interval, values, repeats, latest)
        if aspect == LEVEL and engine.is_price(named[0]) and is_wilder(values, split):
            aspect, stop, is_jump = SPREAD, len(values), False  # its first large return passed for a jump
        moved, noises, levels = [], [], []
        for j in named:
            values = told_values(model, engine, evidence, j, aspect)
            is_slow = engine.wanders(j) or channels["slope"].item(j)
            is_recent = is_slow or (
                aspect == LEVEL and j in crossing.residuals and channels["filtered"].item(j)
            )
            before, after, noise = before_and_after(aspect, values[:split], values[split:stop], is_recent)
            level = summary(values[max(split - 64, 0) : split])[LEVEL] if aspect == SPREAD else None
            moved.append(Moved(model.name_of(j), before, after))
            noises.append(noise)
            levels.append(level or 0.0)
    else:
        evidence = evidence.part(0, stop)
        pairs = layout.pairs[np.array(finding.named) - 3 * layout.residuals]
        losses = model.losses(pairs, evidence, finding.split)
        split, interval = _sharpen_joint(losses, earliest, latest) or (finding.split, interval)
        named, moved = [int(pairs[0, 0])], model.explain(pairs, evidence, split)
        noises = levels = [0.0] * len(moved)

    changed, first = finding.changed(layout), evidence.first
    rows = (first + interval[0], first + interval[1])
    return Estimate(
        first + split, rows, first + stop, aspect, moved, noises, levels, changed, named[0], is_jump, finding
    )


def _earliest(engine: Engine, evidence: Evidence, window: int, latest: int) -> int:
    # Channels that the last change left alone keep their older rows, but this change is not before that one.
    newest = max(engine.arrays.channels["runs_since"].tolist()) - evidence.first - LOOK_BACK // 4
    furthest = latest - 3 * engine.arrays.windows.item(window) - LOOK_BACK
    return min(max(furthest, FEWEST_BEFORE, newest), latest)


def _diagnose(engine: Engine, scores: Floats, window: int, earliest: int, latest: int) -> Finding:
    """The rows since the crossing count, unless the change is plainly stronger without the last of them."""
    finding = diagnose(engine, scores, window, earliest, latest)
    if len(scores) > latest + 1:
        stop = end_of_change(diagnose(engine, scores[: latest + 1], window, earliest, latest), scores)
        if stop < len(scores):
            brief = diagnose(engine, scores[:stop], window, earliest, latest)
            return brief if brief.strength > PLAINLY_STRONGER * finding.strength else finding
    return finding


def told_values(model: Model, engine: Engine, evidence: Evidence, residual: int, aspect: str) -> Floats:
    """A price's level is told as a price, and its spread as that of its log returns."""
    if aspect == LEVEL and engine.is_price(residual):
        return engine.kept(evidence.first, engine.arrays.raw)[: len(evidence.rows), residual]
    return model.values_of(residual, evidence)


def _in_order(model: Model, finding: Finding) -> list[int]:
    """The named residuals, strongest first. Equals go by name, not by the order of a dict's keys."""

    def rank(component: int) -> tuple[float, bool, str | int]:
        name = model.name_of(component % model.layout.residuals)
        return -round(finding.statistic(component), 6), isinstance(name, str), name

    named = finding.used[: finding.discoveries].tolist()
    return [
        component % model.layout.residuals for component in (sorted(named, key=rank) if named[1:] else named)
    ]


def _sharpen_own(
    finding: Finding, interval: tuple[int, int], values: Floats, repeats: int, latest: int
) -> tuple[str, int, tuple[int, int], int, bool]:
    """The aspect, split, interval and stop, and if it is a jump. Ranks blur what the values make plain."""
    aspect, split, (low, high) = finding.family.aspect, finding.split, interval
    stuck = stuck_since(values[: finding.stop], repeats)
    if stuck is not None and not 0 < stuck <= high + 1:
        stuck = None
    # A wider spread makes jumps too, but they do not hold.
    lasting = 3 if aspect == LEVEL else 8
    jump = plain_jump(values, low if stuck is None else stuck, latest, lasting)
    if jump is not None and (aspect == LEVEL or len(values) - jump[0] >= 4):
        return LEVEL, jump[0], (jump[0], jump[0]), jump[1], True
    if stuck is not None and stuck < latest and aspect == SPREAD:
        # The value that it stuck at may have been a true one.
        return SPREAD, stuck + 1, (stuck, stuck + 1), finding.stop, False
    if aspect == LEVEL and (sharp := sharp_step(values[: finding.stop], low, high)) and sharp <= latest:
        low, split, high = min(low, sharp), sharp, max(high, sharp)
    return aspect, split, (low, high), finding.stop, False


def _sharpen_joint(losses: Floats | None, earliest: int, latest: int) -> tuple[int, tuple[int, int]] | None:
    """The split of least loss, with a fit held fixed on each side: the second stage of MOSEG."""
    if losses is None:
        return None
    totals = np.concatenate([[0.0], np.cumsum(losses)])[earliest : latest + 1]
    split = earliest + int(np.argmin(totals))
    sides = (-losses[:split], losses[split:])
    if min(side.mean() for side in sides) <= 0:
        return None
    low = change_interval(split, sides[0].mean(), sides[0].var(), earliest, latest)[0]
    high = change_interval(split, sides[1].mean(), sides[1].var(), earliest, latest)[1]
    slack = LIKELIHOOD_RATIO_95 * max(side.var() / (4 * side.mean()) for side in sides)
    near = earliest + np.flatnonzero(totals <= totals.min() + slack)
    return split, (min(low, int(near[0])), max(high, int(near[-1])))
