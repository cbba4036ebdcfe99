"""How much a cycle's forecasts help, judged on steps: a trend or a wandering level then earns it nothing."""

from math import isnan, sqrt

import numpy as np

from shiftwatch.kernels.jit import Floats, kernel
from shiftwatch.kernels.quantiles import quantile_of

FAR = 6.0  # in median misses: beyond this, and beyond the cycle's own steps, a miss is an outlier


@kernel
def measure_skill(values: Floats, forecasts: Floats, lag: int) -> tuple[float, float]:
    """The share of the variance of steps over `lag` that they remove, and its t statistic."""
    steps, foretold, room, n = np.empty(len(values)), np.empty(len(values)), np.empty(len(values) + 1), 0
    for i in range(lag, len(values)):
        steps[n], foretold[n] = values[i] - values[i - lag], forecasts[i] - forecasts[i - lag]
        n += not isnan(steps[n] + foretold[n])
    if n < 8:
        return 0.0, 0.0
    trend, sizes, mean_size = quantile_of(steps, 0, n, 1, 0.5, room), np.empty(n), 0.0
    for i in range(n):
        steps[i] -= trend
        sizes[i] = min(abs(steps[i]), abs(foretold[i]))
    # A step that was foretold counts in full, however large. One that was not is a change or a spike.
    limit = quantile_of(sizes, 0, n, 1, 0.995, room)
    for i in range(n):
        sizes[i] = abs(steps[i] - foretold[i])
        mean_size += sizes[i] / n
    limit = max(limit, FAR * quantile_of(sizes, 0, n, 1, 0.5, room)) or mean_size
    without = misses = products = squares = neighbours = last = 0.0
    for i in range(n):
        step, forecast = min(max(steps[i], -limit), limit), min(max(foretold[i], -limit), limit)
        miss = min(max(steps[i] - foretold[i], -limit), limit)
        without, misses = without + step * step, misses + miss * miss
        products, squares = products + step * forecast, squares + forecast * forecast
        neighbours, last = neighbours + miss * last, miss
    if not without * squares > 0:
        return 0.0, 0.0
    autocorrelation = min(max(neighbours / max(misses, 1e-300), 0.0), 0.99)
    variance = squares * misses / n * (1 + autocorrelation) / (1 - autocorrelation)
    return 1 - misses / without, products / sqrt(max(variance, 1e-300))
