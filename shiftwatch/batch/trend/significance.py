"""Whether a step or turn is more than dependent noise, a steady trend or a smooth curve would give."""

from collections.abc import Sequence
from math import log
from typing import NamedTuple

import numpy as np

from shiftwatch.batch.trend.channels import Channels
from shiftwatch.kernels import trend
from shiftwatch.kernels.jit import Bools, Floats
from shiftwatch.kernels.trend import CUBIC, FLAT, KINK, LINE, LINE_AND_STEP, SOFT_STEP, STEP, TWO_LINES
from shiftwatch.stats.pruning import correlation_traces, pooled_surprise

# The longer side of a change is cut to this many times the shorter: rows further off say little about it.
LONGEST_RATIO = 8
LEAST_REACH = 128
# In deviance: the price of one more term, and what is added to the threshold for any noise and for the
# most persistent. The last two come from simulations without a change.
TERM_PRICE = 4.0
ALLOWANCE = 2.0
PERSISTENCE_ALLOWANCE = 4.0
BEND_ALLOWANCE = 6.0  # more again for a turn in persistent noise, which is made of turns
LINE_PRICE = 6.0  # what a step must gain over a steady drift
# Those allow for slow noise and drift, and leave a short series of white noise far below alpha. So up to the
# first number of rows, and less so up to the second, a step in such noise is let off this much of each.
SHORT_ROWS, LEVEL_RELIEF, LINE_RELIEF = (100, 400), 4.5, 2.2
WHITE = 0.2  # the AR coefficient at which no relief is left
PLAIN_STEP = 3.0  # times the threshold: a step this large against its own noise is no swing of the noise


class Verdict(NamedTuple):
    """`support` is the deviance to spare beyond `needed`. The arrays have one entry for each channel."""

    support: float
    needed: float
    evidence: Floats
    noise: Floats


class CurveFits(NamedTuple):
    """Arrays of `[curve, channel]`: see `kernels.trend.fit_curves`."""

    deviance: Floats
    squares: Floats
    noise: Floats
    persistence: Floats


def curve_fits(table: Channels, start: int, change: int, stop: int) -> CurveFits:
    fits = np.zeros((4, len(trend.TERMS), len(table.values)))
    fits[trend.NOISE] = 1.0  # stays so in a channel with too few values
    trend.fit_curves(table.values, table.times, start, change, stop, fits)
    return CurveFits(*fits)


def large_gain(rows: int) -> float:
    """The fall in a standardised series' sum of squares that makes a change one of its main features."""
    return max(2 * log(rows), 0.02 * rows)


