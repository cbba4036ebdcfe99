"""Fit each channel's predictor and rank table to the rows of its regime."""

from math import atanh, isnan, log, sqrt
from typing import Any

import numpy as np

from shiftwatch.kernels.jit import Floats, Ints, kernel, subkernel
from shiftwatch.kernels.live.memory import arrays_of
from shiftwatch.kernels.live.predictor import (
    DECLARED,
    FEATURES,
    LAGS,
    TERMS,
    VOLATILITY_RATE,
    predict,
    remember,
    rewind,
)
from shiftwatch.kernels.live.ranks import fit_table
from shiftwatch.kernels.live.samples import (
    dot,
    median_of_sample,
    remove_spikes,
    small_and_typical,
)
from shiftwatch.kernels.live.skew import knee_of, unskewed
from shiftwatch.kernels.live.stepwise import TIME, VALUE, fit_weights, unexplained

FEWEST_VALUES = 16
SKEW_ROWS = 64  # a shorter regime keeps the last one's skew
UNCLUSTERED = 0.5  # standard errors, under which a channel that has been clustered no longer is
MATURE_GROWTH, LONGEST_FIT_INTERVAL = 7, 65_536  # once a regime fills the kept rows, fits are rarer


@kernel
def fit_channels(memory: Ints, table: Floats, first_row: int, order: int, rarity: float) -> None:
    """Fit those that need it to `table`, from `first_row` up to their `fit_stop`.

    A run of repeats that is rarer than 1 in `rarity` will count as stuck.
    """
    arrays = arrays_of(memory)
    scratch, terms = np.empty((5, len(table))), np.empty((TERMS, len(table)))
    now, mask = arrays.clock[0].rows, len(arrays.history) - 1
    for j in range(len(arrays.channels)):
        channel, n = arrays.channels[j], 0
        if not channel.needs_fit:
            continue
        for row in range(max(first_row, channel.since), channel.fit_stop):
            if not isnan(table[row - first_row, j]):
                scratch[0, n], scratch[1, n] = table[row - first_row, j], row
                scratch[2, n], n = 1.0 if arrays.clock[0].joint else arrays.sizes[row & mask, j], n + 1
        channel.fitted, channel.ready = n, n >= FEWEST_VALUES and now >= channel.ready_at
        channel.wanted = max(n, FEWEST_VALUES)
        if 3 * n >= 2 * len(arrays.history):
            channel.wanted = min(MATURE_GROWTH * (now - channel.since), LONGEST_FIT_INTERVAL)
        if now < channel.ready_at:
            channel.wanted = channel.ready_at - now
        if channel.ready:
            fit_channel(channel, scratch, n, terms, order, len(arrays.channels), rarity, arrays.tuning[0])


@subkernel
def fit_channel(
    channel: Any, scratch: Floats, n: int, terms: Floats, order: int, peers: int, rarity: float, tuning: Any
) -> None:
    """`scratch` has the values, their rows and their sizes, and room for two more series."""
    values, rows, sizes, clean, errors = (
        scratch[0, :n],
        scratch[1, :n],
        scratch[2, :n],
        scratch[3, :n],
        scratch[4, :n],
    )
    repeats = run = longest = 0
    errors[0] = 0.0
    for i in range(1, n):
        errors[i] = values[i] - values[i - 1]
        run = run + 1 if errors[i] == 0 else 0
        repeats += errors[i] == 0
        longest = max(longest, run)
    channel.stuck_after = int(max(3.0 * longest, log(rarity) / log((n + 3) / (repeats + 3))))
    unit, step = small_and_typical(errors)
    tied = 10 * repeats > n

    channel.base = median_of_sample(values)
    if n >= SKEW_ROWS:
        channel.knee = 0.0 if tied else knee_of(values, channel.knee != 0, tuning.skewed)
    for i in range(n):
        values[i] = unskewed(channel, values[i])
    remove_spikes(values, clean, tuning.spike * step)
    channel.origin = (rows[0] + rows[-1]) / 2
    channel.filtered = channel.wanders = channel.gram_rows = 0
    channel.offset = channel.slope = channel.gain_variance = 0.0
    for i in range(FEATURES):
        channel.weights[i] = 0.0
    if step > 0 and order != 0:
        fit_predictor(channel, values, clean, rows, step, terms, order, peers, tuning)

    first, reach = LAGS if channel.filtered else 0, 0.0
    rewind(channel)
    for i in range(n):
        errors[i], reach = values[i], max(reach, abs(clean[i]))
        if channel.filtered:
            errors[i] -= predict(channel, rows[i])
            remember(channel, clean[i])
    # Below this, differences are rounding error.
    resolution = 1e-13 * abs(channel.base) + (1e-6 * reach if channel.filtered else 0.0) + 1e-300
    fit_scale(channel, errors[first:], resolution, tied and not channel.filtered)
    for i in range(n):
        errors[i] /= sizes[i]
    blur = 0.45 * unit if tied and channel.filtered else 0.0
    channel.fence = tuning.fence * (channel.scale + blur)
    if channel.clustered < DECLARED:
        evidence = clustering(channel, errors[first:]) if 2 * repeats < n else 0.0
        is_known = channel.clustered and (evidence > UNCLUSTERED or n < 2 * tuning.inherited_rows)
        channel.clustered = is_known or evidence > tuning.clustered
    fit_table(channel, errors[first:], blur)


