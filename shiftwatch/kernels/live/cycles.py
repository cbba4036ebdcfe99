"""What a cycle makes usual: at each phase, the robust mean of the last seven rounds' swings.

A swing is a phase's mean less the mean of the round that ends with it, so the level is left in the residual.
A forecast never sees its own round, and the same code tries a candidate and serves a chosen cycle.
"""

from math import floor, inf, isnan, nan, sqrt
from typing import Any

import numpy as np

from shiftwatch.kernels.jit import Floats, flat_kernel, leaf_subkernel, row_subkernel

MOST_CYCLES = 4
ROUNDS = 7  # so that a weekend cannot move a day's shape
# A cycle's table has a row for each phase: the swings, and then these.
SHAPE, SPREAD, LAST, VISITS = range(ROUNDS, ROUNDS + 4)
TABLE_WIDTH = ROUNDS + 4
FIXED, FROM_MONTH_START, FROM_MONTH_END = range(3)
SINGLE: Any = np.float32
DAY = 86_400.0
# For so many normal values, the mean distance from the second least to the second greatest.
INNER_RANGE = np.array([nan, nan, nan, nan, 0.59, 0.99, 1.28, 1.51])
POOLED_SHARE = (
    48  # a phase has the widest spread within this share of the round on each side: half an hour a day
)

CYCLE = np.dtype(
    [
        ("calendar", "i8"),
        ("period", "f8"),
        ("origin", "f8"),  # where phase 0 begins
        ("phases", "i8"),
        ("first", "i8"),  # its first row in the column's table
        # Changed by each row
        ("phase", "i8"),
        ("count", "f8"),
        ("total", "f8"),
        # Changed by each phase
        ("shape", "f8"),  # NaN until there is a forecast
        ("slope", "f8"),
        ("size", "f8"),  # by which limits are widened
        ("level_total", "f8"),  # of LAST over the phases that have one
        ("level_count", "f8"),
        ("typical_spread", "f8"),
        ("spread_count", "f8"),
    ],
    align=True,
)


@row_subkernel
def place_of(cycle: Any, timestamp: float) -> float:
    """In phases, from 0 up to their number."""
    if cycle.calendar == FIXED:
        rounds = (timestamp - cycle.origin) / cycle.period
        place = (rounds - np.floor(rounds)) * cycle.phases
        return place if 0 <= place < cycle.phases else 0.0
    return _day_of_month(timestamp, cycle.calendar == FROM_MONTH_END) + 0.5


