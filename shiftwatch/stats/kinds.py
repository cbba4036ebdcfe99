"""Recognise what kind of quantity a channel is, from its values alone. In doubt it is a gauge."""

from math import log, pi, sqrt, tau
from typing import Literal

import numpy as np

from shiftwatch.kernels.jit import Floats

Kind = Literal["gauge", "price", "total", "angle"]

FEWEST_VALUES = 20
FEWEST_PRICES = 250  # in fewer, part of a day's load often looks just like a walk
ALTERNATING = -0.3  # the lag-1 autocorrelation of steps; it is -0.5 for a steep trend under white noise
FEWEST_BY_A_WRAP = 3  # values on each side of it, since a lone spike may come near 360 by chance
WILDEST = 0.06  # the median size of a price's returns; that of a coin by the day is about 0.02
# The log of the returns' power in a band of frequencies, over their mean power, may be this far from 0,
# and this many standard errors further.
BAND_SLACK, BAND_ERRORS = 0.05, 2.5
PEAK = 6.0  # white noise has a peak this far above log n in one periodogram of 400
REVERTING = 20.0  # Dickey and Fuller's n (1 - rho), which a random walk passes in 1 run of 100


def recognise(values: Floats) -> Kind:
    """The kind of one channel, whose values are in order. Prices need 250 values, and the others 20."""
    values = values[np.isfinite(values)]
    if len(values) < FEWEST_VALUES:
        return "gauge"
    low, high = float(values.min()), float(values.max())
    if low == high:
        return "gauge"
    if low >= 0 and _is_total(values / high):
        return "total"
    if _is_angle(values, low, high):
        return "angle"
    return "price" if _is_price(values) else "gauge"


def full_turn(values: Floats) -> float:
    """360 for angles in degrees, and 2 pi for those in radians."""
    return 360.0 if (np.abs(values[np.isfinite(values)]) > 1.001 * tau).any() else tau


def _is_total(values: Floats) -> bool:
    """It only rises, but for a few resets to less than half."""
    steps = values[1:] - values[:-1]
    falls = steps < 0
    resets = int(np.count_nonzero(falls))
    if resets > 1 + len(values) // 20 or (values[1:][falls] > values[:-1][falls] / 2).any():
        return False
    rises = steps[~falls]
    moves = np.count_nonzero(rises)
    if moves < max(len(rises) / 10, 8 * resets):
        return False
    if resets or moves < len(rises) or np.ptp(rises) <= 1e-6 * rises.max():
        return True  # a gauge on a noisy trend neither resets, nor stands still, nor rises evenly
    rises -= rises.mean()
    return bool((rises[1:] * rises[:-1]).sum() > ALTERNATING * (rises * rises).sum())


def _is_angle(values: Floats, low: float, high: float) -> bool:
    """It fills one turn, and its leaps from end to end are ordinary steps when taken the short way round."""
    turn = 360.0 if max(high, -low) > 1.001 * tau else tau
    start = 0.0 if low >= 0 else -turn / 2
    if high - low < 0.75 * turn or low < 1.001 * start or high > start + 1.001 * turn:
        return False
    if turn == tau and (values == values.round()).all():
        return False  # counts from 0 to 6
    steps = np.abs(values[1:] - values[:-1])
    wraps, ordinary = turn - steps[steps > turn / 2], steps[(steps > 0) & (steps <= turn / 2)]
    ends = int((values < start + turn / 4).sum()), int((values > start + 0.75 * turn).sum())
    if not len(wraps) or min(*ends, len(ordinary)) < FEWEST_BY_A_WRAP:
        return False
    large = _quantile(ordinary, 0.9)
    return large < turn / 4 and _quantile(wraps, 0.5) <= min(2 * large, turn / 5)


def _is_price(values: Floats) -> bool:
    """A positive random walk: nothing draws it back to a level, and its returns have a flat spectrum."""
    positive = values[values > 0]  # a lone 0 is a missing price
    if len(positive) < max(FEWEST_PRICES, 0.99 * len(values)):
        return False
    logs = np.log(positive)
    returns = logs[1:] - logs[:-1]
    sizes, count = np.abs(returns), len(returns)
    logs -= logs.sum() / len(logs)
    # The returns' variance is taken from their mean size, which one bad tick hardly moves.
    if pi / 2 * sizes.sum() ** 2 > 2 * REVERTING * (logs * logs).sum():
        return False
    moves = sizes[sizes > 0]
    if len(moves) < count / 4 or _quantile(moves, 0.5) > WILDEST:
        return False
    limit = 2 * _quantile(moves, 0.9)  # a crash or a split is one return
    returns = np.minimum(np.maximum(returns, -limit), limit)
    # A price that often stands still moves by single ticks, and bounces between bid and ask.
    return _is_white(returns - returns.sum() / count, bounce=1 - len(moves) / count)


def _is_white(centred: Floats, bounce: float) -> bool:
    """No frequency stands out, as a cycle's would, and the lower half, quarter, ... have their share.

    The log of that share may fall short by a further `bounce`.
    """
    spectrum = np.fft.rfft(centred)[1:]
    power = spectrum.real**2 + spectrum.imag**2
    if not (mean := power.sum() / len(power)) > 0 or power.max() > (log(len(power)) + PEAK) * mean:
        return False
    totals, end = power.cumsum() / mean, len(power)
    while (end := end // 2) >= 4:
        slack = BAND_SLACK + BAND_ERRORS * sqrt(1 / end - 1 / len(power))
        if not -slack - bounce < log(totals[end - 1] / end + 1e-300) < slack:
            return False
    return True


def _quantile(values: Floats, share: float) -> float:
    place = int(share * len(values))
    return float(np.partition(values, place)[place])
