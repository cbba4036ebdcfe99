"""`model="graph"`: how each channel depends on the others in the same row.

The product of two channels' residuals is the score of their entry in the precision matrix.
"""

import numpy as np

from shiftwatch.kernels.jit import Floats, Ints
from shiftwatch.stats.design import least_squares
from shiftwatch.stream.models.base import Evidence, Moved
from shiftwatch.stream.models.fits import SPIKE, scaled_lasso
from shiftwatch.stream.models.layout import OWN_ASPECTS, Layout, own_families, with_products
from shiftwatch.stream.models.linear import Linear
from shiftwatch.stream.models.scales import finite

DEPENDENCE = "dependence"


class Graph(Linear):
    aspects = (*OWN_ASPECTS, DEPENDENCE)
    channel_limits = (2, 100)

    @property
    def fewest_rows(self) -> int:
        return max(32, len(self.names))

    def build(self) -> Layout:
        p = len(self.names)
        self.allocate(p, p)
        # By name, so that the order of a dict's keys is no matter.
        order = np.array(sorted(range(p), key=self._rank))
        pairs = order[np.column_stack(np.triu_indices(p, 1))]
        return with_products(p, p, own_families(p, 0.3), (DEPENDENCE, 0.7, pairs))

    def _rank(self, channel: int) -> tuple[bool, str | int]:
        return isinstance(self.names[channel], str), self.names[channel]

    def sides(self, series: Floats) -> tuple[Floats, Floats]:
        return series, series

    def solve(self, x: Floats, y: Floats) -> Floats:
        gram = x.T @ x / len(x)
        return np.array([scaled_lasso(gram, gram[j], gram[j, j], len(x), barred=j) for j in range(len(gram))])

    def project(self, rows: Floats, fitted: int = 0) -> tuple[Floats, Floats]:
        residuals = super().project(rows, fitted)[0]
        return residuals, residuals

    def design(self, response: int, evidence: Evidence) -> Floats:
        others = self.standardised(evidence.rows)
        others[:, response] = 0.0
        return others

    def losses(self, pairs: Ints, evidence: Evidence, split: int) -> Floats | None:
        return super().losses(_both_ways(pairs), evidence, split)

    def explain(self, pairs: Ints, evidence: Evidence, split: int) -> list[Moved]:
        """Edges, with their partial correlations."""
        gains: dict[tuple[int, ...], float] = {}
        for node, shift in self.shifts(_both_ways(pairs), evidence, split):
            for other, gain in zip(shift.terms, shift.gains, strict=True):
                edge = tuple(sorted((node, other), key=self._rank))
                gains[edge] = gains.get(edge, 0.0) + gain
        edges = sorted((edge for edge in gains if gains[edge] > 0), key=lambda edge: -gains[edge])
        series = self.standardised(evidence.rows)
        return [
            Moved(
                f"{self.names[a]}~{self.names[b]}",
                self._partial_correlation(series[:split], a, b),
                self._partial_correlation(series[split:], a, b),
            )
            for a, b in edges or [tuple(pairs[0])]
        ]

    def _partial_correlation(self, series: Floats, a: int, b: int) -> float | None:
        """Given the strongest neighbours of both, as many as the rows can bear."""
        series = series[(np.abs(series[:, [a, b]]) < SPIKE).all(axis=1)]
        if len(series) < 4:
            return None
        series = np.nan_to_num(series).clip(-SPIKE, SPIKE)
        series -= series.mean(axis=0)
        strength = np.abs(self.arrays["weights"][[a, b]]).sum(axis=0)
        strength[[a, b]] = 0.0
        given = np.argsort(-strength, kind="stable")[: min(np.count_nonzero(strength), len(series) // 4)]
        ends = series[:, [a, b]]
        if len(given):
            ends = ends - series[:, given] @ least_squares(series[:, given], ends).T
        size = np.sqrt((ends**2).sum(axis=0).prod())
        return finite(ends[:, 0] @ ends[:, 1] / size) if size > 1e-12 else None


def _both_ways(pairs: Ints) -> Ints:
    return np.stack([pairs, pairs[:, ::-1]], axis=1).reshape(-1, 2)
