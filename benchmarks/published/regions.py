"""Changes across a field: Tables 2 to 5 of Kaul (2021), on 30 x 30 cells"""

import numpy as np

import shiftwatch as sw
from benchmarks.published.frame import Figure

RUNS = 200
SIDE = 30
PAPER_RUNS = 500

# (change in w, change in h, channels): the RMSE in w, and the coverage of the two intervals.
TABLES = {
    (6, 6, 10): (0.155, 0.976, 0.978),
    (12, 6, 10): (0.228, 0.954, 0.956),
    (12, 12, 10): (0.279, 0.964, 0.964),
    (24, 6, 10): (0.882, 0.944, 0.948),
    (6, 6, 50): (0.148, 0.978, 0.978),
    (12, 6, 50): (0.344, 0.964, 0.964),
    (12, 12, 50): (0.219, 0.968, 0.968),
    (24, 6, 50): (0.976, 0.876, 0.886),
    (12, 12, 100): (0.224, 0.956, 0.962),
    (24, 6, 100): (1.31, 0.856, 0.858),
    (12, 12, 250): (0.2, 0.966, 0.966),
    (24, 6, 250): (2.416, 0.776, 0.78),
}


def figures(rng, runs):
    for (w, h, p), (rmse, vanishing, non_vanishing) in TABLES.items():
        root = np.linalg.cholesky(0.5 ** np.abs(np.subtract.outer(range(p), range(p))))
        squares, covered = [], []
        for _ in range(runs):
            fit = sw.regions(
                checkered(rng.standard_normal((SIDE, SIDE, p)) @ root.T, w, h), depth=1, penalty=0
            )
            squares.append((fit.change[0] - w) ** 2)
            covered.append([low <= w <= high for low, high in (fit.vanishing_intervals[0], fit.intervals[0])])
        small, large = zip(*covered, strict=True)
        setting = f"change at ({w}, {h}), p={p}"
        yield Figure(setting, "mean squared error", squares, rmse**2, False, PAPER_RUNS)
        yield Figure(setting, "cover, vanishing", small, vanishing, True, PAPER_RUNS)
        yield Figure(setting, "cover, non-vanishing", large, non_vanishing, True, PAPER_RUNS)


def checkered(noise, w, h):
    """Raise five channels in two opposite quadrants."""
    noise[:w, :h, :5] += np.linspace(0.75, 0.25, 5)
    noise[w:, h:, :5] += np.linspace(0.75, 0.25, 5)
    return noise
