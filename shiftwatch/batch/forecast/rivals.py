"""Simple forecasts. Each is a shape, such as yesterday's, moved or scaled to fit the latest rows."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from shiftwatch.batch.forecast.recursion import credit
from shiftwatch.batch.forecast.rounds import Rounds, at_rows
from shiftwatch.kernels.jit import Floats, Ints
from shiftwatch.stats.gaps import held, medians

ROUNDS = (1, 7, 21)  # a shape is the median of this many of the latest
LARGEST_GAIN = 20.0
SHORTEST_WINDOW = 24  # rows; a level is taken over a round if that is longer


class Targets(NamedTuple):
    """Forecasts of `rows`, each made after its origin. `clock` holds the rows to come as well."""

    origins: Ints
    rows: Ints
    clock: Floats


def simple_forecasts(
    levels: Floats,
    adjusted: Floats,
    usual: Floats,
    rounds: Sequence[Rounds],
    round_rows: float,
    targets: Targets,
) -> Floats:
    """Rivals x targets x channels. Each uses only the rows up to its origin.

    `adjusted` is the levels less the seasons, without spikes or gaps, and `usual` is the targets' seasons.
    """
    origins, window = targets.origins, max(round(round_rows), SHORTEST_WINDOW)
    flat = [_level(adjusted, rows, origins) for rows in (1, window // 4, window, 4 * window)]
    lines = [_line(adjusted, rows, origins, targets.rows) for rows in (4 * window, len(levels))]
    forecasts = [usual + level for level in (*flat, *lines)]
    for period in rounds:
        sources = period.latest(targets.clock[targets.rows], origins)
        for count in ROUNDS:
            shape = medians(period.table(levels, count))
            foretold, ahead = at_rows(shape, period.before), at_rows(shape, sources)
            left = held(levels - foretold)
            moved = ahead + _level(left, window, origins)
            if count > 1:  # a positive series, such as traffic, grows and shrinks in proportion
                scaled = ahead * _gain(levels, foretold, window, origins)
                moved = np.where(np.isnan(scaled), moved, scaled)
            forecasts += [ahead, ahead + left[origins], moved]
    stacked = np.array(forecasts)
    return np.where(np.isnan(stacked), stacked[0], stacked)


def _level(values: Floats, rows: int, origins: Ints) -> Floats:
    """The median of the last so many rows. Before the last row, it is renewed eight times in that span."""
    if rows == 1:
        return values[origins]
    rows = min(rows, len(values))
    stride = -(-rows // 8)
    strides = -(-(len(values) - 1 - origins) // stride)
    padded = np.vstack([np.full((rows + stride, values.shape[1]), np.nan), values])
    windows = sliding_window_view(padded, rows, axis=0)[::-stride][: strides.max() + 1]
    return medians(np.moveaxis(windows, -1, 0))[strides]


@np.errstate(divide="ignore", invalid="ignore", over="ignore")
def _gain(values: Floats, foretold: Floats, rows: int, origins: Ints) -> Floats:
    """The last so many values over what was foretold of them. NaN unless both sums are plainly positive."""
    seen, usual = _sums(np.where(np.isnan(values + foretold), 0.0, [values, foretold]), rows, origins)
    return np.where((seen > 0) & (seen < LARGEST_GAIN * usual), seen / usual, np.nan)


def _sums(parts: Floats, rows: int, origins: Ints) -> Floats:
    """Of each part, over the last so many rows."""
    sums = np.zeros((len(parts), parts.shape[1] + 1, parts.shape[2]))
    np.cumsum(parts, axis=1, out=sums[:, 1:])
    return sums[:, origins + 1] - sums[:, np.maximum(origins + 1 - rows, 0)]


def _line(values: Floats, rows: int, origins: Ints, due: Ints) -> Floats:
    """Least squares on the last so many rows. The slope counts as far as slow noise cannot explain it."""
    values, last = np.nan_to_num(values - values[-1]), values[-1]
    first, places = np.maximum(origins + 1 - rows, 0), np.arange(len(values))[:, None]
    parts = values, values * places, values**2, np.diff(values, axis=0, prepend=values[:1]) ** 2
    count, middle = (origins + 1.0 - first)[:, None], (origins + first)[:, None] / 2
    mean, moment, square, step_square = _sums(np.array(parts), rows, origins) / count
    spread = np.maximum(count**2 - 1, 1) / 12
    slope = (moment - middle * mean) / spread
    noise = np.maximum(square - mean**2 - slope**2 * spread, 0.0)
    # An AR(1)'s long-run variance, from how small its steps are beside its swings.
    long_run = noise * np.maximum(
        4 * noise / np.maximum(step_square - slope**2, 1e-3 * noise + 1e-300) - 1, 1
    )
    slope *= credit(slope**2 * spread * count, long_run)
    return last + mean + slope * (due[:, None] - middle)
