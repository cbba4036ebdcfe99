"""The usual value and deviation of rows, in the user's units."""

from math import isfinite
from typing import Any

from shiftwatch.kernels.cycles import usual_at
from shiftwatch.kernels.jit import Floats, Ints, brief_kernel
from shiftwatch.kernels.live.memory import arrays_of
from shiftwatch.kernels.live.prepare import AS_IT_IS, PRICE, RETURNS, moment_of

# What is known of each column
LEVEL, SPREAD, WANDERS, FORM, LAST = range(5)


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
