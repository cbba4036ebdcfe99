"""What a channel's past shows that it cannot do: pass a bound, or move at certain hours."""

import numpy as np

from shiftwatch.batch.forecast.rounds import Rounds
from shiftwatch.kernels.jit import Floats

FEWEST_VISITS = 3
COMMON = 0.05  # of the rows, in each half of the series
MOST_ROUNDS = 28
CHANCE = 1e-3  # that a value as common as this one comes at one phase in so many rounds running


def bounds(raw: Floats) -> tuple[Floats, Floats]:
    """Each channel's floor and ceiling. One that was never negative has a floor of at least 0."""
    floor = -_ceiling(-raw)
    return np.where((raw < 0).any(axis=0), floor, np.maximum(floor, 0.0)), _ceiling(raw)


def _ceiling(raw: Floats) -> Floats:
    """The largest value, if the channel keeps coming back to it and values pile up there."""
    top = np.fmax.reduce(raw, axis=0)
    at_top = raw == top
    visits = (at_top[1:] & (raw[:-1] < top)).sum(axis=0)
    second = np.fmax.reduce(np.where(at_top, np.nan, raw), axis=0)
    outnumbers = at_top.sum(axis=0) > 2 * (raw == second).sum(axis=0)
    # In coarse units the next value may be as common. A rising trend has not been at its top for long.
    is_common = np.minimum(*(half.mean(axis=0) for half in np.array_split(at_top, 2))) > COMMON
    return np.where((visits >= FEWEST_VISITS) & (outnumbers | is_common), top, np.inf)


def fixed_values(values: Floats, rounds: Rounds, ahead: Floats) -> Floats:
    """One channel's value at those moments ahead whose phase always has the same one, and NaN at the rest."""
    table = rounds.table(values, MOST_ROUNDS)
    repeats = (np.cumprod((table == values) | np.isnan(table), axis=0) * (table == values)).sum(axis=0)
    _, groups, counts = np.unique(values, return_inverse=True, return_counts=True)
    is_fixed = np.append((counts[groups] / len(values)) ** (repeats - 1.0) < CHANCE, False)
    is_fixed[:-1] &= repeats >= FEWEST_VISITS + 1
    tested = np.flatnonzero(is_fixed[rounds.before] & ~np.isnan(values))
    if not len(tested) or values[tested[-1]] != values[rounds.before[tested[-1]]]:
        return np.full(len(ahead), np.nan)  # the habit has just been broken
    sources = rounds.latest(ahead, len(values) - 1)
    return np.where(is_fixed[sources], values[sources], np.nan)
