"""A sparse model's thresholded coefficients between its changes, and the result that reports them."""

from collections.abc import Sequence
from itertools import pairwise
from math import log
from typing import Any, NamedTuple

import numpy as np

from shiftwatch.batch.segmentation import Segment, Segmentation
from shiftwatch.batch.sparse.changes import common_fit, interval, squared_steps
from shiftwatch.batch.sparse.model import LEAST_VARIANCE, SparseModel
from shiftwatch.data.panel import Name
from shiftwatch.kernels.jit import Bools, Floats
from shiftwatch.parallel import parallel_map
from shiftwatch.stats.pruning import with_neighbours


class Estimates(NamedTuple):
    """Arrays of `[segment, response, regressor]`, standardised, with each segment's means of x."""

    values: Floats
    variances: Floats
    x_means: Floats
    residual_squares: Floats


def price(model: SparseModel) -> float:
    """What BIC charges for a coefficient, with an allowance for the number to choose from."""
    return log(len(model)) + log(model.allowed.size)


def thresholded_fits(model: SparseModel, changes: Sequence[int]) -> Estimates:
    """Least squares on the coefficients that are worth their price. Column 0 holds the mean of y."""

    def fit(span: tuple[int, int]) -> tuple[Floats, Floats, Floats, Floats]:
        moments = model.moments(*span)
        information = np.maximum(moments.gram.diagonal(), LEAST_VARIANCE) * moments.rows
        information[0] = moments.rows
        support = model.scaled_lasso(moments) != 0
        while True:
            slopes = moments.least_squares(support)
            squares = moments.noise(slopes) * moments.rows
            noise = squares / np.maximum(moments.rows - 1 - support.sum(axis=1), 1)
            variances = noise[:, None] / information
            worthy = slopes**2 > price(model) * variances
            if (worthy == support).all():
                return np.column_stack([moments.y_mean, slopes[:, 1:]]), variances, moments.x_mean, squares
            support = worthy

    fits = parallel_map(fit, pairwise([0, *changes, len(model)]), "fitting")
    return Estimates(*(np.array(part) for part in zip(*fits, strict=True)))


def tied(values: Floats, variances: Floats, least_step: float) -> Floats:
    """Give adjacent segments one common value where a coefficient's squared step, in errors, is small."""
    values, weights = values.copy(), 1 / variances
    joined = np.zeros(values.shape, dtype=np.bool_)
    for k in range(1, len(values)):
        small = (values[k] - values[k - 1]) ** 2 < least_step * (variances[k] + 1 / weights[k - 1])
        joined[k] = small & (values[k] != 0) & (values[k - 1] != 0)
        weights[k] += joined[k] * weights[k - 1]
        values[k] += joined[k] * (values[k - 1] - values[k]) * weights[k - 1] / weights[k]
    for k in range(len(values) - 1, 0, -1):
        values[k - 1] = np.where(joined[k], values[k], values[k - 1])
    return values


def coefficients_between(model: SparseModel, changes: Sequence[int]) -> tuple[Floats, Estimates]:
    """`[segment, response, regressor]` in the data's own units, and the estimates behind them."""
    fits = thresholded_fits(model, changes)
    slopes = tied(fits.values[..., 1:], fits.variances[..., 1:], price(model)) / model.x_scale
    x_means = model.x_centre + fits.x_means[:, 1:] * model.x_scale
    intercepts = (
        fits.values[..., 0] + model.y_centre / model.y_scale - np.einsum("krj,kj->kr", slopes, x_means)
    )
    variances = fits.variances[..., 0]
    intercepts = tied(
        np.where(abs(intercepts) > np.sqrt(price(model) * variances), intercepts, 0.0),
        variances,
        price(model),
    )
    return np.concatenate([intercepts[..., None], slopes], axis=2) * model.y_scale[:, None], fits


def segmentation(
    model: SparseModel,
    method: str,
    changes: list[int],
    path: Floats,
    threshold: float,
    settings: dict[str, Any],
) -> Segmentation:
    """The result, in the rows of the series. `changes` and `path` count the model's usable rows."""
    coefficients, _ = coefficients_between(model, changes)
    spans = with_neighbours(changes, len(model))
    intervals = parallel_map(lambda span: interval(model, *span), spans, "intervals")
    moved = coefficients[1:] != coefficients[:-1]
    found = [int(model.rows[change]) for change in changes]
    statistic = np.full(len(model.data), np.nan)
    statistic[model.rows] = path
    edges = pairwise([0, *found, len(model.data)])
    return Segmentation(
        method=method,
        changes=found,
        intervals=[(int(model.rows[low - 1]) + 1, int(model.rows[high])) for low, high in intervals],
        channels=parallel_map(lambda k: _channels(model, spans[k], moved[k]), range(len(spans))),
        statistic=statistic,
        threshold=float(threshold),
        segments=[Segment(start, stop, fit) for (start, stop), fit in zip(edges, coefficients, strict=True)],
        responses=model.responses,
        regressors=model.regressors,
        data=model.data,
        target=model.target,
        settings=settings,
    )


def _channels(model: SparseModel, span: tuple[int, int, int], moved: Bools) -> tuple[Name, ...]:
    """A regression's regressors whose coefficients moved, or else the channels whose equations did."""
    start, change, stop = span
    squares = squared_steps(*common_fit(model, start, stop), change - start) * model.allowed
    clear = squares * ((moved & (squares > 4)) | (squares == squares.max()))
    strength, names = (
        (clear.max(axis=0), model.regressors) if model.target else (clear.max(axis=1), model.responses)
    )
    return tuple(names[j] for j in np.argsort(-strength, kind="stable")[: np.count_nonzero(strength)])