class Judge:
    """Tests changes in a table. An `erratic` channel needs twice the evidence."""

    def __init__(
        self, table: Channels, rows: int, alpha: float, slopes: bool, erratic: Sequence[int]
    ) -> None:
        self.table, self.values, self.rows, self.alpha, self.slopes = table, table.values, rows, alpha, slopes
        self.shortness = slopes * float(np.interp(log(rows), np.log(SHORT_ROWS), (1, 0)))
        self.caution = np.ones(len(table.values))
        self.caution[list(erratic)] = 2.0

    def verdict(self, start: int, change: int, stop: int) -> Verdict:
        reach = max(LONGEST_RATIO * min(change - start, stop - change), LEAST_REACH)
        start, stop = max(start, change - reach), min(stop, change + reach)
        channels, fits = len(self.values), curve_fits(self.table, start, change, stop)
        places = self.rows * (1 / (change - start) + 1 / (stop - change))
        level = 2 * log(places / self.alpha) + ALLOWANCE
        # A high level is crossed more often than its tail alone suggests.
        level += 4 * log(max(level / 15, 1))
        memory = fits.persistence[LINE] ** 2
        needed = (level + 2 * log(channels) + PERSISTENCE_ALLOWANCE * memory) * self.caution

        # A line fits three quarters of a step, so a step need only beat it by a little.
        step = np.minimum(fits.deviance[STEP], fits.deviance[SOFT_STEP] + 1)
        beyond_line = fits.deviance[LINE] - step
        relief = self.shortness * np.maximum(1 - fits.persistence[STEP] / WHITE, 0.0)
        needed -= LEVEL_RELIEF * relief
        margin = np.minimum(
            fits.deviance[FLAT] - step - needed, beyond_line - LINE_PRICE + LINE_RELIEF * relief
        )
        noise = fits.noise[STEP]
        if self.slopes:
            noise = np.minimum(noise, fits.noise[TWO_LINES])
            margin = np.maximum(margin, _plain_step(fits, needed))
            worth = _worth(fits, large_gain(self.rows), noise, needed, margin > 0)
            margin = np.minimum(np.maximum(margin, _bend(fits) - needed - BEND_ALLOWANCE * memory), worth)
        ceiling = self._beyond_flicker(start, change, stop, fits)
        margin = np.minimum(margin, ceiling - needed)
        support = float(margin.max())
        if support < 0 and channels > 1 and beyond_line.sum() > TERM_PRICE:
            joint = 2 * self._joint_surprise(start, stop, fits, ceiling)
            support = max(support, joint - level * float(self.caution.mean()) - TERM_PRICE)
        return Verdict(support, level, np.maximum(margin + needed, 0.0), noise)

    def _beyond_flicker(self, start: int, change: int, stop: int, fits: CurveFits) -> Floats:
        """The most evidence that each channel can give. One that flickers has a reading for each spell.

        A reading is one of two levels, so its variance is a quarter of their squared distance.
        """
        ceiling, squares = np.full(len(self.values), np.inf), fits.squares
        gains = np.maximum(squares[FLAT] - squares[STEP], squares[LINE] - squares[TWO_LINES])
        for c in np.flatnonzero(self.table.flickers):
            size, series = self.table.flickers[c], self.values[c, start:stop]
            series = series[~np.isnan(series)]
            spell = len(series) / (1 + np.count_nonzero(np.abs(np.diff(series)) > size / 2))
            ceiling[c] = 4 * gains[c] / size**2 / max(min(spell, change - start, stop - change), 1)
        return ceiling

    def _joint_surprise(self, start: int, stop: int, fits: CurveFits, ceiling: Floats) -> float:
        """The evidence of small steps in many channels, which counts for less the more they move together."""
        width = max((stop - start) // (2 * trend.CELLS), 1)
        window = self.values[:, start : stop - (stop - start) % width].reshape(len(self.values), -1, width)
        with np.errstate(invalid="ignore"):
            cells = np.nansum(window, axis=2) / (~np.isnan(window)).sum(axis=2)
        moves = np.nan_to_num(np.diff(cells).T)
        steps = np.minimum(fits.deviance[FLAT] - fits.deviance[STEP], ceiling)
        if not (count := int(np.count_nonzero(steps))):
            return 0.0
        second, third = correlation_traces(moves)
        return pooled_surprise(steps.sum(), count, max(second, count), max(third, count))


def _plain_step(fits: CurveFits, needed: Floats) -> Floats:
    """Positive for a step that dwarfs the noise on both sides, even if it takes a few rows."""
    gains = (fits.squares[[FLAT, LINE]] - fits.squares[SOFT_STEP]) / fits.noise[SOFT_STEP]
    return np.minimum(gains[0] - PLAIN_STEP * needed, gains[1] - 4 * TERM_PRICE)


def _bend(fits: CurveFits) -> Floats:
    """The deviance that a line loses by stepping, turning or both."""
    one_term = np.minimum(fits.deviance[LINE_AND_STEP], fits.deviance[KINK])
    return fits.deviance[LINE] - np.minimum(one_term, fits.deviance[TWO_LINES] + TERM_PRICE)


def _worth(fits: CurveFits, large: float, noise: Floats, needed: Floats, is_step: Bools) -> Floats:
    """Positive where a change is large or else abrupt. Any smooth curve has small turns that are neither."""
    squares = fits.squares
    step = np.minimum(squares[STEP], squares[SOFT_STEP])
    gain = np.maximum(squares[LINE] - squares[TWO_LINES], (squares[FLAT] - step) * (step < squares[LINE]))
    beyond_curve = (squares[CUBIC] - np.minimum(step, squares[TWO_LINES])) / np.minimum(
        fits.noise[CUBIC], noise
    )
    is_large = np.minimum(gain - large, beyond_curve + TERM_PRICE * is_step)
    is_abrupt = np.minimum(gain / noise - needed, beyond_curve - TERM_PRICE * ~is_step)
    return np.maximum(is_large, is_abrupt)
