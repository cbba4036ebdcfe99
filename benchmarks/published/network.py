"""FNETS: Tables 6.3 to 6.6, D.3.1 and D.3.6 of Owens's thesis"""

from collections import defaultdict

import numpy as np

import shiftwatch as sw
from benchmarks.published.frame import Figure

RUNS = 20

# (innovations, n, p): for each estimate, its true positive rate at 5% false ones, and its error L_F.
# Our default also tests and refits the edges. It stands beside the table's thresholded lasso.
# Table 6.3 and Table D.3.1 disagree on the Dantzig selector. The second fits the rest of the thesis.
TABLES = {
    ("E1", 200, 50): {
        "6.3 A, lasso": (0.9681, 0.6234),
        "6.3 A, lasso, t_ada": (0.9413, 0.6226),
        "D.3.1 A, Dantzig": (0.969, 0.617),
        "6.3 A, default": (0.9413, 0.6226),
        "6.4 Omega, lasso": (0.8714, 0.4143),
        "6.4 Omega, Dantzig": (0.8622, 0.4217),
        "6.4 Omega, default": (0.8685, 0.4145),
        "6.6 Delta, CLIME": (1.0, 0.215),
        "6.6 Delta, ACLIME": (1.0, 0.209),
    },
    ("E1", 500, 100): {
        "6.3 A, lasso": (0.9990, 0.4648),
        "6.3 A, lasso, t_ada": (0.9971, 0.4608),
        "D.3.1 A, Dantzig": (0.999, 0.48),
        "6.3 A, default": (0.9971, 0.4608),
        "6.4 Omega, lasso": (0.9909, 0.3311),
        "6.4 Omega, Dantzig": (0.9886, 0.3391),
        "6.4 Omega, default": (0.9928, 0.3303),
        "6.6 Delta, CLIME": (1.0, 0.181),
        "6.6 Delta, ACLIME": (1.0, 0.178),
    },
    ("E3", 500, 100): {
        "6.3 A, lasso": (0.9970, 0.4657),
        "6.3 A, lasso, t_ada": (0.9958, 0.4638),
        "6.3 A, default": (0.9958, 0.4638),
        "6.4 Omega, lasso": (0.5405, 0.8267),
        "6.4 Omega, Dantzig": (0.5632, 0.7910),
        "6.4 Omega, default": (0.5406, 0.8267),
        "6.6 Delta, CLIME": (0.730, 0.372),
        "6.6 Delta, ACLIME": (0.734, 0.361),
    },
}
RIGHT_ORDER = {
    (1, 200, 20): 0.94,
    (1, 500, 10): 0.94,
    (1, 500, 20): 0.97,
    (3, 200, 20): 0.97,
    (3, 500, 20): 0.74,
}
FORECAST_ERROR = {"restricted": 0.204, "unrestricted": 0.262}


def figures(rng, runs):
    for (innovations, n, p), published in TABLES.items():
        scores = defaultdict(list)
        for _ in range(runs):
            for name, (estimate, truth) in estimates(rng, innovations, n, p).items():
                error = np.linalg.norm(estimate - truth) / np.linalg.norm(truth)
                scores[name].append((true_positive_rate(estimate, truth), error))
        for name, (rate, error) in published.items():
            rates, errors = zip(*scores[name], strict=True)
            setting = f"{name}, {innovations}, n={n}, p={p}"
            yield Figure(setting, "TPR at FPR 0.05", rates, rate)
            yield Figure(setting, "L_F", errors, error, higher_is_better=False)
    for (order, n, p), share in RIGHT_ORDER.items():
        fits = (sw.network(sparse_var(rng, n, p, order)[0], factors=0) for _ in range(5 * runs))
        right = [fit.settings["order"] == order for fit in fits]
        yield Figure(f"6.5 order {order}, n={n}, p={p}", "right order", right, share)
    errors = [forecast_errors(rng, 500, 100) for _ in range(runs)]
    for (name, error), ours in zip(FORECAST_ERROR.items(), zip(*errors, strict=True), strict=True):
        yield Figure(f"D.3.6 {name}, E1, n=500, p=100", "forecast error (6.24)", ours, error, False)


