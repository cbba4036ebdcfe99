"""Take out of a series what nobody would call a change: stray values and seasons."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.special import ndtri

from shiftwatch.kernels.jit import Floats
from shiftwatch.stats.design import fill_gaps, least_squares

LEAST_CYCLES = 4
MOST_SEASONS = 3
MOST_HARMONICS = 8
# Two levels explain 0.81 of a sine wave, and 0.94 of the harmonics of a square one.
SQUARENESS = 0.86
JUMP = 5.0  # times the median move
BRIEF_SHARE = 0.15
ALIKE_SHARE = 2 / 3
SPIKE_SHARE = 0.85


def running_median(values: Floats, reach: int) -> Floats:
    """The median of each value and `reach` either side. The ends are mirrored."""
    windows = sliding_window_view(np.pad(values, reach, mode="reflect"), 2 * reach + 1)
    parts = [np.sort(windows[k : k + 65_536])[:, reach].copy() for k in range(0, len(values), 65_536)]
    return np.concatenate(parts)


def normal_scores(values: Floats) -> Floats:
    """The normal quantile of each value's rank. Equal values share their middle rank."""
    _, groups, counts = np.unique(values, return_inverse=True, return_counts=True)
    return ndtri((np.cumsum(counts) - counts / 2) / len(values))[groups]


@np.errstate(over="ignore", invalid="ignore")
def pulled_in(series: Floats, reach: int, deviations: float, least: float = 0.0) -> Floats:
    """Clip about the running median. A step passes, and a run of up to `reach` stray values does not."""
    seen, clipped = ~np.isnan(series), series.copy()
    moves = np.abs(np.diff(series[seen]))
    if len(moves) > 2 * reach and moves.any():
        usual = np.quantile(moves, 0.75) or np.median(moves[moves > 0])
        width = deviations * max(usual, least) / 1.63  # that quantile of the moves of standard normal noise
        centre = running_median(series[seen], reach)
        for ends, values in ((centre, series[seen]), (centre[::-1], series[seen][::-1])):
            # Tukey's end rule, since a mirror would take the ends of a steep line for outliers.
            extended = 2 * ends[reach] - ends[2 * reach : reach : -1]
            ends[:reach] = np.sort([values[:reach], extended, np.full(reach, ends[reach])], axis=0)[1]
        clipped[seen] = np.fmin(np.fmax(series[seen], centre - width), centre + width)
    return clipped


@np.errstate(over="ignore", invalid="ignore")
def flicker_size(series: Floats, brief: int) -> float:
    """The distance between the levels that a series flickers among, or 0 if it does not.

    A coarse sensor does, and so do timings with two modes: they jump by one size, and stay a while on either
    side, but often come back within `brief` rows. So a longer stay is no new regime.
    """
    moves = np.diff(series[~np.isnan(series)])
    sizes = np.abs(moves)
    if not len(moves) or not (large := sizes > JUMP * np.median(sizes)).any():
        return 0.0
    size = float(np.quantile(sizes[large], 0.5, method="lower"))
    jumps = np.flatnonzero((sizes > 0.6 * size) & (sizes < 1.4 * size))
    if len(jumps) < max(ALIKE_SHARE * np.count_nonzero(sizes > size / 4), 3):
        return 0.0
    spells = np.where(np.diff(moves[jumps] > 0), np.diff(jumps), np.inf)  # those that end in a return
    is_spike = np.append(spells == 1, False) | np.append(False, spells == 1)
    return size if np.mean(spells <= brief) >= BRIEF_SHARE and is_spike.mean() <= SPIKE_SHARE else 0.0


def without_seasons(series: Floats) -> tuple[Floats, list[float]]:
    """The series less its seasons, and their periods in rows."""
    periods: list[float] = []
    while len(periods) < MOST_SEASONS and len(series) >= 6 * LEAST_CYCLES:
        filled = fill_gaps(series[:, None])[:, 0]
        period = _longest_period(filled)
        season = None if period is None else _season(filled, ~np.isnan(series), period)
        if period is None or season is None:
            break
        series = series - season
        periods.append(period)
    return series, periods


def _longest_period(series: Floats) -> float | None:
    """From the first peak of the periodogram that towers over its neighbours."""
    rows = len(series)
    level = series - np.linspace(series[0], series[-1], rows)  # ends that meet leak no power
    level -= level.mean()
    power = np.abs(np.fft.rfft(level)[1:]) ** 2
    towering = power > (10 + 2.5 * np.log(rows)) * running_median(power, 10) + 1e-9 * rows
    towering[: LEAST_CYCLES - 1] = False
    if not towering.any():
        return None
    first = int(towering.argmax())
    cycles = first + 1 + int(power[first : first + 4].argmax())

    turned = level * np.exp(-2j * np.pi * cycles / rows * np.arange(rows))
    starts = np.unique(np.linspace(0, rows, 256, endpoint=False).astype(int))
    offsets = np.linspace(-0.7, 0.7, 281)
    nearby = np.exp(-2j * np.pi * np.outer(offsets, starts / rows)) @ np.add.reduceat(turned, starts)
    period = rows / (cycles + offsets[np.abs(nearby).argmax()])
    return float(round(period) if abs(rows / round(period) - rows / period) < 0.15 else period)


def _season(series: Floats, seen: np.ndarray, period: float) -> Floats | None:
    """A sum of harmonics. None if it is a switch between two levels: those are regimes that recur."""
    width = round(period)
    sums = np.cumsum(np.append(0.0, series))
    drift = np.pad((sums[width:] - sums[:-width]) / width, (width // 2, (width - 1) // 2), mode="edge")
    harmonics = np.arange(1, min(int(period / 2 + 0.01), MOST_HARMONICS) + 1)
    angles = np.outer(np.arange(len(series)), 2 * np.pi / period * harmonics)
    waves = np.hstack([np.cos(angles), np.sin(angles).round(8)])
    season = waves @ least_squares(waves[seen], (series - drift)[seen, None])[0]
    if period > 2 * MOST_HARMONICS and np.ptp(season) > 0:
        high = season > (season.max() + season.min()) / 2
        if np.corrcoef(season, high)[0, 1] ** 2 > SQUARENESS:
            return None
    return season
