"""Thresholds that spend the false-alarm budget, and the variances that keep them true on real data."""

from functools import lru_cache, partial
from math import floor, log2, sqrt

import numpy as np

from shiftwatch.batch.parallel import serial_blas
from shiftwatch.batch.thresholds import crossing_rate, level_for
from shiftwatch.kernels.jit import Floats
from shiftwatch.kernels.live.fitting import RESTLESS_DOUBT
from shiftwatch.kernels.live.memory import STEPS, Arrays
from shiftwatch.stream.layout import Layout

# Neighbouring windows cross together, so their rates add up to more than the rate of alarms.
OVERLAP = 2.5
CORRELATION_ROWS = 512
SURGE_DEVIATIONS = 6.0


@lru_cache(maxsize=4096)
def thresholds(windows: tuple[int, ...], rate: float, freedom: float) -> Floats:
    """For each window, the level that its chi-square statistic crosses at an equal part of `rate`."""
    rates = (partial(crossing_rate, freedom=freedom, window=w, step=w // STEPS) for w in windows)
    return np.array([level_for(crossings, rate / len(windows), freedom) for crossings in rates])


def calibrate(
    arrays: Arrays,
    layout: Layout,
    budget: float,
    scores: Floats,
    moments: Floats,
    inflation: Floats,
    memories: Floats,
) -> None:
    """Set the variances and limits, from the fitted rows' `scores` and what was measured on them."""
    windows = tuple(arrays.windows.tolist())
    lengths = arrays.windows[:, None].astype(float)
    variance, doubt = _variance_and_doubt(arrays, layout, lengths, moments)
    lasting = np.concatenate([np.ones(3 * layout.residuals), memories[layout.pairs[:, 1]]])
    # A product's variance is that of its other factor, which varies from window to window.
    doubt[:, 2 * layout.residuals :] += np.minimum(0.15 * lasting[2 * layout.residuals :] / lengths, 0.1)
    if len(memories):
        # Errors in the weights of slow regressors add up over a window.
        doubt += np.minimum(memories.max() - 1, lengths) / np.maximum(moments[0], 1.0)
    variance *= inflation[np.ceil(np.log2(lengths[:, 0])).astype(int) - 1]
    skew = np.abs(moments[2]) / np.maximum(moments[1], 1.0) ** 1.5
    skew[: 2 * layout.residuals] = 0.0  # rank scores are normal by construction
    for f, family in enumerate(layout.families):
        used, members = slice(arrays.families[f, 2], None), family.members
        size = family.stop - family.first
        rate = OVERLAP * family.share / budget / min(size, 2)
        sparse = thresholds(windows[used], rate / size, 1.0)[:, None]
        # A statistic whose variance is uncertain has Student's tails, and a skewed one has one long tail.
        tails = 1 + sparse * doubt[used, members]
        tails *= (1 + skew[members] * np.sqrt(sparse / lengths[used]) / 6) ** 2
        arrays.variances[used, members] = variance[used, members] * tails
        arrays.variances[: used.start, members] = arrays.variances[used.start, members]
        arrays.limits[used, f, 0] = 1 / sparse[:, 0]
        if size > 1:
            active = moments[0, members] > 0
            scale, freedom, surging = joint_law(scores[-CORRELATION_ROWS:, members], int(active.sum()))
            excess = scale * (thresholds(windows[used], rate, freedom) - freedom)
            share = np.minimum(lasting[members].mean() / lengths[used, 0], 1)
            surges = SURGE_DEVIATIONS * np.sqrt(surging * share)
            arrays.limits[used, f, 1] = np.minimum((1 + 4 * doubt[used, members]) / tails, 1.0) @ active
            arrays.limits[used, f, 2] = 1 / np.hypot(excess, surges)


def _variance_and_doubt(
    arrays: Arrays, layout: Layout, lengths: Floats, moments: Floats
) -> tuple[Floats, Floats]:
    """Per window and component: the variance of independent scores, and the relative variance of its root."""
    channels, k, owners = arrays.channels, layout.residuals, layout.owners
    fitted = np.maximum(channels["fitted"], 1.0)
    # Scores with many ties vary less than normal ones, but their sums have longer tails.
    tied = channels["table_variance"][owners, (np.arange(len(owners)) // k == 1).astype(int)]
    variance = np.minimum(np.sqrt(tied) + 2 * (1 - tied) / np.sqrt(lengths), 1.0) ** 2
    variance = np.maximum(variance, moments[1] * (1 - 1 / np.sqrt(fitted[owners])))
    # A fitted trend is carried beyond its rows. That of a young regime gets less room: it is likely to be
    # a transition, whose end is news.
    room = (channels["slope"] != 0) * np.where(channels["settling"], 1, 3)
    carried = 1 + room * lengths * (fitted + lengths) / fitted**2
    variance[:, : 3 * k] *= np.tile(carried, 3)
    doubt = np.empty_like(variance)
    doubt[:] = (0.5 / fitted + RESTLESS_DOUBT * channels["restless"])[owners]
    doubt[:, :k] += 1 / (1 / np.maximum(channels["doubt"], 1e-12) + 3 * fitted / lengths)
    return variance, doubt


def joint_law(scores: Floats, active: int) -> tuple[float, float, float]:
    """The scale and freedom of a chi-square that varies as the sum of the components' statistics does.

    It has the sum's variance, and the tail of its strongest principal component. Nothing is inverted,
    so duplicated channels, and more channels than rows, do no harm. The third number is the variance of
    a row's sum of squares beyond that of normal scores, which is large where they share their volatility.
    """
    missing = np.isnan(scores)
    if missing.any():
        known = np.where(missing, 0.0, scores)
        scores = np.where(missing, known.sum(axis=0) / np.maximum((~missing).sum(axis=0), 1), scores)
        scores = scores[~missing.all(axis=1)] if not missing.all() else scores
    units = scores - scores.mean(axis=0)
    sizes = np.sqrt(np.einsum("ij,ij->j", units, units))
    units *= 1 / np.where(sizes > 1e-6, sizes, np.inf)
    varying, rows = int((sizes > 1e-6).sum()), max(len(units) - 1, 1)
    with serial_blas():
        product = units.T @ units if units.shape[1] <= len(units) else units @ units.T
        shared = max(np.vdot(product, product) - varying - varying * (varying - 1) / rows, 0.0)
        squares, top = max(active, 1) + shared, 1.0
        if shared > 4 * varying / rows:
            # Noise lifts the largest eigenvalue, by a known amount (Baik and Silverstein).
            middle = (np.linalg.eigvalsh(product)[-1] + 1 - varying / rows) / 2
            top = middle + sqrt(max(middle * middle - (2 * middle - 1 + varying / rows), 0.0))
    scale = max(top, squares / max(active, 1))
    freedom = 2 ** (
        floor(8 * log2(max(squares / scale**2, 1.0)) + 1e-6) / 8
    )  # on a grid, so thresholds are cached
    energies = rows * np.einsum("ij,ij->i", units, units)
    surging = max(energies.var() - 2 * squares, 0.0)
    return sqrt(squares / freedom), freedom, surging
