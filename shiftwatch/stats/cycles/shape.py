"""The shape of a cycle of known period, and how well the other rounds foretell each round.

    value[round, phase] = level(time) + gain(time) * shape[phase] + noise

The level is a running median, so it follows steps and drift. The gain is 1, or in proportion to the level.
"""

from math import sqrt
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from shiftwatch.kernels.jit import Floats
from shiftwatch.stats.cycles.grid import filled, median, quantile

FAR = 4.0  # in deviations of the noise: a normal value is this far off once in 16,000
SHORTEST_LEVEL = 25  # bins in the running median, so that it takes up little of the noise
SMOOTHING = (3, 9, 27)  # phases that are pooled, while the result stays within chance of the narrower ones
WITHIN_CHANCE = 2.5  # standard errors
LEAST_FACTOR = 0.3  # a scaled cycle tells its level only where it is at least this share of that level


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
    if proportional:
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            growth = np.exp(_trend(np.log(np.where(table > 0, table, np.nan))).clip(-50, 50))
            steady = table / growth
            factors = median(steady) / filled(median(steady)).mean()
            factors = median(steady / median(steady / _strong(factors), axis=1)[:, None])
            levels = growth * _running_median(steady / _strong(factors / filled(factors).mean()), cut)
            reference = float(levels[-1, -1])
            swings = np.where(levels > 0, (table - levels) * (reference / levels), np.nan)
    else:
        trend = _trend(table)
        steady = table - trend
        shape = median(steady - median(steady - median(steady), axis=1)[:, None])
        levels, reference = trend + _running_median(steady - (shape - filled(shape).mean()), cut), 0.0
        swings = table - levels
    noise = _noise(swings)
    typical = np.abs(swings - median(swings)) <= FAR * noise
    usual = _pooled(np.where(typical, swings, 0.0), typical, noise)
    return Shape(levels, reference, swings, usual, noise, np.abs(swings - usual[-1]) > FAR * noise)


def skill_of(shape: Shape) -> Skill:
    """Swings are clipped a little beyond the shape's range, so that a spike counts for little."""
    seen, margin = ~np.isnan(shape.swings), FAR * shape.noise.max()
    swings = np.clip(shape.swings, shape.usual[-1].min() - margin, shape.usual[-1].max() + margin)
    count = max(int(seen.sum()), 1)
    swings, usual = (np.where(seen, side, 0.0) for side in (swings, shape.usual[:-1]))
    swings, usual = (seen * (side - side.sum() / count) for side in (swings, usual))
    misses = swings - usual
    before, after = (swings * swings).sum(axis=1), (misses * misses).sum(axis=1)
    total, foretold = float(before.sum()), float((usual * usual).sum())
    if not (total > 0 and foretold > 0):
        return Skill(np.inf, 0.0, 0.0, 0, 0)
    correlation = min(float((swings * usual).sum()) / sqrt(total) / sqrt(foretold), 1 - 1e-9)
    shared = max(lag_one(usual.ravel()) * lag_one(misses.ravel()), 0.0)
    evidence = correlation * sqrt(count * (1 - shared) / (1 + shared) / max(1 - correlation**2, 1e-9))
    full = 2 * seen.sum(axis=1) >= seen.sum(axis=1).max()
    error, better = float(after.sum()), full & (after < before)
    return Skill(error / count, 1 - error / total, evidence, int(better.sum()), int(full.sum()))


def lag_one(centred: Floats) -> float:
    return float((centred[1:] * centred[:-1]).sum() / max((centred * centred).sum(), 1e-300))


def _trend(table: Floats) -> Floats:
    """A line through the last cell, with the median slope from one round to the next."""
    slope = quantile(np.diff(table, axis=0), 0.5) / table.shape[1]
    return slope * np.arange(1 - table.size, 1).reshape(table.shape)


def _strong(factors: Floats) -> Floats:
    return np.where(factors > LEAST_FACTOR, factors, np.nan)


def _running_median(table: Floats, cut: int) -> Floats:
    from scipy.ndimage import median_filter

    series, levels = table.ravel(), np.empty(table.size)
    for part in (slice(0, cut), slice(cut, None)):
        seen = ~np.isnan(series[part])
        values, smooth = series[part][seen], np.full(len(seen), np.nan)
        if len(values):
            size = min(max(table.shape[1], SHORTEST_LEVEL), len(values)) // 2 * 2 + 1
            smooth[seen] = median_filter(values, min(size, (len(values) - 1) | 1), mode="reflect")
        levels[part] = filled(smooth) if len(values) else np.nan
    return filled(levels).reshape(table.shape)


def _noise(swings: Floats) -> Floats:
    """The deviation at each phase, from the gaps between rounds. It is never below that of all phases."""
    gaps = np.abs(np.diff(swings, axis=0))
    # The 50% and 80% points of the gap between two standard normals; the second serves values with ties.
    overall = max(quantile(gaps, 0.5) / 0.954, quantile(gaps, 0.8) / 1.812)
    overall = max(overall, 1e-6 * quantile(np.abs(swings), 0.99), 1e-300)
    phases = swings.shape[1]
    width = max(phases // 12, -(-8 // max(len(gaps), 1)))
    blocks = np.full((len(gaps), -(-phases // width) * width), np.nan)
    blocks[:, :phases] = gaps
    blocks = blocks.T.reshape(-1, width * len(gaps))
    local = np.repeat(median(blocks, axis=1), width)[:phases] / 0.954 if len(gaps) else np.zeros(phases)
    return np.fmax(local, overall)


def _pooled(values: Floats, typical: NDArray[np.bool_], noise: Floats) -> Floats:
    """Means that leave out each round in turn, then none; pooled over phases by Lepski's rule."""
    phases = values.shape[1]
    parts = np.zeros((2, len(values) + 1, phases))
    parts[0, :-1], parts[1, :-1] = values, typical
    sums = parts.sum(axis=1, keepdims=True) - parts
    reach = min(SMOOTHING[-1] // 2, phases // 8)
    running = np.concatenate([sums[..., phases - reach - 1 :], sums, sums[..., :reach]], axis=-1).cumsum(-1)
    usual, pooling = np.full(sums.shape[1:], np.nan), np.ones(phases, bool)
    low, high = np.full(phases, -np.inf), np.full(phases, np.inf)
    with np.errstate(divide="ignore", invalid="ignore"):
        for half in (width // 2 for width in (1, *SMOOTHING) if width // 2 <= reach):
            if half:
                sums = (
                    running[..., reach + half + 1 :][..., :phases]
                    - running[..., reach - half :][..., :phases]
                )
            means = np.where(sums[1] > 0.5, sums[0] / sums[1], np.nan)
            pooling &= ~((means[-1] < low) | (means[-1] > high))
            usual = np.where(pooling & (means == means), means, usual)
            slack = WITHIN_CHANCE * noise / np.sqrt(sums[1, -1])
            low, high = np.fmax(low, means[-1] - slack), np.fmin(high, means[-1] + slack)
    return np.where(usual == usual, usual, filled(usual[-1], circular=True))
