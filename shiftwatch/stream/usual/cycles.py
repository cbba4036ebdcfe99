"""Choose a channel's cycles, each by how well it foretells rounds that it has not seen.

They are tried in turn, on what the earlier ones leave: a day, a week, a month, and periods from a search.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from shiftwatch.data.clock import DAY, WEEK, YEAR
from shiftwatch.kernels.jit import Floats
from shiftwatch.kernels.live import cycles as kernels
from shiftwatch.kernels.live.cycles import CYCLE, FIXED, FROM_MONTH_END, FROM_MONTH_START, MOST_CYCLES
from shiftwatch.kernels.live.skill import measure_skill
from shiftwatch.kernels.live.tuning import TUNING
from shiftwatch.stats.cycles.periods import dips, likely_period
from shiftwatch.stats.cycles.search import MOST_PHASES

MONTH = YEAR / 12
FEWEST_ROUNDS, FEWEST_SEARCHED_ROUNDS = 1.9, 3
FEWEST_BINS = 24
TRIED_ROUNDS, TRIED_BINS = 8, 672  # a cycle is tried on the more of these
KNOWN_ADVANTAGE = 0.02  # in gain, so that a period is not swapped for its like
ALIKE = 0.03  # a period this near a day or a week has been tried as one


class Cycle(NamedTuple):
    """The first fields of its record."""

    calendar: int
    period: float
    origin: float
    phases: int


class Series(NamedTuple):
    """The means of equal bins of time, and each bin's middle."""

    means: Floats
    timestamps: Floats
    width: float
    most: int  # bins that it can come to hold

    @property
    def span(self) -> float:
        return len(self.means) * self.width

    def cycle(self, period: float) -> Cycle:
        origin = float(self.timestamps[-1] + self.width / 2) % period
        return Cycle(FIXED, period, origin, max(round(period / self.width), 2))


class Choice(NamedTuple):
    cycle: Cycle
    series: Series  # less the cycles before it


class _Trial(NamedTuple):
    gain: float
    choice: Choice
    record: Any
    table: Any


def taught(cycle: Cycle, series: Series, until: float, tuning: Any) -> tuple[Any, Any, Floats]:
    """The record and table of a cycle that has seen the bins before `until`, and its forecasts of those."""
    record, table = np.zeros(1, CYCLE), np.full((cycle.phases, kernels.TABLE_WIDTH), np.nan, np.float32)
    record[0] = (*cycle, 0, -1, 0.0, 0.0, np.nan, 0.0, 1.0, 0.0, 0.0, 0.0, 0.0)
    table[:, kernels.VISITS] = 0
    count = int(np.searchsorted(series.timestamps, until - series.width / 4))
    forecasts = np.empty(count)
    kernels.begin_level(record, table, series.means, series.timestamps)
    kernels.follow(record, table, series.means[:count], series.timestamps, tuning, forecasts)
    return record, table, forecasts


def _step_sizes(means: Floats, width: int) -> Floats:
    """The root of each step's size, which is near enough to normal, as a mean over the last `width`."""
    roots = np.sqrt(np.abs(np.append(np.nan, means[1:] - means[:-1])))
    totals, counts = (
        np.convolve(part, np.ones(width))[: len(roots)] for part in (np.nan_to_num(roots), roots == roots)
    )
    return np.where(roots == roots, totals / np.maximum(counts, 1), np.nan)


