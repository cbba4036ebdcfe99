"""How high the statistic must go, so that a series with no change shows one with probability alpha."""

from functools import lru_cache
from math import ceil, lgamma, log, log1p, sqrt

import numpy as np
from scipy.special import betaincinv, chdtrc

from shiftwatch.batch.mosum.model import Model, build_model
from shiftwatch.batch.mosum.scan import Scanner
from shiftwatch.kernels.autoregression import run_var
from shiftwatch.parallel import parallel_map
from shiftwatch.stats.design import Floats
from shiftwatch.stats.lags import largest_root, stabilised
from shiftwatch.stats.thresholds import crossing_rate, level_for

BURN_IN = 100
# Fits to a series that wanders for longer than a window differ by this much more than chi-square says.
WANDERING = 0.6


def thresholds(model: Model, scanner: Scanner, bandwidths: tuple[int, ...], is_var: bool) -> list[float]:
    """One for each bandwidth. Together they keep to alpha."""
    options, n, d = scanner.options, len(model.rows), model.freedom
    if not isinstance(options.threshold, str):
        return [options.threshold] * len(bandwidths)
    if options.threshold == "gumbel":
        return [gumbel_threshold(n, bandwidth, d, options.alpha) for bandwidth in bandwidths]
    levels = [analytic_level(n, bandwidth, d, options.alpha / len(bandwidths)) for bandwidth in bandwidths]
    if options.estimator == "direct":
        levels = [_hotelling(q, d, 2 * bandwidth) for q, bandwidth in zip(levels, bandwidths, strict=True)]
    analytic = np.sqrt(levels)
    if scanner.wald:  # each window's fit makes its residuals too small
        p, rows = model.free.shape[1], 2 * np.array(bandwidths)
        analytic *= np.sqrt(rows / (rows - 2 * d / p - p - 1))
    if options.threshold == "bootstrap":
        analytic *= _bootstrap_factor(model, scanner, bandwidths, analytic, is_var)
    return analytic.tolist()


def confirming_levels(
    model: Model, scanner: Scanner, heights: dict[int, float], is_var: bool
) -> dict[int, float]:
    """The likelihood ratio that a peak of each bandwidth must reach, to be kept."""
    n, alpha, memory = len(model.rows), scanner.options.alpha / len(heights), 0.0
    if scanner.wald and is_var and model.order:
        memory = min(largest_root(_slopes(model)), 1.0)
    return {
        g: min(height**2, analytic_level(n, g, model.freedom, alpha)) * (1 + WANDERING * memory ** (g / 2))
        for g, height in heights.items()
    }


@lru_cache(maxsize=256)
def analytic_level(n: int, bandwidth: int, freedom: int, alpha: float) -> float:
    """The squared threshold: the statistic starts above it, or crosses it later, with probability alpha."""

    def expected_crossings(level: float) -> float:
        rate = crossing_rate(level, freedom, bandwidth, roughness=3)
        return float(chdtrc(freedom, level)) + (n - 2 * bandwidth) * rate

    return level_for(expected_crossings, -log1p(-alpha), freedom)


def gumbel_threshold(n: int, bandwidth: int, freedom: int, alpha: float) -> float:
    """(4.11) with (4.15), as the thesis prints them. It is far too low beyond about ten coefficients."""
    quantile, span = -log(-log1p(-alpha) / 2), log(n / bandwidth)
    shift = 2 * span + freedom / 2 * log(span) - log(2 / 3) - lgamma(freedom / 2)
    return max((shift + quantile) / sqrt(2 * span), sqrt(2 * log(n)) + quantile / sqrt(2 * log(n)))


def _hotelling(level: float, freedom: int, rows: int) -> float:
    """The level that is as rare as a chi-square one, when the covariance is estimated from `rows` rows."""
    tail = max(float(chdtrc(freedom, level)), 1e-300)
    return rows * (1 / float(betaincinv((rows - 1 - freedom) / 2, freedom / 2, tail)) - 1)


def _bootstrap_factor(
    model: Model, scanner: Scanner, bandwidths: tuple[int, ...], analytic: Floats, is_var: bool
) -> float:
    """How far the analytic thresholds must move to keep to alpha on Gaussian series from the whole fit."""
    options, (m, p) = scanner.options, model.free.shape
    residuals = model.rows[:, m:]
    strengths, axes = np.linalg.eigh(residuals.T @ residuals / (len(residuals) - m))
    colour = (axes * np.sqrt(np.maximum(strengths, 0.0))).T

    def highest(draw: int) -> float:
        shocks = np.random.default_rng([options.seed, draw]).standard_normal((BURN_IN + len(residuals), p))
        shocks = shocks @ colour
        null = _simulated_var(model, shocks) if is_var else model.with_responses(shocks[BURN_IN:])
        peaks = [scanner.statistic(null.rows, null.free, g, scanner.step(g)).max() for g in bandwidths]
        return float(np.max(peaks / analytic))

    maxima = sorted(parallel_map(highest, range(options.draws), "Bootstrap"))
    return maxima[min(ceil((1 - options.alpha) * (options.draws + 1)), options.draws) - 1] or 1.0


def _simulated_var(model: Model, shocks: Floats) -> Model:
    run_var(np.ascontiguousarray(stabilised(_slopes(model))), shocks)
    masks = _in_full(model, model.fitted), _in_full(model, model.free)
    return build_model(shocks[BURN_IN - model.order :], None, model.order, *masks)


def _slopes(model: Model) -> Floats:
    return _in_full(model, model.coefficients)[1:].T


def _in_full(model: Model, table: np.ndarray) -> np.ndarray:
    """A VAR's table of regressors x responses, with zeros for the regressors that were dropped."""
    full = np.zeros((1 + table.shape[1] * model.order, table.shape[1]), table.dtype)
    full[model.columns] = table
    return full
