"""`model="sparse-regression"`: y depends on a few of many channels (Cho and Owens's MOSEG, made live)."""

import numpy as np

from shiftwatch.kernels.jit import Floats
from shiftwatch.kernels.live.linear import sliding_contrast
from shiftwatch.stream.models.fits import scaled_lasso
from shiftwatch.stream.models.layout import COEFFICIENTS, Layout, all_pairs, own_families, with_products
from shiftwatch.stream.models.regression import Regression

LASSO_WINDOW = 128


class SparseRegression(Regression):
    """One more regressor joins the channels: their projection on the change that a sliding lasso suspects."""

    channel_limits = (1, 1000)

    @property
    def fewest_rows(self) -> int:
        return 40

    def build(self) -> Layout:
        m = len(self.names) - 1
        self.allocate(1, m, window=(LASSO_WINDOW, m + 1), gram=(m + 1, m), change=(2, m))
        self.arrays["seen"] = np.zeros(1, np.int64)
        each, contrast = all_pairs(range(1), range(m)), all_pairs(range(1), range(m, m + 1))
        own = own_families(1, 0.3)
        return with_products(1, m + 1, own, (COEFFICIENTS, 0.5, each), (COEFFICIENTS, 0.2, contrast))

    def solve(self, x: Floats, y: Floats) -> Floats:
        n = len(x)
        return scaled_lasso(x.T @ x / n, x.T @ y[:, 0] / n, float(np.mean(y**2)), n)[None]

    def rewind(self) -> None:
        for name in ("window", "gram", "change", "seen"):
            self.arrays[name][:] = 0

    def project(self, rows: Floats, fitted: int = 0) -> tuple[Floats, Floats]:
        residuals, x = super().project(rows, fitted)
        contrasts, kept = np.empty(len(rows)), self.arrays
        sized = residuals / max(kept["noise"][0], 1e-9)
        sliding_contrast(x, sized, kept["window"], kept["gram"], kept["change"], kept["seen"], contrasts)
        return residuals, np.column_stack([x, contrasts])

    def suspect(self, response: int, regressor: int) -> int:
        contrast = regressor == len(self.names) - 1
        return int(np.argmax(np.abs(self.arrays["change"][0]))) if contrast else regressor
