"""A fitted cycle: what is usual at any moment, and the values without it."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from shiftwatch.kernels.cycles import (
    COLUMNS,
    CYCLE,
    HIGH,
    LARGEST_SIZE,
    LATE,
    LOW,
    OTHER,
    SHAPE,
    SIZE,
    SMALLEST_SIZE,
    remove_all,
)
from shiftwatch.kernels.jit import Floats
from shiftwatch.stats.cycles.edges import edge_bands
from shiftwatch.stats.cycles.grid import clipped, extent, quantile, rolled
from shiftwatch.stats.cycles.shape import FAR, Shape, lag_one

ROUNDING = 1e-5  # of the shape's range: a monitor's bins are 32-bit floats
# The level that a spread or a gain refers to is slow, unless the series wanders away from it.
SLOW_RATE, QUICK_RATE, WANDERING = 1 / 256, 1 / 8, 0.7


@dataclass(frozen=True, eq=False)
class Cycle:
    """Times are in the units of the clock that it was fitted on.

    Attributes
    ----------
    period, origin
        The length of a round, and the moment of the first fitted round's phase 0.
    in_level, in_spread
        What follows the cycle.
    profiles
        Rounds + 1 x phases x the columns of `kernels.cycles`. Each round has the profile that the other
        rounds give, so that its values are judged as new ones will be. The last is for the rounds to come.
    levels
        The level at each phase of each fitted round.
    reference
        If the cycle scales with the level, the level that the profiles are for. Else 0.
    """

    period: float
    origin: float
    in_level: bool
    in_spread: bool
    profiles: Floats
    levels: Floats
    reference: float
    noise: float
    rate: float

    def level(self, clock: Floats) -> Floats:
        """The running level. Beyond the fitted rounds it holds."""
        places = (clock - self.origin) / self.period * self.profiles.shape[1]
        return np.interp(places, np.arange(len(self.levels)), self.levels)

    def shape(self, clock: Floats) -> Floats:
        """The usual distance from the level, by all the rounds."""
        gain = self.level(clock) / self.reference if self.reference else 1.0
        return gain * self._column(SHAPE, clock)

    def size(self, clock: Floats) -> Floats:
        """The usual spread, where 1 is typical."""
        return self._column(SIZE, clock)

    def removed(self, values: Floats, clock: Floats) -> Floats:
        """The fitted values without the cycle, at their own level. NaN where the cycle allows two values."""
        rounds, phases, _ = self.profiles.shape
        state, result, known = self.state(), values.astype(np.float64), clock >= self.origin
        levels = self.level(clock)
        if np.count_nonzero(known) < len(clock):  # earlier rows take the first round's profile
            result[np.isnan(clock)] = np.nan
            clock = np.where(known, clock, self.origin + (clock - self.origin) % self.period)
        state["phases"], state["period"] = rounds * phases, rounds * self.period
        state["latest"] = self.levels[0] if np.isnan(levels[0]) else levels[0]
        remove_all(state, self.profiles.reshape(-1, COLUMNS), result, np.array(clock), levels)
        return result

    def state(self) -> NDArray[np.void]:
        """The record with which `kernels.cycles` takes the last profile out of the values to come."""
        state = np.zeros(1, CYCLE)
        state["phases"], state["period"], state["origin"] = self.profiles.shape[1], self.period, self.origin
        state["reference"], state["tolerance"], state["rate"] = self.reference, FAR * self.noise, self.rate
        state["resolution"] = ROUNDING * extent(self.profiles[-1, :, SHAPE])
        state["level"] = state["latest"] = state["baseline"] = state["past_baseline"] = self.levels[-1]
        state["entry"] = np.nan
        return state

    def _column(self, column: int, clock: Floats) -> Floats:
        phases = self.profiles.shape[1]
        places = (clock - self.origin) / self.period * phases
        return np.interp(places, np.arange(phases), self.profiles[-1, :, column], period=phases)


def assemble(
    period: float,
    origin: float,
    unit: float,
    level: Shape,
    spread: Shape | None,
    *,
    in_level: bool,
    blurred: bool,
) -> Cycle:
    """`level` is in multiples of `unit`. `spread` is the shape of the root of the misses' size."""
    rounds, phases = level.swings.shape
    profiles = np.full((rounds + 1, phases, COLUMNS), np.nan)
    profiles[..., SHAPE] = level.usual * unit if in_level else 0.0
    profiles[..., SIZE] = 1.0
    if in_level:
        if (bands := edge_bands(level, blurred=blurred)) is not None:
            profiles[..., [LOW, HIGH, LATE]] = bands * unit
        # One far value is a spike. Three in a row may be the cycle's new shape.
        far = level.far.ravel()
        if np.count_nonzero(lasting := far & rolled(far, 1) & rolled(far, -1)):
            lasting = (lasting | rolled(lasting, 1) | rolled(lasting, -1)).reshape(rounds, phases)
            profiles[1:, :, OTHER] = np.where(lasting, level.swings * unit, np.nan)
    if spread is not None:
        typical = max(quantile(spread.levels, 0.5), 1e-300)
        sizes = clipped(1 + spread.usual / (spread.reference or typical), 0.0, 1e3) ** 2
        seen = sizes[-1, ~np.isnan(level.swings).all(axis=0)]
        profiles[..., SIZE] = clipped(sizes / max(seen.sum() / len(seen), 1e-9), SMALLEST_SIZE, LARGEST_SIZE)
    limit = FAR * level.noise
    misses = clipped(level.misses, -limit, limit).ravel()
    misses[misses != misses] = 0.0
    rate = QUICK_RATE if lag_one(misses) > WANDERING else SLOW_RATE
    reference, noise = level.reference * unit * in_level, quantile(level.noise, 0.5) * unit
    levels = level.levels.ravel() * unit
    return Cycle(period, origin, in_level, spread is not None, profiles, levels, reference, noise, rate)
