"""Carry a fitted VAR forward, with the variance of its errors (the thesis's 5.10 to 5.12)."""

from collections.abc import Iterator, Sequence
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from shiftwatch.batch.forecast.weighting import Equations
from shiftwatch.kernels.jit import Bools, Ints
from shiftwatch.stats.design import Floats, complete_rows
from shiftwatch.stats.gaps import held
from shiftwatch.stats.lags import companion, stabilised

RAGGED_ROWS = 50
# A channel's own mean or memory counts only as far as its squared t-statistic passes this.
DOUBT = 4.0


class System(NamedTuple):
    """`row = intercept + slopes @ (its lags, newest first) + error`, with covariance `noise`."""

    intercept: Floats
    slopes: Floats
    noise: Floats


def joint_system(var: Equations, regression: Equations | None) -> System:
    """One VAR of the series and, after them, of the responses that depend on their present values."""
    q, r = len(var.noise), 0 if regression is None else len(regression.noise)
    order = (len(var.coefficients) - 1) // q
    own_order = 0 if regression is None else (len(regression.coefficients) - 1 - q) // (q + r)
    slopes = np.zeros((q + r, max(order, own_order, 1), q + r))
    slopes[:q, :order, :q] = var.coefficients[1:].T.reshape(q, order, q)
    if regression is None:
        return System(var.coefficients[0], slopes.reshape(q, -1), var.noise)
    slopes[q:, :own_order] = regression.coefficients[1 + q :].T.reshape(r, own_order, q + r)
    present, noise = np.eye(q + r), np.zeros((q + r, q + r))
    present[q:, :q] = regression.coefficients[1 : 1 + q].T
    noise[:q, :q], noise[q:, q:] = var.noise, regression.noise
    intercept = np.concatenate([var.coefficients[0], regression.coefficients[0]])
    return System(present @ intercept, present @ slopes.reshape(q + r, -1), present @ noise @ present.T)


def run_ahead(system: System, past: Floats, future: Floats, summed: bool) -> Iterator[tuple[Floats, Floats]]:
    """The mean and covariance of each row of `future`, or of their running sum, given what is not NaN.

    It is a Kalman filter that starts from the last complete lags, so it also fills a ragged end of `past`.
    """
    q, size = system.slopes.shape
    lags, tail = size // q, past[-RAGGED_ROWS - size // q :]
    whole = np.flatnonzero(np.convolve(complete_rows(tail), np.ones(lags), "valid") == lags)
    start = whole[-1] + lags if len(whole) else 0
    total = size + q * summed
    state, variance = np.zeros(total), np.zeros((total, total))
    if start:
        state[:size] = tail[start - lags : start][::-1].ravel()
    else:
        variance[:size, :size] = np.eye(size)
    slopes = stabilised(system.slopes)
    intercept = system.intercept + (system.slopes - slopes) @ state[:size]  # the first step stays as fitted
    step, entry = np.eye(total), np.eye(total, q)
    step[:size, :size] = companion(slopes)
    if summed:
        step[size:, :size], entry[size:] = slopes, np.eye(q)
    drift, noise = entry @ intercept, entry @ system.noise @ entry.T
    shown = slice(size, total) if summed else slice(0, q)
    for ahead, row in enumerate([*tail[start:], *future], start - len(tail)):
        if ahead == 0:
            state[size:] = variance[size:] = variance[:, size:] = 0.0
        state, variance = step @ state + drift, step @ variance @ step.T + noise
        if len(seen := np.flatnonzero(~np.isnan(row))):
            surprise = variance[np.ix_(seen, seen)]
            gain = np.linalg.solve(
                surprise + np.diag(1e-9 * np.abs(surprise.diagonal()) + 1e-12), variance[seen]
            ).T
            state, variance = state + gain @ (row[seen] - state[seen]), variance - gain @ variance[seen]
        if ahead >= 0:
            yield state[shown], variance[shown, shown]


def look_back(systems: Sequence[System], past: Floats, origins: Sequence[Ints], doublings: int) -> Floats:
    """The means 1, 2, 4, ... rows after each system's `origins`, and their sums: 2 x leads x origins x q."""
    q, size = systems[0].slopes.shape
    filled = np.vstack([np.zeros((size // q, q)), np.nan_to_num(held(past))])
    parts = []
    for system, rows in zip(systems, origins, strict=True):
        lags = filled[rows[:, None] + np.arange(size // q, 0, -1)].reshape(len(rows), size)
        # The state is the lags, then the intercept, then the running sum.
        slopes = stabilised(system.slopes)
        states = np.hstack([lags, system.intercept + lags @ (system.slopes - slopes).T])
        step = np.eye(size + 2 * q)
        step[:size, :size], step[:q, size : size + q] = companion(slopes), np.eye(q)
        step[-q:, :-q] = step[:q, :-q]
        powers = np.array(list(accumulate(range(doublings), lambda power, _: power @ power, initial=step)))
        parts.append(states @ np.array([powers[:, :q, :-q], powers[:, -q:, :-q]]).mT)
    return np.concatenate(parts, axis=2)


class OwnParts:
    """What the factors leave, as an AR(1) in each channel. Those that are `summed` get running sums."""

    def __init__(self, rest: Floats, weights: Floats, summed: Bools) -> None:
        seen = ~np.isnan(rest)
        rest = np.where(seen, rest, 0.0)
        mass, rows = weights @ seen + 1e-300, 1 / (weights @ weights)
        mean = weights @ rest / mass
        rest = (rest - mean) * seen
        variance = weights @ rest**2 / mass + 1e-300
        memory = np.clip(
            weights[1:] @ (rest[1:] * rest[:-1]) / (weights[1:] @ rest[:-1] ** 2 + 1e-300), -1, 1
        )
        self._memory = memory * credit(rows * memory**2, 1 - memory**2)
        self._level = mean * credit(rows * mean**2, variance)
        self._swings, self._summed = rest + (mean - self._level), summed
        self._shock = weights[1:] @ ((rest[1:] - self._memory * rest[:-1]) ** 2 * seen[1:]) / mass

    def means(self, origins: Ints, leads: Ints) -> Floats:
        """Leads x origins x channels."""
        carried = self._running(self._memory ** np.arange(1, leads.max() + 1)[:, None])[leads - 1]
        levels = self._level * np.where(self._summed, leads[:, None], 1)
        return levels[:, None] + carried[:, None] * self._swings[origins]

    def variances(self, horizon: int) -> Floats:
        return self._shock * np.cumsum(
            self._running(self._memory ** np.arange(horizon)[:, None]) ** 2, axis=0
        )

    def _running(self, terms: Floats) -> Floats:
        return np.where(self._summed, np.cumsum(terms, axis=0), terms)


def credit(signal: Floats, noise: Floats) -> Floats:
    """The share of an estimate to keep, when its squared t-statistic is `signal / noise`."""
    return np.maximum(signal - DOUBT * noise, 0.0) / (signal + 1e-300)
