"""The least l1 norm within linear bounds, by the dual simplex method: the Dantzig selector and CLIME.

A basis is k nonzero coefficients and k tight rows. Only the inverse of that k x k block is kept,
so a pivot costs O(k (rows + columns)), and a sparse answer takes few pivots.
"""

import numpy as np

from shiftwatch.kernels.jit import Floats, fast_kernel

FEASIBLE = 1e-9
LEAST_PIVOT = 1e-8
PIVOTS_A_COLUMN = 20


@fast_kernel
def least_l1(matrix: Floats, transposed: Floats, lower: Floats, upper: Floats, beta: Floats) -> bool:
    """Set `beta` to minimise `sum(|beta|)` subject to `lower <= matrix @ beta <= upper`.

    Returns False if nothing satisfies the bounds. The matrix's entries must be of order 1.
    """
    m, n = matrix.shape
    room = min(m, n) + 1
    inverse = np.empty((room, room))  # [coefficient, tight row]
    columns, rows = np.empty(room, np.int64), np.empty(room, np.int64)
    signs, sides = np.empty(room), np.empty(room)  # a side is 1 at the lower bound and -1 at the upper
    duals, dual_steps, work = np.empty(room), np.empty(room), np.empty(room)
    fitted, prices, price_steps = np.empty(m), np.zeros(n), np.empty(n)
    k = 0
    for _ in range(PIVOTS_A_COLUMN * room):
        # The basic solution, and its worst fault: a coefficient of the wrong sign, or a broken row.
        for j in range(n):
            beta[j] = price_steps[j] = 0.0
        for i in range(m):
            fitted[i] = 0.0
        for i in range(k):
            work[i] = lower[rows[i]] if sides[i] > 0 else upper[rows[i]]
            dual_steps[i] = 0.0
        worst, wrong, broken, side = FEASIBLE, -1, -1, 0.0
        for j in range(k):
            value = beta[columns[j]] = dot_row(inverse, j, work, k)
            add_row(transposed, columns[j], value, fitted, m)
            if -signs[j] * value > worst:
                worst, wrong = -signs[j] * value, j
        for i in range(k):
            fitted[rows[i]] = work[i]  # so that rounding cannot break a tight row
        for i in range(m):
            excess = max(lower[i] - fitted[i], fitted[i] - upper[i])
            if excess > worst:
                worst, wrong, broken, side = excess, -1, i, 1.0 if fitted[i] < lower[i] else -1.0
        if wrong < 0 and broken < 0:
            return True

        # The direction of the dual that mends it.
        if broken >= 0:
            add_row(matrix, broken, side, price_steps, n)
            for j in range(k):
                add_row(inverse, j, -side * matrix[broken, columns[j]], dual_steps, k)
        else:
            add_row(inverse, wrong, -signs[wrong], dual_steps, k)
        for i in range(k):
            add_row(matrix, rows[i], dual_steps[i], price_steps, n)
        for j in range(k):
            price_steps[columns[j]] = -signs[j] if j == wrong else 0.0

        # Go until a column's price reaches 1 or -1, or a row's dual reaches 0.
        length, entering, loose = 1e300, -1, -1
        for j in range(n):
            speed = abs(price_steps[j])
            gap = 1 - prices[j] if price_steps[j] > 0 else 1 + prices[j]
            if speed > LEAST_PIVOT and gap < length * speed:
                length, entering = gap / speed, j
        for i in range(k):
            speed = -sides[i] * dual_steps[i]
            if speed > LEAST_PIVOT and sides[i] * duals[i] < length * speed:
                length, entering, loose = sides[i] * duals[i] / speed, -1, i
        if entering < 0 and loose < 0:
            return False
        for j in range(n):
            prices[j] += length * price_steps[j]
        for i in range(k):
            duals[i] += length * dual_steps[i]

        # Border the inverse with the broken row and the entering column. Any change of basis is then
        # one exchange, at coefficient j and row i.
        j, i = k if broken >= 0 else wrong, k if entering >= 0 else loose
        for other in range(k):
            inverse[k, other] = -side * dual_steps[other]
            work[other] = transposed[entering, rows[other]] if entering >= 0 else 0.0
        for other in range(k):
            inverse[other, k] = -dot_row(inverse, other, work, k)
        inverse[k, k] = side * price_steps[entering] if entering >= 0 else 0.0
        exchange(inverse, j, i, k + 1)
        if broken >= 0:
            rows[i], sides[i], duals[i] = broken, side, side * length
        if entering >= 0:
            columns[j], signs[j] = entering, 1.0 if price_steps[entering] > 0 else -1.0
        if broken >= 0 and entering >= 0:
            k += 1
        elif broken < 0 and entering < 0:  # both left the basis: the last ones fill their places
            k -= 1
            columns[j], signs[j] = columns[k], signs[k]
            rows[i], sides[i], duals[i] = rows[k], sides[k], duals[k]
            for other in range(k + 1):
                inverse[j, other] = inverse[k, other]
            for other in range(k):
                inverse[other, i] = inverse[other, k]
    return False


@fast_kernel
def exchange(table: Floats, j: int, i: int, size: int) -> None:
    """Where outputs are `table @ inputs`, swap the roles of output j and input i (a Jordan exchange)."""
    pivot = table[j, i]
    table[j, i] = -1.0
    for column in range(size):
        table[j, column] /= -pivot
    for row in range(size):
        if row != j:
            weight, table[row, i] = table[row, i], 0.0
            add_row(table, j, weight, table[row], size)


@fast_kernel
def add_row(matrix: Floats, row: int, weight: float, total: Floats, size: int) -> None:
    for column in range(size):
        total[column] += weight * matrix[row, column]


@fast_kernel
def dot_row(matrix: Floats, row: int, vector: Floats, size: int) -> float:
    total = 0.0
    for column in range(size):
        total += matrix[row, column] * vector[column]
    return total
