"""Where a change lies, which scores it moved, and how surely: read from the scores of the regime's rows."""

from functools import cache
from typing import NamedTuple

import numpy as np

from shiftwatch.kernels.diagnosis import PARTS, RANK, SHIFT, STATISTIC, WEIGHT, locate, mark_owners
from shiftwatch.kernels.jit import Bools, Floats, Ints
from shiftwatch.kernels.moments import mean_and_variance
from shiftwatch.kernels.splits import span_above, strongest_stop
from shiftwatch.stats.intervals import LIKELIHOOD_RATIO_95, change_interval
from shiftwatch.stream.detect.engine import Engine
from shiftwatch.stream.detect.families import DYNAMICS, SPREAD, Family, Layout
from shiftwatch.stream.refine.columns import project, totals_of

# A shift of level or coefficients also moves the spread and dynamics scores, but not the other way round.
PREFERENCE = {SPREAD: 0.25, DYNAMICS: 0.4}
PLAINLY_STRONGER = 1.3
MOVED = 7.0  # a statistic that about 1 in 100 unmoved components reach


class Finding(NamedTuple):
    """Rows count from the first row of the scores. The new regime was seen from `split` up to `stop`."""

    split: int
    stop: int
    family: Family
    strength: float  # where 1 is the threshold
    contrast: Floats  # part x component, as in `kernels.diagnosis`
    used: Ints  # the components that placed it
    discoveries: int  # so many of them, at the start, are to be named
    earliest: int
    gains: Floats  # of each split from `earliest` on

    @property
    def named(self) -> list[int]:
        """Components, strongest first."""
        return sorted(self.used[: self.discoveries].tolist(), key=self.contrast[RANK].item, reverse=True)

    def statistic(self, component: int) -> float:
        return self.contrast.item(STATISTIC, component)

    def project(self, scores: Floats) -> Floats:
        """Along the direction in which the `used` components moved."""
        return project(scores, self.used, self.contrast[SHIFT])

    def changed(self, layout: Layout) -> Bools:
        """The residuals with a score, of any family, that may have moved."""
        changed = np.zeros(layout.residuals, bool)
        mark_owners(self.contrast[STATISTIC], MOVED, self.used, layout.owners, changed)
        return changed


def diagnose(engine: Engine, scores: Floats, window: int, earliest: int, latest: int) -> Finding:
    """The best split from `earliest` to `latest`, both included."""
    arrays, layout, (n, d) = engine.arrays, engine.layout, scores.shape
    contrast, used, gains = (
        np.empty((PARTS, d)),
        np.empty(d, np.int64),
        np.empty(min(latest + 1, n) - earliest),
    )
    split, f, strength, named, placing = locate(
        scores,
        totals_of(scores),
        arrays.variances[window],
        arrays.families,
        arrays.limits,
        window,
        _preferences(*[family.aspect for family in layout.families]),
        layout.residuals,
        earliest,
        contrast,
        used,
        gains,
    )
    return Finding(split, n, layout.families[f], strength, contrast, used[:placing], named, earliest, gains)


@cache
def _preferences(*aspects: str) -> Floats:
    return np.array([PREFERENCE.get(aspect, 1.0) for aspect in aspects])


def interval_of(finding: Finding, scores: Floats) -> tuple[int, int]:
    """The argmax law's interval, widened to any split that the likelihood ratio cannot tell from the best."""
    split, used, gains, earliest = finding.split, finding.used, finding.gains, finding.earliest
    along, latest = project(scores, used, finding.contrast[WEIGHT]), earliest + len(gains) - 1
    before, old_variance = mean_and_variance(along[:split])
    after, new_variance = mean_and_variance(along[split : finding.stop])
    if (jump := after - before) <= 0:
        return earliest, latest
    variance, gain = max(old_variance, new_variance, 1e-12), gains.item(split - earliest)
    real = max(1 - len(used) / max(gain, 1e-12), 0.25)  # noise adds about 1 a component to the gain
    low, high = change_interval(split, real * jump**2, 4 * jump**2 * variance, earliest, latest)
    first, last = span_above(gains, gain - LIKELIHOOD_RATIO_95 * max(variance / jump, 1.0) / real)
    return min(low, earliest + first), max(high, earliest + last)


def end_of_change(finding: Finding, scores: Floats) -> int:
    """The row, from the finding's stop on, where the new regime plainly gave way; or else the last stop."""
    along = finding.project(scores)
    usual = mean_and_variance(along[: finding.split])[0]
    stop, most, whole = strongest_stop(along, usual, finding.split, finding.stop)
    return stop if most > PLAINLY_STRONGER * whole else len(along)
