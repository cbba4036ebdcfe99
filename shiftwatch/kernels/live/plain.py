"""The plain view: is a channel further from where it just was than its own record makes usual?

Medians of four values, and then medians of three of those, give the level over 12, 36, 108 and 324 rows.
Each distance compares a recent window with the rows before it:

    SPIKE   the last value                       against the 12 before
    BURST   the nearest of the last 3 values     against the same
    STEP    the level of the last 12             against the 108 before
    SHIFT   the level of the last 36             against the 324 before
    NOISE   the size of the last 32 steps        over that of the 192 before

A distance's record is the 95% point of its peaks in blocks of 32 values, for rises and for falls. No change
restarts it, so it knows the tail. Only the `bars` know what has been told.
"""

from math import inf
from typing import Any

import numpy as np

from shiftwatch.kernels.jit import leaf_subkernel, row_subkernel

SPIKE, BURST, STEP, SHIFT, NOISE = range(5)
SCALES = 5
WINDOW_ROWS = (1, 3, 12, 36, 32)
# About the records of normal white noise, in sizes of its steps.
WHITE_RECORDS = np.array([2.6, 1.25, 1.0, 0.58, 0.45])
# How much longer each distance's record stays young than a burst's, since its peaks depend on one another.
YOUTH = np.array([1.0, 1.0, 1.5, 2.5, 0.5])
BLOCK = 32
LARGEST_PEAKS = 16  # kept for each record
# The columns of `levels`, which has a row for each four values.
OF_4, OF_12, OF_36, OF_108, STEP_SIZE = range(5)
RING = 64
LONGEST_SPIKE = 2
FEWEST_MOVES = 4  # fewer may be a constant's changes, and tell nothing of its unit
SIZE_DECAY = 0.8  # for each four values: a window stays widened while a wide phase is in it
ROUNDING = 2.0**-44
LARGEST_RATIO = 1e6

PLAIN = np.dtype(
    [
        # Changed by each value
        ("count", "i8"),
        ("values", "f8", 4),
        ("steps", "f8", 8),
        ("reference", "f8"),
        ("size", "f8"),  # by which a cycle widens the limits
        ("excess", "f8"),  # the largest ratio over what it takes to cross
        ("severity", "f8"),  # the largest ratio since the last alarm
        ("far_run", "i8"),  # values in a row that were far
        ("far_peak", "f8"),
        ("spike_rows", "i8"),  # the length of a spike that the last value ended
        ("ratios", "f8", SCALES),  # each distance over its record, with its sign
        ("peaks", "f8", (SCALES, 2)),
        ("inverse_records", "f8", (SCALES, 2)),
        ("slow_excess", "f8"),
        ("smallest_step", "f8"),
        ("moves", "i8"),
        # Set from outside
        ("margins", "f8", (SCALES, 2)),  # for rises and for falls
        ("is_pending", "i8"),  # while its alarm waits to be refined, only a burst can cross
        ("bars", "f8", SCALES),  # the signed ratio that has been told, until it falls back under 1
        ("unit", "f8"),  # of a joint model's residual
        # Changed by each block
        ("blocks", "f8"),
        ("least_step", "f8"),  # that a growth of the steps is a share of
        ("step_sizes", "f8", 8),
        ("levels", "f8", (RING, 5)),
        ("largest", "f8", (SCALES, 2, LARGEST_PEAKS)),
    ],
    align=True,
)


@row_subkernel
def add_value(view: Any, value: float, size: float, tuning: Any, learns: bool) -> None:
    count = view.count
    last = view.values[(count - 1) & 3] if count else value
    earlier = view.values[(count - 2) & 3]
    view.values[count & 3], view.steps[count & 7] = value, abs(value - last)
    view.count = count + 1
    view.size = max(view.size, size)
    if count >= 12:
        reference, shrink = view.reference, 1.0 if view.size == 1 else 1 / view.size
        rise, fall = min(value, last, earlier) - reference, max(value, last, earlier) - reference
        _note_spike(view, abs(_ratio(view, SPIKE, shrink * (value - reference))))
        _ratio(view, BURST, shrink * (max(rise, 0.0) + min(fall, 0.0)))
    if count & 3 == 3:
        _close_four(view, count >> 2)
        slow = max(excess_of(view, STEP), excess_of(view, SHIFT), excess_of(view, NOISE))
        view.slow_excess = 0.0 if view.is_pending else slow
        if count & (BLOCK - 1) == BLOCK - 1:
            if learns:  # else the block stays open
                _close_block(view, tuning)
            set_records(view, tuning)
    view.excess = max(excess_of(view, BURST), view.slow_excess)


