"""Where a change lies, which scores it moved, and how surely: read from the scores of the regime's rows."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from shiftwatch.kernels.jit import Bools, Floats, Ints
from shiftwatch.kernels.splits import contrast_splits, scan_splits
from shiftwatch.stats.intervals import change_interval
from shiftwatch.stream.detect.engine import Engine
from shiftwatch.stream.detect.families import DYNAMICS, SPREAD, Family

FALSE_NAMING = 0.01
# A shift of level or coefficients also moves the spread and dynamics scores, but not the other way round.
PREFERENCE = {SPREAD: 0.25, DYNAMICS: 0.4}
RUNGS = tuple(int(2 ** (half / 2)) for half in range(3, 32))
CLEAR = 0.45
LIKELIHOOD_RATIO_95 = 7.35  # the 95% point of max(2 W(t) - |t|)
PLAINLY_STRONGER = 1.3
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
    strength: float  # where 1 is the threshold
    used: Ints  # the components that placed it, and the direction in which they moved
    direction: Floats

    def project(self, scores: Floats) -> Floats:
        return known(scores[:, self.used]) @ self.direction


class Contrast(NamedTuple):
    """For each component at one split: the shift of its mean, its statistic, and the growth of its noise."""

    shifts: Floats
    statistics: Floats
    noise: Floats


def known(scores: Floats) -> Floats:
    """With 0 for NaN."""
    return np.where(scores == scores, scores, 0.0)


def contrasts(scores: Floats, variances: Floats, splits: list[int]) -> Floats:
    """The three parts of a `Contrast`, by split and component."""
    found = np.empty((3, len(splits), scores.shape[1]))
    contrast_splits(np.ascontiguousarray(scores), variances, np.array(splits, np.int64), found)
    return found


def contrast_at(scores: Floats, variances: Floats, split: int) -> Contrast:
    return Contrast(*contrasts(scores, variances, [split])[:, 0])


def diagnose(engine: Engine, scores: Floats, window: int, earliest: int, latest: int) -> Finding:
    """From the best of a ladder of splits, alternate between the components that differ and their split."""
    variances = engine.arrays.variances[window]
    ladder = sorted({max(latest + 1 - rung, earliest) for rung in RUNGS})
    split = ladder[
        int(np.argmax(_evidence(engine, window, contrasts(scores, variances, ladder)[1]).max(axis=-1)))
    ]
    for _ in range(3):
        shifts, statistics, noise = contrast = contrast_at(scores, variances, split)
        family = _likeliest_family(engine, window, contrast)
        chosen = statistics if family.aspect == SPREAD else statistics / np.sqrt(noise)
        named, thin = _members(engine, window, family, chosen)
        used = np.arange(family.first, family.stop) if thin else named
        gains = np.zeros(len(scores))
        scan_splits(scores.take(used, axis=1), 1 / variances[used], gains)
        # Splits within a gap tie, and the last of them is the first row that shows the new regime.
        last, split = split, latest - int(np.argmax(gains[earliest : latest + 1][::-1]))
        if split == last:
            break
    along = known(scores[:, used]) @ (shifts[used] / variances[used])
    moved = statistics > MOVED
    moved[used] = True
    interval = _interval(along, gains, len(used), split, earliest, latest)
    strength = float(_evidence(engine, window, statistics).max())
    return Finding(
        split, len(scores), interval, family, named, statistics, moved, strength, used, shifts[used]
    )


def _evidence(engine: Engine, window: int, statistics: Floats) -> Floats:
    """Each family's larger statistic, sparse or dense, over its threshold."""
    families = engine.arrays.families
    sparse, mean, dense = engine.arrays.limits[np.maximum(window, families[:, 2]), np.arange(len(families))].T
    # Every second piece is a family. The last column lets one end with the components.
    edges, padded = families[:, :2].ravel(), np.concatenate([statistics, statistics[..., :1]], axis=-1)
    largest, total = (how.reduceat(padded, edges, axis=-1)[..., ::2] for how in (np.maximum, np.add))
    return np.asarray(np.maximum(largest * sparse, (total - mean) * dense))


def _likeliest_family(engine: Engine, window: int, contrast: Contrast) -> Family:
    families, ratios = engine.layout.families, _evidence(engine, window, contrast.statistics / contrast.noise)
    merits = [
        (True, ratio * PREFERENCE.get(family.aspect, 1.0)) if ratio >= CLEAR else (False, ratio)
        for family, ratio in zip(families, ratios.tolist(), strict=True)
    ]
    family = families[merits.index(max(merits))]
    top = family.first + int(np.argmax(contrast.statistics[family.members]))
    residual, shifts = top % engine.layout.residuals, contrast.shifts
    if (
        family.aspect in PREFERENCE
        and shifts[top] > 0
        and abs(shifts[residual]) > max(0.6 * shifts[top], 1.0)
    ):
        # The channel's level has moved far enough to account for its other scores.
        return next(other for other in families if other.first <= residual < other.stop)
    return family


def _limits(engine: Engine, window: int, family: Family) -> Floats:
    index = engine.layout.families.index(family)
    return engine.arrays.limits[max(window, engine.arrays.families[index, 2]), index]


def _members(engine: Engine, window: int, family: Family, statistics: Floats) -> tuple[Ints, bool]:
    """The components to name, by Benjamini and Hochberg's rule; and whether the rest moved too."""
    members = statistics[family.members]
    order = np.argsort(-members, kind="stable")
    rates = chdtrc(1, members[order]) * len(order) / np.arange(1, len(order) + 1)

    def count(level: float) -> int:
        return int(np.flatnonzero(rates <= level).max(initial=0)) + 1

    rest = members[order[count(FALSE_NAMING) :]]
    _, mean, dense = _limits(engine, window, family)
    thin = (rest.sum() - mean * len(rest) / len(order)) * dense > CLEAR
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
    """The row, from `least` on, where the new regime plainly gave way again; or else the number of rows."""
    inside = np.arange(1, len(along) - split + 1)
    rise = np.cumsum(along[split:] - along[:split].mean())
    gains = (np.maximum(rise, 0.0) ** 2 / (inside * (1 + inside / split)))[least - split - 1 :]
    best = int(np.argmax(gains))
    return least + best if gains[best] > PLAINLY_STRONGER * gains[-1] else len(along)
