"""A feed's clock: whether its times can be used, their usual step, and the grids of bins that follow."""

from math import isnan
from zoneinfo import ZoneInfo

import numpy as np

from shiftwatch.data.clock import DAY, WEEK, YEAR, has_dates, offsets_in, usual_step, wall_clock
from shiftwatch.data.durations import duration
from shiftwatch.data.times import NAIVE, ZONED, Stamps
from shiftwatch.kernels.jit import Floats, Ints
from shiftwatch.stats.cycles import bin_widths
from shiftwatch.stats.cycles.grid import bin_origin
from shiftwatch.stream.block import RING_BINS, Block
from shiftwatch.stream.settings import LEAST_BUDGET, MOST_BUDGET, NONE, USUAL_BUDGET, Settings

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


def next_timestamps(clock: np.void, times: Ints, count: int) -> Floats:
    """Those that the kernels will give to the next rows, whose `packed` times these are."""
    if not clock["timed"]:
        return np.arange(count, dtype=np.float64) + int(clock["rows"])
    known = np.full(count, np.nan)
    if len(times):
        known = (
            wall_clock(Stamps(times[:, 0].copy(), np.minimum(times[:, 1], NAIVE).astype(np.int32)))
            + times[:, 2]
        )
    return carried_on(known, clock["timestamp"], clock["step"])


def timestamps(block: Block, first: int) -> Floats:
    """Of the kept rows from `first` on."""
    if not block.clock["timed"]:
        return np.arange(float(first), block.rows)
    known, step = wall_clock(block.stamps(first), block.settings.timezone), float(block.clock["step"])
    seen = np.flatnonzero(known == known)
    start = (
        known[seen[0]] - step * seen[0] if len(seen) else block.clock["timestamp"] - step * (len(known) - 1)
    )
    return carried_on(known, start - step, step)


def declared_period(settings: Settings) -> float | None:
    """In rows or in seconds."""
    if isinstance(settings.period, str):
        return None if settings.period == NONE else duration("period", settings.period).total_seconds()
    return settings.period


def set_clock(block: Block) -> bool:
    """Set the budget in rows, and the step if it is plainly another. Returns whether it was."""
    clock, settings = block.clock, block.settings
    if _keeps_its_step(block):
        step = float(clock["step"])
        clock["budget"] = budget_in_rows(settings, np.array([0.0, step]), step, dated=bool(clock["dated"]))
        return False
    step, dated = set_budget(block)
    timed = not (isnan(step) or isinstance(settings.period, int))
    step = step if timed else 1.0
    is_alike = timed == clock["timed"] and step / 4 < clock["step"] < step * 4
    if clock["step"] and (is_alike or block.arrays.columns["cycles"].any()):
        return False
    clock["timed"], clock["step"], clock["dated"] = timed, step, dated and timed
    clock["timestamp"] = timestamps(block, block.oldest)[-1]
    return True


def set_budget(block: Block) -> tuple[float, bool]:
    """In rows, from the kept ones' pace. Returns their usual step, and whether they have dates."""
    stamps, times, dated, step = block.stamps(block.oldest), np.empty(0), False, np.nan
    if stamps.kinds.any():
        times = wall_clock(stamps, block.settings.timezone)
        times, dated = times[times == times], bool(stamps.kinds.min() >= NAIVE) or has_dates(stamps)
        step = usual_step(times)
    block.clock["budget"] = budget_in_rows(block.settings, times, step, dated=dated)
    return step, dated


def _keeps_its_step(block: Block) -> bool:
    """Whether the kept rows are on average just one known step apart, as a regular feed's are."""
    first, last, times = block.oldest, block.rows - 1, block.arrays.times
    (start, kind), (stop, last_kind) = times[first % block.depth].tolist(), times[last % block.depth].tolist()
    span = (last - first) * float(block.clock["step"]) * (1e6 if kind >= NAIVE else 1.0)
    return bool(block.clock["timed"]) and kind == last_kind != 0 and stop - start == span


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


def lay_out_grids(block: Block, times: Floats) -> None:
    """Empty grids, whose first bin holds the first of these timestamps. The last is of calendar days."""
    step, dated, period = (
        float(block.clock["step"]),
        bool(block.clock["dated"]),
        declared_period(block.settings),
    )
    grids, origin, widths = (
        block.arrays.grids,
        bin_origin(times, step),
        bin_widths(step, dated=dated, declared=period),
    )
    grids[:], block.arrays.columns["bin_sums"] = 0, 0.0
    for grid, width, first, length in zip(grids, widths, (0, RING_BINS[0]), RING_BINS, strict=False):
        length = sum(RING_BINS) if period else length
        calendar = (WEEK if length * width >= 3 * WEEK else DAY) if dated and WEEK % width == 0 else width
        grid["first"], grid["length"], grid["width"] = first, length, width
        grid["skip"] = period if period and period % width == 0 else max(calendar, width)
        grid["start"] = times[0] - (times[0] - origin) % width
    lay_out_days(block, times[0])


def lay_out_days(block: Block, start: float) -> None:
    if block.clock["dated"] and block.clock["step"] <= DAY and block.settings.period is None:
        grid = block.arrays.grids[-1]
        grid["first"], grid["length"] = sum(RING_BINS[:-1]), RING_BINS[-1]
        grid["width"], grid["skip"], grid["start"] = DAY, DAY, start - start % DAY
