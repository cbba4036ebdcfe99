"""The period after which a series is most like itself."""

import numpy as np

from shiftwatch.kernels.jit import Floats
from shiftwatch.stats.cycles.grid import quantile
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
    seen, third = ~np.isnan(series), max(len(series) // 3, 1)
    slope = (quantile(series[-third:], 0.5) - quantile(series[:third], 0.5)) / max(len(series) - third, 1)
    if abs(slope) * third > quantile(np.abs(series[:third] - quantile(series[:third], 0.5)), 0.8):
        series = series - slope * np.arange(len(series))  # a trend would hide the dips
    low, high = quantile(series, 0.005), quantile(series, 0.995)
    lags = len(series) // FEWEST_ROUNDS + 2
    if not high > low:
        return np.zeros(lags)
    values = np.where(seen, (np.clip(series, low, high) - low) / (high - low), 0.0)
    size = 1 << (len(series) + lags).bit_length()
    present, plain, squared = np.fft.rfft([seen, values, values * values], size)
    spectra = [(present * present.conj()).real, (squared * present.conj() - plain * plain.conj()).real]
    pairs, differences = np.fft.irfft(spectra, size)[:, :lags]
    enough = pairs > np.count_nonzero(seen) / 4
    differences = np.where(enough, differences / np.maximum(pairs, 1), 0.0)
    peaks = np.maximum.accumulate(differences)
    return np.where(enough & (peaks > 1e-9), 1 - differences / np.maximum(peaks, 1e-9), 0.0)


def likely_period(falls: Floats, count: int) -> float | None:
    """In bins, from the `dips` of `count` values."""
    deepest = falls[:-1].max(initial=0.0)
    if deepest < LEAST_DIP + 6 / np.sqrt(max(count, 1)):  # chance dips of noise reach about that far
        return None
    first = int(np.argmax(falls >= NEARLY * deepest))
    lag = first + int(np.argmax(falls[first : first + first // 4 + 1]))
    if lag >= len(falls) - 1:
        return None
    period, multiple = float(lag), 1
    # Each doubling of the multiple halves the error.
    while (stop := round(2 * multiple * period) + 1 + lag // 8 + 1) < len(falls):
        multiple, start = 2 * multiple, stop - 2 * (1 + lag // 8) - 1 + (lag == 2)
        period = (start + int(np.argmax(falls[start : stop - (lag == 2)]))) / multiple
    return max(period, 2.0)


def echo(series: Floats, period: int, rounds: int) -> float:
    """How much of what a cycle of this period leaves recurs after so many rounds, as a correlation."""
    left = series[period:] - series[:-period]
    left[left != left] = 0.0
    limit = FAR * np.abs(left).sum() / len(left)
    left = np.maximum(np.minimum(left, limit), -limit) / max(limit, 1e-300)
    pairs = left[rounds * period :] * left[: -rounds * period]
    return float(pairs.sum() / len(pairs) * len(left) / max((left * left).sum(), 1e-300))


def period_error(shape: Shape) -> tuple[float, float]:
    """By how many phases the period is too short, from the drift of the rounds; and its standard error."""
    usual = shape.usual[-1]
    ages = np.arange(len(shape.swings))[:, None] - (len(shape.swings) - 1) / 2
    used = ~(shape.far | np.isnan(shape.swings))
    drift = used * ages * (np.roll(usual, 1) - np.roll(usual, -1)) / 2
    misses = np.where(used, shape.swings - usual, 0.0)
    size = float((drift * drift).sum())
    if not size > 0:
        return 0.0, np.inf
    link = max(lag_one(misses.ravel()), 0.0)
    variance = (misses * misses).sum() / used.sum() * (1 + link) / max(1 - link, 0.01)
    return float((drift * misses).sum()) / size, float(np.sqrt(variance / size))
