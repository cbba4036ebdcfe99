"""The steps that turn a table into a linear model: gaps, scales, lags and least squares."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from shiftwatch.data.panel import Name

Floats = NDArray[np.float64]

INTERCEPT = "intercept"
ROUNDING = 1e-14
# A column counts as collinear when the others leave less than this share of its variance.
COLLINEAR = 1e-9


def complete_rows(values: Floats) -> NDArray[np.bool_]:
    """Whether each row is free of NaN."""
    missing = np.isnan(values)
    return ~np.asarray(missing.any(axis=1)) if missing.any() else np.ones(len(values), dtype=bool)


def fill_gaps(values: Floats) -> Floats:
    """Bridge each gap with a straight line, and hold the ends. A column with no values becomes 0."""
    missing = np.isnan(values)
    if not missing.any():
        return values
    filled, rows = values.copy(), np.arange(len(values))
    for j in np.flatnonzero(missing.any(axis=0)):
        seen = ~missing[:, j]
        filled[~seen, j] = np.interp(rows[~seen], rows[seen], values[seen, j]) if seen.any() else 0.0
    return filled


class Standardised(NamedTuple):
    """The original is `centre + scale * values`."""

    values: Floats
    centre: Floats
    scale: Floats


def standardise(values: Floats) -> Standardised:
    """Give each column mean 0 and variance 1. NaN stays NaN. A constant column becomes 0, with scale 1."""
    columns = np.array(values.T, order="C")  # a copy whose sums run along memory
    missing = np.isnan(columns)
    count = np.maximum(len(values) - missing.sum(axis=1), 1)
    columns[missing] = 0.0
    size = np.abs(columns).max(axis=1, initial=0.0)
    size = np.ldexp(0.5, np.frexp(size)[1])  # dividing by a power of two is exact, and keeps squares finite
    columns /= size[:, None]
    mean = columns.sum(axis=1) / count
    columns -= mean[:, None]
    columns[missing] = 0.0
    spread = np.sqrt(np.einsum("ij,ij->i", columns, columns) / count)
    varies = spread > ROUNDING
    columns /= np.where(varies, spread, np.inf)[:, None]
    columns[missing] = np.nan
    return Standardised(np.ascontiguousarray(columns.T), mean * size, np.where(varies, spread * size, 1.0))


def lagged(values: Floats, order: int) -> Floats:
    """The regressors of `values[order:]`: every channel at lag 1, then at lag 2, and so on."""
    rows = max(len(values) - order, 0)
    return np.hstack([np.empty((rows, 0)), *(values[order - lag :][:rows] for lag in range(1, order + 1))])


def lag_names(names: Sequence[Name], order: int) -> tuple[str, ...]:
    return tuple(f"{name}[t-{lag}]" for lag in range(1, order + 1) for name in names)


def with_intercept(regressors: Floats) -> Floats:
    return np.hstack([np.ones((len(regressors), 1)), regressors])


def independent_columns(values: Floats) -> list[int]:
    """The columns that are not zero or a combination of earlier ones. Centre them first to drop constants."""
    left = values.T @ values
    floor = COLLINEAR * left.diagonal()
    kept = []
    for j in range(len(left)):
        if left[j, j] > floor[j]:
            kept.append(j)
            left[j + 1 :, j + 1 :] -= np.outer(left[j + 1 :, j], left[j, j + 1 :] / left[j, j])
    return kept


def informative_columns(values: Floats) -> list[int]:
    """The standardised columns that are neither constant nor a combination of earlier ones."""
    varying = np.flatnonzero(np.nan_to_num(values).any(axis=0))
    complete = values[:, varying]
    complete = complete[complete_rows(complete)]
    if len(complete) <= len(varying):  # too few rows to tell
        return varying.tolist()
    return varying[independent_columns(complete - complete.mean(axis=0))].tolist()


def solve_gram(gram: Floats, cross: Floats) -> Floats:
    """`gram^-1 cross`, where a singular `gram` gives the solution of least standardised size."""
    size = np.sqrt(np.maximum(gram.diagonal(), 0.0))
    size[size == 0] = 1.0
    strengths, axes = np.linalg.eigh(gram / np.outer(size, size))
    kept = strengths > COLLINEAR / 10
    axes = axes[:, kept] / size[:, None]
    return (axes / strengths[kept]) @ (axes.T @ cross)


def least_squares(regressors: Floats, responses: Floats) -> Floats:
    """`coefficients[response, regressor]`, with no intercept added. Collinear regressors share the effect."""
    return solve_gram(regressors.T @ regressors, regressors.T @ responses).T


def fit_with_intercept(regressors: Floats, responses: Floats) -> Floats:
    """Least squares in the data's own units, at any offset and scale. Column 0 is the intercept."""
    x, y = standardise(regressors), standardise(responses)
    slopes = least_squares(x.values, y.values) * y.scale[:, None] / x.scale
    return np.column_stack([y.centre - slopes @ x.centre, slopes])
