"""A series as the means of equal bins of time, and those bins folded into rounds of a cycle."""

from math import atan2, ceil, isnan
from typing import NamedTuple

import numpy as np

from shiftwatch.kernels.jit import Floats
from shiftwatch.kernels.quantiles import quantile_of


class Grid(NamedTuple):
    """Bin i has its middle at `start + i * width`. An empty one is NaN."""

    start: float
    width: float
    means: Floats
    moves: Floats  # the mean size of the steps between a bin's rows; NaN where it has fewer than two
    crowded: bool  # whether a bin usually has several rows

    def trimmed(self) -> "Grid":
        if len(self.means) and not isnan(self.means[0] + self.means[-1]):
            return self
        seen = np.flatnonzero(~np.isnan(self.means))
        kept = slice(seen[0], seen[-1] + 1) if len(seen) else slice(0, 0)
        start = self.start + kept.start * self.width
        return Grid(start, self.width, self.means[kept], self.moves[kept], self.crowded)


def bin_origin(clock: Floats, step: float) -> float:
    """An edge for bins that are multiples of `step`, half a step away from where the rows fall."""
    turns = np.exp(2j * np.pi / step * (clock[clock == clock] % step)).sum()
    return step * (round(atan2(turns.imag, turns.real) / (2 * np.pi), 3) - 0.5)


def on_grid(values: Floats, clock: Floats, step: float, width: float, most: int) -> Grid:
    """At most `most` bins, which end with the latest rows. One wrong time does not move them."""
    seen = ~(np.isnan(values) | np.isnan(clock))
    if not seen.any():
        return Grid(0.0, width, np.empty(0), np.empty(0), False)
    values, origin = values[seen], bin_origin(clock[seen], step)
    bins = (clock[seen] - origin) // width
    late = np.sort(bins)[-min(5, len(bins))]
    last = bins[bins <= late + most // 8].max()
    kept = (bins > last - most) & (bins <= last)
    values, first = values[kept], bins[kept].min()
    places = (bins[kept] - first).astype(np.int64)
    inside = np.flatnonzero(np.diff(places) == 0)
    counts = np.bincount(places)
    with np.errstate(invalid="ignore"):
        means = values[0] + np.bincount(places, values - values[0]) / counts
        moved = np.bincount(places[inside], np.abs(np.diff(values))[inside], len(counts))
        moves = moved / np.bincount(places[inside], minlength=len(counts))
    start = origin + (first + 0.5) * width
    return Grid(start, width, means, moves, bool(2 * len(inside) > np.count_nonzero(counts)))


def fold(series: Floats, period: float) -> Floats:
    """Rounds x phases, for a period in bins. The last round ends where the series does."""
    phases, rounds = max(round(period), 2), ceil(len(series) / period - 1e-9)
    if period == phases:
        table = np.empty(rounds * phases)
        table[: -len(series)], table[-len(series) :] = np.nan, series
        return table.reshape(rounds, -1)
    places = len(series) - 1 - period / phases * np.arange(rounds * phases - 1, -1, -1)
    return np.interp(places, np.arange(len(series)), series, left=np.nan).reshape(rounds, -1)


def median(table: Floats, axis: int = 0) -> Floats:
    """The lower median, without NaN. Being one of the values, it never falls between two modes."""
    middle = np.maximum(np.count_nonzero(table == table, axis=axis, keepdims=True) - 1, 0) // 2
    return np.take_along_axis(np.sort(table, axis=axis), middle, axis).squeeze(axis)


def quantile(values: Floats, share: float) -> float:
    """Without NaN, and 0 if there is nothing else."""
    flat = values.ravel()
    if not (flat.flags.writeable and flat.dtype == np.float64):
        flat = flat.astype(np.float64)
    found = quantile_of(flat, 0, flat.size, 1, share, np.empty(flat.size + 1))
    return found if found == found else 0.0


def extent(values: Floats) -> float:
    """Of values without NaN. This and the next two spare numpy's wrappers, which cost more than the work."""
    flat = values.ravel()
    return float(flat[flat.argmax()] - flat[flat.argmin()])


def clipped(values: Floats, low: float | Floats, high: float | Floats) -> Floats:
    return np.minimum(np.maximum(values, low), high)


def rolled(table: np.ndarray, by: int) -> np.ndarray:
    """`np.roll` of a series by less than its length."""
    return np.concatenate((table[-by:], table[:-by]))


def filled(series: Floats, *, circular: bool = False) -> Floats:
    """Gaps bridged by straight lines."""
    seen = np.flatnonzero(series == series)
    if len(seen) in (0, len(series)):
        return np.nan_to_num(series) if not len(seen) else series
    return np.interp(np.arange(len(series)), seen, series[seen], period=len(series) if circular else None)
