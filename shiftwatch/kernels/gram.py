"""Least squares on a Gram matrix that is updated row by row.

A row holds m regressors, the first of them 1, and then p responses, all of about unit size.
`free[regressor, response]` says which coefficients are fitted; the others are 0.

numba optimises a kernel again inside each one that calls it, so calls are kept shallow. Where `free` may be
None, which frees them all, it leaves out the code for the other case.
"""

from math import sqrt

import numpy as np

from shiftwatch.kernels.jit import Bools, Floats, Ints, brief_kernel, kernel

# Added to a diagonal, so that a stuck or collinear column counts for nothing instead of dividing by zero.
RELATIVE_RIDGE = 1e-12
ABSOLUTE_RIDGE = 1e-16


def mask(free: Bools) -> Bools | None:
    return None if free.all() else free


@brief_kernel
def add_row(gram: Floats, rows: Floats, t: int, weight: float) -> None:
    for a in range(len(gram)):
        scaled = weight * rows[t, a]
        for b in range(len(gram)):
            gram[a, b] += scaled * rows[t, b]


@brief_kernel
def clear(matrix: Floats) -> None:
    for a in range(matrix.shape[0]):
        for b in range(matrix.shape[1]):
            matrix[a, b] = 0.0


@brief_kernel
def cholesky(matrix: Floats, size: int, root: Floats) -> None:
    """The lower root of `matrix[:size, :size]`, with its diagonal inverted. `root` may be `matrix`."""
    for a in range(size):
        ridge = RELATIVE_RIDGE * abs(matrix[a, a]) + ABSOLUTE_RIDGE
        for b in range(a + 1):
            left = matrix[a, b]
            for c in range(b):
                left -= root[a, c] * root[b, c]
            root[a, b] = left * root[b, b] if b < a else 1 / sqrt(max(left, 0.0) + ridge)


@brief_kernel
def divide_forward(root: Floats, size: int, columns: Floats) -> None:
    """Replace `columns[:size]` with `root^-1 columns`."""
    for a in range(size):
        for b in range(a):
            factor = root[a, b]
            for i in range(columns.shape[1]):
                columns[a, i] -= factor * columns[b, i]
        for i in range(columns.shape[1]):
            columns[a, i] *= root[a, a]


@brief_kernel
def count_free(free: Bools) -> int:
    count = 0
    for a in range(free.shape[0]):
        for i in range(free.shape[1]):
            count += free[a, i]
    return count


@brief_kernel
def fit_all(gram: Floats, coefficients: Floats, root: Floats) -> None:
    """Least squares of each response on every regressor. `root` is at least m x m."""
    m, p = coefficients.shape
    cholesky(gram, m, root)
    for a in range(m):
        for i in range(p):
            coefficients[a, i] = gram[a, m + i]
    divide_forward(root, m, coefficients)
    for a in range(m - 1, -1, -1):
        for b in range(a + 1, m):
            factor = root[b, a]
            for i in range(p):
                coefficients[a, i] -= factor * coefficients[b, i]
        for i in range(p):
            coefficients[a, i] *= root[a, a]


@kernel
def fit_free(gram: Floats, free: Bools, coefficients: Floats, root: Floats) -> None:
    """Least squares of each response on its free regressors."""
    m, p = free.shape
    if count_free(free) == m * p:
        fit_all(gram, coefficients, root)
        return
    clear(coefficients)
    chosen, own, column = np.empty(m, np.int64), np.empty((m, m + 1)), np.empty((m, 1))
    for i in range(p):
        size = 0
        for a in range(m):
            if free[a, i]:
                chosen[size] = a
                size += 1
        for a in range(size):
            own[a, size] = gram[chosen[a], m + i]
            for b in range(a + 1):
                own[a, b] = gram[chosen[a], chosen[b]]
        fit_all(own, column[:size], root)
        for a in range(size):
            coefficients[chosen[a], i] = column[a, 0]


def fit(gram: Floats, free: Bools, coefficients: Floats, root: Floats) -> None:
    if free.all():
        fit_all(gram, coefficients, root)
    else:
        fit_free(gram, free, coefficients, root)


@brief_kernel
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


@brief_kernel
def squared_length(matrix: Floats, vector: Floats) -> float:
    """`vector' matrix^-1 vector`, for a vector of one column. Both are overwritten."""
    cholesky(matrix, len(vector), matrix)
    divide_forward(matrix, len(vector), vector)
    total = 0.0
    for a in range(len(vector)):
        total += vector[a, 0] * vector[a, 0]
    return total


@brief_kernel
def kronecker_length(values: Floats, across: Floats, between: Floats, work: Floats) -> float:
    """The squared length of `values[a, i]`, whose covariance is `across[a, b] * between[i, j]`.

    `values` is overwritten. `work` is at least m x m and p x p.
    """
    m, p = values.shape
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
def free_length(values: Floats, across: Floats, between: Floats, free: Bools) -> float:
    """`kronecker_length` of the free values alone."""
    count = count_free(free)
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
