"""Find by simulation the threshold at which a detector gives a wanted rate of false alarms."""

import zlib
from math import sqrt

import numpy as np

from tests.feeds import NOISES

STEPS, FULL_RUNS, CLOSE = 12, 3, 0.12
SURE = 2.5  # standard errors

# A common factor needs several channels. On one it is normal noise again.
KINDS = [name for name in NOISES if name != "common factor"]


def noise(kind, rows, *seeds):
    """One channel with mean 0 and deviation 1, which is the scale that the peers' settings assume."""
    rng = np.random.default_rng([zlib.crc32(str(seed).encode()) for seed in (kind, *seeds)])
    values = NOISES[kind](rng, (rows + 100, 1))[100:, 0]
    # A walk has no deviation of its own, so it gets that of a first stretch, as a user would give it.
    sample = values[:500] if kind == "random walk" else values
    return (values - sample.mean()) / sample.std()


def tune(trials, low, high, number=float):
    """A threshold between `low` and `high`, and its false alarms as a multiple of those wanted.

    `trials(threshold)` yields (false alarms, false alarms wanted) for one stretch of noise after another.
    Bisection leaves a threshold as soon as its count is surely off, so only near misses cost all the trials.
    `number` is int for a threshold that comes in steps. If none of those is near, it ends on the side of
    more alarms and shorter delays.
    """
    near = []
    for _ in range(STEPS):
        if (threshold := number(sqrt(low * high) + (number is int) / 2)) in (low, high):
            break
        ratio, lasted = _count(trials(threshold))
        if lasted:
            near.append((threshold, ratio))
            if abs(ratio - 1) <= CLOSE or len(near) == FULL_RUNS:
                break
        low, high = (threshold, high) if ratio > 1 else (low, threshold)
    if near:
        return min(near, key=lambda tried: abs(tried[1] - 1))
    alarms, wanted = np.sum(list(trials(low)), axis=0)
    return low, alarms / wanted


def _count(trials):
    alarms = wanted = 0
    for more_alarms, more_wanted in trials:
        alarms, wanted = alarms + more_alarms, wanted + more_wanted
        # The count is looked at many times, so a margin keeps an early run of luck from deciding.
        if abs(alarms - wanted) > SURE * sqrt(wanted) + 3:
            return alarms / wanted, False
    return alarms / wanted, True
