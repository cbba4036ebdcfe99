"""Which scores a model is watched through."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from shiftwatch.kernels.jit import Ints
from shiftwatch.kernels.live.tuning import TUNING

LEVEL, SPREAD, DYNAMICS = "level", "spread", "dynamics"
COEFFICIENTS, SPIKE, MISSING = "coefficients", "spike", "missing"
OWN_ASPECTS = (LEVEL, SPREAD, DYNAMICS)
# Short sums of products are far from normal, and short sums of spread scores have no power.
SHORTEST_WINDOW = {LEVEL: 4, SPREAD: 8}
SHORTEST_PRODUCT_WINDOW = 16


@dataclass(frozen=True)
class Family:
    """Components `first` to `stop - 1`, which are tested together and get a `share` of the false alarms."""

    aspect: str
    first: int
    stop: int
    share: float

    @property
    def size(self) -> int:
        return self.stop - self.first

    @property
    def members(self) -> slice:
        return slice(self.first, self.stop)

    @property
    def shortest_window(self) -> int:
        return SHORTEST_WINDOW.get(self.aspect, SHORTEST_PRODUCT_WINDOW)


@dataclass(frozen=True, eq=False)
class Layout:
    """A residual has a level, a spread and a dynamics component. A (residual, regressor) pair has one."""

    residuals: int
    families: tuple[Family, ...]
    regressors: int = 0
    pairs: Ints = field(default_factory=lambda: np.zeros((0, 2), np.int64))

    @cached_property
    def components(self) -> int:
        return 3 * self.residuals + len(self.pairs)

    @cached_property
    def owners(self) -> Ints:
        """The residual that each component is a score of."""
        return np.concatenate([np.arange(3 * self.residuals) % self.residuals, self.pairs[:, 0]])


def own_families(residuals: int, share: float, first: int = 0, stop: int | None = None) -> tuple[Family, ...]:
    """Level, spread and dynamics of the residuals from `first` up to `stop`."""
    stop = residuals if stop is None else stop
    parts = TUNING.level_share, TUNING.spread_share, 1 - TUNING.level_share - TUNING.spread_share
    return tuple(
        Family(aspect, kind * residuals + first, kind * residuals + stop, share * part)
        for kind, (aspect, part) in enumerate(zip(OWN_ASPECTS, parts, strict=True))
    )


def with_products(
    residuals: int, regressors: int, own: tuple[Family, ...], *groups: tuple[str, float, Ints]
) -> Layout:
    """Add a family of products for each (aspect, share, pairs)."""
    families, first = list(own), 3 * residuals
    for aspect, share, pairs in groups:
        families.append(Family(aspect, first, first + len(pairs), share))
        first += len(pairs)
    return Layout(residuals, tuple(families), regressors, np.vstack([pairs for _, _, pairs in groups]))


def all_pairs(residuals: range, regressors: range) -> Ints:
    return np.stack(np.meshgrid(residuals, regressors, indexing="ij"), -1).reshape(-1, 2).astype(np.int64)
