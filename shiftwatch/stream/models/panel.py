"""What the factor models share: factors by online PCA, and a watch on their loadings (thesis, chapter 5)."""

from math import sqrt

import numpy as np
from scipy.special import fdtrc

from shiftwatch.errors import InputError
from shiftwatch.kernels.jit import Floats, Ints
from shiftwatch.kernels.live.pca import CLIP, track_factors
from shiftwatch.stats.design import least_squares
from shiftwatch.stats.factors import resolve_factors
from shiftwatch.stream.models.base import Evidence, Moved
from shiftwatch.stream.models.fits import SPIKE
from shiftwatch.stream.models.layout import all_pairs
from shiftwatch.stream.models.linear import MOST_EQUATIONS, Linear, enlarge_fitted
from shiftwatch.stream.models.scales import finite, robust_scale

LOADINGS = "loadings"
MOST_FACTORS = 10
COUNTING_SIZE = 256  # rows and channels that the number of factors is read from
ROBUST_STEPS, FALSE_NAMING = 12, 0.01
SPARE_AXES, POWER_STEPS = 5, 6


def factor_name(index: int) -> str:
    return f"factor {index + 1}"


class FactorPanel(Linear):
    """Residuals are the linear model's, then the channels' own parts. Regressors end with the factors.

    Factors have unit variance where they were fitted, so a loading is in its channel's units.
    """

    aspects = (*Linear.aspects, LOADINGS)
    channel_limits = (3, 2000)
    patience = 0

    @property
    def width(self) -> int:
        return len(self.names) - self.needs_target

    @property
    def count(self) -> int:
        return self.sizes.setdefault("factors", self.settings.factors or 1)

    def allocate(self, responses: int, regressors: int, **others: tuple[int, ...]) -> None:
        r, p = self.count, self.width
        if not 0 < r < p:
            raise InputError(f"{r} factors need more than {p} channels")
        axes = {"fitted_axes": (r, p), "axes": (r, p), "precision": (r, r), "flattery": (r, r), "sizes": (r,)}
        super().allocate(responses, regressors, rows=(2,), **axes, **others)

    def loading_pairs(self, first_regressor: int) -> Ints:
        first = len(self.arrays["weights"])
        return all_pairs(
            range(first, first + self.width), range(first_regressor, first_regressor + self.count)
        )

    def fit_factors(self, standard: Floats) -> Floats:
        """Fit the axes, turned to match the last ones as well as they can, and return the rows' factors."""
        centred = np.nan_to_num(standard[:, : self.width]).clip(-CLIP, CLIP)
        centred -= centred.mean(axis=0)
        centred[np.abs(centred) < 1e-100] = 0.0  # its squares would be lost
        n, p = centred.shape
        previous = self.arrays["fitted_axes"]
        if self.settings.factors is None and (n <= 2 * COUNTING_SIZE or not previous.any()):
            sample = centred[-COUNTING_SIZE:, :: -(-p // COUNTING_SIZE)]
            self.resize(factors=min(resolve_factors(sample, None), MOST_FACTORS, p - 1))
        r, kept = self.count, self.arrays
        strengths, axes = _leading_axes(centred, r)
        overlap = np.diag(np.sign(axes.sum(axis=1)) * 1e-6 + 1e-9)  # at first, loadings are mostly positive
        overlap[: len(previous)] += previous[:r] @ axes.T
        left, _, right = np.linalg.svd(overlap)
        turn = left @ right
        noise = max((np.vdot(centred, centred) / n - strengths.sum()) / (p - r), 1e-12)
        strengths = np.maximum(strengths, max(noise, 1e-6))
        kept["fitted_axes"][:] = turn @ axes
        kept["precision"][:] = turn / strengths @ turn.T
        kept["flattery"][:] = turn * _factor_shrinkage(strengths / noise, (p - r) / n) @ turn.T
        kept["sizes"][:] = np.sqrt(turn**2 @ strengths)
        kept["rows"][1] = n
        self.rewind()
        return self.split(standard, n)[0]

    def rewind(self) -> None:
        super().rewind()
        self.arrays["axes"][:], self.arrays["rows"][0] = self.arrays["fitted_axes"], self.arrays["rows"][1]

    def split(self, standard: Floats, fitted: int) -> tuple[Floats, Floats]:
        """The factors and idiosyncratic parts of the next rows."""
        panel, kept = np.ascontiguousarray(standard[:, : self.width]), self.arrays
        factors, left = np.empty((len(panel), self.count)), np.empty_like(panel)
        axes = kept["fitted_axes"], kept["axes"]
        track_factors(panel, *axes, kept["precision"], kept["rows"], max(fitted, 0), factors, left)
        if fitted > 0:
            middle = robust_scale(factors[:fitted])[0]
            factors[:fitted] = middle + (factors[:fitted] - middle) @ kept["flattery"]
            enlarge_fitted(left[:fitted], self.count)
        return factors / kept["sizes"], left

    def units(self) -> Floats:
        scales = self.arrays["scale"]
        return np.append(scales[-1:] if self.needs_target else np.ones(self.count), scales[: self.width])

    def design(self, response: int, evidence: Evidence) -> Floats:
        if response < len(self.arrays["weights"]):
            return super().design(response, evidence)
        return evidence.regressors[:, -self.count :]

    def suspect(self, response: int, regressor: int) -> int:
        loading = response >= len(self.arrays["weights"])
        return regressor - (self.layout.regressors - self.count) * loading

    def weight(self, response: int, column: int) -> float:
        channel, kept = response - len(self.arrays["weights"]), self.arrays
        if channel < 0:
            return super().weight(response, column)
        return float(kept["fitted_axes"][column, channel] * kept["sizes"][column])

    def explain(self, pairs: Ints, evidence: Evidence, split: int) -> list[Moved]:
        """A channel whose loading changes bends the estimated factors, so all loadings seem to move with it.

        That common part is a linear map of the old loadings. It is fitted robustly, and taken out.
        """
        first, kept = len(self.arrays["weights"]), self.arrays
        factors, own = evidence.regressors[split:, -self.count :], evidence.residuals[split:, first:]
        if pairs[0, 0] < first or len(factors) < self.count + 6 or self.width < 2 * self.count + 2:
            return super().explain(pairs, evidence, split)
        factors, own = (np.nan_to_num(side).clip(-SPIKE, SPIKE) for side in (factors, own))
        factors, own = factors - factors.mean(axis=0), own - own.mean(axis=0)
        old, shifts = kept["fitted_axes"].T * kept["sizes"], least_squares(factors, own)
        noise = np.maximum(((own - factors @ shifts.T) ** 2).sum(axis=0) / (len(own) - self.count - 1), 1e-12)
        weights, gram = 1 / np.sqrt(noise), factors.T @ factors
        for _ in range(ROBUST_STEPS):
            bend = least_squares(old * weights[:, None], shifts * weights[:, None]).T
            excess = shifts - old @ bend
            statistics = np.einsum("ij,jk,ik->i", excess, gram, excess) / noise
            weights = 1 / np.sqrt(noise * (1 + statistics / (self.count + 2)))  # Cauchy's
        new = old + excess @ np.linalg.pinv(np.eye(self.count) + bend)
        order = np.argsort(-statistics, kind="stable")[:MOST_EQUATIONS]
        rates = fdtrc(self.count, len(own) - self.count - 1, statistics[order] / self.count) * self.width
        named = order[: max(np.count_nonzero(rates <= FALSE_NAMING * np.arange(1, len(order) + 1)), 1)]
        terms = np.abs(excess).argmax(axis=1)
        return [
            self.describe_loading(first + j, int(terms[j]), old[j, terms[j]], new[j, terms[j]])
            for j in named.tolist()
        ]

    def describe_loading(self, response: int, factor: int, before: float, after: float) -> Moved:
        channel = response - len(self.arrays["weights"])
        unit = float(self.arrays["scale"][channel])
        return Moved(self.names[channel], finite(before * unit), finite(after * unit), factor_name(factor))


def _leading_axes(centred: Floats, count: int) -> tuple[Floats, Floats]:
    """The largest eigenvalues and their axes, by subspace iteration: a full decomposition costs p^3."""
    n, p = centred.shape
    basis = np.random.default_rng(0).standard_normal((p, min(count + SPARE_AXES, p)))
    for _ in range(POWER_STEPS):
        basis = np.linalg.qr(centred.T @ (centred @ basis))[0]
    projected = centred @ basis
    strengths, turn = np.linalg.eigh(projected.T @ projected / n)
    return strengths[::-1][:count], (basis @ turn[:, ::-1][:, :count]).T


def _factor_shrinkage(strengths: Floats, shape: float) -> Floats:
    """The size of a factor in new rows over that in the fitted ones, by the spiked covariance model."""
    seen = np.maximum(strengths, (1 + sqrt(shape)) ** 2)
    middle = (seen - 1 - shape) / 2
    spike = middle + np.sqrt(np.maximum(middle**2 - shape, 0.0))
    return np.sqrt((1 + (spike**2 - shape) / (spike + shape)) / strengths)
