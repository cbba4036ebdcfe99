"""The shape of a cycle of known period, and how well the other rounds foretell each round.

    value[round, phase] = level(time) + gain(time) * shape[phase] + noise

The level is a running median, so it follows steps and drift. The gain is 1, or in proportion to the level.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from shiftwatch.kernels.jit import Floats
from shiftwatch.kernels.shapes import FAR, find_levels, find_shape, measure_skill
from shiftwatch.stats.cycles.grid import clipped, filled


class Shape(NamedTuple):
    """Tables are rounds x phases."""

    levels: Floats
    reference: float  # the level at which the gain is 1; 0 if the gain is always 1
    swings: Floats  # the values less their level, over their gain
    usual: Floats  # for each round the shape that the other rounds give, and then that of them all
    noise: Floats  # by phase
    far: NDArray[np.bool_]

    @property
    def misses(self) -> Floats:
        return self.swings - self.usual[:-1]


class Skill(NamedTuple):
    """How well a shape foretells rounds that it has not seen."""

    error: float  # the mean squared miss
    explained: float  # the share of the swings' variance
    evidence: float  # Student's t for the correlation of swings and forecasts, allowing for dependence
    rounds: int  # how many were better foretold with the shape than without
    tried: int


def fit_shape(table: Floats, cut: int = 0, *, proportional: bool = False) -> Shape:
    """`cut` is a place in the flattened table where the level is known to have changed."""
    (rounds, phases), values = table.shape, table.flatten()
    levels, noise, usual = np.empty(table.size), np.empty(phases), np.empty((rounds + 1, phases))
    find_levels(values, phases, cut, proportional, levels)
    swings, reference = values - levels, float(levels[-1]) if proportional else 0.0
    if proportional:
        with np.errstate(all="ignore"):
            swings = np.where(levels > 0, clipped(swings * (reference / levels), -1e12, 1e12), np.nan)
    find_shape(swings, noise, usual)
    if np.count_nonzero(unknown := np.isnan(usual)):
        usual = np.where(unknown, filled(usual[-1], circular=True), usual)
    swings = swings.reshape(table.shape)
    far = np.abs(swings - usual[-1]) > FAR * noise
    return Shape(levels.reshape(table.shape), reference, swings, usual, noise, far)


def skill_of(shape: Shape) -> Skill:
    """Swings are clipped a little beyond the shape's range, so that a spike counts for little."""
    usual, margin = shape.usual[-1], FAR * shape.noise[shape.noise.argmax()]
    low, high = usual[usual.argmin()] - margin, usual[usual.argmax()] + margin
    return Skill(*measure_skill(shape.swings, shape.usual, low, high))


def lag_one(centred: Floats) -> float:
    return float((centred[1:] * centred[:-1]).sum() / max((centred * centred).sum(), 1e-300))
