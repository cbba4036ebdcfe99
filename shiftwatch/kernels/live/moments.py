"""The moments of short series, for which numpy's calls cost far more than their arithmetic."""

from math import inf, isnan, nan, sqrt

from shiftwatch.kernels.jit import Floats, brief_kernel

SPIKE = 10.0  # times the range from the first decile to the last


@brief_kernel
def mean_and_variance(values: Floats) -> tuple[float, float]:
    """Of values with no NaN."""
    total = squares = 0.0
    for i in range(len(values)):
        total += values[i]
    mean = total / len(values)
    for i in range(len(values)):
        squares += (values[i] - mean) * (values[i] - mean)
    return mean, squares / len(values)


@brief_kernel
def summarise(values: Floats, ordered: Floats) -> tuple[float, float, float]:
    """The mean, deviation and lag-1 correlation, without NaN and spikes. `ordered` is the values, sorted."""
    n = len(ordered)
    while n > 0 and isnan(ordered[n - 1]):
        n -= 1
    if n < 2:
        return ordered[0] if n else nan, nan, nan
    middle, reach = ordered[n // 2], SPIKE * (ordered[n - 1 - n // 10] - ordered[n // 10])
    reach = reach if reach > 0.0 else inf
    count = total = size = 0.0
    for i in range(n):
        away = ordered[i] - middle
        if abs(away) <= reach:
            count += 1.0
            total += away
            size = max(size, abs(away))
    if size == 0.0:
        return middle, 0.0, nan
    mean, squares, products, last = total / count, 0.0, 0.0, 0.0
    for i in range(len(values)):
        away = values[i] - middle
        if abs(away) <= reach:
            away = (away - mean) / size  # or its square could overflow
            squares += away * away
            products += away * last
            last = away
    return middle + mean, size * sqrt(squares / (count - 1.0)), products / squares
