"""Factor VARs and factor-augmented regressions: Owens's thesis, Tables 5.3 and 5.5."""

import numpy as np

import shiftwatch as sw
from benchmarks.published.frame import Figure, covering
from benchmarks.published.mosum import piecewise_var, transition

RUNS = 50


def factor_panel(rng, n, p, count, strengths, changes):
    """The panel, its factors and its loadings."""
    factors = piecewise_var(rng, n, changes, [transition(count, strength) for strength in strengths])
    loadings = rng.uniform(0.2, 0.8, (count, p))
    return factors @ loadings + rng.standard_normal((n, p)), factors, loadings


def flipping_response(rng, factors, changes):
    """A response whose coefficients, all the root of the number of factors, change sign at each change."""
    n, count = factors.shape
    sign = (-1) ** np.searchsorted(changes, np.arange(n), side="right")
    return sign * np.sqrt(count) * factors.sum(axis=1) + rng.standard_normal(n)


def figures(rng, runs):
    changes = [500, 1000, 1500]
    panels = [factor_panel(rng, 2000, 100, 3, (0.5, -0.5, 0.5, -0.5), changes)[0] for _ in range(runs)]
    for name, options, theirs in (("chosen", {}, 0.3561), ("given", {"factors": 3, "order": 1}, 0.4682)):
        ours = [
            covering(changes, sw.segment(x, method="factor-var", **options).changes, 2000) for x in panels
        ]
        yield Figure(f"V1, p=100, factors {name}", "covering", ours, theirs)
    quiet = (factor_panel(rng, 2000, 100, 3, (0.5,), [])[0] for _ in range(runs))
    ours = [bool(sw.segment(x, method="factor-var").changes) for x in quiet]
    yield Figure("V1, p=100, no change", "size", ours, 0.0, higher_is_better=False)

    changes = [250, 500, 750]
    for p, name, count, theirs in (
        (100, "chosen", None, 0.8654),
        (100, "given", 4, 0.927),
        (200, "chosen", None, 0.9426),
    ):
        ours = []
        for _ in range(runs):
            x, factors, _ = factor_panel(rng, 1000, p, 4, (0.5,), [])
            found = sw.segment(
                x, flipping_response(rng, factors, changes), "factor-regression", factors=count
            )
            ours.append(covering(changes, found.changes, 1000))
        yield Figure(f"R1, p={p}, factors {name}", "covering", ours, theirs)
