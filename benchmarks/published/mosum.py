"""Moving sums for VARs: Owens's thesis, Tables 4.2 and 4.4."""

import numpy as np

import shiftwatch as sw
from benchmarks.published.frame import Figure, covering

LEVEL = 0.05


def transition(p, strength):
    """The thesis's matrix: 0.7 on the diagonal and -0.1 off it, over its squared Frobenius norm."""
    shape = 0.8 * np.eye(p) - 0.1
    return strength * shape / (shape**2).sum()


def piecewise_var(rng, n, changes, matrices):
    x = rng.standard_normal((n, len(matrices[0])))
    for t, regime in enumerate(np.searchsorted(changes, np.arange(1, n), side="right"), 1):
        x[t] += matrices[regime] @ x[t - 1]
    return x


def piecewise_ma(rng, n, changes, matrices, lag):
    noise = rng.standard_normal((n + lag, len(matrices[0])))
    regimes = np.searchsorted(changes, np.arange(n), side="right")
    return noise[lag:] + np.einsum("tij,tj->ti", np.array(matrices)[regimes], noise[:-lag])


def coverings(series, changes, **options):
    return [covering(changes, sw.segment(x, **options).changes, len(x)) for x in series]


def flipping(rng, runs, n, p, strengths, changes):
    return [piecewise_var(rng, n, changes, [transition(p, s) for s in strengths]) for _ in range(runs)]


def figures(rng, runs):
    for p, published in ((3, (0.9694, 0.9195)), (4, (0.9481, 0.8044)), (5, (0.9146, 0.7771))):
        series = flipping(rng, runs, 900, p, (0.7, -0.7, 0.7), [300, 600])
        for kind, theirs in zip(("score", "wald"), published, strict=True):
            ours = coverings(series, [300, 600], method=f"mosum-{kind}", order=1)
            yield Figure(f"M1 {kind}, p={p}", "covering", ours, theirs)
    quiet = flipping(rng, runs, 900, 5, (0.7,), [])
    for kind, theirs in (("score", 0.17), ("wald", 0.03)):
        ours = [bool(sw.segment(x, method=f"mosum-{kind}", order=1, alpha=LEVEL).changes) for x in quiet]
        yield Figure(f"M1 {kind}, p=5, no change", "size", ours, theirs, higher_is_better=False)

    series = flipping(rng, runs, 3000, 3, (0.5, -0.5, 0.5), [1000, 2000])
    ours = coverings(series, [1000, 2000], method="mosum-score", order=1, grid=0.1)
    yield Figure("M3 score on a grid, n=3000", "covering", ours, 0.9914)

    for n, theirs in ((1400, 0.8438), (2100, 0.8941), (2800, 0.9620)):
        changes = [n * share // 14 for share in (1, 2, 4, 6, 10)]
        series = flipping(rng, runs, n, 3, (1, -1, 0.5**0.5, -(0.5**0.5), 0.5, -0.5), changes)
        ours = coverings(series, changes, method="mosum-score", order=1)
        yield Figure(f"M4 multiscale score, n={n}", "covering", ours, theirs)

    series = flipping(rng, runs, 900, 10, (1, -1, 1), [300, 600])
    for kind, theirs in (("score", 0.7769), ("wald", 0.9363)):
        ours = coverings(series, [300, 600], method=f"mosum-{kind}", order=1, project=True)
        yield Figure(f"M5 projected {kind}, p=10", "covering", ours, theirs)

    yield from comparisons(rng, runs)


def comparisons(rng, runs):
    """Table 4.4, against the better of the thesis's score and Wald figures."""
    changes, one, off = [333, 667], np.eye(1), 0.1 * (1 - np.eye(2))

    def regimes(outer, inner):
        return 1000, changes, [outer, inner, outer]

    for name, draw, kind, order, theirs in (
        ("C1", lambda: piecewise_var(rng, *regimes(-0.8 * one, 0.8 * one)), "wald", 1, 0.977),
        ("C2", lambda: piecewise_ma(rng, *regimes(-0.7 * one, 0.7 * one), 2), "wald", None, 0.955),
        (
            "C3",
            lambda: piecewise_var(rng, *regimes(off + np.eye(2) / 2, off - np.eye(2) / 2)),
            "score",
            1,
            0.98,
        ),
        (
            "C4",
            lambda: piecewise_ma(rng, *regimes(off + np.eye(2), off - np.eye(2)), 1),
            "score",
            None,
            0.985,
        ),
    ):
        ours = coverings((draw() for _ in range(runs)), changes, method=f"mosum-{kind}", order=order)
        yield Figure(f"{name} {kind}", "covering", ours, theirs, published_runs=1000)
