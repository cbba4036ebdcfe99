"""Changes that may matter, though no crossing names them: a creep, and one that hides behind another."""

from collections.abc import Mapping
from math import inf, log, sqrt

import numpy as np

from shiftwatch.data.panel import Name
from shiftwatch.kernels.cycles import SHAPE
from shiftwatch.kernels.jit import Floats
from shiftwatch.kernels.live.prepare import PRICE
from shiftwatch.stream.detect.engine import Engine
from shiftwatch.stream.detect.families import DYNAMICS, LEVEL, SPREAD
from shiftwatch.stream.models.base import Evidence, Model, Moved
from shiftwatch.stream.refine.effect_sizes import before_and_after, summary
from shiftwatch.stream.refine.estimate import Estimate, told_values
from shiftwatch.stream.refine.news import SURE_ROWS, Measured
from shiftwatch.stream.refine.regimes import Trait

LATEST_ROWS = 32  # as many as refine a change
PLAIN = 3.5  # standard errors: with long tails, 1 in 100 unmoved spreads is this far off


def creep(model: Model, engine: Engine, evidence: Evidence, anchors: Mapping[Trait, float]) -> Measured:
    """The latest level of each channel that has an anchor. It may have got there since its last change."""
    moved, noises, change = [], [], max(engine.rows - LATEST_ROWS, evidence.first)
    earliest = change
    for name, j in _places(model).items():
        if (anchor := anchors.get((LEVEL, name, None))) is not None:
            values = told_values(model, engine, evidence, j, LEVEL)[change - evidence.first :]
            if np.count_nonzero(values == values) >= SURE_ROWS:
                latest = summary(values)
                moved.append(Moved(name, anchor, latest[LEVEL]))
                noises.append(latest[SPREAD] or 0.0)
                earliest = min(earliest, int(engine.arrays.channels["since"][j]))
    return Measured(change, (earliest, change), LEVEL, moved, noises, [0.0] * len(moved))


def renewed_level(engine: Engine, j: int) -> tuple[float | None, float]:
    """The latest level of a column with a new cycle or form, and the most by which that may have moved it."""
    arrays = engine.arrays
    ring, phases = arrays.raw if arrays.columns["form"][j] == PRICE else None, arrays.cycles["phases"][j]
    level = summary(engine.kept(max(engine.rows - LATEST_ROWS, 0), ring)[:, j])[LEVEL]
    return level, float(np.abs(arrays.profiles[j, :phases, SHAPE]).max()) if phases else inf


def alongside(model: Model, engine: Engine, evidence: Evidence, estimate: Estimate) -> Measured:
    """The plain changes in spread that came with one in level, or in level with one of another aspect."""
    aspect, places = SPREAD if estimate.aspect == LEVEL else LEVEL, _places(model)
    split, stop = estimate.change - evidence.first, estimate.stop - evidence.first
    found = Measured(estimate.change, estimate.interval, aspect, [], [], [])
    for name in dict.fromkeys(moved.channel for moved in estimate.moved if moved.channel in places):
        values = told_values(model, engine, evidence, places[name], aspect)
        sides = [side[side == side] for side in (values[:split], values[split:stop])]
        is_slow = engine.wanders(places[name])
        if min(map(len, sides)) >= SURE_ROWS and _differ(aspect, sides, is_slow=is_slow):
            before, after, noise = before_and_after(aspect, sides[0], sides[1], is_slow)
            found.moved.append(Moved(name, before, after))
            found.noises.append(noise)
            found.levels.append(summary(sides[0])[LEVEL] or 0.0)
    return found


def _differ(aspect: str, sides: list[Floats], *, is_slow: bool) -> bool:
    """A spread is judged by the steps, which a misplaced change of level or a ramp leaves alone."""
    if aspect == SPREAD:
        sizes = [float(np.median(np.abs(np.diff(side)))) + 1e-300 for side in sides]
        error = 1.3 * sqrt(sum(1 / len(side) for side in sides))  # of the log of a median step
        return abs(log(sizes[1]) - log(sizes[0])) > PLAIN * error
    if is_slow:
        return False
    variance, (old, new) = 0.0, map(summary, sides)
    for side, found in zip(sides, (old, new), strict=True):
        link = min(max(found[DYNAMICS] or 0.0, 0.0) + 2 / len(side), 0.99)
        variance += (found[SPREAD] or 0.0) ** 2 * (1 + link) / (1 - link) / len(side)
    return abs((new[LEVEL] or 0.0) - (old[LEVEL] or 0.0)) > PLAIN * sqrt(variance)


def _places(model: Model) -> dict[Name, int]:
    """Of the residuals whose level is watched."""
    spans = [range(f.first, f.stop) for f in model.layout.families if f.aspect == LEVEL]
    return {model.name_of(j): j for span in spans for j in span}
