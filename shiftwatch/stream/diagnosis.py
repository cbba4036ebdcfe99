"""Where a change lies, which scores it moved, and how surely: read from the scores of the regime's rows."""

from dataclasses import dataclass
from math import sqrt

import numpy as np
from scipy.special import chdtrc

from shiftwatch.batch.intervals import change_interval
from shiftwatch.kernels.jit import Bools, Floats, Ints
from shiftwatch.kernels.splits import scan_splits
from shiftwatch.stream.engine import Engine
from shiftwatch.stream.layout import DYNAMICS, SPREAD, Family, Layout

FALSE_NAMING = 0.01
# A shift of level or coefficients also moves the spread and dynamics scores, but not the other way round.
PREFERENCE = {SPREAD: 0.25, DYNAMICS: 0.4}
WORTH_PREFERRING = 0.45
LIKELIHOOD_RATIO_95 = 7.35  # the 95% point of max(2 W(t) - |t|)
MOVED = 7.0  # a statistic that about 1 in 100 unmoved components reach


@dataclass(frozen=True, eq=False)
class Finding:
    """Rows count from the first row of the scores. The new regime was seen from `split` up to `stop`."""

    split: int
    stop: int
    interval: tuple[int, int]
    family: Family
    named: Ints  # components, strongest first
    statistics: Floats
    moved: Bools  # components of any family that may have moved
    used: Ints  # the components that placed it, and the direction in which they moved
    direction: Floats

    def project(self, scores: Floats) -> Floats:
        return np.nan_to_num(scores[:, self.used]) @ self.direction


def diagnose(engine: Engine, scores: Floats, window: int, guess: int, earliest: int, latest: int) -> Finding:
    """Alternate between the components that differ at a split and the split that parts them best."""
    variances = engine.arrays.variances[window]
    split = min(max(guess, earliest), latest)
    for _ in range(3):
        shifts, statistics, noise = contrast(scores, split, variances)
        family = _likeliest_family(engine, window, statistics / noise)
        family = _underlying_family(engine.layout, family, shifts, statistics)
        chosen = statistics if family.aspect == SPREAD else statistics / np.sqrt(noise)
        named, thin = _members(engine, window, family, chosen)
        used = np.arange(family.first, family.stop) if thin else named
        gains = np.zeros(len(scores))
        scan_splits(scores.take(used, axis=1), 1 / variances[used], gains)
        last, split = split, earliest + int(np.argmax(gains[earliest : latest + 1]))
        if split == last:
            break
    direction = shifts[used] / variances[used]
    along = np.nan_to_num(scores[:, used]) @ direction
    moved = statistics > MOVED
    moved[used] = True
    interval = _interval(along, gains, len(used), split, earliest, latest)
    return Finding(split, len(scores), interval, family, named, statistics, moved, used, direction)


def contrast(scores: Floats, split: int, variances: Floats) -> tuple[Floats, Floats, Floats]:
    """For each component: the shift of its mean, its statistic, and how much noisier it has become."""
    present = ~np.isnan(scores)
    values = np.where(present, scores, 0.0)
    before, after = present[:split].sum(axis=0), present[split:].sum(axis=0)
    means = values[split:].sum(axis=0) / np.maximum(after, 1)
    shifts = means - values[:split].sum(axis=0) / np.maximum(before, 1)
    statistics = shifts**2 * before * after / np.maximum(before + after, 1) / variances
    centred = (values[split:] - means) * present[split:]
    squares = np.einsum("ij,ij->j", centred, centred)
    link = np.clip(np.einsum("ij,ij->j", centred[1:], centred[:-1]) / np.maximum(squares, 1e-9), 0.0, 0.6)
    noise = squares / np.maximum(after, 1) * (1 + link) / (1 - link) / variances
    return shifts, statistics, np.maximum(noise, 1.0)


def _likeliest_family(engine: Engine, window: int, statistics: Floats) -> Family:
    def merit(index: int) -> tuple[bool, float]:
        family = engine.layout.families[index]
        sparse, mean, dense = _limits(engine, window, family)
        members = statistics[family.members]
        ratio = max(members.max() * sparse, (members.sum() - mean) * dense)
        clear = ratio >= WORTH_PREFERRING
        return clear, ratio * PREFERENCE.get(family.aspect, 1.0) if clear else ratio

    return engine.layout.families[max(range(len(engine.layout.families)), key=merit)]


def _underlying_family(layout: Layout, family: Family, shifts: Floats, statistics: Floats) -> Family:
    """Level, where the strongest channel's level has moved far enough to account for its other scores."""
    top = family.first + int(np.argmax(statistics[family.members]))
    residual = top % layout.residuals
    if (
        family.aspect in PREFERENCE
        and shifts[top] > 0
        and abs(shifts[residual]) > 0.6 * max(shifts[top], 1.0)
    ):
        return next(other for other in layout.families if other.first <= residual < other.stop)
    return family


def _limits(engine: Engine, window: int, family: Family) -> Floats:
    index = engine.layout.families.index(family)
    return engine.arrays.limits[max(window, engine.arrays.families[index, 2]), index]


def _members(engine: Engine, window: int, family: Family, statistics: Floats) -> tuple[Ints, bool]:
    """The components to name, by Benjamini and Hochberg's rule; and whether the rest moved as well, thinly."""
    members = statistics[family.members]
    order = np.argsort(-members, kind="stable")
    rates = chdtrc(1, members[order]) * len(order) / np.arange(1, len(order) + 1)

    def count(level: float) -> int:
        return int(np.flatnonzero(rates <= level).max(initial=0)) + 1

    rest = members[order[count(FALSE_NAMING) :]]
    _, mean, dense = _limits(engine, window, family)
    thin = (rest.sum() - mean * len(rest) / len(order)) * dense > WORTH_PREFERRING
    return family.first + order[: count(0.2 if thin else FALSE_NAMING)], bool(thin)


def _interval(
    along: Floats, gains: Floats, size: int, split: int, earliest: int, latest: int
) -> tuple[int, int]:
    """The argmax law's interval, widened to any split that the likelihood ratio cannot tell from the best."""
    before, after = along[:split], along[split:]
    jump = after.mean() - before.mean()
    if jump <= 0:
        return earliest, latest
    variance = max(before.var(), after.var(), 1e-12)
    real = max(1 - size / max(gains[split], 1e-12), 0.25)  # noise adds about 1 a component to the gain
    low, high = change_interval(split, real * jump**2, 4 * jump**2 * variance, earliest, latest)
    slack = LIKELIHOOD_RATIO_95 * max(variance / jump, 1.0) / real
    near = earliest + np.flatnonzero(gains[earliest : latest + 1] >= gains[split] - slack)
    return min(low, int(near[0])), max(high, int(near[-1]))


def end_of_change(along: Floats, split: int, least: int) -> int:
    """The row where the new regime plainly gave way again, or else the number of rows. It is at least `least`."""
    inside = np.arange(1, len(along) - split + 1)
    rise = np.cumsum(along[split:] - along[:split].mean())
    gains = (np.maximum(rise, 0.0) ** 2 / (inside * (1 + inside / split)))[least - split - 1 :]
    best = int(np.argmax(gains))
    return least + best if gains[best] > 1.3 * gains[-1] else len(along)


def is_trend(series: Floats) -> bool:
    """Does a straight line explain the series better than any one step?"""
    rows = np.flatnonzero(~np.isnan(series))
    steps = np.zeros(len(series))
    scan_splits(np.ascontiguousarray(series[:, None]), np.ones(1), steps)
    centred = rows - rows.mean()
    return bool(abs(centred @ series[rows]) > sqrt(centred @ centred * steps.max()))
