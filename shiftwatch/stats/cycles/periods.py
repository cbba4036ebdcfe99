"""The period after which a series is most like itself."""

from math import sqrt

import numpy as np

from shiftwatch.kernels.jit import Floats
from shiftwatch.kernels.periods import clip_and_centre, fall_from_peak
from shiftwatch.stats.cycles.grid import clipped, quantile, rolled
from shiftwatch.stats.cycles.shape import FAR, Shape, lag_one

FEWEST_ROUNDS = 3
LEAST_DIP = 0.12  # of the squared difference at a period, below the greatest at any shorter lag
NEARLY = (
    0.8  # a multiple of the period dips as far, so the first dip that comes this near the deepest is taken
)


def dips(series: Floats) -> Floats:
    """For each lag, how far the mean squared difference has fallen back from its peak, as a share.

    This is the difference function of YIN (de Cheveigne and Kawahara), over the pairs that are there.
    """
    n, third = len(series), max(len(series) // 3, 1)
    early, lags = quantile(series[:third], 0.5), n // FEWEST_ROUNDS + 2
    slope = (quantile(series[-third:], 0.5) - early) / max(n - third, 1)
    if abs(slope) * third > quantile(np.abs(series[:third] - early), 0.8):
        series = series - slope * np.arange(n)  # a trend would hide the dips
    size = 1 << (n + lags).bit_length()
    table = np.zeros((3, size * 3 // 4 if size * 3 // 4 > n + lags else size))
    table[0, :n] = seen = series == series
    clip_and_centre(np.ascontiguousarray(series), 0.005, table[1])
    np.multiply(table[1], table[1], out=table[2])
    spectra = np.fft.rfft(table)
    spectra[2] *= spectra[0].conj()
    spectra[:2] *= spectra[:2].conj()
    spectra[1] = (spectra[2] - spectra[1]).real
    pairs, differences = np.fft.irfft(spectra[:2], table.shape[1])
    fall_from_peak(pairs[:lags], differences[:lags], np.count_nonzero(seen) / 4)
    return np.asarray(differences[:lags])


def likely_period(falls: Floats, count: int) -> float | None:
    """In bins, from the `dips` of `count` values."""
    deepest = falls[:-1].max(initial=0.0)
    if deepest < LEAST_DIP + 6 / sqrt(max(count, 1)):  # chance dips of noise reach about that far
        return None
    first = int((falls >= NEARLY * deepest).argmax())
    lag = first + int(falls[first : first + first // 4 + 1].argmax())
    if lag >= len(falls) - 1:
        return None
    period, multiple = float(lag), 1
    # Each doubling of the multiple halves the error.
    while (stop := round(2 * multiple * period) + 1 + lag // 8 + 1) < len(falls):
        multiple, start = 2 * multiple, stop - 2 * (1 + lag // 8) - 1 + (lag == 2)
        period = (start + int(falls[start : stop - (lag == 2)].argmax())) / multiple
    return max(period, 2.0)


def echo(series: Floats, period: int, rounds: int) -> float:
    """How much of what a cycle of this period leaves recurs after so many rounds, as a correlation."""
    left = series[period:] - series[:-period]
    left[left != left] = 0.0
    limit = FAR * np.abs(left).sum() / len(left)
    left = clipped(left, -limit, limit) / max(limit, 1e-300)
    pairs = left[rounds * period :] * left[: -rounds * period]
    return float(pairs.sum() / len(pairs) * len(left) / max((left * left).sum(), 1e-300))


def period_error(shape: Shape) -> tuple[float, float]:
    """By how many phases the period is too short, from the drift of the rounds; and its standard error."""
    usual = shape.usual[-1]
    ages = np.arange(len(shape.swings))[:, None] - (len(shape.swings) - 1) / 2
    used = ~(shape.far | np.isnan(shape.swings))
    drift = used * ages * (rolled(usual, 1) - rolled(usual, -1)) / 2
    misses = np.where(used, shape.swings - usual, 0.0)
    size = float((drift * drift).sum())
    if not size > 0:
        return 0.0, np.inf
    link = max(lag_one(misses.ravel()), 0.0)
    variance = (misses * misses).sum() / used.sum() * (1 + link) / max(1 - link, 0.01)
    return float((drift * misses).sum()) / size, sqrt(variance / size)
