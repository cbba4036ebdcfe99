"""Fit each channel's predictor, limits and rank table to the rows of its regime."""

from math import isnan, log, sqrt
from typing import Any

import numpy as np

from shiftwatch.kernels.jit import Floats, Ints, kernel, subkernel
from shiftwatch.kernels.live.channel import VOLATILITY_RATE, predict, remember, rewind
from shiftwatch.kernels.live.memory import FEATURES, LAGS, RERUN, TERMS, arrays_of
from shiftwatch.kernels.live.ranks import fit_table
from shiftwatch.kernels.live.samples import (
    dot,
    median_of_sample,
    remove_spikes,
    small_and_typical,
    variance_of,
)
from shiftwatch.kernels.live.skew import knee_of, unskewed
from shiftwatch.kernels.live.stepwise import TIME, VALUE, fit_weights, unexplained

FEWEST_VALUES = 16
SKEW_ROWS = 64  # a shorter regime keeps the last one's skew
SLOW_WEIGHT = 0.85  # a predictor that follows its series this closely leaves next to nothing of a step
FEWEST_MOVES = 4  # fewer may be a constant's changes, and tell nothing of its unit
SPIKE = 10.0  # in typical steps from one value to the next
FENCE = 5.0  # in mean absolute residuals
POOLED_ROWS = 512  # the last regime's dependence makes a short one's rows up to this many
# Student's t for the link between recent volatility and the next size, to take it up and to give it up.
CLUSTERED, UNCLUSTERED = 5.0, 0.5
LONGEST_TRANSITION = 64
MATURE_GROWTH, LONGEST_FIT_INTERVAL = 7, 65_536  # once a regime fills the kept rows, fits are rarer


@kernel
def fit_channels(memory: Ints, table: Floats, first_row: int, order: int, rarity: float) -> None:
    """Fit those that are owed it to `table`, which starts at `first_row`.

    Jumps and repeats rarer than 1 in `rarity` will alarm.
    """
    arrays = arrays_of(memory)
    scratch = np.empty((4, len(table)))
    terms = np.empty((TERMS, len(table)))
    rows_now = arrays.clock[0].rows
    for j in range(len(arrays.channels)):
        channel = arrays.channels[j]
        if not channel.owed:
            continue
        n = gather(table, j, first_row, channel.since, scratch)
        cut = transition(scratch[0, :n]) if channel.settling else 0
        if cut > 0:
            channel.since = scratch[1, cut]
            n = gather(table, j, first_row, channel.since, scratch)
        channel.settling = channel.settling and n <= 4 * LONGEST_TRANSITION
        channel.fitted, channel.fit_stop, was_skewed = n, first_row + len(table), channel.knee != 0
        channel.ready = n >= FEWEST_VALUES and rows_now >= channel.ready_at
        channel.wanted = max(n, FEWEST_VALUES)
        if 3 * n >= 2 * len(arrays.history):
            channel.wanted = min(MATURE_GROWTH * (rows_now - channel.since), LONGEST_FIT_INTERVAL)
        if rows_now < channel.ready_at:
            channel.wanted = channel.ready_at - rows_now
        if channel.ready:
            values, rows, clean, residuals = scratch[0, :n], scratch[1, :n], scratch[2, :n], scratch[3, :n]
            peers = len(arrays.channels)
            unit = fit_channel(channel, values, rows, clean, residuals, terms, order, peers, rarity)
            arrays.runs[j].quantum = arrays.runs[j].quantum if isnan(unit) else unit
        if was_skewed or channel.knee:  # the runs remember values on the old scale
            channel.owed |= RERUN


@subkernel
def gather(table: Floats, j: int, first_row: int, since: int, found: Floats) -> int:
    """Put column j's values from row `since` on in `found[0]`, and their rows in `found[1]`."""
    n = 0
    for i in range(max(0, since - first_row), len(table)):
        if not isnan(table[i, j]):
            found[0, n], found[1, n] = table[i, j], first_row + i
            n += 1
    return n


