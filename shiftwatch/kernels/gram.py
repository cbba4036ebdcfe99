"""Least squares on a Gram matrix that is updated row by row.

A row holds m regressors, the first of them 1, and then p responses, all of about unit size.
`free[regressor, response]` says which coefficients are fitted; the others are 0.
"""

from math import sqrt

import numpy as np

from shiftwatch.kernels.jit import Bools, Floats, Ints, kernel

# Added to a diagonal, so that a stuck or collinear column counts for nothing instead of dividing by zero.
RELATIVE_RIDGE = 1e-12
ABSOLUTE_RIDGE = 1e-16


@kernel
def add_row(gram: Floats, rows: Floats, t: int, weight: float) -> None:
    for a in range(len(gram)):
        scaled = weight * rows[t, a]
        for b in range(len(gram)):
            gram[a, b] += scaled * rows[t, b]


@kernel
def sum_rows(gram: Floats, rows: Floats) -> None:
    gram.fill(0.0)
    for t in range(len(rows)):
        add_row(gram, rows, t, 1.0)


@kernel
def cholesky(matrix: Floats, size: int, root: Floats) -> None:
    """The lower root of `matrix[:size, :size]`, with its diagonal inverted. `root` may be `matrix`."""
    for a in range(size):
        ridge = RELATIVE_RIDGE * abs(matrix[a, a]) + ABSOLUTE_RIDGE
        for b in range(a + 1):
            left = matrix[a, b]
            for c in range(b):
                left -= root[a, c] * root[b, c]
            root[a, b] = left * root[b, b] if b < a else 1 / sqrt(max(left, 0.0) + ridge)


@kernel
def divide_forward(root: Floats, size: int, columns: Floats) -> None:
    """Replace `columns[:size]` with `root^-1 columns`."""
    for a in range(size):
        for b in range(a):
            factor = root[a, b]
            for i in range(columns.shape[1]):
                columns[a, i] -= factor * columns[b, i]
        for i in range(columns.shape[1]):
            columns[a, i] *= root[a, a]


@kernel
def solve(matrix: Floats, size: int, columns: Floats, root: Floats) -> None:
    """Replace `columns[:size]` with `matrix^-1 columns`."""
    cholesky(matrix, size, root)
    divide_forward(root, size, columns)
    for a in range(size - 1, -1, -1):
        for b in range(a + 1, size):
            factor = root[b, a]
            for i in range(columns.shape[1]):
                columns[a, i] -= factor * columns[b, i]
        for i in range(columns.shape[1]):
            columns[a, i] *= root[a, a]


@kernel
def count_free(free: Bools) -> int:
    count = 0
    for a in range(free.shape[0]):
        for i in range(free.shape[1]):
            count += free[a, i]
    return count


@kernel
def fit(gram: Floats, free: Bools, coefficients: Floats, work: Floats) -> None:
    """Least squares of each response on its free regressors. `work` is at least m x m."""
    m, p = free.shape
    if count_free(free) == m * p:
        for a in range(m):
            for i in range(p):
                coefficients[a, i] = gram[a, m + i]
        solve(gram, m, coefficients, work)
        return
    coefficients.fill(0.0)
    chosen, column = np.empty(m, np.int64), np.empty((m, 1))
    for i in range(p):
        size = 0
        for a in range(m):
            if free[a, i]:
                chosen[size], column[size, 0] = a, gram[a, m + i]
                for b in range(size + 1):
                    work[size, b] = gram[a, chosen[b]]
                size += 1
        solve(work, len(chosen[:size]), column, work)  # numba would compile it again for the literal 0
        for b in range(size):
            coefficients[chosen[b], i] = column[b, 0]


@kernel
def add_residual_scatter(gram: Floats, coefficients: Floats, scatter: Floats, work: Floats) -> None:
    """Add the residuals' sums of squares and products to `scatter`. `work` is at least m x p."""
    m, p = coefficients.shape
    for a in range(m):
        for i in range(p):
            work[a, i] = gram[a, m + i]
        for b in range(m):
            for i in range(p):
                work[a, i] -= gram[a, b] * coefficients[b, i]
    for i in range(p):
        for j in range(p):
            total = gram[m + i, m + j]
            for a in range(m):
                total -= coefficients[a, i] * gram[a, m + j] + work[a, i] * coefficients[a, j]
            scatter[i, j] += total
        scatter[i, i] += RELATIVE_RIDGE * gram[m + i, m + i]


@kernel
def squared_length(matrix: Floats, vector: Floats) -> float:
    """`vector' matrix^-1 vector`, for a vector of one column. Both are overwritten."""
    cholesky(matrix, len(vector), matrix)
    divide_forward(matrix, len(vector), vector)
    total = 0.0
    for a in range(len(vector)):
        total += vector[a, 0] * vector[a, 0]
    return total


@kernel
def kronecker_length(values: Floats, across: Floats, between: Floats, free: Bools, work: Floats) -> float:
    """The squared length of the free `values[a, i]`, whose covariance is `across[a, b] * between[i, j]`.

    `values` is overwritten. `work` is at least m x m and p x p.
    """
    m, p = free.shape
    count = count_free(free)
    if count < m * p:
        return _masked_length(values, across, between, free, count)
    cholesky(across, m, work)
    divide_forward(work, m, values)
    cholesky(between, p, work)
    total = 0.0
    for a in range(m):
        for i in range(p):
            left = values[a, i]
            for j in range(i):
                left -= work[i, j] * values[a, j]
            values[a, i] = left * work[i, i]
            total += values[a, i] * values[a, i]
    return total


@kernel
def _masked_length(values: Floats, across: Floats, between: Floats, free: Bools, count: int) -> float:
    covariance, vector, places = np.empty((count, count)), np.empty((count, 1)), free_places(free)
    for r in range(count):
        a, i = places[r, 0], places[r, 1]
        vector[r, 0] = values[a, i]
        for s in range(r + 1):
            covariance[r, s] = across[a, places[s, 0]] * between[i, places[s, 1]]
    return squared_length(covariance, vector)


@kernel
def free_places(free: Bools) -> Ints:
    """The (regressor, response) of each free coefficient."""
    places, count = np.empty((count_free(free), 2), np.int64), 0
    for a in range(free.shape[0]):
        for i in range(free.shape[1]):
            if free[a, i]:
                places[count, 0], places[count, 1] = a, i
                count += 1
    return places
