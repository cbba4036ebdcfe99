"""The linear model that is scanned: its complete rows, and which of its coefficients may change."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from shiftwatch.errors import InputError
from shiftwatch.kernels.gram import fit
from shiftwatch.stats.design import Floats, complete_rows, independent_columns
from shiftwatch.stats.lags import model_rows

Mask = NDArray[np.bool_]

MOST_COLUMNS = 200
MOST_MASKED_COEFFICIENTS = 500


@dataclass(frozen=True, eq=False)
class Model:
    """`rows` holds an intercept, the regressors, and the residuals of one fit to the whole series.

    `places` gives each row's index in the series, and `columns` each regressor's index in the full model.
    `coefficients`, `fitted` and `free` are regressors x responses: the fit, which of its entries are not
    held at zero, and which of those may change.
    """

    rows: Floats
    places: NDArray[np.int64]
    columns: NDArray[np.int64]
    order: int
    coefficients: Floats
    fitted: Mask
    free: Mask

    @property
    def freedom(self) -> int:
        return int(self.free.sum())

    @property
    def fewest_rows(self) -> int:
        """The rows that it takes to fit the largest equation and have something left."""
        return int(self.free.sum(axis=0).max()) + 2

    def stretch(self, start: int, stop: int) -> Floats:
        """Some of the rows, with the residuals of their own fit."""
        rows = self.rows[start:stop].copy()
        remove_fit(rows, self.free)
        return rows

    def with_responses(self, responses: Floats) -> "Model":
        rows = np.hstack([self.rows[:, : len(self.free)], responses])
        return replace(self, rows=rows, coefficients=remove_fit(rows, self.fitted))


def build_model(series: Floats, target: Floats | None, order: int, fitted: Mask, free: Mask) -> Model:
    """Drop the rows with gaps and the regressors that add nothing, and fit the rest."""
    rows, m = model_rows(series, target, order), len(free)
    places = np.flatnonzero(complete_rows(rows))
    if len(places) < len(rows):
        rows = rows[places]
    # With few rows every column looks collinear, and the caller must see how many there really are.
    columns = np.array(independent_columns(rows[:, :m]) if len(rows) > m else range(m))
    if len(columns) < m:
        rows = np.ascontiguousarray(rows[:, [*columns, *range(m, rows.shape[1])]])
    fitted, free = np.ascontiguousarray(fitted[columns]), np.ascontiguousarray(free[columns])
    if not free.any():
        raise InputError("restrict and project leave no coefficient that may change")
    if not free.all() and free.sum() > MOST_MASKED_COEFFICIENTS:
        raise InputError(
            f"restrict and project leave {free.sum():,} coefficients free, "
            f"and at most {MOST_MASKED_COEFFICIENTS} can be scanned"
        )
    return Model(rows, places + order, columns, order, remove_fit(rows, fitted), fitted, free)


def remove_fit(rows: Floats, free: Mask) -> Floats:
    """Replace the responses with their least-squares residuals, and return the coefficients."""
    m = len(free)
    coefficients = np.empty(free.shape)
    fit(rows.T @ rows, free, coefficients, np.empty((m, m)))
    rows[:, m:] -= rows[:, :m] @ coefficients
    return coefficients


def check_size(width: int, responses: int, order: int, regression: bool) -> None:
    columns = 1 + responses + (width + order * (width + responses) if regression else order * width)
    if columns > MOST_COLUMNS:
        others = "factor-regression or moseg" if regression else "factor-var or tbfl"
        raise InputError(
            f"{width:,} channels at order {order} make a model of {columns:,} columns, and a moving-sum scan "
            f"takes at most {MOST_COLUMNS}: use fewer channels or lags, or method {others}"
        )


def as_mask(name: str, value: Any, responses: int, channels: int) -> Mask:
    """A user's table of responses x channels, as booleans."""
    try:
        mask = np.atleast_2d(np.asarray(value, dtype=np.float64))
    except (TypeError, ValueError):
        mask = np.empty(0)
    if mask.shape != (responses, channels) or not np.isin(mask, (0, 1)).all():
        raise InputError(
            f"{name} must be a table of True and False, with a row for each of the {responses} responses "
            f"and a column for each of the {channels} channels"
        )
    return mask == 1


def over_lags(mask: Mask, order: int, regression: bool) -> Mask:
    """Spread a mask of responses x channels over the model's regressors. Intercepts are always in."""
    p = len(mask)
    lag = [mask.T, np.ones((p, p), dtype=bool)] if regression else [mask.T]
    return np.vstack([np.ones((1, p), dtype=bool), *([mask.T] if regression else []), *(lag * order)])
