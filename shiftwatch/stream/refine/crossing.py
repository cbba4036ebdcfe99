"""A crossing, and scores in which one of the runs can be placed as those of the moving sums are."""

from math import sqrt
from typing import NamedTuple

import numpy as np

from shiftwatch.kernels.jit import Floats, Ints
from shiftwatch.kernels.live.record import DAMPING, PEAK
from shiftwatch.kernels.live.runs import BLOCKS, BURST, RAMP, WILD
from shiftwatch.kernels.steps import MOST_SCORE, distance_of_run, score_levels
from shiftwatch.stats.cycles.grid import quantile
from shiftwatch.stream.detect.engine import Engine
from shiftwatch.stream.models.base import Evidence

SUMS = -1  # as a view: the moving sums crossed, and no run did
RECENT_ROWS, RAMP_ROWS, SIZE_ROWS = 32, 128, 192  # about what each moving average of the runs remembers
NEARLY = 0.5  # a statistic that is this near its limit has a part in the crossing
SPARE_ROWS = 3  # a run is seen at the end of a block, so it may have ended this much sooner


class Crossing(NamedTuple):
    at: int
    window: int  # of the moving sums; for a run, the one nearest to its length
    score: float
    view: int = SUMS
    residuals: tuple[int, ...] = ()  # those whose runs crossed, or nearly did
    is_reported: bool = True  # whether its alarm is out


def strongest(engine: Engine) -> Crossing:
    arrays, at = engine.arrays, engine.rows - 1
    sums, runs = arrays.ratios.tolist(), engine.run_ratios().tolist()
    if (score := max(runs)) < 1 or score <= max(sums):
        return Crossing(at, sums.index(max(sums)), max(sums))
    leader = runs.index(score)
    view = arrays.runs["view"].item(leader) if arrays.runs["ratio"].item(leader) >= 1 else BURST
    misses = [abs(length - 4 * BLOCKS[view]) for length in arrays.windows.tolist()]
    residuals = tuple([j for j, ratio in enumerate(runs) if ratio > NEARLY])
    return Crossing(at, misses.index(min(misses)), score, view, residuals)


def run_distance(engine: Engine, crossing: Crossing) -> float:
    """How far the prepared values of a run of the level are from those before it; else 0."""
    if crossing.view == SUMS or crossing.view >= WILD or engine.clock["joint"]:
        return 0.0
    length = 3 if crossing.view == BURST else 4 * BLOCKS[crossing.view]
    rows = engine.kept(max(engine.rows - length - SPARE_ROWS - 1 - RECENT_ROWS, 0))
    return max([distance_of_run(rows, j, length, SPARE_ROWS) for j in crossing.residuals])


def suspects(engine: Engine, crossing: Crossing) -> Ints:
    """The columns that have a part in a crossing, strongest first."""
    arrays, layout = engine.arrays, engine.layout
    if engine.clock["joint"]:
        return np.argsort(arrays.columns["searched_at"], kind="stable")
    if crossing.view == SUMS:
        records, k = arrays.records[crossing.window], layout.residuals
        peaks = (records[:, PEAK] * records[:, DAMPING]).tolist()
        strengths = list(map(max, peaks[:k], peaks[k : 2 * k], peaks[2 * k : 3 * k]))
    else:
        strengths = engine.run_ratios().tolist()
    least = NEARLY * max(strengths)
    parties = [j for j, strength in enumerate(strengths) if strength >= least]
    return np.array(sorted(parties, key=strengths.__getitem__, reverse=True))


def unwhitened(engine: Engine, evidence: Evidence, crossing: Crossing) -> Evidence:
    """Whitening leaves little of a slow channel's step, so those that crossed get scores of their values."""
    if crossing.view == SUMS:
        return evidence
    scores, residuals = evidence.scores.copy(), np.ascontiguousarray(evidence.residuals)
    channels, variances = engine.arrays.channels, engine.arrays.variances[crossing.window]
    stop = min(max(crossing.at + 1 - evidence.first, 1), len(scores))
    split = max(stop - 4 * BLOCKS[crossing.view], 1)
    for j in crossing.residuals:
        is_filtered = channels["filtered"].item(j)
        if crossing.view < WILD:
            recent = (RAMP_ROWS if crossing.view == RAMP else RECENT_ROWS) if is_filtered else split
            score_levels(residuals, j, max(split - recent, 0), split, stop, sqrt(variances[j]), scores)
        elif is_filtered or channels["clustered"].item(j):
            component, first = engine.layout.residuals + j, max(split - SIZE_ROWS, 0)
            scores[:first, component] = np.nan
            scores[first:, component] = _size_scores(residuals[:, j], first, split) * sqrt(
                variances[component]
            )
    return Evidence(evidence.first, evidence.rows, evidence.residuals, evidence.regressors, scores)


def _size_scores(values: Floats, first: int, split: int) -> Floats:
    """From `first` on. The root of a normal step's size has a deviation of 0.44 times its median."""
    roots = np.sqrt(np.abs(np.diff(values[first:], prepend=values[first - 1] if first else np.nan)))
    before = roots[: split - first]
    usual = max(quantile(before[before > 0], 0.5), 1e-150)
    return (np.minimum(roots, (1 + 0.44 * MOST_SCORE) * usual) / usual - 1) / 0.44