@leaf_subkernel
def _day_of_month(timestamp: float, from_end: bool) -> int:
    """From 0. In years that begin in March, the leap day is last and the months follow a line."""
    days = floor(min(max(timestamp / DAY, -7e5), 3e6)) + 719_468
    year = (400 * days + 591) // 146_097
    year -= days < _days_before(year)
    day = days - _days_before(year)
    month = (5 * day + 2) // 153
    if from_end:
        return min((153 * month + 155) // 5, _days_before(year + 1) - _days_before(year)) - 1 - day
    return day - (153 * month + 2) // 5


@row_subkernel
def _days_before(year: int) -> int:
    return 365 * year + year // 4 - year // 100 + year // 400


@row_subkernel
def forecast_and_learn(cycle: Any, table: Any, value: float, timestamp: float, tuning: Any) -> float:
    """The usual swing at this time, or NaN while there is none. The value counts from the next round on."""
    place = place_of(cycle, timestamp)
    phase = int(place)
    if phase != cycle.phase:
        _close_phase(cycle, table, phase < cycle.phase)
        _open_phase(cycle, table, phase, tuning)
    cycle.count += 1.0
    cycle.total += value
    return cycle.shape + cycle.slope * (place - phase - 0.5)


@leaf_subkernel
def _close_phase(cycle: Any, table: Any, is_round_over: bool) -> None:
    if not cycle.count:
        return
    row, mean = table[np.uint64(cycle.first + cycle.phase)], np.float32(cycle.total / cycle.count)
    cycle.level_count += isnan(row[LAST])
    cycle.level_total += np.float64(mean) - (0.0 if isnan(row[LAST]) else np.float64(row[LAST]))
    row[LAST] = mean
    if is_round_over:  # a running sum would keep the rounding of one huge value for good
        cycle.level_total = 0.0
        for phase in range(cycle.first, cycle.first + cycle.phases):
            cycle.level_total += 0.0 if isnan(table[phase, LAST]) else table[phase, LAST]
    visits, swing = (
        min(int(row[VISITS]) + 1, ROUNDS),
        SINGLE(mean - cycle.level_total / cycle.level_count),
    )
    low = second_low = third_low = SINGLE(inf)
    high = second_high = third_high = SINGLE(-inf)
    for k in range(ROUNDS):  # the NaN of a round not yet seen changes none of them
        row[k], older = swing, row[k]
        low, larger = _in_order(low, swing)
        second_low, larger = _in_order(second_low, larger)
        third_low = larger if larger < third_low else third_low
        smaller, high = _in_order_from_top(swing, high)
        smaller, second_high = _in_order_from_top(smaller, second_high)
        third_high, swing = smaller if smaller > third_high else third_high, older
    if visits > 2:
        low, high = (third_low, third_high) if visits > 4 else (second_low, second_high)
    total = 0.0
    for k in range(visits):
        total += min(max(row[k], low), high)
    row[SHAPE], row[VISITS] = total / visits, visits
    row[SPREAD] = (second_high - second_low) / INNER_RANGE[visits]


@row_subkernel
def _in_order(kept: Any, new: Any) -> tuple[Any, Any]:
    return new if new < kept else kept, kept if kept > new else new


@row_subkernel
def _in_order_from_top(new: Any, kept: Any) -> tuple[Any, Any]:
    return kept if kept < new else new, new if new > kept else kept


@leaf_subkernel
def _open_phase(cycle: Any, table: Any, phase: int, tuning: Any) -> None:
    first, phases = cycle.first, cycle.phases
    cycle.phase, cycle.count, cycle.total = phase, 0.0, 0.0
    visits = table[first + phase, VISITS]
    if visits:  # else the last shape holds
        cycle.shape = table[first + phase, SHAPE]
    # The lesser of the slopes to its neighbours follows a smooth cycle, and leaves a sharp edge sharp.
    before = cycle.shape - table[first + (phase or phases) - 1, SHAPE]
    after = table[first + (phase + 1 if phase + 1 < phases else 0), SHAPE] - cycle.shape
    cycle.slope = (before if abs(before) < abs(after) else after) if before * after > 0 else 0.0
    widest, reach = -1.0, max(phases // POOLED_SHARE, 1)
    for near in range(phase - reach, phase + reach + 1):
        spread = table[first + near + phases * (int(near < 0) - int(near >= phases)), SPREAD]
        widest = spread if spread > widest else widest
    cycle.size, typical = 1.0, cycle.typical_spread
    if widest >= 0:
        cycle.spread_count = min(cycle.spread_count + 1, 2 * phases)
        clipped = (
            min(widest, tuning.spread_clip * typical)
            if cycle.spread_count > phases and typical > 0
            else widest
        )
        cycle.typical_spread = typical = typical + (clipped - typical) / cycle.spread_count
        if widest > tuning.spread_slack * typical:
            # More than in proportion: a phase whose rounds differ so much, as at an edge, has long tails too.
            excess = widest / (tuning.spread_slack * typical)
            cycle.size = excess * sqrt(excess)
    if 0 < visits < ROUNDS:  # a shape from few rounds adds noise of its own
        cycle.size *= sqrt((1 + 1 / np.float64(visits)) / (1 + 1 / ROUNDS))


@flat_kernel
def follow(cycles: Any, table: Any, values: Floats, timestamps: Floats, tunings: Any, swings: Floats) -> None:
    """Teach the first of the `cycles` these values, and fill `swings` with its forecast of each."""
    for i in range(len(values)):
        swings[i] = nan
        if not isnan(values[i]):
            swings[i] = forecast_and_learn(cycles[0], table, values[i], timestamps[i], tunings[0])


@flat_kernel
def begin_level(cycles: Any, table: Any, values: Floats, timestamps: Floats) -> None:
    """Give a new cycle the first round's values, so that this round's swings have a level."""
    cycle, start = cycles[0], nan
    for i in range(len(values)):
        start = timestamps[i] if isnan(start) and not isnan(values[i]) else start
        row = table[cycle.first + int(place_of(cycle, timestamps[i]))]
        if timestamps[i] < start + cycle.period and isnan(row[LAST]) and not isnan(values[i]):
            row[LAST] = values[i]
            cycle.level_total, cycle.level_count = cycle.level_total + row[LAST], cycle.level_count + 1


@flat_kernel
def subtract_shape(cycles: Any, table: Any, values: Floats, timestamps: Floats, width: float) -> None:
    """Take the first cycle's present shape off the means of bins of this width."""
    cycle = cycles[0]
    points = min(max(round(width * cycle.phases / cycle.period), 1), cycle.phases)
    for i in range(len(values)):
        total = 0.0
        for point in range(points):
            phase = int(place_of(cycle, timestamps[i] + width * ((point + 0.5) / points - 0.5)))
            shape = table[cycle.first + phase, SHAPE]
            total += 0.0 if isnan(shape) else shape
        values[i] -= total / points
