"""Moving-sum scans of a linear model, and the search for a change's place. Rows are as in `gram`.

A scan compares the G rows on either side of the splits G, G + step, ..., and returns the statistic of each.
The responses are the residuals of the inspection fit. Sums slide, so the cost does not depend on G.
"""

from math import sqrt

import numpy as np

from shiftwatch.kernels.gram import (
    RELATIVE_RIDGE,
    add_residual_scatter,
    add_row,
    fit,
    free_places,
    kronecker_length,
    squared_length,
    sum_rows,
)
from shiftwatch.kernels.jit import Bools, Floats, Ints, kernel


@kernel
def product_scan(rows: Floats, free: Bools, bandwidth: int, step: int, wald: bool) -> Floats:
    """Scale by the residuals' covariance times the regressors' moments: (4.7) and (B.1.5) of the thesis."""
    (n, k), (m, p) = rows.shape, free.shape
    left, right, both, work = np.empty((k, k)), np.empty((k, k)), np.empty((m, m)), np.empty((k, k))
    before, after, contrast, noise = np.empty((m, p)), np.empty((m, p)), np.empty((m, p)), np.empty((p, p))
    statistic = np.empty((n - 2 * bandwidth) // step + 1)
    for split in range(bandwidth, n - bandwidth + 1):
        _slide(left, right, rows, split, bandwidth)
        if (split - bandwidth) % step:
            continue
        _contrast(left, right, free, wald, before, after, contrast, work)
        noise.fill(0.0)
        if wald:
            add_residual_scatter(left, before, noise, work)
            add_residual_scatter(right, after, noise, work)
        else:
            _add_centred_scatter(left, noise)
            _add_centred_scatter(right, noise)
        for a in range(m):
            for b in range(m):
                both[a, b] = left[a, b] + right[a, b]
        length = kronecker_length(contrast, both, noise, free, work)
        statistic[(split - bandwidth) // step] = sqrt(2 * bandwidth * length)
    return statistic


@kernel
def direct_scan(rows: Floats, products: Floats, free: Bools, bandwidth: int, step: int, wald: bool) -> Floats:
    """Scale by the covariance of the scores themselves: (4.9) and (B.1.7) of the thesis.

    `products[t, a * k + c]` is `rows[t, a] * rows[t, c]`, for each regressor a. The scores of any fit are
    linear in these, so their moments slide even though each window has a fit of its own.
    """
    (n, k), (m, p), places = rows.shape, free.shape, free_places(free)
    left, right, work = np.empty((k, k)), np.empty((k, k)), np.empty((k, k))
    left_moments, right_moments = np.empty((m * k, m * k)), np.empty((m * k, m * k))
    before, after, contrast = np.zeros((m, p)), np.zeros((m, p)), np.empty((m, p))
    covariance, vector = np.empty((len(places), len(places))), np.empty((len(places), 1))
    statistic = np.empty((n - 2 * bandwidth) // step + 1)
    for split in range(bandwidth, n - bandwidth + 1):
        _slide(left, right, rows, split, bandwidth)
        _slide(left_moments, right_moments, products, split, bandwidth)
        if (split - bandwidth) % step:
            continue
        _contrast(left, right, free, wald, before, after, contrast, work)
        covariance.fill(0.0)
        _add_score_scatter(left_moments, before, places, covariance)
        _add_score_scatter(right_moments, after, places, covariance)
        for r in range(len(places)):
            vector[r, 0] = contrast[places[r, 0], places[r, 1]]
        statistic[(split - bandwidth) // step] = sqrt(squared_length(covariance, vector))
    return statistic


@kernel
def split_gains(rows: Floats, free: Bools, precision: Floats, first: int, last: int) -> Floats:
    """Twice the log-likelihood gained by fitting `rows[:split]` and `rows[split:]` apart.

    Every split from `first` to `last` is tried. `precision` is the inverse covariance of the noise.
    """
    n, k = rows.shape
    left, right, work, values = np.empty((k, k)), np.empty((k, k)), np.empty((k, k)), np.empty(free.shape)
    gains = np.empty(last - first + 1)
    sum_rows(left, rows[:first])
    for split in range(first, last + 1):
        gains[split - first] = _explained(left, free, precision, values, work)
        add_row(left, rows, split, 1.0)
    for t in range(last + 1, n):
        add_row(left, rows, t, 1.0)
    pooled = _explained(left, free, precision, values, work)
    sum_rows(right, rows[last:])
    for split in range(last, first - 1, -1):
        gains[split - first] += _explained(right, free, precision, values, work) - pooled
        add_row(right, rows, split - 1, 1.0)
    return gains


@kernel
def _slide(left: Floats, right: Floats, rows: Floats, split: int, bandwidth: int) -> None:
    if split % bandwidth == 0:  # starting afresh keeps rounding from building up
        sum_rows(left, rows[split - bandwidth : split])
        sum_rows(right, rows[split : split + bandwidth])
        return
    entering, crossing, leaving = split + bandwidth - 1, split - 1, split - bandwidth - 1
    for a in range(len(left)):
        new, moved, old = rows[entering, a], rows[crossing, a], rows[leaving, a]
        for b in range(len(left)):
            product = moved * rows[crossing, b]
            left[a, b] += product - old * rows[leaving, b]
            right[a, b] += new * rows[entering, b] - product


@kernel
def _contrast(
    left: Floats,
    right: Floats,
    free: Bools,
    wald: bool,
    before: Floats,
    after: Floats,
    out: Floats,
    work: Floats,
) -> None:
    """The difference of the windows' scores, or of their fits put on the scale of scores."""
    m, p = free.shape
    if wald:
        fit(left, free, before, work)
        fit(right, free, after, work)
    for a in range(m):
        for i in range(p):
            out[a, i] = 0.0 if wald else right[a, m + i] - left[a, m + i]
        for b in range(m if wald else 0):
            moment = (left[a, b] + right[a, b]) / 2
            for i in range(p):
                out[a, i] += moment * (after[b, i] - before[b, i])


@kernel
def _add_centred_scatter(gram: Floats, scatter: Floats) -> None:
    p = len(scatter)
    m = len(gram) - p
    for i in range(p):
        mean = gram[0, m + i] / gram[0, 0]
        for j in range(p):
            scatter[i, j] += gram[m + i, m + j] - mean * gram[0, m + j]
        scatter[i, i] += RELATIVE_RIDGE * gram[m + i, m + i]


@kernel
def _add_score_scatter(moments: Floats, coefficients: Floats, places: Ints, scatter: Floats) -> None:
    m, p = coefficients.shape
    k = m + p
    means, crossed = np.empty(len(places)), np.empty(m * k)
    for r in range(len(places)):
        start, i = places[r, 0] * k, places[r, 1]
        for c in range(m * k):
            crossed[c] = moments[start + m + i, c]
        for b in range(m):
            weight = coefficients[b, i]
            for c in range(m * k if weight != 0 else 0):
                crossed[c] -= weight * moments[start + b, c]
        means[r] = crossed[0] / moments[0, 0]
        for s in range(r + 1):
            other, j = places[s, 0] * k, places[s, 1]
            total = crossed[other + m + j] - crossed[0] * means[s]
            for b in range(m):
                total -= coefficients[b, j] * crossed[other + b]
            scatter[r, s] += total
        scatter[r, r] += RELATIVE_RIDGE * moments[start + m + i, start + m + i]


@kernel
def _explained(gram: Floats, free: Bools, precision: Floats, values: Floats, work: Floats) -> float:
    m, p = free.shape
    for a in range(m):
        for i in range(p):
            total = 0.0
            for j in range(p):
                total += gram[a, m + j] * precision[j, i]
            values[a, i] = total
    return kronecker_length(values, gram, precision, free, work)
