"""The usual value and deviation of rows, in the user's units."""

from math import isfinite, isnan, nan
from typing import Any

import numpy as np

from shiftwatch.kernels.cycles import usual_at
from shiftwatch.kernels.jit import Floats, Ints, brief_kernel, kernel, subkernel
from shiftwatch.kernels.live.memory import arrays_of
from shiftwatch.kernels.live.prepare import AS_IT_IS, PRICE, RETURNS, moment_of
from shiftwatch.kernels.quantiles import quantile_of

# What is known of each column
LEVEL, SPREAD, WANDERS, FORM, LAST = range(5)
RECENT_ROWS, FEWEST_ROWS = 256, 8
DECILES_APART = 2.563  # the first and the last of a normal law, in standard deviations


@kernel
def measure_usual(memory: Ints, since: Ints, known: Floats) -> None:
    """Fill `known` from each column's latest rows, as far back as `since`, where its regime began."""
    arrays, values, room = arrays_of(memory), np.empty(RECENT_ROWS), np.empty(RECENT_ROWS + 1)
    now, mask = arrays.clock[0].rows, len(arrays.history) - 1
    for j in range(len(arrays.columns)):
        first = max(min(since[j], now - FEWEST_ROWS), now - min(RECENT_ROWS, mask + 1), 0)
        count, form = now - first, arrays.columns[j].form + arrays.clock[0].transform
        for i in range(count):
            values[i] = arrays.history[(first + i) & mask, j]
        level, spread = quantile_of(values, 0, count, 1, 0.5, room), _deviation(values, count, room)
        latest = quantile_of(values, max(count - 3, 0), min(count, 3), 1, 0.5, room)
        for i in range(count - 1):
            values[i] = values[i + 1] - values[i]
        steps = _deviation(values, count - 1, room)
        # Where a step is under half of the deviation, the last value says more than the level does.
        wanders = steps < spread / 2 or form == PRICE
        known[LEVEL, j], known[SPREAD, j] = (latest, steps) if wanders else (level, spread)
        known[WANDERS, j], known[FORM, j], known[LAST, j] = wanders, form, arrays.columns[j].last
        if form == AS_IT_IS and now:
            known[LAST, j] = nan
            for row in range(max(now - FEWEST_ROWS, 0), now):
                if not isnan(arrays.raw[row & mask, j]):
                    known[LAST, j] = arrays.raw[row & mask, j]


@subkernel
def _deviation(values: Floats, count: int, room: Floats) -> float:
    """By the outer deciles; or if those are equal, half of the range."""
    last = -1
    for i in range(count):
        last += not isnan(values[i])
    if last < 1:
        return 0.0
    for share, apart in ((0.1, DECILES_APART), (0.0, 2.0)):
        # Half a place more, so that the nearest value is taken.
        low = quantile_of(values, 0, count, 1, (np.rint(share * last) + 0.5) / last, room)
        high = quantile_of(values, 0, count, 1, (np.rint((1 - share) * last) + 0.5) / last, room)
        if high > low:
            return (high - low) / apart
    return 0.0


@brief_kernel
def fill_band(memory: Ints, clocks: Any, known: Floats, rows: Floats, times: Ints, band: Floats) -> None:
    """Fill `band`, (usual, deviation) x rows x columns, and move the clock and LAST on past these rows."""
    arrays, clock = arrays_of(memory), clocks[0]
    for i in range(len(rows)):
        number, kind, shift = (times[i, 0], times[i, 1], times[i, 2]) if len(times) else (0, 0, 0)
        clock.moment = moment = moment_of(clock, clock.rows, number, kind, shift)
        clock.rows += 1
        for j in range(rows.shape[1]):
            cycle, form, last, shape, size = arrays.cycles[j], known[FORM, j], known[LAST, j], 0.0, 1.0
            if cycle.phases:
                _, gain, shape, size = usual_at(cycle, arrays.profiles[j], moment)
                if known[WANDERS, j]:
                    shape -= usual_at(cycle, arrays.profiles[j], moment - clock.step)[2]
                if cycle.reference != 0 and gain > 0:
                    shape *= known[LEVEL, j] / cycle.reference / gain
            if form in (PRICE, RETURNS):
                usual, size = last, size * last
            elif known[WANDERS, j]:
                usual = last + shape
            else:
                usual = known[LEVEL, j] + shape + (0.0 if form == AS_IT_IS else last)
            band[0, i, j], band[1, i, j] = usual, known[SPREAD, j] * size
            if isfinite(rows[i, j]):
                known[LAST, j] = rows[i, j]
