"""Where exactly a sparse model changes, and whether it does. Every function takes two adjacent segments."""

from bisect import bisect
from collections.abc import Iterable, Sequence
from functools import partial
from math import exp, log, sqrt

import numpy as np

from shiftwatch.batch.segmentation import Rejected
from shiftwatch.batch.sparse.model import LEAST_VARIANCE, SparseModel
from shiftwatch.kernels.jit import Floats
from shiftwatch.stats.intervals import change_interval
from shiftwatch.stats.pruning import correlation_traces, pooled_surprise, settle, surprise

SHORTEST = 10
# A split is better found by fits that shrink less than is best for prediction.
LOCATING_SHRINKAGE = 0.5
# How many independent tests a search amounts to, for each segment's length of rows. It is smaller with
# many regressors, whose lasso fits chase noise less. Both constants come from simulations without a change.
PLACES_FACTOR = 30


def confirmed(model: SparseModel, candidates: Iterable[int], reach: int, alpha: float) -> list[int]:
    """The candidates that pass a test at level `alpha`, each moved from within about `reach` rows."""
    spaced = [0]
    for change in sorted(candidates):
        if spaced[-1] + SHORTEST <= change <= len(model) - SHORTEST:
            spaced.append(change)
    return settle(
        spaced[1:], len(model), partial(locate, model, reach), partial(support, model, alpha), SHORTEST
    )


def rejected(
    model: SparseModel, candidates: Sequence[int], changes: Sequence[int], alpha: float
) -> list[Rejected]:
    """The candidates that became no change, each tested where it was proposed, between those that did."""
    edges, failed = [0, *changes, len(model)], []
    became = {min(candidates, key=lambda candidate: abs(candidate - change)) for change in changes}
    for candidate in sorted(set(candidates) - became):
        start, stop = edges[bisect(edges, candidate) - 1 :][:2]
        if start + SHORTEST <= candidate <= stop - SHORTEST:
            needed = _needed(model, alpha, start, candidate, stop)
            evidence = needed + support(model, alpha, start, candidate, stop)
            failed.append(Rejected(int(model.rows[candidate]), min(exp(-evidence), 1.0), exp(-needed)))
    return failed


def best_split(model: SparseModel, left: Floats, right: Floats, start: int, stop: int, least: int = 1) -> int:
    """The row at which switching from one fit to the other leaves the least weighted squared error."""
    before, after = model.residuals(left, start, stop), model.residuals(right, start, stop)
    running = np.cumsum(_loss_gaps(before, after))
    return start + least + int(running[least - 1 : stop - start - least].argmin())


