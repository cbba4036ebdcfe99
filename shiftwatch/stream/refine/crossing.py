"""A crossing, and scores in which one of the runs can be placed as those of the moving sums are."""

from typing import NamedTuple

import numpy as np

from shiftwatch.kernels.jit import Floats, Ints
from shiftwatch.kernels.live.record import DAMPING, PEAK
from shiftwatch.kernels.live.runs import BLOCKS, BURST, RAMP, WILD
from shiftwatch.stats.cycles.grid import median, quantile
from shiftwatch.stream.detect.engine import Engine
from shiftwatch.stream.models.base import Evidence

SUMS = -1  # as a view: the moving sums crossed, and no run did
RECENT_ROWS, RAMP_ROWS, SIZE_ROWS = 32, 128, 192  # about what each moving average of the runs remembers
NEARLY = 0.5  # a statistic that is this near its limit has a part in the crossing
MOST_SCORE = 4.0


class Crossing(NamedTuple):
    at: int
    window: int  # of the moving sums; for a run, the one nearest to its length
    score: float
    view: int = SUMS
    residuals: tuple[int, ...] = ()  # those whose runs crossed, or nearly did
    is_reported: bool = True  # whether its alarm is out


def strongest(engine: Engine) -> Crossing:
    arrays, runs, at = engine.arrays, engine.run_ratios(), engine.rows - 1
    if runs.max() < 1 or runs.max() <= arrays.ratios.max():
        return Crossing(at, int(np.argmax(arrays.ratios)), float(arrays.ratios.max()))
    leader = arrays.runs[np.argmax(runs)]
    view = int(leader["view"]) if leader["ratio"] >= 1 else BURST
    window = int(np.argmin(np.abs(arrays.windows - 4 * BLOCKS[view])))
    return Crossing(at, window, float(runs.max()), view, tuple(np.flatnonzero(runs > NEARLY).tolist()))


def run_distance(engine: Engine, crossing: Crossing) -> float:
    """How far the prepared values of a run of the level are from those before it; else 0."""
    if crossing.view == SUMS or crossing.view >= WILD or engine.clock["joint"]:
        return 0.0
    length = 3 if crossing.view == BURST else 4 * BLOCKS[crossing.view]
    values = engine.kept(max(engine.rows - length - 4 - RECENT_ROWS, 0))[:, crossing.residuals]
    away = np.abs(values[-length - 3 :] - median(values[: -length - 3]))
    return float(np.sort(np.where(away == away, away, 0.0), axis=0)[-length:].mean(axis=0).max())


def suspects(engine: Engine, crossing: Crossing) -> Ints:
    """The columns that have a part in a crossing, strongest first."""
    arrays, layout = engine.arrays, engine.layout
    if engine.clock["joint"]:
        return np.argsort(arrays.columns["searched_at"], kind="stable")
    records = arrays.records[crossing.window, : layout.components]
    strengths = (records[:, PEAK] * records[:, DAMPING]).reshape(3, -1).max(axis=0)
    strengths = engine.run_ratios() if crossing.view != SUMS else strengths
    order = np.argsort(-strengths, kind="stable")
    return order[strengths[order] >= NEARLY * strengths.max()]


def unwhitened(engine: Engine, evidence: Evidence, crossing: Crossing) -> Evidence:
    """Whitening leaves little of a slow channel's step, so those that crossed get scores of their values."""
    if crossing.view == SUMS:
        return evidence
    scores, k = evidence.scores.copy(), engine.layout.residuals
    stop = crossing.at + 1 - evidence.first
    split = max(stop - 4 * BLOCKS[crossing.view], 1)
    for j in crossing.residuals:
        channel, values = engine.arrays.channels[j], evidence.residuals[:, j]
        if crossing.view < WILD:
            recent = (RAMP_ROWS if crossing.view == RAMP else RECENT_ROWS) if channel["filtered"] else split
            component, first = j, max(split - recent, 0)
            column = _level_scores(values, first, split, stop)
        elif channel["filtered"] or channel["clustered"]:
            component, first = k + j, max(split - SIZE_ROWS, 0)
            column = _size_scores(values, first, split)
        else:
            continue
        column[:first] = np.nan
        scores[:, component] = column * np.sqrt(engine.arrays.variances[crossing.window, component])
    return evidence._replace(scores=scores)


def _level_scores(values: Floats, first: int, split: int, stop: int) -> Floats:
    away = values - quantile(values[first:split], 0.5)
    # A step is at most 3 of these, so that its first row counts for no more than its last.
    unit = max(quantile(np.abs(away[first:split]), 0.68), quantile(np.abs(away[split:stop]), 0.7) / 3, 1e-300)
    return np.clip(away, -MOST_SCORE * unit, MOST_SCORE * unit) / unit


def _size_scores(values: Floats, first: int, split: int) -> Floats:
    """The root of a normal step's size has a deviation of 0.44 times its median."""
    roots = np.sqrt(np.abs(np.diff(values, prepend=np.nan)))
    before = roots[first:split]
    usual = max(quantile(before[before > 0], 0.5), 1e-150)
    return (np.minimum(roots, (1 + 0.44 * MOST_SCORE) * usual) / usual - 1) / 0.44
