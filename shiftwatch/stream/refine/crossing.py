"""A crossing, and scores in which one of the runs can be placed as those of the moving sums are."""

from typing import NamedTuple

import numpy as np

from shiftwatch.kernels.jit import Floats
from shiftwatch.kernels.live.runs import BLOCKS, RAMP, WILD
from shiftwatch.stats.cycles.grid import quantile
from shiftwatch.stream.detect.engine import Engine
from shiftwatch.stream.models.base import Evidence

SUMS = -1  # as a view: the moving sums crossed, and no run did
RECENT_ROWS, RAMP_ROWS, SIZE_ROWS = 32, 128, 192  # about what each moving average of the runs remembers
MOST_SCORE = 4.0


class Crossing(NamedTuple):
    at: int
    window: int  # of the moving sums; for a run, the one nearest to its length
    score: float
    view: int = SUMS
    residuals: tuple[int, ...] = ()  # those whose runs crossed, or nearly did
    is_reported: bool = True  # whether its alarm is out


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