@subkernel
def transition(values: Floats) -> int:
    """How many values to drop from a regime that began with a ramp, which would pass for drift."""
    cut = min(len(values) // 2, LONGEST_TRANSITION)
    return cut if cut >= 40 and variance_of(values) > 1.6 * variance_of(values[cut:]) else 0


@subkernel
def fit_channel(
    channel: Any,
    values: Floats,
    rows: Floats,
    clean: Floats,
    residuals: Floats,
    terms: Floats,
    order: int,
    peers: int,
    rarity: float,
) -> float:
    """Returns its typical step if its values often repeat, or else 0; NaN if it has hardly moved."""
    n = len(values)
    repeats = run = longest = 0
    residuals[0] = 0.0
    for i in range(1, n):
        residuals[i] = values[i] - values[i - 1]
        run = run + 1 if residuals[i] == 0 else 0
        repeats += residuals[i] == 0
        longest = max(longest, run)
    channel.stuck_after = int(max(3.0 * longest, log(rarity) / log((n + 3) / (repeats + 3))))
    quantum, step = small_and_typical(residuals)
    tied = 10 * repeats > n

    channel.base = median_of_sample(values)
    if n >= SKEW_ROWS:
        channel.knee = 0.0 if tied else knee_of(values, channel.knee != 0)
    for i in range(n):
        values[i] = unskewed(channel, values[i])
    remove_spikes(values, clean, SPIKE * step)
    channel.origin = (rows[0] + rows[-1]) / 2
    channel.filtered = channel.wanders = channel.gram_rows = 0
    channel.offset = channel.slope = channel.doubt = 0.0
    for i in range(FEATURES):
        channel.weights[i] = 0.0
    if step > 0 and order != 0:
        fit_predictor(channel, values, clean, rows, step, terms, order, peers)

    first = LAGS if channel.filtered else 0
    rewind(channel)
    reach = 0.0
    for i in range(n):
        residuals[i] = values[i]
        reach = max(reach, abs(clean[i]))
        if channel.filtered:
            residuals[i] -= predict(channel, rows[i])
            remember(channel, clean[i])
    # Below this, differences are rounding error.
    resolution = 1e-13 * abs(channel.base) + (1e-6 * reach if channel.filtered else 0.0) + 1e-300
    fit_scale(channel, residuals[first:], resolution, tied and not channel.filtered)
    blur = 0.45 * quantum if tied and channel.filtered else 0.0
    channel.fence = FENCE * channel.scale + 5 * blur
    channel.jump = np.inf
    if channel.wanders or channel.weights[0] + channel.weights[1] + channel.weights[LAGS] > SLOW_WEIGHT:
        shocks = jump_limit(residuals[first:], values[first:], clean[first:], channel.scale, rarity)
        channel.jump = shocks + 10 * blur
    if channel.clustered < 2:
        link = clustering(channel, residuals[first:]) if 2 * repeats < n else 0.0
        is_known = channel.clustered and (link > UNCLUSTERED or n < POOLED_ROWS)
        channel.clustered = is_known or link > CLUSTERED
    fit_table(channel, residuals[first:], blur)
    return 0.0 if not tied else step if n - repeats > FEWEST_MOVES else np.nan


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
    lent = min(channel.prior_rows, max(POOLED_ROWS - n, 0.0))
    for i in range(TERMS):
        for j in range(TERMS):
            gram[i, j] = gram[i, j] / noise + lent * channel.prior[i, j]
    fit_weights(channel, gram, n + lent, order, peers)
    channel.slope *= unit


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
def jump_limit(residuals: Floats, values: Floats, clean: Floats, scale: float, rarity: float) -> float:
    """The shock that is passed once in `rarity` rows, if the tail goes on as a power law."""
    largest = second = lasting = 0.0
    for i in range(len(residuals)):
        size = abs(residuals[i])
        largest, second = max(largest, size), max(second, min(largest, size))
        if clean[i] == values[i]:
            lasting = max(lasting, size)
    top = max(lasting, second, 3 * scale)
    power = min(max(log(top / (2 * scale)) / log(max(len(residuals) / 10, 4.0)), 0.15), 1.0)
    return top * max(2.0, (rarity / len(residuals)) ** power)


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