def locate(model: SparseModel, reach: int, start: int, change: int, stop: int) -> int:
    """Exhaustive search. The fits leave out the rows in doubt, which would hold the change in place."""
    for margin in (reach, reach // 4):
        left = model.fit(start, change - min(margin, (change - start) // 3), shrinkage=LOCATING_SHRINKAGE)
        right = model.fit(change + min(margin, (stop - change) // 3), stop, shrinkage=LOCATING_SHRINKAGE)
        change = best_split(model, left, right, start, stop, SHORTEST)
    return change


def support(model: SparseModel, alpha: float, start: int, change: int, stop: int) -> float:
    """Positive when the change is significant, allowing for the search that proposed it.

    It is tested as a step in the mean of `x e`, for the errors e of one fit to both segments.
    """
    needed = _needed(model, alpha, start, change, stop)
    x, errors = common_fit(model, start, stop)
    evidence = _step_surprise(model, x, errors, change - start)
    if evidence < needed and model.x.shape[1] > 2 and model.kind != "graph":
        evidence = max(evidence, _step_surprise(model, x @ model.whitener, errors, change - start))
    if evidence < needed and model.x.shape[1] > 1:
        evidence = max(evidence, _prediction_surprise(model, start, change, stop))
    return evidence - needed


def _needed(model: SparseModel, alpha: float, start: int, change: int, stop: int) -> float:
    places = len(model) * (1 / (change - start) + 1 / (stop - change))
    return log(max(PLACES_FACTOR / (1 + (model.x.shape[1] - 1) / 6), 1.5) * places / alpha)


def common_fit(model: SparseModel, start: int, stop: int) -> tuple[Floats, Floats]:
    """The centred regressors of these rows (ones first), and the errors of one sparse fit to them all."""
    moments = model.moments(start, stop)
    slopes = moments.least_squares(model.scaled_lasso(moments) != 0)
    errors = model.residuals(moments.completed(slopes), start, stop)
    errors[:, moments.noise(slopes) <= LEAST_VARIANCE] = 0.0
    x = model.x[start:stop] - moments.x_mean
    x[:, moments.gram.diagonal() <= LEAST_VARIANCE] = 0.0
    x[:, 0] = 1.0
    return x, errors


def squared_steps(x: Floats, errors: Floats, split: int) -> Floats:
    """For each coefficient, the step in the mean of `x e` at `split`, in standard errors, squared.

    The standard errors allow for heavy tails, uneven spread and serial dependence.
    """
    sizes = np.array([split, len(x) - split])[:, None, None]
    sides = (slice(split), slice(split, None))
    means = np.array([errors[side].T @ x[side] for side in sides]) / sizes
    spreads = np.array([(errors[side] ** 2).T @ x[side] ** 2 for side in sides]) - sizes * means**2
    pooled = spreads.sum(axis=0) / (len(x) - 2) * (1 / sizes).sum()
    variance = np.maximum(pooled, (spreads / sizes / np.maximum(sizes - 1, 1)).sum(axis=0))
    variance *= long_run_factor(np.outer(persistence(_centred(errors, split)), persistence(x)))
    return (means[1] - means[0]) ** 2 / np.maximum(variance, LEAST_VARIANCE)


def _step_surprise(model: SparseModel, x: Floats, errors: Floats, split: int) -> float:
    """The evidence of the largest step, or of them all together."""
    squares = squared_steps(x, errors, split)[model.allowed]
    if not (count := int(np.count_nonzero(squares))):
        return 0.0
    second, third = correlation_traces(x) * correlation_traces(_centred(errors, split))
    twice = 2 if model.kind == "graph" else 1  # an edge shows in the equations of both its ends
    dense = pooled_surprise(squares.sum(), count, twice * max(second, count), twice**2 * max(third, count))
    return max(surprise(squares.max(), 1) - log(count), dense)


def _centred(values: Floats, split: int) -> Floats:
    return np.concatenate([side - side.mean(axis=0) for side in (values[:split], values[split:])])


def persistence(values: Floats) -> Floats:
    """Each column's autocorrelation at lag 1, about zero, corrected for its bias in short stretches."""
    products = np.einsum("tj,tj->j", values[1:], values[:-1])
    rho = products / np.maximum(np.einsum("tj,tj->j", values, values), 1e-300)
    return np.clip(rho + (2 + 8 * rho) / len(values), 0.0, 1.0)


def long_run_factor(rho: Floats) -> Floats:
    """How much AR(1) dependence inflates the variance of a long sum."""
    return (1 + rho) / np.maximum(1 - rho, 1e-4)


def interval(model: SparseModel, start: int, change: int, stop: int) -> tuple[int, int]:
    """A 95% interval, from the loss of giving rows to the wrong side, on rows that the fits did not see."""
    if min(change - start, stop - change) < 4:
        return start + 1, stop - 1
    before = _held_out(model, (start, change), start, stop)
    after = _held_out(model, (change, stop), start, stop)
    gaps = _loss_gaps(before, after)
    sides = (-gaps[: change - start], gaps[change - start :])
    inflation = float(long_run_factor(persistence(_centred(gaps[:, None], change - start)))[0])
    low, high = (
        change_interval(change, side.mean(), side.var() * inflation, start + 1, stop - 1) for side in sides
    )
    return low[0], high[1]


def _prediction_surprise(model: SparseModel, start: int, change: int, stop: int) -> float:
    """Evidence from held-out errors, which sees large changes among few rows or collinear regressors."""
    joint = _held_out(model, (start, stop), start, stop)
    apart = np.vstack([_held_out(model, span, *span) for span in ((start, change), (change, stop))])
    scale = np.abs(joint).mean(axis=0) + sqrt(1e4 * LEAST_VARIANCE)
    gains = ((np.abs(joint) - np.abs(apart)) / scale).sum(axis=1)
    rho = np.maximum(persistence(gains[:, None] - gains.mean()), np.median(persistence(apart)))
    variance = max(gains.var(), 1e-2) * float(long_run_factor(rho)[0]) / len(gains)
    return surprise(max(gains.mean(), 0.0) ** 2 / variance, 1)


def _held_out(model: SparseModel, fitted: tuple[int, int], start: int, stop: int) -> Floats:
    """The residuals of the even rows under a fit to the odd rows of `fitted`, and the other way round."""
    errors = np.empty((stop - start, model.y.shape[1]))
    for skip in (0, 1):
        errors[skip::2] = model.residuals(model.fit(*fitted, (start + skip + 1) % 2), start + skip, stop, 2)
    return errors


def _loss_gaps(before: Floats, after: Floats) -> Floats:
    """Row by row, the first fit's loss less the second's, in the responses on which they differ."""
    gaps = before * before - after * after
    running = np.cumsum(gaps, axis=0)
    noise = ((after * after).sum(axis=0) + np.minimum(running.min(axis=0), 0.0)) / len(gaps)
    noise = np.maximum(noise, LEAST_VARIANCE)
    contrast = ((before - after) ** 2).sum(axis=0) / noise
    return gaps @ ((contrast >= min(contrast.max() / 4, 8 * log(len(noise)))) / noise)
