"""MOSEG.MS: Cho and Owens (2024), settings M1, M2 and M5"""

import numpy as np

import shiftwatch as sw
from benchmarks.published.frame import Figure, hausdorff

# The share of runs with the right number of changes, and the mean scaled Hausdorff distance.
M1 = {480: (0.84, 0.0710), 560: (0.93, 0.0299), 640: (0.91, 0.0203), 720: (0.97, 0.0104), 800: (1.0, 0.0073)}
M2 = {10: (0.44, 0.3117), 20: (0.48, 0.2726), 30: (0.41, 0.2848)}
# M3 and M4 are left out: cross-validation alone reaches much of their figures on series with no signal.
M5 = {1.0: 0.04, 1.2: 0.01, 1.4: 0.01, 1.6: 0.02}


def alternating(size, nonzero, p):
    return np.pad(size * (-1.0) ** np.arange(nonzero), (0, p - nonzero))


def regression(rng, n, beta, changes, correlation=0.0):
    """Regressors with Toeplitz correlation, and `beta` with a sign that turns at each change."""
    lags = np.abs(np.subtract.outer(range(len(beta)), range(len(beta))))
    x = rng.standard_normal((n, len(beta))) @ np.linalg.cholesky(correlation**lags).T
    regime = np.searchsorted(changes, np.arange(n), side="right")
    return x, (-1.0) ** regime * (x @ beta) + rng.standard_normal(n), changes


def m1(rng, n):
    return regression(rng, n, alternating(0.4, 4, 100), [n // 4, n // 2, 3 * n // 4])


def m2(rng, nonzero):
    beta = rng.permutation(np.arange(100) < nonzero) / np.sqrt(4 * nonzero)
    return regression(rng, 300, beta, [100, 200], correlation=0.6)


def m5(rng, size):
    x, y, changes = regression(rng, 300, alternating(size, 10, 100), [], correlation=0.6)
    return 10 * x, 10 * y, changes


def trials(rng, runs, simulate, value):
    for _ in range(runs):
        x, y, truth = simulate(rng, value)
        yield truth, sw.segment(x, y, method="moseg").changes, len(y)


def figures(rng, runs):
    for name, simulate, table in (("M1, n", m1, M1), ("M2, s", m2, M2)):
        for value, (exact, distance) in table.items():
            results = list(trials(rng, runs, simulate, value))
            counted = [len(found) == len(truth) for truth, found, _ in results]
            yield Figure(f"{name} = {value}", "right number", counted, exact)
            distances = [hausdorff(*result) for result in results]
            yield Figure(f"{name} = {value}", "Hausdorff", distances, distance, higher_is_better=False)
    for size, share in M5.items():
        alarmed = [bool(found) for _, found, _ in trials(rng, runs, m5, size)]
        yield Figure(f"M5, size = {size}", "any false change", alarmed, share, higher_is_better=False)