def estimates(rng, innovations, n, p):
    """Each estimate of the tables beside its truth, on one simulated series."""
    distance = np.abs(np.subtract.outer(range(p), range(p)))
    precision = (
        np.select([distance == k for k in range(3)], [1, 0.6, 0.3]) if innovations == "E3" else np.eye(p)
    )
    x, matrix = sparse_var(rng, n, p, precision=precision, normed=True)
    x += common_part(rng, n, p, swapped=True)[0]
    long_run = 2 * np.pi * (np.eye(p) - matrix).T @ precision @ (np.eye(p) - matrix)
    lasso = sw.network(x, order=1, factor_model="dynamic", threshold=False)
    thresholded = sw.network(x, **{**lasso.settings, "threshold": True, "alpha": 1})
    dantzig = sw.network(x, **{**lasso.settings, "solver": "dantzig", "penalty": None, "eta": None})
    adaptive = sw.network(x, **{**dantzig.settings, "precision": "adaptive-clime", "eta": None})
    default = sw.network(x, **{**lasso.settings, "threshold": True})
    return {
        "6.3 A, default": (default.transition[0], matrix),
        "6.4 Omega, default": (default.long_run, long_run),
        "6.3 A, lasso": (lasso.transition[0], matrix),
        "6.3 A, lasso, t_ada": (thresholded.transition[0], matrix),
        "D.3.1 A, Dantzig": (dantzig.transition[0], matrix),
        "6.4 Omega, lasso": (lasso.long_run, long_run),
        "6.4 Omega, Dantzig": (dantzig.long_run, long_run),
        "6.6 Delta, CLIME": (lasso.precision, precision),
        "6.6 Delta, ACLIME": (adaptive.precision, precision),
    }


def true_positive_rate(estimate, truth):
    """The share of true entries that are larger than 95% of the false ones."""
    return np.mean(np.abs(estimate[truth != 0]) > np.quantile(np.abs(estimate[truth == 0]), 0.95))


def forecast_errors(rng, n, p):
    (own, matrix), (common, next_common) = sparse_var(rng, n, p), common_part(rng, n, p)
    best = matrix @ own[-1] + next_common
    fit = sw.network(own + common, order=1, factor_model="dynamic")
    return [np.sum((fit.forecast(restricted=way)[0] - best) ** 2) / np.sum(best**2) for way in (True, False)]


def sparse_var(rng, n, p, order=1, precision=None, normed=False):
    """The thesis's idiosyncratic part (6.5.1), and its last transition matrix.

    The authors' generator, which made the tables, has the matrix `normed` by its largest singular value.
    """
    matrix = 0.275 * (rng.random((p, p)) < 1 / p)
    if normed and matrix.any():
        matrix /= np.linalg.norm(matrix, 2)
    x = rng.standard_normal((n + 100, p))
    if precision is not None:
        x = x @ np.linalg.cholesky(np.linalg.inv(precision)).T
    for t in range(order, len(x)):
        x[t] += matrix @ x[t - order]
    return x[100:], matrix


def common_part(rng, n, p, factors=2, swapped=False):
    """Model C1: each channel filters each common shock through an AR(1). Also its best forecast.

    The authors' generator has the two ranges `swapped`, and forgets a shock after 20 rows.
    """
    loadings, memory = rng.uniform(-1, 1, (p, factors)), rng.uniform(-0.8, 0.8, (p, factors))
    if swapped:
        loadings, memory = memory, loadings
    parts = rng.standard_normal((n + 100, 1, factors)) * loadings
    for t in range(1, len(parts)):
        parts[t] += memory * parts[t - 1]
    parts = np.concatenate([parts, memory * parts[-1:]])
    if swapped:
        parts[21:] -= memory**21 * parts[:-21]
    return parts[100:-1].sum(axis=2), parts[-1].sum(axis=1)
