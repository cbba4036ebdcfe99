"""Running a vector autoregression forward, and scoring weighted fits of one out of sample."""

import numpy as np

from shiftwatch.kernels.gram import add_residual_scatter, fit_all
from shiftwatch.kernels.jit import Floats, brief_kernel, kernel


@kernel
def run_var(slopes: Floats, series: Floats) -> None:
    """Turn `series` from shocks into the process they drive. `slopes` is p x (p * order), lag 1 first."""
    n, p = series.shape
    for t in range(n):
        for lag in range(min(t, slopes.shape[1] // p)):
            for i in range(p):
                for j in range(p):
                    series[t, i] += slopes[i, lag * p + j] * series[t - 1 - lag, j]


def walk_forward(
    rows: Floats, first: int, window: int, grams: Floats, errors: Floats, fits: Floats, noise: Floats
) -> None:
    """Predict each of `rows[first:]` from the rows before it, under several weightings.

    `grams[j]` comes in as weighting j's sum over `rows[:first]`, and takes each later row at weight 1.
    The first weighting holds every row. The last one keeps only `window` rows. A row of zeros is absent.
    Fills `errors[j, t - first]`, and the final `fits[j]` with its residual covariance `noise[j]`.
    """
    (n, k), m = rows.shape, fits.shape[1]
    whole, filled, work = grams[0].copy(), np.empty((k, k)), np.empty((k, k))
    for j, gram in enumerate(grams):
        _walk(
            rows,
            first,
            window if j == len(grams) - 1 else n,
            (gram, whole.copy(), filled, work),
            errors[j],
            fits[j],
        )
        add_residual_scatter(filled, fits[j], noise[j], work)
        noise[j] /= max(filled[0, 0] - m, 1.0)


@brief_kernel
def _walk(
    rows: Floats, first: int, window: int, room: tuple[Floats, ...], errors: Floats, fit: Floats
) -> None:
    (n, k), (m, p), (gram, whole, filled, work) = rows.shape, fit.shape, room
    for t in range(first, n + 1):
        # A weighting with too few rows to stand alone borrows the shortfall from the whole series.
        borrowed = max(2 * m - gram[0, 0], 0.0) / max(whole[0, 0], 1.0) if gram[0, 0] < whole[0, 0] else 0.0
        for a in range(k):
            for b in range(k):
                filled[a, b] = gram[a, b] + borrowed * whole[a, b]
        fit_all(filled, fit, work)
        if t == n:
            return
        for i in range(p):
            error = rows[t, m + i]
            for a in range(m):
                error -= fit[a, i] * rows[t, a]
            errors[t - first, i] = error
        old = max(t - window, 0)
        for a in range(k):
            new, gone = rows[t, a], rows[old, a] if t >= window else 0.0
            for b in range(k):
                gram[a, b] += new * rows[t, b] - gone * rows[old, b]
                whole[a, b] += new * rows[t, b]
