"""A feed's clock: whether its times can be used, their usual step, and the grids of bins that follow."""

from collections.abc import Iterator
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


def keeps_its_step(arrays: Arrays) -> bool:
    """Whether the kept rows are on average just one known step apart, as a regular feed's are."""
    clock, depth = arrays.clock[0], len(arrays.times)
    rows, step = int(clock["rows"]), float(clock["step"])
    first = max(rows - depth, 0)
    (start, kind), (stop, last_kind) = (
        arrays.times[first % depth].tolist(),
        arrays.times[(rows - 1) % depth].tolist(),
    )
    ticks = 1e6 if kind >= NAIVE else 1.0
    return (
        bool(clock["timed"]) and kind == last_kind != 0 and stop - start == (rows - 1 - first) * step * ticks
    )


def budget_in_rows(settings: Settings, clock: Floats, step: float, *, dated: bool) -> float:
    """The rows between false alarms, at the pace of the rows with this `clock`."""
    asked = settings.false_alarm_every
    if not isinstance(asked, str | None):
        return asked
    if isnan(step) or (asked is None and not dated):
        return USUAL_BUDGET
    steps = clock[1:] - clock[:-1]
    # Rows that are a little out of order step back, and then as far on again.
    usual = steps[(steps >= -10 * step) & (steps <= max(LONGEST_PAUSE, 10 * step))]
    pace = float(usual.sum()) / len(usual)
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


def grids_of(arrays: Arrays, j: int) -> Iterator[Grid]:
    """The closed bins of one column."""
    base, units = arrays.columns["base"][j], arrays.columns["units"][j]
    for first, length, width, _, closed, start, *_ in arrays.grids.tolist():
        if length and closed and units:
            count, oldest = min(closed, length), first + closed % length
            ring = arrays.bins[:, j].T
            bins = np.concatenate(
                (ring[:, oldest : first + count], ring[:, first:oldest]), 1, dtype=np.float64
            )
            means, moves = bins[0] / units + base, bins[1] / units
            is_crowded = 2 * np.count_nonzero(moves == moves) > np.count_nonzero(means == means)
            yield Grid(start - (count - 0.5) * width, width, means, moves, bool(is_crowded))
