"""One value of one channel, turned into three scores that are close to independent standard normals."""

from math import isnan, nan, sqrt
from typing import Any

from shiftwatch.kernels.jit import row_subkernel
from shiftwatch.kernels.live.memory import CELLS, FEATURES, LAGS
from shiftwatch.kernels.live.skew import unskewed

FAST, SLOW = 1 / 8, 1 / 32
MAX_SCORE = 3.0
LEAN_GAIN = 1.392  # 1 / the root mean square of a standard normal clipped to [-1, 1]
VOLATILITY_RATE = 0.06  # RiskMetrics' daily decay
MOST_VOLATILITY = 8.0  # a variance that stays higher than this many times the usual is a change
LASTING_JUMP = 3  # rows
MIDDLE = CELLS // 2
STUCK, UNSCORED = CELLS, CELLS + 1  # as cells


@row_subkernel
def cell_for(channel: Any, value: float, row: int) -> int:
    """The cell of the next value's residual. It is kept, so that the scores can be had again for little."""
    if isnan(value) or not channel.ready:
        return UNSCORED
    channel.repeats = channel.repeats + 1 if value == channel.previous else 0
    channel.previous = value
    if channel.filtered:
        residual = innovation(channel, unskewed(channel, value), row)
        if isnan(residual):
            return UNSCORED
    else:
        residual = unskewed(channel, value) - channel.offset
    cell = cell_of(deflate(channel, residual) if channel.clustered else residual, channel.scale)
    return STUCK if channel.repeats > channel.stuck_after else cell


@row_subkernel
def scores_of(channel: Any, cell: int) -> tuple[float, float, float]:
    """The level, spread and dynamics scores, or NaN where there are none."""
    if cell >= CELLS:
        return nan, -MAX_SCORE if cell == STUCK else nan, nan
    level = channel.table[cell, 0]
    dynamics = level * channel.lean
    channel.lean = LEAN_GAIN * min(max(level, -1.0), 1.0)
    return level, channel.table[cell, 1], dynamics


@row_subkernel
def cell_of(residual: float, scale: float) -> int:
    """Cells are finest around 0 and together cover the whole line, so a rank needs no search."""
    place = MIDDLE + 0.5 + MIDDLE * residual / (abs(residual) + scale)
    return int(place) if 0 <= place < CELLS else MIDDLE


@row_subkernel
def innovation(channel: Any, value: float, row: int) -> float:
    """The error of the one-step forecast. NaN until the lags are filled."""
    if channel.seen < LAGS:
        remember(channel, value)
        return nan
    residual = value - predict(channel, row)
    if channel.excess != 0:
        # This value shows whether the last one was a spike, or a shock that the series carries on from.
        echo = channel.excess * (
            channel.weights[0] + FAST * channel.weights[LAGS] + SLOW * channel.weights[-1]
        )
        if abs(residual - echo) < abs(residual):
            residual -= echo
            channel.features[0] += channel.excess
            channel.features[LAGS] += FAST * channel.excess
            channel.features[LAGS + 1] += SLOW * channel.excess
        channel.excess = 0.0
    channel.beyond = channel.beyond + 1 if abs(residual) >= channel.jump else 0
    if abs(residual) > channel.fence:
        # A jump far beyond any shock seen so far is never followed, so it raises an alarm if it lasts.
        channel.excess = 0.0 if channel.beyond else residual
        value = predict(channel, row)
    remember(channel, value)
    return residual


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
def deflate(channel: Any, residual: float) -> float:
    """Divide by recent volatility, which is 1 on average and is moved only so far by one spike."""
    variance = channel.volatility + 0.02
    square = min(0.64 * (residual / channel.scale) ** 2, 25 * variance)
    channel.volatility += VOLATILITY_RATE * (square - channel.volatility)
    return residual / sqrt(min(variance, MOST_VOLATILITY))


@row_subkernel
def rewind(channel: Any) -> None:
    """Forget the values, and keep the fit."""
    channel.seen = channel.repeats = channel.beyond = 0
    channel.previous = nan
    channel.lean = channel.excess = 0.0
    channel.volatility = 1.0
    for i in range(FEATURES):
        channel.features[i] = 0.0
