"""Simulated feeds, for the tests and the benchmarks."""

import numpy as np
from scipy.signal import lfilter


def autoregressive(shocks, weight):
    """Unit variance, if the shocks have it."""
    return np.sqrt(1 - weight**2) * lfilter([1.0], [1.0, -weight], shocks, axis=0)


def clustered(shocks, reaction=0.1, memory=0.88):
    """GARCH(1, 1) of unit variance."""
    variances = np.ones_like(shocks)
    growth = reaction * shocks**2 + memory
    for row in range(1, len(shocks)):
        variances[row] = 1 - reaction - memory + growth[row - 1] * variances[row - 1]
    return shocks * np.sqrt(variances)


def with_gaps(rng, values):
    """A tenth are missing."""
    return np.where(rng.random(values.shape) < 0.1, np.nan, values)


# Feeds with no change: name -> function of (generator, (rows, channels)).
NOISES = {
    "normal": lambda rng, shape: rng.normal(size=shape),
    "heavy tails": lambda rng, shape: rng.standard_t(3, shape),
    "skewed": lambda rng, shape: np.exp(rng.normal(size=shape)),
    "counts": lambda rng, shape: rng.poisson(2, shape) * 1.0,
    "autoregressive": lambda rng, shape: autoregressive(rng.normal(size=shape), 0.8),
    "moving average": lambda rng, shape: lfilter([1.0, 0.5, 0.3], [1.0], rng.normal(size=shape), axis=0),
    "common factor": lambda rng, shape: 0.6 * rng.normal(size=shape) + 0.8 * rng.normal(size=(shape[0], 1)),
    "volatility clusters": lambda rng, shape: clustered(rng.normal(size=shape)),
    "random walk": lambda rng, shape: rng.normal(size=shape).cumsum(axis=0),
}


def model_feed(model, rng, rows, change=None):
    """(X, y) that suit a live model. From row `change` on, what that model watches is different."""
    after = (np.arange(rows) >= (rows if change is None else change))[:, None]
    noise = rng.normal(size=rows)

    def regression(x, before, later):
        return np.where(after[:, 0], x[:, : len(later)] @ later, x[:, : len(before)] @ before) + noise

    def panel(factors, channels=30):
        return factors @ rng.normal(size=(2, channels)) + 0.7 * rng.normal(size=(rows, channels))

    if model == "auto":
        return rng.normal(size=(rows, 4)) + after * [0, 2, 0, 0], None
    if model == "var":
        x = rng.normal(size=(rows, 3))
        x[1:, 1] += np.where(after[1:, 0], -0.8, 0.8) * x[:-1, 0]
        return x, None
    if model == "regression":
        x = rng.normal(size=(rows, 4))
        return x, regression(x, [1, 1], [1, -0.5])
    if model == "sparse-regression":
        x = rng.normal(size=(rows, 40))
        return x, regression(x, [1, 1, 1], [1, -0.5, 1])
    if model == "factor":
        factors = rng.normal(size=(rows, 2))
        x = panel(factors)
        x[:, 1] += 2 * after[:, 0] * factors[:, 0]
        return x, None
    if model == "factor-regression":
        factors = rng.normal(size=(rows, 2))
        return panel(factors), regression(factors, [1, 0.5], [-1, 0.5])
    assert model == "graph", f"no feed for the model {model}"
    x = rng.normal(size=(rows, 5))
    x[:, 2] = np.where(after[:, 0], -0.7, 0.7) * x[:, 1] + np.sqrt(0.51) * x[:, 2]
    return x, None
