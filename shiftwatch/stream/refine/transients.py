"""What the rows after an alarm say: that the change is over, or that another has come."""

from math import sqrt

import numpy as np

from shiftwatch.kernels.jit import Floats
from shiftwatch.stream.detect.engine import Engine
from shiftwatch.stream.detect.families import DYNAMICS, LEVEL, SPREAD
from shiftwatch.stream.models.base import Evidence
from shiftwatch.stream.refine.effect_sizes import before_and_after
from shiftwatch.stream.refine.estimate import Account
from shiftwatch.stream.refine.localisation import PLAINLY_STRONGER, Sides, diagnose

FEWEST_AFTER = 4
CALM_ROWS = 12
LONGEST_BLIP = 64
WIDER = 1.4  # a ratio of standard deviations
CLOSER = 2.0  # a rise in the lag-1 correlation, in standard errors
UNMOVED, WORTH_A_SEARCH, PLAINLY_MOVED = 1.0, 3.0, 4.0  # in standard errors
SUSPECT = 2.7  # the statistic that 1 in 20 unmoved scores reach on one side
MOST_PERSISTENCE = 0.5


def is_over(engine: Engine, evidence: Evidence, account: Account, alarm: int) -> bool:
    """Are the rows since the alarm like the old regime, and plainly unlike those that raised it?"""
    scores, channels = evidence.scores, engine.arrays.channels[account.changed]
    split, since = account.change - evidence.first, alarm + 1 - evidence.first
    # Bursts are what a clustered channel must learn from, and a close predictor hides a step that has lasted.
    is_deceptive = channels["clustered"] | (channels["weights"].sum(axis=1) > MOST_PERSISTENCE)
    if since - split > LONGEST_BLIP or len(scores) - since < CALM_ROWS or is_deceptive.any():
        return False
    along = account.finding.project(scores)
    along -= along[:split].mean()
    error = along[:split].std() / sqrt(len(along) - since)
    # Other aspects move their scores so little that a real change would often pass for none.
    unmoved = UNMOVED if account.aspect == LEVEL else 0.0
    if along[since:].mean() >= unmoved * error or along[split:since].mean() <= PLAINLY_MOVED * error:
        return False
    # A wider spread or closer dependence often raises its alarm through the level.
    k, residual = engine.layout.residuals, engine.layout.owners[account.finding.named[0]]
    own = scores[:, [k + residual, 2 * k + residual]]
    shifts, statistics, _ = Sides(np.vstack([own[:split], own[since:]]), np.ones(2)).contrast(split)
    return not (statistics[shifts > 0] > SUSPECT).any()


def later_step(engine: Engine, evidence: Evidence, alarm: int, window: int) -> int | None:
    """The row of a plain step in level that came too late to have raised the alarm."""
    latest, last = alarm - evidence.first, len(evidence.scores) - FEWEST_AFTER
    if not 2 * CALM_ROWS <= latest < last:
        return None
    earliest = latest - min(int(engine.arrays.windows[window]) // 4, FEWEST_AFTER)
    sums = np.nancumsum(evidence.scores[:earliest:-1, : engine.layout.residuals], axis=0)
    if (np.abs(sums).max(axis=1) < WORTH_A_SEARCH * np.sqrt(np.arange(1, len(sums) + 1))).all():
        return None
    levels = evidence.scores.copy()
    levels[:, engine.layout.residuals :] = np.nan
    finding = diagnose(engine, levels, window, earliest, last)
    split = finding.split
    if finding.strength < PLAINLY_STRONGER or split == earliest:
        return None
    along = finding.project(levels)
    along -= along[:split].mean()
    # The rows just before the best split of a ramp have already come half of the way.
    is_abrupt = along[split - CALM_ROWS : split].mean() < along[split:].mean() / 4
    values = evidence.residuals[:, finding.named[0] % engine.layout.residuals]
    is_step = is_abrupt and not _swings(values[:split], values[split:])
    return evidence.first + max(split, latest + 1) if is_step else None


def _swings(before: Floats, after: Floats) -> bool:
    """A wider spread or closer dependence makes swings that look like steps."""
    (spread, new_spread), (link, new_link) = (
        [side or 0.0 for side in before_and_after(aspect, before, after, False)]
        for aspect in (SPREAD, DYNAMICS)
    )
    return new_spread > WIDER * spread or new_link > link + CLOSER / sqrt(len(after))
