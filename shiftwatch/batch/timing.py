"""When a finished series' rows came, and the cycles that follow that clock."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from shiftwatch.data.clock import DAY, clock_of, has_dates, usual_step, wall_clock
from shiftwatch.data.durations import duration
from shiftwatch.data.times import encode_times
from shiftwatch.errors import InputError
from shiftwatch.kernels.jit import Floats
from shiftwatch.stats.cycles import Cycle, find_cycle
from shiftwatch.stats.design import standardise

SHORTEST_MONTH = 27 * DAY  # rows this far apart follow the calendar, whose steps are uneven
MOST_BACKWARD = 0.01  # of the steps, as when times without a zone repeat an hour
LARGEST = 1e300  # so that differences and sums stay finite
WANDERING = 0.6  # the variance of the steps over that of the values: 2 in white noise


@dataclass(frozen=True, eq=False)
class Timing:
    """Each row's moment: its index if `by_rows`, and else in seconds on the wall clock.

    `period` is the declared length of a cycle in those units. Cycles are sought unless it is 0.
    """

    clock: Floats
    by_rows: bool
    dated: bool
    period: float | None

    def __getitem__(self, rows: slice) -> "Timing":
        return replace(self, clock=self.clock[rows])

    def cycle(self, values: Floats, change: int = 0) -> Cycle | None:
        """Of one channel. `change` is the first row of its last regime."""
        if self.period == 0 or np.isnan(values).all():
            return None
        values, changed = values.clip(-LARGEST, LARGEST), self.clock[change] if change else -np.inf

        def fitted(period: float | None) -> Cycle | None:
            return find_cycle(values, self.clock, period, dated=self.dated, changed=changed)

        def typical_miss(cycle: Cycle) -> float:
            return float(np.nanmedian(np.abs(values - cycle.level(self.clock) - cycle.shape(self.clock))))

        found = fitted(self.period)
        if not (self.period or (found and found.in_level)) and (period := self._period_of_steps(values)):
            found = fitted(period)
        if self.period or not (found and found.in_level) or self.in_rows(found.period).is_integer():
            return found
        # A cycle that has once moved, as at a clock change, looks like one of a slightly different length.
        whole = fitted(round(self.in_rows(found.period)) * usual_step(self.clock))
        return whole if whole and typical_miss(whole) < typical_miss(found) else found

    @np.errstate(over="ignore", invalid="ignore")
    def _period_of_steps(self, values: Floats) -> float | None:
        """A trend or a wandering level hides a cycle that the steps still show."""
        levels = standardise((np.log(values) if np.nanmin(values) > 0 else values)[:, None]).values[:, 0]
        steps = np.diff(levels, prepend=np.nan)
        if not np.nansum(steps**2) < WANDERING * np.count_nonzero(steps == steps):
            return None
        steps = steps.clip(*np.nanquantile(steps, [0.01, 0.99]))  # a change of level is one wild step
        found = find_cycle(steps, self.clock, dated=self.dated)
        return found.period if found and found.in_level else None

    def in_rows(self, length: float) -> float:
        return length / usual_step(self.clock)


def timing_of(
    times: Any, rows: int, period: int | str | None, timezone: str | None, first: int = 0
) -> Timing:
    """`period` is from `checks.cycle_length`, and `first` is the index of the first row."""
    by_rows = Timing(first + np.arange(float(rows)), True, False, 0 if period == "none" else None)
    if isinstance(period, int):
        return replace(by_rows, period=period)
    seconds = None if period in (None, "none") else duration("period", period).total_seconds()
    stamps = None if times is None else encode_times(times, rows)
    clock = None if stamps is None else bridged(wall_clock(stamps, timezone))
    if stamps is None or clock is None:
        if seconds is not None:
            raise InputError(
                f"period {period} needs the time of each row, oldest first: or give a number of rows"
            )
        return by_rows
    if usual_step(clock) >= SHORTEST_MONTH and has_dates(stamps):
        steps = by_rows.period if seconds is None else round(seconds * (rows - 1) / np.ptp(clock))
        return replace(by_rows, period=steps)
    return Timing(clock, False, has_dates(stamps), seconds or by_rows.period)


def elapsed_of(times: Any, rows: int) -> Floats:
    """The time since the first row, in mean steps. The rows' indices, unless the times run forwards."""
    clock = None if times is None else bridged(clock_of(times, "UTC"))
    if clock is None or np.mean((steps := np.diff(clock)) < 0) > MOST_BACKWARD:
        return np.arange(float(rows))
    elapsed = np.append(0.0, np.cumsum(steps.clip(0)))
    return elapsed * (rows - 1) / elapsed[-1]


def bridged(clock: Floats) -> Floats | None:
    """With the missing times guessed. None if most are missing, or if the clock seldom moves on."""
    known, step = np.flatnonzero(~np.isnan(clock)), usual_step(clock)
    if 2 * len(known) < len(clock) or np.isnan(step):
        return None
    if len(known) == len(clock):
        return clock
    rows = np.arange(len(clock))
    return np.interp(rows, known, clock[known] - step * known) + step * rows
