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
    clear,
    fit_all,
    fit_free,
    free_length,
    free_places,
    kronecker_length,
    mask,
    squared_length,
)
from shiftwatch.kernels.jit import Bools, Floats, Ints, brief_kernel, kernel

Room = tuple[Floats, ...]  # made in Python, since arrays that numba makes are slow to compile


def product_scan(rows: Floats, free: Bools, bandwidth: int, step: int, wald: bool) -> Floats:
    """Scale by the residuals' covariance times the regressors' moments: (4.7) and (B.1.5) of the thesis."""
    (n, k), (m, p) = rows.shape, free.shape
    statistic = np.empty((n - 2 * bandwidth) // step + 1)
    room = [np.empty(shape) for shape in [(k, k)] * 3 + [(m, p)] * 3 + [(m, m), (p, p)]]
    _product_scan(rows, mask(free), bandwidth, step, None if wald else True, tuple(room), statistic)
    return statistic


@kernel
def _product_scan(
    rows: Floats,
    free: Bools | None,
    bandwidth: int,
    step: int,
    score: bool | None,
    room: Room,
    statistic: Floats,
) -> None:
    left, right, work, before, after, contrast, both, noise = room
    n, m = len(rows), len(both)
    for split in range(bandwidth, n - bandwidth + 1):
        _slide(left, right, rows, split, bandwidth)
        if (split - bandwidth) % step:
            continue
        clear(noise)
        for gram, coefficients in ((left, before), (right, after)):
            if score is not None:
                _add_centred_scatter(gram, noise)
                continue
            if free is None:
                fit_all(gram, coefficients, work)
            else:
                fit_free(gram, free, coefficients, work)
            add_residual_scatter(gram, coefficients, noise, work)
        _contrast(left, right, score is None, before, after, contrast)
        for a in range(m):
            for b in range(m):
                both[a, b] = left[a, b] + right[a, b]
        if free is None:
            length = kronecker_length(contrast, both, noise, work)
        else:
            length = free_length(contrast, both, noise, free)
        statistic[(split - bandwidth) // step] = sqrt(2 * bandwidth * length)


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
        if wald:
            fit_free(left, free, before, work)
            fit_free(right, free, after, work)
        _contrast(left, right, wald, before, after, contrast)
        covariance.fill(0.0)
        _add_score_scatter(left_moments, before, places, covariance)
        _add_score_scatter(right_moments, after, places, covariance)
        for r in range(len(places)):
            vector[r, 0] = contrast[places[r, 0], places[r, 1]]
        statistic[(split - bandwidth) // step] = sqrt(squared_length(covariance, vector))
    return statistic


def split_gains(rows: Floats, free: Bools, precision: Floats, first: int, last: int) -> Floats:
    """Twice the log-likelihood gained by fitting `rows[:split]` and `rows[split:]` apart.

    Every split from `first` to `last` is tried. `precision` is the inverse covariance of the noise.
    """
    n, k = rows.shape
    weighted = np.hstack([rows[:, : len(free)], rows[:, len(free) :] @ precision])

    def explained(side: Floats, start: int, stop: int) -> Floats:
        """By a fit to the first `start` rows, and so on up to `stop`."""
        room = (
            side[:start].T @ side[:start],
            np.empty((k, k)),
            np.empty(free.shape),
            np.ascontiguousarray(precision),
        )
        lengths = np.empty(stop - start + 1)
        _explain(side[start:stop].copy(), mask(free), room, lengths)
        return lengths

    gains = explained(weighted, first, last) + explained(weighted[::-1], n - last, n - first)[::-1]
    return gains - explained(weighted, n, n)


@kernel
def _explain(rows: Floats, free: Bools | None, room: Room, lengths: Floats) -> None:
    gram, work, values, precision = room
    m, p = values.shape
    for t in range(len(lengths)):
        for a in range(m):
            for i in range(p):
                values[a, i] = gram[a, m + i]
        if free is None:
            lengths[t] = kronecker_length(values, gram, precision, work)
        else:
            lengths[t] = free_length(values, gram, precision, free)
        if t < len(rows):
            add_row(gram, rows, t, 1.0)


@brief_kernel
def _slide(left: Floats, right: Floats, rows: Floats, split: int, bandwidth: int) -> None:
    if split % bandwidth == 0:  # starting afresh keeps rounding from building up
        clear(left)
        clear(right)
        for t in range(split, split + bandwidth):
            add_row(left, rows, t - bandwidth, 1.0)
            add_row(right, rows, t, 1.0)
        return
    entering, crossing, leaving = split + bandwidth - 1, split - 1, split - bandwidth - 1
    for a in range(len(left)):
        new, moved, old = rows[entering, a], rows[crossing, a], rows[leaving, a]
        for b in range(len(left)):
            product = moved * rows[crossing, b]
            left[a, b] += product - old * rows[leaving, b]
            right[a, b] += new * rows[entering, b] - product


@brief_kernel
def _contrast(left: Floats, right: Floats, wald: bool, before: Floats, after: Floats, out: Floats) -> None:
    """The difference of the windows' scores, or of their fits put on the scale of scores."""
    m, p = out.shape
    for a in range(m):
        for i in range(p):
            out[a, i] = 0.0 if wald else right[a, m + i] - left[a, m + i]
        for b in range(m if wald else 0):
            moment = (left[a, b] + right[a, b]) / 2
            for i in range(p):
                out[a, i] += moment * (after[b, i] - before[b, i])


@brief_kernel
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
