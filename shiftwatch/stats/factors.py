"""Static factors by principal components, and their number (Owens's thesis, 5.3.1 and 5.5.3)."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby
from math import log, sqrt
from typing import NamedTuple

import numpy as np

from shiftwatch.data.checks import choice, whole
from shiftwatch.kernels.jit import Ints
from shiftwatch.stats.design import Floats

CRITERIA = ("ic", "ratio")
MOST_FACTORS = 25
FEWEST_CHANNELS_FOR_IC = 20
SUBSAMPLES = 10
PENALTY_CONSTANTS = np.geomspace(0.01, 4.0, 300)
# Subsamples must agree while the constant grows by about 10%. Briefer agreement comes by chance.
STABLE_STEPS = 5


@dataclass(frozen=True, eq=False)
class Factors:
    """The common component is `values @ loadings.T`, and `loadings.T @ loadings` is p times the identity."""

    values: Floats
    loadings: Floats
    eigenvalues: Floats


class Stability(NamedTuple):
    """At each of a criterion's `constants`: its count, and the `variances` of that count over subsamples."""

    chosen: int
    constants: Floats
    counts: Ints
    variances: Floats


def principal_factors(centred: Floats, count: int) -> Factors:
    """The first `count` factors of centred rows x channels. Each has its largest loading positive."""
    n, p = centred.shape
    if p <= n:
        eigenvalues, axes = np.linalg.eigh(centred.T @ centred / n)
        eigenvalues, axes = eigenvalues[::-1], axes[:, ::-1][:, :count]
    else:
        eigenvalues, paths = np.linalg.eigh(centred @ centred.T / n)
        eigenvalues, axes = eigenvalues[::-1], np.linalg.qr(centred.T @ paths[:, ::-1][:, :count])[0]
    largest = axes[np.abs(axes).argmax(axis=0), np.arange(axes.shape[1])]
    loadings = sqrt(p) * axes * np.sign(largest)
    return Factors(centred @ loadings / p, loadings, np.maximum(eigenvalues, 0.0))


def factors_with_gaps(centred: Floats, loadings: Floats) -> Floats:
    """Each row's factors, by least squares on the channels that it has. NaN where it has too few."""
    (p, count), seen = loadings.shape, ~np.isnan(centred)
    if seen.all():
        return centred @ loadings / p
    values, enough = np.where(seen, centred, 0.0) @ loadings / p, seen.sum(axis=1) >= max(count, p // 10)
    partial = np.flatnonzero(enough & ~seen.all(axis=1))
    moments = seen[partial] @ (loadings[:, :, None] * loadings[:, None, :]).reshape(p, -1) / p
    # The small pull towards 0 settles a factor whose own channels are all missing.
    moments = 0.999 * moments.reshape(-1, count, count) + 0.001 * np.eye(count)
    values[partial] = np.linalg.solve(moments, values[partial, :, None])[:, :, 0]
    values[~enough] = np.nan
    return values


def resolve_factors(centred: Floats, factors: int | str | None) -> int:
    """The number that a user's `factors` option stands for: itself, or that of the criterion it names."""
    if factors is None and centred.shape[1] >= FEWEST_CHANNELS_FOR_IC:
        # On short real panels the subsamples seldom agree, and the tuned criterion falls to 0 or 1.
        return max(1, factor_number(centred), _untuned_count(centred))
    factors = "ratio" if factors is None else factors
    if isinstance(factors, str):
        return max(1, factor_number(centred, choice("factors", factors, CRITERIA)))
    return whole("factors", factors, 1, min(centred.shape))


def factor_number(centred: Floats, criterion: str = "ic") -> int:
    """The number of factors in centred rows x channels.

    `"ratio"` is Ahn and Horenstein's largest ratio of neighbouring eigenvalues, and is at least 1.
    `"ic"` is Bai and Ng's criterion, with its constant tuned as by Alessi, Barigozzi and Capasso.
    It also finds factors that are much weaker than the first, and may find none.
    """
    n, p = centred.shape
    most = min(MOST_FACTORS, min(n, p) // 2)
    if most < 1 or not centred.any():
        return int(criterion == "ratio")
    if criterion == "ratio":
        return int(eigenvalue_ratios(spectrum(centred), most).argmax()) + 1
    shuffled = shuffled_channels(centred)
    shares = np.linspace(0.0, 1.0, SUBSAMPLES)
    shapes = [(round(n * (1 + share) / 2), round(p * (3 + share) / 4)) for share in shares]
    spectra = [spectrum(shuffled[:rows, :channels]) for rows, channels in shapes]
    return stability(spectra, [log(max(min(shape), 2)) / min(shape) for shape in shapes], most).chosen


def shuffled_channels(values: Floats) -> Floats:
    """So that the first few are a fair subsample, since neighbouring channels are often alike."""
    return values[:, np.random.default_rng(0).permutation(values.shape[1])]


def spectrum(centred: Floats) -> Floats:
    """The eigenvalues of the covariance matrix, largest first."""
    n, p = centred.shape
    product = centred.T @ centred if p <= n else centred @ centred.T
    return np.maximum(np.linalg.eigvalsh(product / n)[::-1], 0.0)


def eigenvalue_ratios(eigenvalues: Floats, most: int) -> Floats:
    """The fall after each of the first eigenvalues, which come largest first."""
    leading = np.maximum(eigenvalues[: most + 1], 1e-12 * eigenvalues[0])
    return leading[:-1] / leading[1:]


def stability(spectra: Sequence[Floats], penalties: Sequence[float], most: int) -> Stability:
    """The count b that minimises `log(sum(spectrum[b:])) + b * c * penalty`, with c tuned on subsamples.

    `spectra` and `penalties` belong to nested subsamples, the whole sample last. As c grows, all of them
    first say `most`. The next count on which they agree is the answer.
    """
    most = min(most, *(len(eigenvalues) - 1 for eigenvalues in spectra))
    counts = np.empty((len(spectra), len(PENALTY_CONSTANTS)), dtype=np.int64)
    for row, (eigenvalues, penalty) in enumerate(zip(spectra, penalties, strict=True)):
        costs = np.outer(PENALTY_CONSTANTS, penalty * np.arange(most + 1))
        counts[row] = np.argmin(_misfit(eigenvalues, most) + costs, axis=1)
    agreed = np.where((counts == counts[-1]).all(axis=0), counts[-1], -1)
    runs = ((count, len(list(run))) for count, run in groupby(agreed.tolist()))
    stable = (count for count, steps in runs if 0 <= count < most and steps >= STABLE_STEPS)
    chosen = next(stable, int(counts[-1, np.searchsorted(PENALTY_CONSTANTS, 1.0)]))
    return Stability(chosen, PENALTY_CONSTANTS.copy(), counts[-1], counts.var(axis=0))


def _untuned_count(centred: Floats) -> int:
    """Bai and Ng's second criterion as they gave it, or 0 if it runs to its limit."""
    n, p = centred.shape
    most = min(MOST_FACTORS, min(n, p) // 2)
    penalty = (n + p) / (n * p) * log(min(n, p))
    count = int(np.argmin(_misfit(spectrum(centred), most) + penalty * np.arange(most + 1)))
    return count if count < most else 0


def _misfit(eigenvalues: Floats, most: int) -> Floats:
    """The log of the variance that 0 to `most` factors leave."""
    left = np.cumsum(eigenvalues[::-1])[::-1][: most + 1]
    return np.log(np.maximum(left, 1e-12 * left[0] + 1e-300))
