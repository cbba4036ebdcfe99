"""What the rows after an alarm say: that the change is over, or that another has come."""

from math import sqrt

import numpy as np

from shiftwatch.kernels.jit import Floats
from shiftwatch.kernels.live.prepare import PRICE
from shiftwatch.stats.cycles.grid import quantile
from shiftwatch.stream.detect.engine import Engine
from shiftwatch.stream.detect.families import DYNAMICS, LEVEL, SPREAD
from shiftwatch.stream.models.base import Evidence
from shiftwatch.stream.refine.crossing import SUMS, Crossing
from shiftwatch.stream.refine.effect_sizes import before_and_after
from shiftwatch.stream.refine.estimate import Estimate
from shiftwatch.stream.refine.jumps import is_wilder, plain_jump
from shiftwatch.stream.refine.localisation import PLAINLY_STRONGER, contrast_at, diagnose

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
    away = values - quantile(values[max(split - LONGEST_BLIP // 2, 0) : split], 0.5)
    size = quantile(away[split:seen], 0.5) or quantile(away[split:], 0.5)
    is_away = (
        np.clip(np.nan_to_num(away[split:] * np.sign(size), nan=abs(size) / 2), 0, abs(size)) - abs(size) / 2
    )
    end = split + 1 + int(np.argmax(np.cumsum(is_away)))
    latest = away[max(end, len(away) - CALM_ROWS) :]
    return end if len(latest) >= FEWEST_AFTER and abs(quantile(latest, 0.5)) < BACK * abs(size) else None


def _is_over(engine: Engine, evidence: Evidence, estimate: Estimate, crossing: Crossing, since: int) -> bool:
    """Are the rows from `since` on like the old regime, and plainly unlike those that raised the alarm?"""
    scores, channels = evidence.scores, engine.arrays.channels[estimate.changed]
    split = estimate.change - evidence.first
    # A close predictor hides a step that has lasted, and so does a deflated score a wilder spell.
    is_deceptive = (channels["weights"].sum(axis=1) > MOST_PERSISTENCE).any() or (
        estimate.aspect == SPREAD and channels["clustered"].any()
    )
    if (
        since - split > LONGEST_BLIP
        or len(scores) - since < CALM_ROWS
        or (is_deceptive and crossing.view == SUMS)
    ):
        return False
    along = estimate.finding.project(scores)
    before = along[:split][along[:split] != 0] if along[:split].any() else along[:split]
    along -= before.mean()
    error = before.std() / sqrt(len(along) - since)
    # Other aspects move their scores so little that a real change would often pass for none.
    unmoved = UNMOVED if estimate.aspect == LEVEL else 0.0
    if along[since:].mean() >= unmoved * error or along[split:since].mean() <= PLAINLY_MOVED * error:
        return False
    # A wider spread or closer dependence often raises its alarm through the level.
    k, residual = engine.layout.residuals, engine.layout.owners[estimate.finding.named[0]]
    own = scores[:, [k + residual, 2 * k + residual]]
    shifts, statistics, _ = contrast_at(np.vstack([own[:split], own[since:]]), np.ones(2), split)
    return not (statistics[shifts > 0] > SUSPECT).any()


def is_noise(engine: Engine, estimate: Estimate) -> bool:
    """Does a lasting change belong in the record? A price's does, and a drifting channel's gradual one."""
    is_price = not engine.clock["joint"] and engine.arrays.columns["form"][estimate.leader] == PRICE
    return bool(
        is_price or (estimate.follows and engine.arrays.channels["restless"][estimate.leader] > DRIFTING)
    )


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
