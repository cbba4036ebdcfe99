"""Forecasts after a change, in the settings of Owens's thesis, Tables 5.4 (F1) and 5.6.

The true model itself does not reach the figures printed there, so its own stand in their place.
"""

from collections import defaultdict

import numpy as np

import shiftwatch as sw
from benchmarks.published.factor import factor_panel, flipping_response
from benchmarks.published.frame import Figure
from benchmarks.published.mosum import transition
from shiftwatch.batch.forecast.options import WEIGHTS

RUNS = 10
TRUE_MODEL = "the true model"


def figures(rng, runs):
    means, medians, signs = defaultdict(list), defaultdict(list), defaultdict(list)
    for _ in range(runs):
        x, factors, loadings = factor_panel(rng, 450, 100, 2, (0.7, -0.7), [300])
        test = sw.backtest(x, start=200, refit_every=10)
        ideal = (
            np.where(test.rows < 300, 1, -1)[:, None] * factors[test.rows - 1] @ transition(2, 0.7) @ loadings
        )
        for name, errors in (test.errors | {TRUE_MODEL: x[test.rows] - ideal}).items():
            means[name].append(np.mean((errors**2).sum(axis=1) / (x[test.rows] ** 2).sum(axis=1)))

        x, factors, _ = factor_panel(rng, 450, 100, 2, (0.7,), [])
        y = flipping_response(rng, factors, [250, 350])
        test = sw.backtest(x, y, start=200, refit_every=10)
        truth, sign = y[test.rows], np.where((test.rows >= 250) & (test.rows < 350), -1, 1)
        ideal = sign * np.sqrt(2) * (factors[test.rows - 1] @ transition(2, 0.7)).sum(axis=1)
        for name, errors in (test.errors | {TRUE_MODEL: truth - ideal}).items():
            medians[name].append(np.median((errors.ravel() / truth) ** 2))
            signs[name].append(np.mean((truth - errors.ravel()) * truth < 0))

    for setting, metric, ours in (
        ("F1 panel", "mean relative error", means),
        ("Response", "median relative error", medians),
        ("Response", "wrong sign", signs),
    ):
        for name in WEIGHTS:
            yield Figure(f"{setting}, {name}", metric, ours[name], np.mean(ours[TRUE_MODEL]), False, runs)
