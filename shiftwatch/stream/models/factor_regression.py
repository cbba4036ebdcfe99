"""`model="factor-regression"`: how y depends on the factors of a wide panel."""

import numpy as np

from shiftwatch.kernels.jit import Floats
from shiftwatch.kernels.live.predictor import LAGS
from shiftwatch.stream.models.base import Evidence, Moved
from shiftwatch.stream.models.layout import COEFFICIENTS, Layout, all_pairs, own_families, with_products
from shiftwatch.stream.models.panel import LOADINGS, MOST_FACTORS, FactorPanel, factor_name
from shiftwatch.stream.models.regression import Regression
from shiftwatch.stream.models.scales import finite


class FactorRegression(FactorPanel, Regression):
    option_limits = {"order": (0, LAGS), "factors": (1, MOST_FACTORS)}  # noqa: RUF012

    @property
    def fewest_rows(self) -> int:
        return 32 + 2 * (self.settings.factors or 4)

    def build(self) -> Layout:
        r, k = self.count, 1 + self.width
        self.allocate(1, r)
        return with_products(
            k,
            r,
            own_families(k, 0.3, stop=1),
            (COEFFICIENTS, 0.4, all_pairs(range(1), range(r))),
            (LOADINGS, 0.3, self.loading_pairs(0)),
        )

    def fit_series(self, standard: Floats) -> Floats:
        return np.hstack([self.fit_factors(standard), standard[:, -1:]])

    def project(self, rows: Floats, fitted: int = 0) -> tuple[Floats, Floats]:
        standard = self.standardised(rows)
        factors, left = self.split(standard, fitted)
        residuals, factors = self.regress(np.hstack([factors, standard[:, -1:]]), fitted)
        return np.hstack([residuals, left]), factors

    def values_of(self, residual: int, evidence: Evidence) -> Floats:
        """y, or a channel, as it would be with every factor at 0."""
        column, kept = self.column_of(residual), self.arrays
        return kept["centre"][column] + kept["scale"][column] * evidence.residuals[:, residual]

    def describe(self, response: int, regressor: int, before: float, after: float) -> Moved:
        if response > 0:
            return self.describe_loading(response, regressor, before, after)
        unit = float(self.arrays["scale"][-1])
        return Moved(factor_name(regressor), finite(before * unit), finite(after * unit))