@row_subkernel
def _ratio(view: Any, scale: int, distance: float) -> float:
    view.peaks[scale, 0] = max(view.peaks[scale, 0], distance)
    view.peaks[scale, 1] = max(view.peaks[scale, 1], -distance)
    ratio = distance * view.inverse_records[scale, np.uint64(distance < 0)]
    view.ratios[scale] = ratio = min(max(ratio, -LARGEST_RATIO), LARGEST_RATIO)
    return ratio


@row_subkernel
def excess_of(view: Any, scale: int) -> float:
    """1 is a crossing: a margin beyond the record, or beyond what has been told."""
    ratio, bar = view.ratios[scale], view.bars[scale]
    view.severity, margin = max(view.severity, abs(ratio)), view.margins[scale, np.uint64(ratio < 0)]
    if bar != 0:
        if ratio * bar >= abs(bar):
            return max(abs(ratio) - abs(bar), 0.0) / margin
        view.bars[scale] = 0.0
    return abs(ratio) / margin


@row_subkernel
def _note_spike(view: Any, ratio: float) -> None:
    view.spike_rows = 0
    if ratio >= view.margins[SPIKE, 0]:
        view.far_peak = max(view.far_peak, ratio) if view.far_run else ratio
        view.far_run += 1
    elif view.far_run:
        is_alone = not (view.is_pending or view.bars[BURST]) and 2 * ratio < view.far_peak
        view.spike_rows = view.far_run if view.far_run <= LONGEST_SPIKE and is_alone else 0
        view.far_run = 0


@row_subkernel
def _close_four(view: Any, four: int) -> None:
    """A young channel's lags are shorter, so that they reach no further than its first values."""
    levels, steps, now = view.levels, view.steps, four & (RING - 1)
    levels[now, OF_4] = _median_of_4(view.values)
    levels[now, OF_12] = _median_of_3(levels, OF_4, four, min(1, four >> 1))
    levels[now, OF_36] = _median_of_3(levels, OF_12, four, min(3, four >> 1))
    levels[now, OF_108] = _median_of_3(levels, OF_36, four, min(9, four >> 1))
    view.step_sizes[four & 7], total = _third_largest(steps, 4 * four + 4), 0.0
    for k in range(8):
        total += view.step_sizes[k]
    levels[now, STEP_SIZE] = total / min(four + 1, 8)
    view.reference = levels[now, OF_12]
    for k in range(4):
        step = steps[(4 * four + k) & 7]
        view.smallest_step, view.moves = (
            min(view.smallest_step, step if step > 0 else inf),
            view.moves + (step > 0),
        )
    shrink, view.size = 1 / view.size, max(SIZE_DECAY * view.size, 1.0)
    if four >= 6:
        _ratio(view, STEP, shrink * (levels[now, OF_12] - levels[(four - 3) & (RING - 1), OF_108]))
    if four >= 12:
        before = _median_of_3(levels, OF_108, four - 9, min(27, (four - 9) >> 1))
        _ratio(view, SHIFT, shrink * (levels[now, OF_36] - before))
        usual = _usual_step(levels, four)
        growth = (levels[now, STEP_SIZE] - usual) / max(
            usual, view.least_step, ROUNDING * abs(view.reference), 1e-300
        )
        _ratio(view, NOISE, shrink * min(growth, LARGEST_RATIO))


@row_subkernel
def _median_of_4(values: Any) -> float:
    a, b, c, d = values[0], values[1], values[2], values[3]
    return (max(min(a, b), min(c, d)) + min(max(a, b), max(c, d))) / 2


