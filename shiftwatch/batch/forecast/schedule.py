"""The times of the rows to come, which skip what the feed skips."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from shiftwatch.batch.timing import SHORTEST_MONTH
from shiftwatch.data.clock import DAY, WEEK, clock_of, usual_step
from shiftwatch.kernels.jit import Bools, Floats, Ints

LATEST_ROWS = 30  # they tell the step, and whether the rows are regular
WEEKS_THAT_TELL = 8
OFF_GRID = 0.05  # of a step
CHANCE = 0.01  # that rows lost at random pass for a closure
FIRST_SATURDAY = 2  # days after 1 January 1970


def next_times(times: Any, horizon: int, timezone: str | None = None) -> NDArray[Any] | None:
    """In the type of `times`. None unless the latest rows lie on a grid."""
    if times is None or len(times) < 3:
        return None
    steps = np.arange(1, horizon + 1)
    if times.dtype.kind in "iuf":
        latest = times[-LATEST_ROWS:].astype(np.float64)
        step = usual_step(latest - latest[0])
        return times[-1] + times.dtype.type(step) * steps if _is_regular(latest, step) else None
    import pandas as pd

    try:
        index, wall = _latest_as_index(times), clock_of(times, timezone)
        step = usual_step(wall[-LATEST_ROWS:])
        latest = clock_of(times[-LATEST_ROWS:], "UTC")
        # Days keep their hour when the clocks change, unless the rows show otherwise.
        by_wall = step >= DAY and _is_regular(wall[-LATEST_ROWS:], step, exactly=True)
        if step >= SHORTEST_MONTH or not _is_regular(latest, step):
            frequency = pd.DatetimeIndex(index, freq="infer").freq
            if frequency is None or index[-1] <= index[0]:
                return None
            return np.asarray(pd.date_range(index[-1], periods=horizon + 1, freq=frequency)[1:])
        if (is_open := _open_slots(wall, step)) is not None:
            weeks = np.tile(is_open, horizon // is_open.sum() + 1)
            by_wall, steps = True, 1 + np.flatnonzero(weeks)[:horizon]
        offsets = pd.to_timedelta(np.round(1e6 * step * steps).astype(np.int64), "us")
        zone = timezone or index.tz
        if not (by_wall and zone):
            return np.asarray(index[-1] + offsets)
        local = pd.to_datetime(index[-1], utc=True).tz_convert(zone).tz_localize(None) + offsets
        return np.asarray(
            local.tz_localize(zone, np.ones(horizon, bool), "shift_forward").tz_convert(index.tz)
        )
    except (OverflowError, TypeError, ValueError):
        return None


def _latest_as_index(times: Any) -> Any:
    import pandas as pd

    if times.dtype != object or getattr(times[-1], "tzinfo", None) is None:
        return pd.DatetimeIndex(times[-LATEST_ROWS:])
    return pd.to_datetime(times[-LATEST_ROWS:], utc=True).tz_convert(times[-1].tzinfo)


def _is_regular(latest: Floats, step: float, *, exactly: bool = False) -> bool:
    """Do nearly all the rows come a whole number of steps after the one before?"""
    counts = np.diff(latest) / step
    on_grid = (np.abs(counts - counts.round()) < (1e-6 if exactly else OFF_GRID)) & (counts > 0.5)
    return bool(on_grid.mean() >= (1.0 if exactly else 0.9))


def _open_slots(wall: Floats, step: float) -> Bools | None:
    """Whether the feed has a row at each step of the coming week. None if it always has."""
    wall = wall[(wall <= wall[-1]) & (wall > wall[-1] - WEEKS_THAT_TELL * WEEK)]
    if step < 1 or DAY % step or wall[-1] - wall.min() < DAY:
        return None
    slots, daily = np.unique(np.round((wall - wall[-1]) / step).astype(np.int64) - 1), int(DAY / step)
    weekly = _kept(slots, 7 * daily)
    if -slots[0] < 14 * daily:  # one week shows only its hours, and whether it had a weekend
        days = ((wall[-1] + step * np.arange(1, 7 * daily + 1)) // DAY - FIRST_SATURDAY) % 7
        seen, passed = (
            np.unique((part // DAY - FIRST_SATURDAY) % 7)
            for part in (wall, np.arange(wall.min(), wall[-1], DAY))
        )
        rests = (days < 2) & np.isin(days, passed) & ~np.isin(days, seen)
        weekly = np.tile(_kept(slots, daily), 7) & ~rests
    return None if weekly.all() else weekly


def _kept(slots: Ints, length: int) -> Bools:
    """False for each run of phases that came round twice and never had a row, unless by chance."""
    rows, rounds = (np.bincount(part % length, minlength=length) for part in (slots, np.arange(slots[0], 0)))
    empty = (rows == 0) & (rounds >= 2)
    lost = 1 - rows.sum() / rounds[~empty].sum()
    runs = np.cumsum(~empty) % np.count_nonzero(~empty)
    return ~empty | (length * lost ** np.bincount(runs, rounds * empty)[runs] > CHANCE)
