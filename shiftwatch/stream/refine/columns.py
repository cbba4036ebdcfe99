"""Sums down and across a table of scores, in which NaN is a gap."""

import numpy as np

from shiftwatch.kernels.jit import Floats, Ints
from shiftwatch.kernels.splits import project_rows, total_columns


def totals_of(table: Floats) -> Floats:
    """Each column's count and sum."""
    totals = np.empty((2, table.shape[1]))
    total_columns(table, totals)
    return totals


def contrast(before: Floats, after: Floats) -> tuple[Floats, Floats]:
    """The shift of each column's mean, and its statistic if the variance is 1."""
    (old_rows, old), (new_rows, new) = totals_of(before), totals_of(after)
    shifts = new / np.maximum(new_rows, 1.0) - old / np.maximum(old_rows, 1.0)
    return shifts, shifts * shifts * old_rows * new_rows / np.maximum(old_rows + new_rows, 1.0)


def project(table: Floats, columns: Ints, weights: Floats) -> Floats:
    """Each row's sum over some columns. Every column has a weight."""
    along = np.empty(len(table))
    project_rows(table, columns, weights, along)
    return along