@subkernel
def fit_predictor(
    channel: Any,
    values: Floats,
    clean: Floats,
    rows: Floats,
    unit: float,
    terms: Floats,
    order: int,
    peers: int,
    tuning: Any,
) -> None:
    rewind(channel)
    n, quiet = 0, 0
    for i in range(len(values)):
        quiet = quiet + 1 if clean[i] == values[i] else 0
        value = min(max(clean[i] / unit, -1e9), 1e9)
        if quiet > LAGS:  # rows that hold a spike among their lags are left out
            for k in range(FEATURES):
                terms[k, n] = channel.features[k]
            terms[TIME, n], terms[VALUE, n] = rows[i] - channel.origin, value
            n += 1
        remember(channel, value)
    if n <= TERMS:
        return
    gram = centred_gram(terms, n)
    if gram[VALUE, VALUE] <= 1e-9:
        return
    # Both regimes are put in units of their own noise.
    noise = unexplained(gram) / max(n - TERMS, 1)
    lent = min(channel.prior_rows, max(2 * tuning.inherited_rows - n, 0.0))
    if lent and abs(_fisher_z(gram) - _fisher_z(channel.prior)) * sqrt(n) > tuning.other_dependence:
        lent = 0.0  # as when that regime held a step, and passed for a walk
    for i in range(TERMS):
        for j in range(TERMS):
            gram[i, j] = gram[i, j] / noise + lent * channel.prior[i, j]
    fit_weights(channel, gram, n + lent, order, peers, tuning)
    channel.slope *= unit


@subkernel
def _fisher_z(gram: Floats) -> float:
    """Of the lag-1 autocorrelation. A short stretch of a walk shows no more than about 0.8."""
    return atanh(min(max(gram[0, VALUE] / sqrt(gram[0, 0] * gram[VALUE, VALUE] + 1e-300), -0.8), 0.8))


@subkernel
def centred_gram(terms: Floats, n: int) -> Floats:
    """Centre the first n columns of `terms`, and return the products of its rows."""
    gram = np.empty((TERMS, TERMS))
    ones = np.ones(n)
    for k in range(TERMS):
        mean = dot(terms[k], ones, n) / n
        for i in range(n):
            terms[k, i] -= mean
        for j in range(k + 1):
            gram[k, j] = gram[j, k] = dot(terms[k], terms[j], n)
    return gram


@subkernel
def fit_scale(channel: Any, residuals: Floats, resolution: float, on_a_value: bool) -> None:
    """Set the offset and the scale, and centre the residuals. Ties stay at the middle of a cell."""
    centre = median_of_sample(residuals)
    for i in range(len(residuals)):
        residuals[i] -= centre
    most = 6 * small_and_typical(residuals)[1]
    total = size = 0.0
    nonzero = 0
    for residual in residuals:
        total += min(max(residual, -most), most)
        size += min(abs(residual), most)
        nonzero += residual != 0
    shift = 0.0 if on_a_value else total / len(residuals)
    for i in range(len(residuals)):
        residuals[i] -= shift
    channel.offset = centre + shift
    channel.scale = max(size / max(nonzero, 1), resolution)


@subkernel
def clustering(channel: Any, residuals: Floats) -> float:
    """Student's t for the sum of each size times the moving average of those before it, both centred."""
    most, mean = 2.5 * channel.scale, 0.0
    for residual in residuals:
        mean += min(abs(residual), most)
    mean /= len(residuals)
    recent = products = squares = 0.0
    for residual in residuals:
        size = (min(abs(residual), most) - mean) / most
        products += size * recent
        squares += (size * recent) ** 2
        recent += VOLATILITY_RATE * (size - recent)
    return products / sqrt(max(squares, 1e-300))
