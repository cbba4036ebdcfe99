"""What the rows after an alarm say: that the change is over, or that another has come."""

from math import sqrt

import numpy as np

from shiftwatch.kernels.jit import Floats
from shiftwatch.kernels.moments import mean_and_variance
from shiftwatch.kernels.splits import largest_late_sum
from shiftwatch.kernels.steps import end_of_excursion
from shiftwatch.stats.cycles.grid import quantile
from shiftwatch.stream.detect.engine import Engine
from shiftwatch.stream.detect.families import DYNAMICS, LEVEL, SPREAD
from shiftwatch.stream.models.base import Evidence
from shiftwatch.stream.refine.columns import contrast
from shiftwatch.stream.refine.crossing import SUMS, Crossing
from shiftwatch.stream.refine.effect_sizes import summary
from shiftwatch.stream.refine.estimate import Estimate
from shiftwatch.stream.refine.jumps import is_wilder, plain_jump
from shiftwatch.stream.refine.localisation import PLAINLY_STRONGER, diagnose

FEWEST_AFTER = 4
CALM_ROWS = 12
LONGEST_BLIP = 64
DRIFTING = 0.1  # the share of variance that makes a channel a drifting one
MOST_SEARCHED = 4  # channels; among many, some jump as a part of the first change
BACK = 0.35  # of a jump, within which the values have come back from it
WIDER = 1.4  # a ratio of standard deviations
CLOSER = 2.0  # a rise in the lag-1 correlation, in standard errors
UNMOVED, WORTH_A_SEARCH, PLAINLY_MOVED = 1.0, 3.0, 4.0  # in standard errors
SUSPECT = 2.7  # the statistic that 1 in 20 unmoved scores reach on one side
MOST_PERSISTENCE = 0.5


def end_of_blip(engine: Engine, evidence: Evidence, estimate: Estimate, crossing: Crossing) -> int | None:
    """The row from which the feed has been as it was before the change, if it has."""
    split, stop = estimate.change - evidence.first, estimate.stop - evidence.first
    if estimate.aspect == LEVEL and (estimate.is_jump or crossing.view != SUMS):
        end = _return(
            evidence.residuals[:, estimate.leader], split, min(stop, crossing.at + 1 - evidence.first)
        )
        return end and evidence.first + end
    stop = max(stop, crossing.at + 1 - evidence.first) if stop + CALM_ROWS <= len(evidence.scores) else 0
    since = stop or crossing.at + 1 - evidence.first
    return evidence.first + since if _is_over(engine, evidence, estimate, crossing, since) else None


def _return(values: Floats, split: int, seen: int) -> int | None:
    """Where values that were away from `split` up to `seen` came back, if the latest are back too."""
    away = values[split:] - quantile(values[max(split - LONGEST_BLIP // 2, 0) : split], 0.5)
    size = quantile(away[: max(seen - split, 0)], 0.5) or quantile(away, 0.5)
    end = end_of_excursion(away, size)
    latest = away[max(end, len(away) - CALM_ROWS) :]
    is_back = len(latest) >= FEWEST_AFTER and abs(quantile(latest, 0.5)) < BACK * abs(size)
    return split + end if is_back else None


def _is_over(engine: Engine, evidence: Evidence, estimate: Estimate, crossing: Crossing, since: int) -> bool:
    """Are the rows from `since` on like the old regime, and plainly unlike those that raised the alarm?"""
    scores, split = evidence.scores, estimate.change - evidence.first
    if since - split > LONGEST_BLIP or len(scores) - since < CALM_ROWS:
        return False
    along = estimate.finding.project(scores)
    before = along[:split][along[:split] != 0]
    usual, variance = mean_and_variance(before) if len(before) else (0.0, 0.0)
    error = sqrt(variance / (len(along) - since))
    # Other aspects move their scores so little that a real change would often pass for none.
    unmoved = UNMOVED if estimate.aspect == LEVEL else 0.0
    if (
        _mean(along[since:]) - usual >= unmoved * error
        or _mean(along[split:since]) - usual <= PLAINLY_MOVED * error
    ):
        return False
    if crossing.view == SUMS and _is_deceptive(engine, estimate):
        return False
    # A wider spread or closer dependence often raises its alarm through the level.
    k, residual = engine.layout.residuals, engine.layout.owners[estimate.finding.named[0]]
    own = scores.take([k + residual, 2 * k + residual], axis=1)
    shifts, statistics = contrast(own[:split], own[since:])
    return not (statistics[shifts > 0] > SUSPECT).any()


def _is_deceptive(engine: Engine, estimate: Estimate) -> bool:
    """A close predictor hides a step that has lasted, and so does a deflated score a wilder spell."""
    channels, changed = engine.arrays.channels, estimate.changed
    is_close = (channels["weights"][changed].sum(axis=1) > MOST_PERSISTENCE).any()
    return bool(is_close or (estimate.aspect == SPREAD and channels["clustered"][changed].any()))


def _mean(values: Floats) -> float:
    return mean_and_variance(values)[0]


def is_noise(engine: Engine, estimate: Estimate) -> bool:
    """Does a lasting change belong in the record? A price's does, and a drifting channel's gradual one."""
    is_drift = estimate.follows and engine.arrays.channels["restless"][estimate.leader] > DRIFTING
    return bool(is_drift or engine.is_price(estimate.leader))


def later_step(engine: Engine, evidence: Evidence, alarm: int, window: int) -> int | None:
    """The row of a plain step in level that came too late to have raised the alarm."""
    latest, last = alarm - evidence.first, len(evidence.scores) - FEWEST_AFTER
    if not 2 * CALM_ROWS <= latest < last:
        return None
    # Whitening leaves too little of a jump in a slow channel, so its values are searched.
    for j in range(engine.layout.residuals * (engine.layout.residuals <= MOST_SEARCHED)):
        jump = plain_jump(evidence.residuals[:, j], latest + 2 * FEWEST_AFTER, last, FEWEST_AFTER)
        if jump is not None and not is_wilder(evidence.residuals[:, j], latest - FEWEST_AFTER):
            return evidence.first + jump[0]
    earliest = latest - min(int(engine.arrays.windows[window]) // 4, FEWEST_AFTER)
    if largest_late_sum(evidence.scores[earliest + 1 :], engine.layout.residuals) < WORTH_A_SEARCH**2:
        return None
    levels = evidence.scores.copy()
    levels[:, engine.layout.residuals :] = np.nan
    finding = diagnose(engine, levels, window, earliest, last)
    split = finding.split
    if finding.strength < PLAINLY_STRONGER or split == earliest:
        return None
    along = finding.project(levels)
    usual = _mean(along[:split])
    # The rows just before the best split of a ramp have already come half of the way.
    is_abrupt = _mean(along[split - CALM_ROWS : split]) - usual < (_mean(along[split:]) - usual) / 4
    values = evidence.residuals[:, finding.named[0] % engine.layout.residuals]
    is_step = is_abrupt and not _swings(values[:split], values[split:])
    return evidence.first + max(split, latest + 1) if is_step else None


def _swings(before: Floats, after: Floats) -> bool:
    """A wider spread or closer dependence makes swings that look like steps."""
    old, new = summary(before), summary(after)
    is_wider = (new[SPREAD] or 0.0) > WIDER * (old[SPREAD] or 0.0)
    return is_wider or (new[DYNAMICS] or 0.0) > (old[DYNAMICS] or 0.0) + CLOSER / sqrt(len(after))
