"""The options of `network`, checked against the size of the data."""

from dataclasses import dataclass

from shiftwatch.batch.fnets.adjustment import CRITERIA
from shiftwatch.data.checks import choice, flag, fraction, positive, whole
from shiftwatch.errors import InputError

FEWEST_ROWS = 40
MOST_CHANNELS = 1000
MOST_REGRESSORS = 4000
MOST_BANDWIDTH = 200


def most_factors(rows: int, channels: int, folds: int) -> int:
    return min(channels - 1, rows // folds // 4)


@dataclass(frozen=True, kw_only=True)
class Options:
    """As in `network`. None stands for a choice that is left to the data."""

    factors: int | str | None = None
    factor_model: str | None = None
    bandwidth: int | None = None
    order: int | None = None
    penalty: float | None = None
    solver: str = "lasso"
    tuning: str = "cv"
    folds: int = 1
    precision: str = "clime"
    eta: float | None = None
    threshold: bool = True
    alpha: float = 0.05
    standardise: bool | None = None

    def check(self, rows: int, channels: int) -> None:
        if not 2 <= channels <= MOST_CHANNELS:
            raise InputError(f"a network needs 2 to {MOST_CHANNELS:,} channels, not {channels:,}")
        if rows < FEWEST_ROWS:
            raise InputError(f"a network needs at least {FEWEST_ROWS} rows, not {rows}")
        half = rows // whole("folds", self.folds, 1, rows // FEWEST_ROWS) // 2
        if isinstance(self.factors, str):
            choice("factors", self.factors, CRITERIA)
        elif self.factors is not None:
            whole("factors", self.factors, 0, most_factors(rows, channels, self.folds))
        if self.factor_model is not None:
            choice("factor_model", self.factor_model, ("dynamic", "static"))
        if self.bandwidth is not None:
            whole("bandwidth", self.bandwidth, 2, min(rows // 4, MOST_BANDWIDTH))
            if self.factor_model == "static":
                raise InputError("bandwidth belongs to the dynamic factor model, not the static one")
        if self.order is not None:
            whole("order", self.order, 1, min(half // 4, MOST_REGRESSORS // channels))
        if self.penalty is not None:
            positive("penalty", self.penalty)
        if self.eta is not None:
            fraction("eta", self.eta)
        if positive("alpha", self.alpha) > 1:
            raise InputError(f"alpha must be 1 at most, not {self.alpha}")
        if self.standardise is not None:
            flag("standardise", self.standardise)
        flag("threshold", self.threshold)
        choice("solver", self.solver, ("lasso", "dantzig"))
        choice("tuning", self.tuning, ("cv", "ebic"))
        choice("precision", self.precision, ("clime", "adaptive-clime"))
