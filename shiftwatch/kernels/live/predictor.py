"""One residual, turned into three scores that are close to independent standard normals.

value -> logarithm, if skewed -> less its forecast -> over recent volatility -> cell -> scores by rank
"""

from math import isnan, nan, sqrt
from typing import Any

import numpy as np

from shiftwatch.kernels.jit import row_subkernel
from shiftwatch.kernels.live.skew import unskewed

LAGS = 4
FEATURES = LAGS + 2  # the lags, then a fast and a slow moving average
TERMS = FEATURES + 2  # a channel's regression has the features, time, and the value itself
FAST, SLOW = 1 / 8, 1 / 32
CELLS = 65
MIDDLE = CELLS // 2
STUCK, UNSCORED = CELLS, CELLS + 1  # as cells
MAX_SCORE = 3.0
CLIPPED_GAIN = 1.392  # 1 / the root mean square of a standard normal clipped to [-1, 1]
VOLATILITY_RATE = 0.06  # RiskMetrics' daily decay
MOST_VOLATILITY = 8.0  # a variance that stays higher than this many times the usual is a change
SWITCH_LAG = 4  # blocks, so that a change is heard before it can turn the switch
DECLARED = 2  # as `clustered`

CHANNEL = np.dtype(
    [
        # Changed by each row
        ("wanted", "i8"),  # values still to come before a new fit is worth making
        ("absent", "i8"),
        ("seen", "i8"),
        ("repeats", "i8"),
        ("previous", "f8"),
        ("last_score", "f8"),  # clipped
        ("held_back", "f8"),  # the last error, if it may have been a spike
        ("volatility", "f8"),
        ("features", "f8", FEATURES),
        # Set by a fit
        ("needs_fit", "i8"),
        ("ready", "i8"),
        ("filtered", "i8"),  # whether it has a predictor
        ("wanders", "i8"),  # the weights sum to 1
        ("clustered", "i8"),
        ("stuck_after", "i8"),  # repeats
        ("base", "f8"),
        ("knee", "f8"),  # see `unskewed`; 0 for a channel that is not skewed
        ("offset", "f8"),
        ("scale", "f8"),
        ("fence", "f8"),
        ("slope", "f8"),
        ("origin", "f8"),
        ("weights", "f8", FEATURES),
        ("table", "f8", (CELLS, 2)),  # the level and spread scores of each cell of errors
        ("table_variance", "f8", 2),
        ("fitted", "f8"),
        ("fit_stop", "i8"),  # the row after those fitted
        ("gain_variance", "f8"),  # the relative variance of the long-run gain that the weights imply
        ("gram", "f8", (TERMS, TERMS)),
        ("gram_rows", "f8"),
        # The switch, which outlasts changes
        ("speaks_alone", "i8"),
        ("sum_variances", "f8", 2),  # of blocks of level and of spread scores
        ("sums_seen", "f8"),
        ("newest_squares", "f8", (SWITCH_LAG, 2)),  # which do not count yet; 0 where there is none
        # Set by a change
        ("since", "i8"),  # the first row of its regime
        ("changed_at", "i8"),  # the same, or the end of a later change that is over
        ("ready_at", "i8"),  # the end of its warm-up
        ("prior", "f8", (TERMS, TERMS)),
        ("prior_rows", "f8"),
    ],
    align=True,
)


@row_subkernel
def cell_for(channel: Any, value: float, size: float, row: int) -> int:
    """The cell of the next value's error. It is kept, so that the scores can be had again for little."""
    if isnan(value) or not channel.ready:
        return UNSCORED
    channel.repeats = channel.repeats + 1 if value == channel.previous else 0
    channel.previous = value
    if channel.filtered:
        error = innovation(channel, unskewed(channel, value), row)
        if isnan(error):
            return UNSCORED
    else:
        error = unskewed(channel, value) - channel.offset
    cell = cell_of(deflate(channel, error / size) if channel.clustered else error, _scale(channel, size))
    return STUCK if channel.repeats > channel.stuck_after else cell


@row_subkernel
def _scale(channel: Any, size: float) -> float:
    return channel.scale if channel.clustered else channel.scale * size


@row_subkernel
def scores_of(channel: Any, cell: int) -> tuple[float, float, float]:
    """The level, spread and dynamics scores, or NaN where there are none."""
    if cell >= CELLS:
        return nan, -MAX_SCORE if cell == STUCK else nan, nan
    level = channel.table[cell, 0]
    dynamics = level * channel.last_score
    channel.last_score = CLIPPED_GAIN * min(max(level, -1.0), 1.0)
    return level, channel.table[cell, 1], dynamics


@row_subkernel
def cell_of(error: float, scale: float) -> int:
    """Cells are finest around 0 and together cover the whole line, so a rank needs no search."""
    place = MIDDLE + 0.5 + MIDDLE * error / (abs(error) + scale)
    return int(place) if 0 <= place < CELLS else MIDDLE


@row_subkernel
def innovation(channel: Any, value: float, row: int) -> float:
    """The error of the one-step forecast. NaN until the lags are filled."""
    if channel.seen < LAGS:
        remember(channel, value)
        return nan
    forecast = predict(channel, row)
    error, held, channel.held_back = value - forecast, channel.held_back, 0.0
    if held != 0:
        # This value shows whether the last one was a spike, or a shock that the series carries on from.
        echo = held * (channel.weights[0] + FAST * channel.weights[LAGS] + SLOW * channel.weights[-1])
        if abs(error - echo) < abs(error):
            error, forecast = error - echo, forecast + echo
            channel.features[0] += held
            channel.features[LAGS] += FAST * held
            channel.features[LAGS + 1] += SLOW * held
    if abs(error) > channel.fence:
        channel.held_back, value = error, forecast
    remember(channel, value)
    return error


@row_subkernel
def predict(channel: Any, row: int) -> float:
    total = channel.offset + channel.slope * (row - channel.origin)
    for i in range(FEATURES):
        total += channel.weights[i] * channel.features[i]
    return total


@row_subkernel
def remember(channel: Any, value: float) -> None:
    features = channel.features
    for i in range(LAGS - 1, 0, -1):
        features[i] = features[i - 1]
    features[0] = value
    fast, slow = FAST, SLOW
    if channel.seen * SLOW < 1:  # the averages start as plain means
        channel.seen += 1
        fast, slow = max(FAST, 1 / channel.seen), 1 / channel.seen
    features[LAGS] += fast * (value - features[LAGS])
    features[LAGS + 1] += slow * (value - features[LAGS + 1])


@row_subkernel
def deflate(channel: Any, error: float) -> float:
    """Divide by recent volatility, which is 1 on average and is moved only so far by one spike."""
    variance = channel.volatility + 0.02
    square = min(0.64 * (error / channel.scale) ** 2, 25 * variance)
    channel.volatility += VOLATILITY_RATE * (square - channel.volatility)
    return error / sqrt(min(variance, MOST_VOLATILITY))


@row_subkernel
def rewind(channel: Any) -> None:
    """Forget the values, and keep the fit."""
    channel.seen = channel.repeats = 0
    channel.previous = nan
    channel.last_score = channel.held_back = 0.0
    channel.volatility = 1.0
    for i in range(FEATURES):
        channel.features[i] = 0.0
