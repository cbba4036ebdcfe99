"""The main turns of erratic series, such as prices, which have no steady noise to test a change against."""

from math import log
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from shiftwatch.batch.trend.channels import Channels
from shiftwatch.batch.trend.cleaning import normal_scores
from shiftwatch.batch.trend.search import shortest_segment
from shiftwatch.batch.trend.significance import curve_fits, large_gain
from shiftwatch.kernels.jit import Floats
from shiftwatch.kernels.trend import CUBIC, TWO_LINES, split_gains
from shiftwatch.parallel import parallel_map
from shiftwatch.stats.design import fill_gaps, lagged, least_squares, with_intercept
from shiftwatch.stats.intervals import LIKELIHOOD_RATIO_95
from shiftwatch.stats.pruning import with_neighbours

# A series wanders if its rows are worth fewer independent ones than this.
WANDERING_ROWS = 15
# A shorter series cannot show that its moves are steady. It is erratic if it wanders far.
SHORT_SERIES = 80
SHORT_WANDERING_ROWS = 5
MOST_CELLS = 1000


class Turn(NamedTuple):
    """`gains` holds the gain of each split from row `start` on, where 1 is the price of a turn."""

    change: int
    interval: tuple[int, int]
    channels: list[int]
    start: int
    gains: Floats


def erratic_channels(table: Channels, alpha: float) -> list[int]:
    """The channels that are erratic, unless they are too few to be more than chance."""

    def is_erratic(c: int) -> bool:
        seen, level = ~np.isnan(table.values[c]), alpha / len(table.values)
        return not table.flickers[c] and _is_erratic(table.values[c, seen], table.times[seen], level)

    flags = parallel_map(is_erratic, range(len(table.values)))
    return np.flatnonzero(flags).tolist() if 4 * sum(flags) >= len(flags) else []


def _is_erratic(values: Floats, times: Floats, alpha: float) -> bool:
    """Whether the series wanders, in moves whose size or direction varies as a random walk's does not."""
    if len(values) < 8 or values.var() < 1e-9:
        return False
    moves = np.diff(values)
    rho = max(1 - np.mean(moves**2) / (2 * values.var()), 0.0)
    independent_rows = len(values) * (1 - rho) / (1 + rho)
    if len(values) < SHORT_SERIES:
        return bool(independent_rows < SHORT_WANDERING_ROWS)
    if independent_rows > WANDERING_ROWS:
        return False
    lags = with_intercept(lagged(values[:, None], 3))
    shocks = values[3:] - lags @ least_squares(lags, values[3:, None])[0]
    # Moves may be steady from row to row, or in time.
    steps = np.maximum(np.diff(times), 1e-6)
    in_time = (moves - steps * moves.sum() / steps.sum()) / np.sqrt(steps), shocks / np.sqrt(steps[2:])
    chance = max(min(_steadiness(way), _steadiness(np.abs(size))) for way, size in ((moves, shocks), in_time))
    return chance < alpha / 8  # a false call brings several turns


def _steadiness(values: Floats) -> float:
    """The p-value of a rank test that every stretch of the values is like the others."""
    scores = normal_scores(values.round(9))
    stretches = np.array_split(scores - scores.mean(), min(round(0.7 * len(scores) ** 0.5), 30))
    between = sum(stretch.sum() ** 2 / len(stretch) for stretch in stretches)
    return float(chdtrc(len(stretches) - 1, between / max(scores.var(), 1e-9)))


def main_turns(table: Channels) -> list[Turn]:
    """The changes of the best description by a few straight lines."""
    values, times, (channels, rows) = table.values, table.times, table.values.shape
    price, slope_price = large_gain(rows) * channels**0.75, large_gain(rows) / 3
    width, shortest = -(-rows // MOST_CELLS), shortest_segment(rows)
    cells = fill_gaps(values.T)[: rows // width * width].reshape(-1, width, channels).mean(axis=1)
    middles = times[: len(cells) * width].reshape(-1, width).mean(axis=1)
    changes = [
        k * width for k in best_partition(cells, middles, price / width, slope_price / width, shortest)
    ]
    turns = []
    for start, change, stop in with_neighbours(changes, rows):
        fits = curve_fits(table, start, change, stop)
        if 2 * fits.squares[CUBIC].sum() < fits.squares[TWO_LINES].sum():
            continue  # a smooth curve has no one place where it turns
        gains = np.empty((channels, stop - start))
        for c in range(channels):
            split_gains(values[c : c + 1], times, np.ones(1), slope_price, start, stop, 1, gains[c])
        total = (gains + 1).sum(axis=0)
        low = change - start - width + 1
        best = low + int(total[low : low + 2 * width - 1].argmax())
        near = start + np.flatnonzero(
            total >= total[best] - LIKELIHOOD_RATIO_95 * min(fits.noise[TWO_LINES].mean(), 1)
        )
        order = np.argsort(-gains[:, best], kind="stable")
        moved = [int(c) for c in order if gains[c, best] >= min(gains[:, best].max(), log(rows))]
        turns.append(Turn(start + best, (max(int(near[0]), 1), int(near[-1])), moved, start, total / price))
    return turns


def best_partition(
    cells: Floats, times: Floats, price: float, slope_price: float, shortest: int
) -> list[int]:
    """The changes that minimise squared error plus their prices, exactly, by dynamic programming."""
    n = len(cells)
    t = times[:, None] - times.mean()
    sums = [np.pad(np.cumsum(part, axis=0), ((1, 0), (0, 0))) for part in (cells, cells * t, t, t * t)]
    costs, previous = np.full(n + 1, np.inf), np.zeros(n + 1, dtype=np.int64)
    costs[0] = 0.0
    for stop in range(shortest, n + 1):
        starts = np.arange(stop - shortest + 1)
        length = (stop - starts)[:, None]
        total, moment, when, squares = (part[stop] - part[: len(starts)] for part in sums)
        tilt, spread = moment - total * when / length, squares - when**2 / length + 1e-10 * sums[3][-1] / n
        explained = total**2 / length + np.maximum(tilt**2 / spread - slope_price, 0.0)
        options = costs[starts] + price - explained.sum(axis=1)
        previous[stop], costs[stop] = options.argmin(), options.min()
    changes = [int(previous[n])]
    while changes[-1]:
        changes.append(int(previous[changes[-1]]))
    return changes[-2::-1]
