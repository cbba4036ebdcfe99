"""Choose and fit a channel's predictor from the Gram matrix of its features, time and value."""

from math import log, sqrt
from typing import Any

import numpy as np

from shiftwatch.kernels.jit import Bools, Floats, subkernel
from shiftwatch.kernels.live.predictor import FEATURES, LAGS, TERMS

TIME, VALUE = TERMS - 2, TERMS - 1
# Among more channels than this, some would show a slope by chance, and some walks would look steady.
FEW_CHANNELS = 8
LEAST_WANDER = 0.25  # a predictor that explains less of the variance is not that of a random walk
COLLINEAR = 1e-9


@subkernel
def sweep(matrix: Floats, chosen: Bools, term: int) -> None:
    """Bring a term into the regression, or take it out. Column VALUE then holds the coefficients."""
    pivot = matrix[term, term]
    for i in range(TERMS):
        if i != term:
            share = matrix[i, term] / pivot
            for j in range(TERMS):
                if j != term:
                    matrix[i, j] -= share * matrix[term, j]
    for i in range(TERMS):
        matrix[i, term] = matrix[term, i] = matrix[i, term] / abs(pivot)
    matrix[term, term] = -1 / pivot
    chosen[term] = not chosen[term]


@subkernel
def unexplained(gram: Floats) -> float:
    """The residual sum of squares with every term in."""
    matrix, chosen = gram.copy(), np.zeros(TERMS, np.bool_)
    for term in range(VALUE):
        if matrix[term, term] > COLLINEAR * gram[term, term]:
            sweep(matrix, chosen, term)
    return max(matrix[VALUE, VALUE], 1e-12 * gram[VALUE, VALUE])


@subkernel
def choose_terms(
    matrix: Floats, gram: Floats, rows: float, order: int, crowding: float, tuning: Any
) -> Bools:
    """Sweep `matrix`, a copy of `gram`, by stepwise BIC; or on just `order` lags, if that is not negative."""
    chosen = np.zeros(TERMS, np.bool_)
    for term in range(VALUE):
        if term < order and matrix[term, term] > COLLINEAR * gram[term, term]:
            sweep(matrix, chosen, term)
    floor = 1e-12 * gram[VALUE, VALUE]
    for _ in range(2 * TERMS if order < 0 else 0):
        best, best_gain = -1, 1e-6
        for term in range(VALUE):
            if chosen[term] or matrix[term, term] > COLLINEAR * gram[term, term]:
                now = matrix[VALUE, VALUE]
                then = now - matrix[term, VALUE] ** 2 / matrix[term, term]
                penalty = log(rows) + (tuning.slow_term_penalty if term >= LAGS else 0.0)
                penalty += 2 * crowding if term == TIME else 0.0
                gain = rows * log(max(now, floor) / max(then, floor))
                gain += penalty if chosen[term] else -penalty
                if LAGS <= term < TIME and matrix[term, VALUE] < 0:
                    # Drift gives an average a positive weight. A negative one is the bias of a short sample.
                    gain = np.inf if chosen[term] else 0.0
                if gain > best_gain:
                    best, best_gain = term, gain
        if best < 0:
            break
        sweep(matrix, chosen, best)
    return chosen


@subkernel
def persistence(matrix: Floats, chosen: Bools) -> tuple[float, float]:
    """The sum of the weights, and its variance for noise of variance 1."""
    total = variance = 0.0
    for i in range(FEATURES):
        if chosen[i]:
            total += matrix[i, VALUE]
            for j in range(FEATURES):
                if chosen[j]:
                    variance -= matrix[i, j]
    return total, max(variance, 0.0)


@subkernel
def fit_weights(channel: Any, gram: Floats, rows: float, order: int, peers: int, tuning: Any) -> None:
    """Set the weights, the slope and their error, and keep the Gram matrix for the next regime."""
    matrix, crowding = gram.copy(), log(max(peers / FEW_CHANNELS, 1.0))
    chosen = choose_terms(matrix, gram, rows, order, crowding, tuning)
    noise = max(matrix[VALUE, VALUE], 0.0) / rows
    trended = chosen[TIME]
    total, variance = persistence(matrix, chosen)
    critical = (tuning.unit_root_with_trend if trended else tuning.unit_root) + 0.4 * crowding
    explained = 1 - noise * rows / gram[VALUE, VALUE]
    wanders = 1 - total < critical * sqrt(noise * variance) + 1e-9 and min(total, explained) > LEAST_WANDER
    if wanders and trended:
        sweep(matrix, chosen, TIME)  # the drift of a random walk is in its offset
        total, variance = persistence(matrix, chosen)
    for i in range(FEATURES):
        channel.weights[i] = matrix[i, VALUE] if chosen[i] else 0.0
        for j in range(FEATURES):
            if wanders and chosen[i] and chosen[j]:
                channel.weights[i] -= matrix[i, j] * (1 - total) / variance  # makes them sum to 1
    channel.slope = matrix[TIME, VALUE] if chosen[TIME] else 0.0
    channel.filtered = variance > 0 or chosen[TIME]
    channel.wanders = wanders
    channel.gain_variance = 1 / rows
    if variance > 0 and not wanders:
        channel.gain_variance += noise * variance / max((1 - total) ** 2, 1e-12)
    channel.gram_rows = rows
    for i in range(TERMS):
        for j in range(TERMS):
            # The next regime inherits no slope. It sees this one's trend as a tendency to wander.
            channel.gram[i, j] = 0.0 if i == TIME or j == TIME else gram[i, j] / rows
