"""Where one series left its level, and whether it came back. NaN is skipped."""

from math import isnan, nan, sqrt

import numpy as np

from shiftwatch.kernels.jit import Floats, brief_kernel, kernel
from shiftwatch.kernels.quantiles import quantile_of

LIKELIHOOD_RATIO_95 = 7.35  # as in `stats.intervals`
FEWEST_AFTER = 4  # values that show a return
MOST_AUTOCORRELATION = 0.8


@kernel
def median_of(values: Floats, start: int, stop: int) -> float:
    start, stop = max(start, 0), min(stop, len(values))
    return quantile_of(values, start, max(stop - start, 0), 1, 0.5, np.empty(len(values) + 1))


@brief_kernel
def place_excursion(
    values: Floats, level: float, size: float, earliest: int, latest: int, back: float
) -> tuple[int, int, int, int]:
    """The rows that a move of about `size` from `level` explains best, by least squares.

    It starts from `earliest` to `latest`. Returns its start, the ends of the start's 95% interval, and its
    stop, which is the number of values unless they are back within the share `back` of the move.
    """
    n = len(values)
    start = _best_start(values, level, size, earliest, latest, min(latest + 1, n))[0]
    total = count = most = stop_total = stop_count = 0.0
    stop = n
    for i in range(start, n):
        if not isnan(values[i]):
            total, count = total + _share(values[i], level, size), count + 1
            if total * abs(total) / count >= most:
                stop, most, stop_total, stop_count = i + 1, total * total / count, total, count
    variance = _long_run_variance(values, level, size, start, stop, stop_total / max(stop_count, 1.0))
    is_back = count - stop_count >= FEWEST_AFTER and (total - stop_total) * stop_count < back * stop_total * (
        count - stop_count
    )
    if not (is_back and most - total * abs(total) / count > LIKELIHOOD_RATIO_95 * variance):
        stop = n
    latest = min(latest, stop - 1)
    start, most = _best_start(values, level, size, earliest, latest, stop)
    low = high = start
    total = count = 0.0
    for i in range(stop - 1, earliest - 1, -1):
        if not isnan(values[i]):
            total, count = total + _share(values[i], level, size), count + 1
            if i <= latest and total * abs(total) / count > most - LIKELIHOOD_RATIO_95 * variance:
                low, high = min(low, i), max(high, i)
    return start, low, high, stop


@brief_kernel
def _share(value: float, level: float, size: float) -> float:
    """Clipped, so that one wild value decides nothing, and a move that grows is placed at its foot."""
    return min(max((value - level) / size, -1.0), 2.0)


@brief_kernel
def _best_start(
    values: Floats, level: float, size: float, earliest: int, latest: int, stop: int
) -> tuple[int, float]:
    start, most, total, count = latest, 0.0, 0.0, 0.0
    for i in range(stop - 1, earliest - 1, -1):
        if not isnan(values[i]):
            total, count = total + _share(values[i], level, size), count + 1
            if i <= latest and total * abs(total) / count > most:
                start, most = i, total * total / count
    return start, most


@brief_kernel
def _long_run_variance(
    values: Floats, level: float, size: float, start: int, stop: int, mean: float
) -> float:
    """Of the shares, about the level before `start` and their `mean` from there."""
    squares = products = last = count = 0.0
    for i in range(stop):
        if not isnan(values[i]):
            miss = _share(values[i], level, size) - (mean if i >= start else 0.0)
            squares, products, last, count = squares + miss * miss, products + miss * last, miss, count + 1
    autocorrelation = min(max(products / max(squares, 1e-300), 0.0), MOST_AUTOCORRELATION)
    return squares / max(count - 2, 1.0) * (1 + autocorrelation) / (1 - autocorrelation)


@brief_kernel
def root_steps(values: Floats, roots: Floats) -> None:
    """The root of each step's size is near enough to normal to be placed as a level is."""
    last = nan
    for i in range(len(values)):
        roots[i] = sqrt(abs(values[i] - last))
        last = last if isnan(values[i]) else values[i]
