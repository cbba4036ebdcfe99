"""`model="regression"`: how y depends on the channels (Owens's thesis, chapter 4)."""

from shiftwatch.kernels.jit import Floats
from shiftwatch.stream.models.base import Evidence
from shiftwatch.stream.models.layout import COEFFICIENTS, Layout, all_pairs, own_families, with_products
from shiftwatch.stream.models.linear import Linear


class Regression(Linear):
    needs_target = True
    channel_limits = (1, 200)

    @property
    def fewest_rows(self) -> int:
        return 20 + 2 * len(self.names)

    def build(self) -> Layout:
        m = len(self.names) - 1
        self.allocate(1, m)
        return with_products(1, m, own_families(1, 0.4), (COEFFICIENTS, 0.6, all_pairs(range(1), range(m))))

    def column_of(self, residual: int) -> int | None:
        return residual - 1 if residual else len(self.names) - 1

    def values_of(self, residual: int, evidence: Evidence) -> Floats:
        """y as it would be with every channel at its usual value."""
        return self.arrays["centre"][-1] + self.arrays["scale"][-1] * evidence.residuals[:, 0]
