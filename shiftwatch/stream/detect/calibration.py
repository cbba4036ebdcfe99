"""Thresholds that spend the false-alarm budget."""

from contextlib import nullcontext
from functools import lru_cache, partial
from math import floor, fsum, hypot, log2, sqrt

import numpy as np

from shiftwatch.kernels.jit import Floats
from shiftwatch.kernels.live.channel import LEAN_GAIN
from shiftwatch.kernels.live.laws import standardise
from shiftwatch.kernels.live.memory import STEPS, Arrays
from shiftwatch.parallel import serial_blas
from shiftwatch.stats.cycles.shape import lag_one
from shiftwatch.stats.thresholds import crossing_rate, level_for
from shiftwatch.stream.detect.families import SPREAD, Family, Layout

# Neighbouring windows cross together, so their rates add up to more than the rate of alarms.
OVERLAP = 3.0
SMALL_PRODUCT = 4096
FEWEST_SHARING = 8
CORRELATION_ROWS = 512
SURGE_DEVIATIONS = 6.0


@lru_cache(maxsize=4096)
def thresholds(windows: tuple[int, ...], rate: float, freedom: float) -> Floats:
    """For each window, the level that its chi-square statistic crosses at an equal part of `rate`."""
    rates = (partial(crossing_rate, freedom=freedom, window=w, step=w // STEPS) for w in windows)
    return np.array([level_for(crossings, rate / len(windows), freedom) for crossings in rates])


def set_caps(arrays: Arrays, layout: Layout, *, is_shared: bool) -> None:
    """One wild row must not look like a small shift in every channel.

    Where channels share their volatility, no row is left wilder than usual, and only the differences
    between their spreads are summed. The runs still hear all of them grow wild.
    """
    for f, family in enumerate(layout.families):
        distinct = (
            len(np.unique(layout.owners[family.members])) if family.size > layout.residuals else family.size
        )
        leans = LEAN_GAIN**2 if family.first >= 3 * layout.residuals else 1.0
        arrays.caps[f] = leans * family.size * (1 + 5 * sqrt(2 / distinct) + 10 / distinct)
        if is_shared and distinct >= FEWEST_SHARING:
            arrays.caps[f] = (
                -1.0 if family.aspect == SPREAD else leans * family.size * (1 + sqrt(2 / distinct))
            )


def shares_volatility(layout: Layout, scores: Floats, so_far: int) -> bool:
    """Does the channels' mean spread score linger? A short regime is taken to be as the last."""
    family = max((f for f in layout.families if f.aspect == SPREAD), key=lambda f: f.size)
    if family.size < FEWEST_SHARING or len(scores) < 64 + 192 * so_far:
        return bool(so_far)
    means = np.nan_to_num(scores[:, family.members]).sum(axis=1)
    return lag_one(means - means.mean()) > (0.1 if so_far else 0.15 + 3 / sqrt(len(means)))


def set_sparse_limits(arrays: Arrays, layout: Layout, budget: float) -> None:
    """And the false alarms a row that each test may raise, which its record needs to know."""
    windows = tuple(arrays.windows.tolist())
    for f, family in enumerate(layout.families):
        used, rate = windows[arrays.families[f, 2] :], rate_of_test(family, budget)
        arrays.limits[-len(used) :, f, 0] = 1 / thresholds(used, rate / family.size, 1.0)
        arrays.rates[f] = (
            rate / len(used) / family.size,
            rate / len(used),
            family.share / family.size / budget,
        )


def measure_laws(arrays: Arrays, layout: Layout, scores: Floats) -> None:
    for f, family in enumerate(layout.families):
        if family.size > 1:
            arrays.laws[f] = joint_law(scores[-CORRELATION_ROWS:], family)


def set_dense_limits(arrays: Arrays, layout: Layout, budget: float, lasting: Floats) -> None:
    """`lasting` is the memory of each component's regressor."""
    for f, (family, (scale, freedom, surging)) in enumerate(
        zip(layout.families, arrays.laws.tolist(), strict=True)
    ):
        if family.size > 1:
            windows = tuple(arrays.windows.tolist()[arrays.families[f, 2] :])
            levels = thresholds(windows, rate_of_test(family, budget), freedom).tolist()
            memory = fsum(lasting[family.members].tolist()) / family.size
            arrays.dense_limits[-len(windows) :, f] = [
                1
                / hypot(scale * (level - freedom), SURGE_DEVIATIONS * sqrt(surging * min(memory / window, 1)))
                for level, window in zip(levels, windows, strict=True)
            ]


def rate_of_test(family: Family, budget: float) -> float:
    """A family of several components splits its share between the sparse and the dense test."""
    return OVERLAP * family.share / budget / min(family.size, 2)


def joint_law(scores: Floats, family: Family) -> tuple[float, float, float]:
    """The scale and freedom of a chi-square that varies as the sum of the components' statistics does.

    It has the sum's variance, and the tail of its strongest principal component. Nothing is inverted,
    so duplicated channels, and more channels than rows, do no harm. The third number is the variance of
    a row's sum of squares beyond that of normal scores, which is large where they share their volatility.
    """
    units = np.empty((len(scores), family.size))
    active, varying, seen, energy_variance = standardise(scores, family.first, units)
    rows = max(seen - 1, 1)
    # BLAS keeps a small product to one thread by itself.
    with serial_blas() if units.size > SMALL_PRODUCT else nullcontext():
        product = units.T @ units if family.size <= len(units) else units @ units.T
        shared = max(float(np.vdot(product, product)) - varying - varying * (varying - 1) / rows, 0.0)
        squares, top = max(active, 1) + shared, 1.0
        if shared > 4 * varying / rows:
            # Noise lifts the largest eigenvalue, by a known amount (Baik and Silverstein).
            middle = (np.linalg.eigvalsh(product).item(-1) + 1 - varying / rows) / 2
            top = middle + sqrt(max(middle * middle - (2 * middle - 1 + varying / rows), 0.0))
    scale = max(top, squares / max(active, 1))
    # On a grid, so that thresholds are cached.
    freedom = 2 ** (floor(8 * log2(max(squares / scale**2, 1.0)) + 1e-6) / 8)
    return sqrt(squares / freedom), freedom, max(rows * rows * energy_variance - 2 * squares, 0.0)
