"""Running a vector autoregression forward, and scoring weighted fits of one out of sample."""

import numpy as np

from shiftwatch.kernels.gram import add_residual_scatter, add_row, fit
from shiftwatch.kernels.jit import Bools, Floats, kernel


@kernel
def run_var(slopes: Floats, series: Floats) -> None:
    """Turn `series` from shocks into the process they drive. `slopes` is p x (p * order), lag 1 first."""
    n, p = series.shape
    for t in range(n):
        for lag in range(min(t, slopes.shape[1] // p)):
            for i in range(p):
                for j in range(p):
                    series[t, i] += slopes[i, lag * p + j] * series[t - 1 - lag, j]


@kernel
def walk_forward(
    rows: Floats,
    first: int,
    window: int,
    grams: Floats,
    free: Bools,
    errors: Floats,
    fits: Floats,
    noise: Floats,
) -> None:
    """Predict each of `rows[first:]` from the rows before it, under several weightings.

    `grams[j]` comes in as weighting j's sum over `rows[:first]`, and takes each later row at weight 1.
    The first weighting holds every row. The last one keeps only `window` rows. A row of zeros is absent.
    Fills `errors[j, t - first]`, and the final `fits[j]` with its residual covariance `noise[j]`.
    """
    (n, k), (m, p) = rows.shape, free.shape
    filled, work = np.empty((k, k)), np.empty((k, k))
    for t in range(first, n + 1):
        for j in range(len(grams)):
            # A weighting with too few rows to stand alone borrows the shortfall from the whole series.
            borrowed = max(2 * m - grams[j, 0, 0], 0.0) / max(grams[0, 0, 0], 1.0) if j else 0.0
            for a in range(k):
                for b in range(k):
                    filled[a, b] = grams[j, a, b] + borrowed * grams[0, a, b]
            fit(filled, free, fits[j], work)
            for i in range(p):
                if t < n:
                    error = rows[t, m + i]
                    for a in range(m):
                        error -= fits[j, a, i] * rows[t, a]
                    errors[j, t - first, i] = error
            if t == n:
                add_residual_scatter(filled, fits[j], noise[j], work)
                for i in range(p):
                    for other in range(p):
                        noise[j, i, other] /= max(filled[0, 0] - m, 1.0)
        for j in range(len(grams) if t < n else 0):
            add_row(grams[j], rows, t, 1.0)
        if window <= t < n:
            add_row(grams[len(grams) - 1], rows, t - window, -1.0)
