"""The options of the moving-sum methods."""

from dataclasses import dataclass, fields
from typing import Any

from shiftwatch.data.checks import choice, flag, fraction, positive, whole, wholes
from shiftwatch.errors import InputError

ESTIMATORS = ("product", "direct")
THRESHOLDS = ("analytic", "gumbel", "bootstrap")
MOST_LAGS = 100
MOST_BANDWIDTHS = 20


@dataclass(kw_only=True)
class Options:
    """See docs/mosum.md. `order` and `bandwidth` are chosen from the data when they are None."""

    order: int | None = None
    bandwidth: tuple[int, ...] | None = None
    alpha: float = 0.05
    threshold: str | float = "analytic"
    draws: int = 1000
    seed: int = 0
    estimator: str = "product"
    eta: float | None = None
    epsilon: float | None = None
    grid: float | None = None
    recursive: bool = False
    restrict: Any = None
    project: Any = False
    refine: bool = True

    def __post_init__(self) -> None:
        if self.order is not None:
            self.order = whole("order", self.order, 0, MOST_LAGS)
        if self.bandwidth is not None:
            self.bandwidth = wholes("bandwidth", self.bandwidth, 2)
            if len(self.bandwidth) > MOST_BANDWIDTHS:
                raise InputError(f"give at most {MOST_BANDWIDTHS} bandwidths, not {len(self.bandwidth)}")
        self.alpha = fraction("alpha", self.alpha)
        if isinstance(self.threshold, str):
            choice("threshold", self.threshold, THRESHOLDS)
        else:
            self.threshold = positive("threshold", self.threshold)
        self.draws, self.seed = whole("draws", self.draws, 1, 100_000), whole("seed", self.seed)
        if self.threshold == "bootstrap" and (self.draws + 1) * self.alpha < 1:
            raise InputError(
                f"{self.draws} draws are too few for alpha={self.alpha:g}: give at least 1 / alpha"
            )
        choice("estimator", self.estimator, ESTIMATORS)
        if self.eta is not None and self.epsilon is not None:
            raise InputError("eta and epsilon are two ways to pick changes from the statistic: give only one")
        for name in ("eta", "epsilon", "grid"):
            if getattr(self, name) is not None:
                setattr(self, name, fraction(name, getattr(self, name)))
        self.recursive, self.refine = flag("recursive", self.recursive), flag("refine", self.refine)


OPTIONS = tuple(field.name for field in fields(Options))