@row_subkernel
def _third_largest(steps: Any, count: int) -> float:
    """Of the last six. A far value makes only two large steps."""
    first = second = third = 0.0
    for k in range(count - 6, count):
        step = steps[k & 7]
        first, second, third = max(first, step), max(second, min(first, step)), max(third, min(second, step))
    return third


@row_subkernel
def _median_of_3(levels: Any, column: int, four: int, lag: int) -> float:
    a = levels[four & (RING - 1), column]
    b, c = levels[(four - lag) & (RING - 1), column], levels[(four - 2 * lag) & (RING - 1), column]
    return max(min(a, b), min(max(a, b), c))


@row_subkernel
def _usual_step(levels: Any, four: int) -> float:
    """Before the last 32 values."""
    last, lag = max(four - 8, 0), 8 if four >= 56 else max(four - 8, 0) // 6
    nearer = _median_of_3(levels, STEP_SIZE, last, 2 * lag)
    return (nearer + _median_of_3(levels, STEP_SIZE, last - lag, 2 * lag)) / 2


@leaf_subkernel
def _close_block(view: Any, tuning: Any) -> None:
    view.blocks += 1
    for scale in range(SCALES):
        for side in range(2):
            largest, peak = view.largest[scale, side], view.peaks[scale, side]
            view.peaks[scale, side] = 0.0
            for k in range(LARGEST_PEAKS if peak > largest[LARGEST_PEAKS - 1] else 0):
                largest[k], peak = max(largest[k], peak), min(largest[k], peak)
            # Every other peak stands for half as many blocks, so the record forgets without keeping dates.
            for k in range(LARGEST_PEAKS if view.blocks >= tuning.record_blocks else 0):
                largest[k] = largest[2 * k + 1] if 2 * k + 1 < LARGEST_PEAKS else 0.0
    if view.blocks >= tuning.record_blocks:
        view.blocks /= 2


@leaf_subkernel
def set_records(view: Any, tuning: Any) -> None:
    """From the peaks, and no less than the present noise or a coarse sensor's unit would make usual."""
    noise = view.levels[max((view.count >> 2) - 1, 0) & (RING - 1), STEP_SIZE] / view.size
    unit = tuning.unit_floor * view.smallest_step if view.moves > FEWEST_MOVES else 0.0
    least = max(unit, ROUNDING * abs(view.reference), 1e-300)
    for scale in range(SCALES):
        blocks = view.blocks - (scale >= SHIFT)  # these have no distance in the first
        if blocks < 2:
            continue
        young = 1 + tuning.young_record * YOUTH[scale] / blocks
        rise = young * _record(view.largest[scale, 0], blocks, tuning)
        fall = young * _record(view.largest[scale, 1], blocks, tuning)
        floor = tuning.noise_floor * WHITE_RECORDS[scale]
        floor = floor if scale == NOISE else max(floor * noise, least)
        floor = max(floor, tuning.other_side * max(rise, fall))
        view.inverse_records[scale, 0], view.inverse_records[scale, 1] = (
            1 / max(rise, floor),
            1 / max(fall, floor),
        )
        if scale == SPIKE:
            view.least_step = max(tuning.spiky_floor * max(rise, fall), least)
        elif scale == BURST:  # a median of many values is pinned where most of them are alike
            noise = max(noise, max(rise, fall) / WHITE_RECORDS[BURST])


@row_subkernel
def _record(largest: Any, blocks: float, tuning: Any) -> float:
    place = min(tuning.record_point * (blocks - 1), LARGEST_PEAKS - 1.5)
    rank = int(place)
    record = largest[rank] + (place - rank) * (largest[rank + 1] - largest[rank])
    return min(record, tuning.record_cap * largest[2]) if blocks > 3 and largest[2] > 0 else record


@leaf_subkernel
def raise_bars(view: Any) -> None:
    """What the distances now show has been told, or passed over."""
    for scale in range(BURST, SCALES):
        ratio = view.ratios[scale]
        if abs(ratio) >= 1 and (ratio * view.bars[scale] <= 0 or abs(ratio) > abs(view.bars[scale])):
            view.bars[scale] = ratio
    view.excess = view.slow_excess = 0.0
