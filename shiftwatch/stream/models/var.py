"""`model="var"`: how each channel depends on the past of them all (Owens's thesis, chapter 4)."""

import numpy as np

from shiftwatch.errors import InputError
from shiftwatch.kernels.jit import Floats
from shiftwatch.stats.lags import choose_order
from shiftwatch.stream.models.base import Moved
from shiftwatch.stream.models.fits import SPIKE
from shiftwatch.stream.models.layout import COEFFICIENTS, Layout, all_pairs, own_families, with_products
from shiftwatch.stream.models.linear import Linear
from shiftwatch.stream.models.scales import finite

MOST_REGRESSORS = 200


def order_of(series: Floats) -> int:
    return choose_order(np.where(np.abs(series) < SPIKE, series, np.nan), None, [])


class Var(Linear):
    channel_limits = (1, 50)
    option_limits = {"order": (1, 20)}  # noqa: RUF012
    own_order = None

    @property
    def fewest_rows(self) -> int:
        return 20 + (2 * len(self.names) + 1) * (self.settings.order or 1)

    def build(self) -> Layout:
        p, order = len(self.names), self.sizes.setdefault("order", self.settings.order or 1)
        if p * order > MOST_REGRESSORS:
            raise InputError(
                f"channels times order is {p * order:,}; for a VAR the limit is {MOST_REGRESSORS}"
            )
        self.allocate(p, p * order, recent=(order, p))
        pairs = all_pairs(range(p), range(p * order))
        return with_products(p, p * order, own_families(p, 0.4), (COEFFICIENTS, 0.6, pairs))

    def fit_series(self, standard: Floats) -> Floats:
        self.resize(order=self.settings.order or order_of(standard))
        return standard

    def sides(self, series: Floats) -> tuple[Floats, Floats]:
        return self.with_lags(series), series

    def describe(self, response: int, regressor: int, before: float, after: float) -> Moved:
        lag, source = divmod(regressor, len(self.names))
        unit = float(self.arrays["scale"][response]) / float(self.arrays["scale"][source])
        term = f"{self.names[source]}[t-{lag + 1}]"
        return Moved(self.names[response], finite(before * unit), finite(after * unit), term)
