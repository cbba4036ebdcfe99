"""TBFL (Bai and Safikhani, 2023): changes in a sparse mean, regression, graph or VAR."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from math import ceil, log, sqrt

import numpy as np

from shiftwatch.batch.segmentation import Segmentation
from shiftwatch.batch.sparse.changes import common_fit, confirmed, rejected
from shiftwatch.batch.sparse.model import KINDS, SparseModel
from shiftwatch.batch.sparse.result import coefficients_between, segmentation
from shiftwatch.batch.sparse.tbfl.blocks import Candidates, candidates
from shiftwatch.data.checks import choice, fraction, whole, wholes
from shiftwatch.data.panel import Panel
from shiftwatch.errors import InputError
from shiftwatch.parallel import parallel_map
from shiftwatch.stats.design import standardise

HBIC_GAMMA = 1.5
LEAST_BLOCK = 3
WHITENING_ROWS = 250
# The blocks' Gram matrices and coefficients may take this many floats, for each block size.
BLOCK_FLOATS = 25_000_000


def segment_tbfl(
    data: Panel,
    target: Panel | None,
    *,
    model: str | None = None,
    order: int | None = None,
    block: int | Sequence[int] | None = None,
    alpha: float = 0.01,
) -> Segmentation:
    """Without `model`: a regression if there is a y, a VAR if an order, and else a mean.

    A graph with an `order` is that of a VAR's errors (the paper's appendix K).
    """
    alpha = fraction("alpha", alpha)
    kind = _kind(model, data, target, order)
    order = 1 if order is None and kind == "var" else order
    lags = 0 if order is None else whole("order", order, 1, len(data))
    var = SparseModel("var", data, None, lags) if kind == "graph" and lags else None
    linear = SparseModel(kind, data, target, lags) if var is None else _graph_of_errors(var, None)
    sizes = block_sizes(linear, block)

    proposals = parallel_map(lambda size: candidates(linear, size), sizes, "fusing blocks")
    answers = [
        confirmed(linear, found.changes, size, alpha) for found, size in zip(proposals, sizes, strict=True)
    ]
    best = int(np.argmin([hbic(linear, changes) for changes in answers]))
    found = proposals[best]
    settings = {"model": kind, "block": sizes[best], "fusion": found.fusion, "sparsity": found.sparsity}
    settings |= {"order": lags} if lags else {}
    failed = rejected(linear, found.changes, answers[best], alpha)
    if var is not None:
        linear = _graph_of_errors(var, answers[best])
    result = segmentation(linear, "tbfl", answers[best], _path(found, len(linear)), found.threshold, settings)
    return replace(result, data=data, rejected=failed)


def _graph_of_errors(var: SparseModel, changes: list[int] | None) -> SparseModel:
    """Of the scaled errors of a sparse VAR in each segment or, until those are known, in even stretches."""
    if changes is None:
        count = max(len(var) // WHITENING_ROWS, 1)
        changes = [k * len(var) // count for k in range(1, count)]
    errors = np.full(var.data.values.shape, np.nan)
    for start, stop in pairwise([0, *changes, len(var)]):
        errors[var.rows[start:stop]] = standardise(common_fit(var, start, stop)[1]).values
    return SparseModel("graph", replace(var.data, values=errors), None)


def _kind(model: str | None, data: Panel, target: Panel | None, order: int | None) -> str:
    implied = "regression" if target is not None else "mean" if order is None else "var"
    kind = implied if model is None else choice("model", model, KINDS)
    if (kind == "regression") != (target is not None):
        raise InputError(f"model {kind} needs y" if target is None else f"model {kind} takes no y")
    if order is not None and kind not in ("var", "graph"):
        raise InputError(f"order belongs to models var and graph, not to model {kind}")
    if kind == "graph" and data.values.shape[1] < 2:
        raise InputError("model graph needs at least two channels")
    return kind


def block_sizes(model: SparseModel, asked: int | Sequence[int] | None) -> tuple[int, ...]:
    """The sizes asked for, or five across the paper's range, within the limit on memory."""
    rows, (responses, regressors) = len(model), model.allowed.shape
    least = max(LEAST_BLOCK, ceil(rows * regressors * (regressors + responses) / BLOCK_FLOATS))
    if least > rows // 4:
        raise InputError(
            f"{regressors - 1:,} regressors for {responses:,} responses are too many for method tbfl. "
            'Try method "moseg" or "factor-var".'
        )
    if asked is not None:
        return wholes("block", asked, least, rows // 4)
    width = responses if model.kind == "graph" else responses * max(regressors - 1, 1)
    logs = max(log(width), 1.0)
    largest = min(sqrt(rows) * (1 if sqrt(rows) > width else logs), rows / 20)
    sizes = np.linspace(min(log(rows) * logs, largest), largest, 5)
    return tuple(sorted({max(round(size), least) for size in sizes}))


def hbic(model: SparseModel, changes: Sequence[int]) -> float:
    """The fit's log likelihood, plus a price for each change and each distinct nonzero coefficient."""
    coefficients, fits = coefficients_between(model, changes)
    distinct = np.count_nonzero((np.diff(coefficients, axis=0, prepend=0.0) != 0) & (coefficients != 0))
    price = max(2 * HBIC_GAMMA * log(model.allowed.size), log(len(model)))
    misfit = len(model) * float(np.log(fits.residual_squares.sum(axis=0)).sum())
    return misfit + price * distinct + log(len(model)) * len(changes)


def _path(found: Candidates, rows: int) -> np.ndarray:
    """Each split gets the jump at the nearest border."""
    midpoints = (found.borders[1:] + found.borders[:-1]) / 2
    path = found.jumps[np.searchsorted(midpoints, np.arange(rows))]
    path[0] = np.nan
    return path
