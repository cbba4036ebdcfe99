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


def daily(rng, shape, period=48):
    return np.sin(2 * np.pi * (np.arange(shape[0])[:, None] / period + rng.random(shape[1])))


# Those, and what real feeds do when nothing is wrong.
HABITS = NOISES | {
    "cycle": lambda rng, shape: 5 * daily(rng, shape) + rng.normal(size=shape),
    "idle nights": lambda rng, shape: np.maximum(daily(rng, shape), 0) * rng.normal(10, 1, shape),
    "spiky": lambda rng, shape: rng.normal(size=shape) + 30 * (rng.random(shape) < 0.01),
    "coarse": lambda rng, shape: np.round(0.6 * autoregressive(rng.normal(size=shape), 0.95)),
    "constant": lambda rng, shape: np.full(shape, 7.0),
    "on and off": lambda rng, shape: 8 * ((rng.random(shape) < 0.02).cumsum(0) % 2) + rng.normal(size=shape),
    "trend": lambda rng, shape: rng.normal(size=shape) + 0.02 * np.arange(shape[0])[:, None],
    "gaps": lambda rng, shape: with_gaps(rng, rng.normal(size=shape)),
    "price": lambda rng, shape: 50 * np.exp(0.01 * rng.standard_t(4, shape).cumsum(axis=0)),
    "total": lambda rng, shape: rng.poisson(20, shape).cumsum(axis=0) * 1.0,
    "angle": lambda rng, shape: 25 * autoregressive(rng.normal(size=shape), 0.8) % 360,
}
FAULTS = ("step", "pulse", "ramp", "wider", "stuck", "silent")


def add_fault(rng, values, habit, fault, row):
    """To one channel, in place. Its size is from 2 to 60 of the channel's steps, or for `wider` a factor."""
    size = np.exp(rng.uniform(np.log(2), np.log(60))) * (np.nanmean(np.abs(np.diff(values[:row]))) or 1.0)
    since, length = np.arange(len(values) - row), rng.integers(3, 60)
    if fault in ("stuck", "silent"):
        values[row : row + 2 * length] = values[row] if fault == "stuck" else np.nan
        return
    shapes = {"step": since >= 0, "pulse": since < length, "ramp": np.minimum(since / (4 * length), 1)}
    move = size * (rng.normal(size=len(since)) / 2 if fault == "wider" else shapes[fault])
    if habit == "total":
        values[row:] += np.abs(move).cumsum()
    elif habit == "price":
        values[row:] *= np.exp(rng.choice([-1, 1]) * move / np.nanmean(values[:row]))
    else:
        values[row:] += rng.choice([-1, 1]) * move
    if habit == "angle":
        values %= 360


def mixture(rng, rows, channels, habits=tuple(HABITS), faults=3):
    """A table, the habit of each channel, and the rows of the faults. Each strikes one channel or many."""
    chosen = rng.choice(habits, channels).tolist()
    x = np.hstack([HABITS[habit](rng, (rows, 1)) for habit in chosen])
    starts = np.sort(rng.integers(150, rows - 100, faults)).tolist()
    for row in starts:
        fault = rng.choice(FAULTS)
        for j in rng.permutation(channels)[: rng.choice([1, rng.integers(1, channels + 1)])]:
            add_fault(rng, x[:, j], chosen[j], fault, row + rng.choice([0, 0, rng.integers(40)]))
    return x, chosen, starts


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
    if model == "peers":  # the manual's own model
        x = rng.normal(size=(rows, 8)) + 3 * noise[:, None]
        x[:, 1] += 2 * after[:, 0]
        return x, None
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
