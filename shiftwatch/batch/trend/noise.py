"""The noise about a line, as series in which a change of spread or dependence is a step."""

from itertools import combinations

import numpy as np

from shiftwatch.batch.trend.channels import Channels, Label
from shiftwatch.batch.trend.cleaning import normal_scores
from shiftwatch.batch.trend.search import fit_line
from shiftwatch.kernels.jit import Floats
from shiftwatch.stats.design import standardise

# Spread and dependence are read in segments of this many rows, and between so few channels.
LEAST_NOISE_ROWS = 40
MOST_PAIRED_CHANNELS = 10
WANDERING = 0.9


def noise_features(table: Channels, labels: list[Label]) -> tuple[Floats, list[Label]]:
    """Series whose means are the spread, the dynamics and the correlations of the channels' noise.

    Channels that wander are left out, since their spread follows their level, as are those that flicker.
    """
    steady = ((labels[k][0][0], table.values[k]) for k in np.flatnonzero(table.flickers == 0))
    scores = {c: z for c, series in steady if (z := _innovation_scores(series, table.times)) is not None}
    # The products of square roots have light tails.
    roots = {c: np.copysign(np.sqrt(np.abs(z)), z) for c, z in scores.items()}
    features: dict[Label, Floats] = {((c,), "spread"): np.abs(z) for c, z in scores.items()}
    features |= {((c,), "dynamics"): np.append(np.nan, root[1:] * root[:-1]) for c, root in roots.items()}
    if len(roots) <= MOST_PAIRED_CHANNELS:
        features |= {((a, b), "correlation"): roots[a] * roots[b] for a, b in combinations(roots, 2)}
    standardised = [standardise(series[:, None]).values[:, 0] for series in features.values()]
    return np.array(standardised), list(features)


def _innovation_scores(series: Floats, times: Floats) -> Floats | None:
    """Normal scores of what a line and an AR(1) leave. None for a constant or a wandering series."""
    seen = np.flatnonzero(~np.isnan(series))
    if len(seen) < LEAST_NOISE_ROWS:
        return None
    level, slope = fit_line(series, times)
    errors = series[seen] - level - slope * (times[seen] - times[0])
    total = errors @ errors
    if total < 1e-12 * len(seen) or (rho := errors[1:] @ errors[:-1] / total) > WANDERING - 8 / len(seen):
        return None
    scores = np.full(len(series), np.nan)
    scores[seen[1:]] = normal_scores(errors[1:] - rho * errors[:-1])
    return scores
