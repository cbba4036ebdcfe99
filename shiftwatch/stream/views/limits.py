"""The limits that spend the false-alarm budget."""

from contextlib import nullcontext
from functools import lru_cache, partial
from math import floor, fsum, hypot, log, log2, sqrt

import numpy as np

from shiftwatch.kernels.jit import Floats
from shiftwatch.kernels.live.laws import standardise
from shiftwatch.kernels.live.memory import STEPS
from shiftwatch.kernels.live.predictor import CLIPPED_GAIN
from shiftwatch.kernels.live.tuning import TUNING
from shiftwatch.parallel import serial_blas
from shiftwatch.stats.thresholds import crossing_rate, level_for
from shiftwatch.stream.block import Block
from shiftwatch.stream.models.layout import Family
from shiftwatch.stream.settings import USUAL_BUDGET

SMALL_PRODUCT = 4096
CORRELATION_ROWS = 512
SHARED_BLOCK = 16
SURGE_DEVIATIONS = 6.0
LEAST_MARGIN = 1.2
PROMISED_CHANNELS = 100  # in which a glaring move always crosses, at the default budget


def plain_margins(budget: float, channels: int) -> tuple[float, float, float]:
    """In records: the usual margin, that where the model view hears steps, and that for wilder returns."""

    def margin_for(budget: float, channels: int) -> float:
        growth = TUNING.budget_slope * log(budget / USUAL_BUDGET) + TUNING.channel_slope * log(channels)
        return max(TUNING.margin + growth, LEAST_MARGIN)

    margin = margin_for(budget, channels)
    beyond_the_promise = max(margin / margin_for(USUAL_BUDGET, PROMISED_CHANNELS), 1.0)
    wide = min(TUNING.wide_margin * margin, TUNING.glaring * beyond_the_promise)
    return margin, wide, max(margin + TUNING.price_slope * log(budget / USUAL_BUDGET), 1.0)


@lru_cache(maxsize=4096)
def thresholds(windows: tuple[int, ...], rate: float, freedom: float) -> Floats:
    """For each window, the level that its chi-square statistic crosses at an equal part of `rate`."""
    rates = (partial(crossing_rate, freedom=freedom, window=w, step=w // STEPS) for w in windows)
    return np.array([level_for(crossings, rate / len(windows), freedom) for crossings in rates])


def set_limits(block: Block, memories: Floats) -> None:
    """For the budget and the joint laws. `memories` is the memory of each component's regressor, in rows."""
    arrays, budget = block.arrays, float(block.clock["budget"])
    clock = block.clock
    clock["margin"], clock["wide_margin"], clock["price_margin"] = plain_margins(
        budget, block.layout.residuals
    )
    for f, family in enumerate(block.layout.families):
        windows = tuple(arrays.windows.tolist()[arrays.families[f, 2] :])
        # A family of several components splits its share between the sparse and the dense test.
        rate = TUNING.overlap * family.share / budget / min(family.size, 2)
        arrays.limits[-len(windows) :, f, 0] = 1 / thresholds(windows, rate / family.size, 1.0)
        if family.size > 1:
            scale, freedom, surging = arrays.laws[f].tolist()
            memory = fsum(memories[family.members].tolist()) / family.size
            arrays.limits[-len(windows) :, f, 2] = [
                1
                / hypot(scale * (level - freedom), SURGE_DEVIATIONS * sqrt(surging * min(memory / window, 1)))
                for level, window in zip(thresholds(windows, rate, freedom).tolist(), windows, strict=True)
            ]


def set_caps(block: Block) -> None:
    """One wild row must not look like a small shift in every channel."""
    layout = block.layout
    for f, family in enumerate(layout.families):
        distinct = len(set(layout.owners[family.members].tolist()))
        gain = CLIPPED_GAIN**2 if family.first >= 3 * layout.residuals else 1.0
        block.arrays.caps[f] = (
            gain * family.size * (1 + TUNING.row_cap * (5 * sqrt(2 / distinct) + 10 / distinct))
        )


def measure_laws(block: Block, scores: Floats) -> None:
    for f, family in enumerate(block.layout.families):
        if family.size > 1:
            recent = scores[-CORRELATION_ROWS:]
            block.arrays.laws[f] = joint_law(recent, family)
            if block.clock["has_plain"] and not _behave_together(recent[:, family.members]):
                block.arrays.laws[f, 0] = np.inf
    block.clock["measured_at"] = block.rows


def _behave_together(scores: Floats) -> bool:
    """The switch, for a family's dense test: each channel may hold too little of a swing that all share."""
    totals = np.nansum(scores[len(scores) % SHARED_BLOCK :], axis=1)
    sums = totals.reshape(-1, SHARED_BLOCK).sum(axis=1)
    if len(sums) < 4:
        return True
    return bool(sums.var() <= SHARED_BLOCK * totals.var() * (1 + TUNING.behaves * sqrt(2 / len(sums))))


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
