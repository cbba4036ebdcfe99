"""What the modules of settings share. Each has `figures(rng, runs)`, which yields `Figure`s."""

from dataclasses import dataclass
from itertools import pairwise
from math import sqrt

import numpy as np


@dataclass(frozen=True)
class Figure:
    """One published mean, and our value of it in each simulated run."""

    setting: str
    metric: str
    samples: list[float]
    published: float
    higher_is_better: bool = True
    published_runs: int = 100

    @property
    def ours(self):
        return float(np.mean(self.samples))

    @property
    def error(self):
        """The standard error of ours less theirs, if their runs varied as ours do."""
        variance = float(np.var(self.samples))
        if set(self.samples) <= {0, 1} and 0 <= self.published <= 1:
            share = (self.ours + self.published) / 2
            variance = share * (1 - share)
        return sqrt(variance * (1 / len(self.samples) + 1 / self.published_runs))

    @property
    def verdict(self):
        lead = (self.ours - self.published) * (1 if self.higher_is_better else -1)
        return "level" if abs(lead) <= 2 * self.error else "better" if lead > 0 else "SHORT"


def covering(truth, found, n):
    """How well the found segments overlap the true ones: 1 is a perfect match."""
    ours = list(pairwise([0, *found, n]))
    return sum(
        (stop - start)
        / n
        * max((min(stop, b) - max(start, a)) / (max(stop, b) - min(start, a)) for a, b in ours)
        for start, stop in pairwise([0, *truth, n])
    )


def hausdorff(truth, found, n):
    """The largest distance from a change of either set to the other set, as a share of n."""
    if not len(found) or not len(truth):
        return float(len(found) != len(truth))
    gaps = np.abs(np.subtract.outer(found, truth))
    return max(gaps.min(axis=0).max(), gaps.min(axis=1).max()) / n
