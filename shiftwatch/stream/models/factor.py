"""`model="factor"`: a wide panel that a few factors drive, and the factors follow a VAR."""

import numpy as np

from shiftwatch.data.panel import Name
from shiftwatch.kernels.jit import Floats
from shiftwatch.stream.models.base import Evidence, Moved
from shiftwatch.stream.models.layout import COEFFICIENTS, Layout, all_pairs, own_families, with_products
from shiftwatch.stream.models.panel import LOADINGS, MOST_FACTORS, FactorPanel, factor_name
from shiftwatch.stream.models.scales import finite
from shiftwatch.stream.models.var import order_of


class Factor(FactorPanel):
    option_limits = {"order": (1, 10), "factors": (1, MOST_FACTORS)}  # noqa: RUF012
    own_order = None

    @property
    def fewest_rows(self) -> int:
        return 32 + (2 * (self.settings.factors or 3) + 1) * (self.settings.order or 1)

    def build(self) -> Layout:
        r, order = self.count, self.sizes.setdefault("order", self.settings.order or 1)
        self.allocate(r, r * order, recent=(order, r))
        k = r + self.width
        return with_products(
            k,
            r * order + r,
            own_families(k, 0.2, stop=r) + own_families(k, 0.2, first=r),
            (COEFFICIENTS, 0.3, all_pairs(range(r), range(r * order))),
            (LOADINGS, 0.3, self.loading_pairs(r * order)),
        )

    def fit_series(self, standard: Floats) -> Floats:
        factors = self.fit_factors(standard)
        self.resize(order=self.settings.order or order_of(factors))
        return factors

    def sides(self, series: Floats) -> tuple[Floats, Floats]:
        return self.with_lags(series), series

    def project(self, rows: Floats, fitted: int = 0) -> tuple[Floats, Floats]:
        factors, left = self.split(self.standardised(rows), fitted)
        shocks, lags = self.regress(factors, fitted)
        return np.hstack([shocks, left]), np.hstack([lags, factors])

    def name_of(self, residual: int) -> Name:
        return factor_name(residual) if residual < self.count else self.names[residual - self.count]

    def column_of(self, residual: int) -> int | None:
        return None if residual < self.count else residual - self.count

    def values_of(self, residual: int, evidence: Evidence) -> Floats:
        """A factor, or a channel as it would be with every factor at 0."""
        channel, kept = residual - self.count, self.arrays
        if channel < 0:
            return evidence.regressors[:, channel]
        return kept["centre"][channel] + kept["scale"][channel] * evidence.residuals[:, residual]

    def describe(self, response: int, regressor: int, before: float, after: float) -> Moved:
        if response >= self.count:
            return self.describe_loading(response, regressor, before, after)
        lag, source = divmod(regressor, self.count)
        return Moved(
            factor_name(response), finite(before), finite(after), f"{factor_name(source)}[t-{lag + 1}]"
        )
