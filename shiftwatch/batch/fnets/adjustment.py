"""Step 1: take the common factors out of the autocovariances (thesis 6.2.3.1, 6.3.1 and D.1)."""

from dataclasses import dataclass
from math import isqrt, log, sqrt

import numpy as np
from numpy.typing import NDArray

from shiftwatch.batch.fnets.tuning import FactorNumber
from shiftwatch.parallel import parallel_map
from shiftwatch.stats.design import Floats
from shiftwatch.stats.factors import (
    eigenvalue_ratios,
    principal_factors,
    shuffled_channels,
    spectrum,
    stability,
)

CRITERIA = ("ic1", "ic2", "ic3", "ic4", "ic5", "ic6", "ratio")
SUBSAMPLES = 10
MOST_FACTORS = 50
FEWEST_CHANNELS_FOR_FACTORS = 10


@dataclass(frozen=True, eq=False)
class Moments:
    """Autocovariances `[lag, earlier channel, later channel]` of the two parts of a series.

    The kernel shrinks the common part's lags, so `idiosyncratic` keeps a trace of the factors.
    `untapered` is free of it.
    """

    rows: int
    common: Floats
    idiosyncratic: Floats
    untapered: Floats


def default_bandwidth(rows: int) -> int:
    return min(int(4 * (rows / log(rows)) ** (1 / 3)), rows // 4 - 1)


def autocovariances(centred: Floats, lags: int) -> Floats:
    n = len(centred)
    return np.stack([centred[: n - lag].T @ centred[lag:] for lag in range(lags + 1)]) / n


def adjust(centred: Floats, factors: int, bandwidth: int | None, lags: int) -> Moments:
    """Split the autocovariances up to `lags` by dynamic PCA, or without a bandwidth by static PCA."""
    if factors == 0 or bandwidth is None:
        common = np.zeros_like(centred)
        if factors:
            found = principal_factors(centred, factors)
            common = found.values @ found.loadings.T
        rest = autocovariances(centred - common, lags)
        return Moments(len(centred), autocovariances(common, lags), rest, rest)

    from scipy.linalg import eigh

    whole = autocovariances(centred, max(bandwidth, lags))
    p = centred.shape[1]

    def leading(frequency: float) -> NDArray[np.complex128]:
        strengths, axes = eigh(_density(whole, bandwidth, frequency), subset_by_index=(p - factors, p - 1))
        return axes * np.sqrt(np.maximum(strengths, 0.0))

    frequencies, weights = _frequencies(bandwidth)
    roots = np.hstack(parallel_map(leading, frequencies))
    common_acv = np.zeros((lags + 1, p, p))
    untapered = whole[: lags + 1].copy()
    for lag in range(min(lags, bandwidth) + 1):
        turns = (weights * np.exp(1j * lag * frequencies)).repeat(factors)
        common_acv[lag] = ((roots * turns) @ roots.conj().T).real
        untapered[lag] -= common_acv[lag] / max(1 - lag / bandwidth, 0.5)
    return Moments(len(centred), common_acv, whole[: lags + 1] - common_acv, untapered)


def factor_number(centred: Floats, bandwidth: int | None) -> FactorNumber:
    """The number of dynamic factors, or without a bandwidth of static ones, by every criterion."""
    n, p = centred.shape
    most = min(MOST_FACTORS, isqrt(min(n - 1, p)), p - 1)
    shuffled, has_subsamples = shuffled_channels(centred), p >= FEWEST_CHANNELS_FOR_FACTORS
    steps = range(1 if has_subsamples else SUBSAMPLES, SUBSAMPLES + 1)
    shapes = [(n - (SUBSAMPLES - step) * (n // 20), (30 + step) * p // 40) for step in steps]
    spectra = parallel_map(
        lambda shape: _eigenvalues(shuffled[: shape[0], : shape[1]], bandwidth), shapes, "Counting factors"
    )
    shares, paths = list(map(_undo_logarithm, spectra)), {}
    for variant, name in enumerate(CRITERIA[:-1] if has_subsamples else ()):
        penalties = [_price(variant % 3, *shape, bandwidth) for shape in shapes]
        paths[name] = stability(spectra if variant >= 3 else shares, penalties, most)
    ratios = eigenvalue_ratios(spectra[-1], most)
    counts = {name: paths[name].chosen if has_subsamples else 0 for name in CRITERIA[:-1]}
    return FactorNumber(counts | {"ratio": int(ratios.argmax()) + 1}, ratios, paths)


def _undo_logarithm(eigenvalues: Floats) -> Floats:
    """A spectrum whose log tail sums are the given one's shares of variance, which IC1 to IC3 use."""
    tails = np.cumsum(eigenvalues[::-1])
    return np.diff(np.exp(tails / max(tails[-1], 1e-300)), prepend=0.0)[::-1]


def _price(variant: int, n: int, p: int, bandwidth: int | None) -> float:
    """What a factor costs in the criteria of D.1."""
    if bandwidth is None:
        size = min(n, p)
        weight = (n + p) / (n * p)
        return (weight * log(n * p / (n + p)), weight * log(size), log(size) / size)[variant]
    rate = min(p, bandwidth**2, sqrt(n / bandwidth))
    return ((bandwidth**-2 + sqrt(bandwidth / n) + 1 / p) * log(rate), rate**-0.5, log(rate) / rate)[variant]


def _eigenvalues(centred: Floats, bandwidth: int | None) -> Floats:
    """Those of the covariance, or those of the spectral density averaged over frequencies. Largest first."""
    if bandwidth is None:
        return spectrum(centred)
    acv = autocovariances(centred, bandwidth)
    frequencies, weights = _frequencies(bandwidth)
    spectra = [np.linalg.eigvalsh(_density(acv, bandwidth, frequency)) for frequency in frequencies]
    return np.maximum(weights @ spectra, 0.0)[::-1]


def _frequencies(bandwidth: int) -> tuple[Floats, Floats]:
    """The Fourier frequencies from 0 up, and their weights in a mean that counts the negative ones too."""
    steps = np.arange(bandwidth + 1)
    return 2 * np.pi * steps / (2 * bandwidth + 1), np.where(steps, 2, 1) / (2 * bandwidth + 1)


def _density(acv: Floats, bandwidth: int, frequency: float) -> NDArray[np.complex128]:
    """2 pi times the spectral density (6.8), with Bartlett's kernel."""
    lags = np.arange(1, bandwidth)
    waves = (1 - lags / bandwidth) * [np.cos(lags * frequency), -np.sin(lags * frequency)]
    real, imaginary = np.tensordot(waves, acv[1:bandwidth], 1)
    return acv[0] + real + real.T + 1j * (imaginary - imaginary.T)
