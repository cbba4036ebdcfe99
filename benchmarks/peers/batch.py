"""Batch methods: time per value, false alarms on each kind of noise, and changes found at an equal rate."""

import numpy as np
import ruptures
from skchange.detectors import FPOP, MovingWindow
from skchange.interval_scorers import CostChangeScore, GaussianCost

from benchmarks.peers.live import CHANGES
from benchmarks.peers.tuning import KINDS, noise, tune
from benchmarks.tables import cpu_seconds, figure, print_table
from shiftwatch import segment

ALPHA, ROWS, NEAR = 0.05, 400, 10
TUNING_SERIES, SERIES = 800, 100
PENALTIES = (1, 100)


def _ruptures(kernel):
    """KernelCPD is its PELT in C: exact, and much faster than the class Pelt."""
    return lambda x, penalty: ruptures.KernelCPD(kernel, min_size=5).fit(x).predict(pen=penalty)[:-1]


# Each takes a column and a penalty, and returns the changes. Ours is asked for ALPHA, and is not tuned.
METHODS = {
    "shiftwatch": lambda x, _: segment(x, alpha=ALPHA).changes,
    "ruptures, linear": _ruptures("linear"),
    "ruptures, rbf": _ruptures("rbf"),
    "skchange FPOP": lambda x, penalty: FPOP(penalty).fit_predict(x),
    "skchange MovingWindow": lambda x, penalty: MovingWindow(
        CostChangeScore(GaussianCost()), penalty=penalty, min_bandwidth=20
    ).fit_predict(x),
}
QUADRATIC = "ruptures, rbf"  # it holds a matrix of all pairs of rows


def stepping(rows, channels=1):
    """Normal noise whose level moves by 2 sd every 500 rows."""
    return np.random.default_rng(0).normal(size=(rows, channels)) + 2 * (np.arange(rows)[:, None] // 500 % 2)


def speed():
    def cell(name, rows):
        if name == QUADRATIC and rows > 1000:
            return "-"
        x, method = stepping(rows), METHODS[name]
        method(x[:1000], 20)
        return figure(1e6 * cpu_seconds(lambda: method(x, 20), 3 if rows < 100_000 else 1) / rows)

    rows = [(f"{rows:,}", *(cell(name, rows) for name in METHODS)) for rows in (1000, 10_000, 100_000)]
    print_table("Batch: microseconds per value, with a step every 500 rows", ["Rows", *METHODS], rows)


def accuracy(pool, effort, seed):
    scores = [pool.submit(_score, name, effort, seed) for name in METHODS]
    false, found = zip(*(score.result() for score in scores), strict=True)
    print_table(
        f"Batch: percent of {ROWS}-row series with a false change, where {100 * ALPHA:.0f} was asked for",
        ["Noise", *METHODS],
        [(kind, *(f"{100 * shares[kind]:.0f}" for shares in false)) for kind in KINDS],
    )
    print_table(
        f"Batch: percent of series whose one change is found within {NEAR} rows, and no other",
        ["Change", *METHODS],
        [(change, *(f"{100 * shares[change]:.0f}" for shares in found)) for change in CHANGES],
    )


def _score(name, effort, seed):
    method, penalty = METHODS[name], None

    def series(kind, count, purpose):
        if kind == "random walk":  # each series is a new walk, on its own scale
            return [noise(kind, ROWS, purpose, seed, run)[:, None] for run in range(int(count * effort))]
        return noise(kind, int(count * effort) * ROWS, purpose, seed).reshape(-1, ROWS, 1)

    def is_found(x, change):
        at = ROWS // 2
        changes = method(np.concatenate([x[:at], change(x[at:])]), penalty)
        return len(changes) == 1 and abs(changes[0] - at) <= NEAR

    if name != "shiftwatch":
        quiet = series("normal", TUNING_SERIES, "tune")
        penalty, _ = tune(lambda tried: ((len(method(x, tried)) > 0, ALPHA) for x in quiet), *PENALTIES)
    false = {
        kind: np.mean([len(method(x, penalty)) > 0 for x in series(kind, SERIES, "count")]) for kind in KINDS
    }
    changed = series("normal", SERIES, "change")
    return false, {
        label: np.mean([is_found(x, change) for x in changed]) for label, change in CHANGES.items()
    }