class Search:
    """`grids` are one channel's series, finest first, and `days` that by calendar days, if it has dates."""

    def __init__(self, grids: list[Series], days: Series | None, known: Sequence[Cycle], tuning: Any) -> None:
        self.grids, self.days, self.known, self.tuning = grids, days, known, tuning
        self.chosen: list[Choice] = []

    def run(self, *, dated: bool) -> list[Choice]:
        for period in (DAY, WEEK) if dated else ():
            holds = (g for g in self.grids if 2 <= period / g.width <= min(MOST_PHASES, g.most / 2.5))
            if (grid := next(holds, None)) is not None:
                self._choose(grid, [self._as_known(grid.cycle(period))], is_searched=False)
        months = [Cycle(calendar, MONTH, 0.0, 31) for calendar in (FROM_MONTH_START, FROM_MONTH_END)]
        if self.days is not None and self._choose(self.days, months, is_searched=False):
            months.remove(self.chosen[-1].cycle)
            self._choose(self.days, months, is_searched=False)
        shortest = 0.0
        for grid in self.grids:
            while self._choose(grid, self._candidates(grid, shortest, dated=dated), is_searched=True):
                pass
            shortest = min(grid.most / FEWEST_SEARCHED_ROUNDS, MOST_PHASES) * grid.width
        return self.chosen

    def _as_known(self, cycle: Cycle) -> Cycle:
        """The origin of one that is known serves as well."""
        return next((old for old in self.known if old[:2] == cycle[:2] and old.phases == cycle.phases), cycle)

    def _candidates(self, grid: Series, shortest: float, *, dated: bool) -> list[Cycle]:
        """Those that are known, and the lag at which the series is most like itself."""
        longest = min(grid.span / FEWEST_SEARCHED_ROUNDS, MOST_PHASES * grid.width)
        count = int(np.count_nonzero(grid.means == grid.means))
        if longest <= shortest or count < FEWEST_BINS or len(self.chosen) == MOST_CYCLES:
            return []
        found = [old for old in self.known if old.calendar == FIXED]
        if (bins := likely_period(dips(grid.means), count)) is not None:
            is_whole = abs(bins - round(bins)) * len(grid.means) / bins < 1
            found.append(self._as_known(grid.cycle(grid.width * (round(bins) if is_whole else bins))))
        tried = [*((DAY, WEEK) if dated else ()), *(choice.cycle.period for choice in self.chosen)]
        return [
            cycle
            for cycle in dict.fromkeys(found)
            if shortest < cycle.period <= longest
            and all(abs(cycle.period / old - 1) > ALIKE for old in tried)
        ]

    def _choose(self, grid: Series, cycles: list[Cycle], *, is_searched: bool) -> bool:
        """Take the best that passes, if one does, and take its shape off every series."""
        trials = [trial for cycle in cycles if (trial := self._try(cycle, grid, is_searched=is_searched))]
        if not trials or len(self.chosen) == MOST_CYCLES:
            return False
        best = max(trials, key=lambda trial: trial.gain)
        if is_searched and best.choice.cycle not in self.known and grid is not self.grids[0]:
            # A coarse grid's bins hold many rows, so the period may well fall between them.
            near = (
                grid.cycle(best.choice.cycle.period + share * grid.width)
                for share in (-0.5, -0.25, 0.25, 0.5)
            )
            trials = [best, *filter(None, (self._try(cycle, grid, is_searched=True) for cycle in near))]
            best = max(trials, key=lambda trial: trial.gain)
        self.chosen.append(best.choice._replace(series=grid._replace(means=grid.means.copy())))
        for series in self.grids if self.days is None else [*self.grids, self.days]:
            kernels.subtract_shape(best.record, best.table, series.means, series.timestamps, series.width)
        return True

    def _try(self, cycle: Cycle, grid: Series, *, is_searched: bool) -> _Trial | None:
        rounds = grid.span / cycle.period
        if rounds < FEWEST_ROUNDS:
            return None
        choice, first = Choice(cycle, grid), -max(TRIED_ROUNDS * cycle.phases, TRIED_BINS)
        grid = grid._replace(means=grid.means[first:], timestamps=grid.timestamps[first:])
        record, table, forecasts = taught(cycle, grid, np.inf, self.tuning)
        gain = self._gain(cycle, grid, forecasts, is_searched=is_searched)
        if not (gain or self.chosen) and (
            not is_searched or cycle in self.known
        ):  # it may be one in spread alone
            sizes = grid._replace(means=_step_sizes(grid.means, max(cycle.phases // 16, 1)))
            gain = self._gain(cycle, sizes, taught(cycle, sizes, np.inf, self.tuning)[2], is_searched=False)
        return _Trial(gain, choice, record, table) if gain else None

    def _gain(self, cycle: Cycle, series: Series, forecasts: Floats, *, is_searched: bool) -> float:
        """0 if it does not pass. One that is known need only do no harm."""
        gain, evidence = measure_skill(series.means, forecasts, max(cycle.phases // 8, 1))
        if cycle in self.known:
            return gain + KNOWN_ADVANTAGE if gain > 0 else 0.0
        least = TUNING.cycle_gain + is_searched * TUNING.chance_gain / (series.span / cycle.period - 1)
        return gain if gain > least and evidence > TUNING.cycle_evidence else 0.0
