"""Forecasts of the common and the idiosyncratic part (thesis 6.2.4)."""

from collections import deque
from collections.abc import Iterator
from itertools import count, islice, repeat

import numpy as np

from shiftwatch.batch.fnets.adjustment import adjust, factor_number
from shiftwatch.batch.fnets.model import Model
from shiftwatch.batch.fnets.transition import as_transition, yule_walker
from shiftwatch.data.checks import flag, whole
from shiftwatch.stats.design import Floats
from shiftwatch.stats.lags import stabilised

MOST_STEPS = 10_000
ORIGINS = 200  # the latest rows, from which forecasts are made to measure their error
TRUNCATION = 20
PERMUTATIONS = 10
RIDGE = 0.02  # a block's common part is close to singular

# The common part of some rows, and its forecasts from each of them, one step after another.
Common = tuple[Floats, Iterator[Floats]]


def predict(model: Model, horizon: int, restricted: bool) -> tuple[Floats, Floats]:
    """Forecasts, and the deviations of their errors in the sample: horizon x channels, in users' units."""
    horizon = whole("horizon", horizon, 1, MOST_STEPS)
    restricted = flag("restricted", restricted)
    rows = model.values[-ORIGINS - model.order :]
    way = _no_factors if model.factors == 0 else _restricted if restricted else _unrestricted
    common, common_steps = way(model, rows, horizon)
    own_steps = _run_ahead(as_transition(stabilised(model.betas)), rows - common)

    values = np.empty((horizon, rows.shape[1]))
    deviations = np.tile(model.values.std(axis=0), (horizon, 1))
    for step, parts in enumerate(islice(zip(common_steps, own_steps, strict=True), horizon), 1):
        guesses = parts[0] + parts[1]
        values[step - 1] = guesses[-1]
        if step <= len(rows) // 2:
            deviations[step - 1] = np.sqrt(np.mean((rows[step:] - guesses[:-step]) ** 2, axis=0))
    return model.centre + model.scale * values, model.scale * model.varies * deviations


def _no_factors(model: Model, rows: Floats, horizon: int) -> Common:
    return np.zeros_like(rows), repeat(np.zeros_like(rows))


def _restricted(model: Model, rows: Floats, horizon: int) -> Common:
    """(6.19): project on the static factors, and carry them ahead by the common autocovariances."""
    lags = min(horizon, model.bandwidth or TRUNCATION, len(model.values) // 4)
    acv = adjust(model.values, model.factors, model.bandwidth, lags).common
    static = model.factors
    if model.bandwidth is not None:
        static = max(static, factor_number(model.values[:, model.varies], None).counts["ic5"])
    strengths, axes = np.linalg.eigh(acv[0])
    kept = strengths >= max(strengths[-static], 1e-9 * strengths[-1])
    weights = rows @ (axes[:, kept] / strengths[kept]) @ axes[:, kept].T
    return weights @ acv[0], (weights @ acv[step] if step <= lags else rows * 0 for step in count(1))


def _unrestricted(model: Model, rows: Floats, horizon: int) -> Common:
    """(6.18), after Forni, Hallin, Lippi and Zaffaroni, averaged over orderings of the channels."""
    rng = np.random.default_rng(0)
    fits = [_through_blocks(model, rows, rng.permutation(rows.shape[1])) for _ in range(PERMUTATIONS)]
    commons, steps = zip(*fits, strict=True)
    return np.mean(commons, axis=0), (np.mean(step, axis=0) for step in zip(*steps, strict=True))


def _through_blocks(model: Model, rows: Floats, channels: np.ndarray) -> Common:
    """The common part of any factors + 1 channels is a VAR. What it leaves of them all is static."""
    matrix = np.zeros((len(channels), len(channels)))
    ridge = RIDGE * model.moments.common[0].diagonal().mean()
    for block in np.array_split(channels, max(len(channels) // (model.factors + 1), 1)):
        equations = yule_walker(model.moments.common[:2, block[:, None], block], 1)
        gram = equations.gram + ridge * np.eye(len(block))
        matrix[np.ix_(block, block)] = np.linalg.solve(gram, equations.crosses.T).T
    filtered = model.values[1:] - model.values[:-1] @ matrix.T
    axes = np.linalg.eigh(filtered.T @ filtered)[1][:, -model.factors :]
    shocks = filtered[-len(rows) - TRUNCATION :] @ axes
    common = np.vstack([np.zeros(len(channels)), shocks @ axes.T])
    for t in range(1, len(common)):
        common[t] += matrix @ common[t - 1]
    common = common[-len(rows) :]
    return common, _run_ahead(matrix[None], common)


def _run_ahead(transition: Floats, rows: Floats) -> Iterator[Floats]:
    """A VAR's forecasts from every row at once, one step after another."""
    order = len(transition)
    padded = np.vstack([np.zeros((order, rows.shape[1])), rows])
    recent = deque((padded[order - lag :][: len(rows)] for lag in range(order)), order)
    while True:
        terms = [past @ matrix.T for past, matrix in zip(recent, transition, strict=True)]
        recent.appendleft(np.sum(terms, axis=0))
        yield recent[0]
