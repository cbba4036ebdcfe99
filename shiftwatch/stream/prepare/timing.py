"""A feed's clock: whether its times can be used, their usual step, and the grids of bins that follow."""

from math import isnan
from zoneinfo import ZoneInfo

import numpy as np

from shiftwatch.data.clock import DAY, WEEK, YEAR, offsets_in, wall_clock
from shiftwatch.data.durations import duration
from shiftwatch.data.times import NAIVE, ZONED, Stamps
from shiftwatch.kernels.jit import Floats, Ints
from shiftwatch.kernels.live.memory import Arrays
from shiftwatch.stats.cycles import bin_widths
from shiftwatch.stats.cycles.grid import Grid, bin_origin
from shiftwatch.stream.settings import LEAST_BUDGET, MOST_BUDGET, NONE, USUAL_BUDGET, Settings

RING_BINS = (1728, 1344)  # six days of five minutes, and four weeks of half hours
LONGEST_BUDGET = 10 * YEAR
LONGEST_PAUSE = 4 * DAY  # a long weekend is part of a feed's pace, and an outage of a month is not


def packed(stamps: Stamps, timezone: str | None) -> Ints:
    """Each row's (number, kind, seconds from its time to the wall clock), as the kernels take them."""
    times = np.empty((len(stamps.kinds), 3), np.int64)
    times[:, 0], times[:, 1] = stamps
    if timezone is None:
        times[:, 2] = (stamps.kinds > NAIVE) * (stamps.kinds - ZONED)
    else:
        times[:, 2] = offsets_in(ZoneInfo(timezone), wall_clock(stamps, "UTC"))
    return times


def carried_on(clock: Floats, last: float, step: float) -> Floats:
    """A row without a time is one step after the row before it. `last` is that of the row before these."""
    missing = np.isnan(clock)
    if not missing.any():
        return clock
    places = np.arange(len(clock))
    known = np.maximum.accumulate(np.where(missing, -1, places))
    return np.where(known < 0, last, clock[known]) + step * (places - known)


def moments_of(clock: np.void, times: Ints, count: int) -> Floats:
    """Those that the kernels will give to the next rows, whose `packed` times these are."""
    if not clock["timed"]:
        return np.arange(count, dtype=np.float64) + int(clock["rows"])
    known = np.full(count, np.nan)
    if len(times):
        known = (
            wall_clock(Stamps(times[:, 0].copy(), np.minimum(times[:, 1], NAIVE).astype(np.int32)))
            + times[:, 2]
        )
    return carried_on(known, clock["moment"], clock["step"])


def declared_period(settings: Settings) -> float | None:
    """In rows or in seconds."""
    if isinstance(settings.period, str):
        return None if settings.period == NONE else duration("period", settings.period).total_seconds()
    return settings.period


def budget_in_rows(settings: Settings, clock: Floats, step: float, *, dated: bool) -> float:
    """The rows between false alarms, at the pace of the rows with this `clock`."""
    asked = settings.false_alarm_every
    if not isinstance(asked, str | None):
        return asked
    if isnan(step) or (asked is None and not dated):
        return USUAL_BUDGET
    steps = np.diff(clock)
    # Rows that are a little out of order step back, and then as far on again.
    pace = steps[(steps >= -10 * step) & (steps <= max(LONGEST_PAUSE, 10 * step))].mean()
    if pace <= 0 or (asked is None and pace < step / 10 and (steps < 0).mean() > 1 / 3):
        return USUAL_BUDGET  # the times are in no order
    rows = (
        min(LONGEST_BUDGET / pace, USUAL_BUDGET)
        if asked is None
        else duration("", asked).total_seconds() / pace
    )
    return float(f"{min(max(rows, LEAST_BUDGET), MOST_BUDGET):.2g}")  # rounded, so that limits are cached


def lay_out_grids(arrays: Arrays, moments: Floats, period: float | None, *, dated: bool) -> None:
    """Empty grids, whose first bin holds the first of the `moments`."""
    step, grids = float(arrays.clock[0]["step"]), arrays.grids
    widths = bin_widths(step, dated=dated, declared=period)
    origin = bin_origin(moments, step)
    grids[:], arrays.columns["sums"] = 0, 0.0
    for grid, width, first, length in zip(grids, widths, (0, RING_BINS[0]), RING_BINS, strict=False):
        length = sum(RING_BINS) if period else length
        calendar = (WEEK if length * width >= 3 * WEEK else DAY) if dated and WEEK % width == 0 else width
        grid["first"], grid["length"], grid["width"] = first, length, width
        grid["skip"] = period if period and period % width == 0 else max(calendar, width)
        grid["start"] = moments[0] - (moments[0] - origin) % width


def grids_of(arrays: Arrays, j: int) -> list[Grid]:
    """The closed bins of one column."""
    found, column = [], arrays.columns[j]
    for first, length, width, _, closed, start, *_ in arrays.grids.tolist():
        if length and closed and column["units"]:
            count = min(closed, length)
            bins = (
                arrays.bins[first + np.arange(closed - count, closed) % length, j].astype(float)
                / column["units"]
            )
            is_crowded = 2 * np.count_nonzero(bins[:, 1] == bins[:, 1]) > np.count_nonzero(
                bins[:, 0] == bins[:, 0]
            )
            means = column["base"] + bins[:, 0]
            found.append(Grid(start - (count - 0.5) * width, width, means, bins[:, 1], bool(is_crowded)))
    return found
