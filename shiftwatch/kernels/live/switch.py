"""The one switch between the views.

The model view speaks alone for a channel while its scores behave as its null says: sums of 32 of them have
a variance near 1, and its predictor follows no drift. Otherwise the plain view must find it unusual too.
"""

from math import inf, sqrt
from typing import Any

from shiftwatch.kernels.jit import Ints, flat_kernel, leaf_subkernel, row_subkernel
from shiftwatch.kernels.live.forms import PRICE
from shiftwatch.kernels.live.memory import ALONE, CORROBORATED, MUTED, Arrays, arrays_of
from shiftwatch.kernels.live.plain import BLOCK, BURST, NOISE, SCALES, SPIKE
from shiftwatch.kernels.live.predictor import CELLS, LAGS, SWITCH_LAG

LEVEL, SPREAD, DYNAMICS, PRODUCT = range(4)  # kinds of score
BLOCK_SCALE = 4  # of `inflation`, for sums of BLOCK rows
LARGEST_SQUARE = 8.0  # so that the block of one true change counts for little


@leaf_subkernel
def judge_block(arrays: Arrays, rows: int) -> None:
    """Take in the sums of the BLOCK rows that end here."""
    mask = len(arrays.cells) - 1
    for j in range(len(arrays.channels)):
        channel, level, spread, count = arrays.channels[j], 0.0, 0.0, 0.0
        for row in range(rows - BLOCK, rows):
            cell = arrays.cells[row & mask, j]
            if cell < CELLS:
                level, spread, count = (
                    level + channel.table[cell, 0],
                    spread + channel.table[cell, 1],
                    count + 1,
                )
        squares = channel.newest_squares[rows // BLOCK % SWITCH_LAG]
        if squares[LEVEL] or squares[SPREAD]:
            channel.sums_seen = min(channel.sums_seen + 1, arrays.tuning[0].behaves_blocks)
            for kind in range(2):
                channel.sum_variances[kind] += (
                    squares[kind] - channel.sum_variances[kind]
                ) / channel.sums_seen
        squares[LEVEL] = squares[SPREAD] = 0.0
        # A change that the plain view bears out says nothing of the null. One that it does not may.
        if count and not (arrays.plain[j].is_pending and arrays.plain[j].severity >= arrays.clock[0].margin):
            expected = count * (1 + count / channel.fitted)  # the fitted ranks err too
            squares[LEVEL] = min(level * level / expected, LARGEST_SQUARE)
            squares[SPREAD] = min(spread * spread / expected, LARGEST_SQUARE)
    _set_voices(arrays)


@flat_kernel
def set_voices(memory: Ints) -> None:
    """After a fit, or when an alarm begins or ends its wait."""
    _set_voices(arrays_of(memory))


@leaf_subkernel
def _set_voices(arrays: Arrays) -> None:
    clock, tuning, k = arrays.clock[0], arrays.tuning[0], len(arrays.channels)
    scale = min(BLOCK_SCALE, len(arrays.inflation) - 1)
    for j in range(k):
        channel, view = arrays.channels[j], arrays.plain[j]
        inflation = max(arrays.inflation[scale, j], arrays.inflation[scale, k + j])
        behaves = _behaves(channel, inflation, tuning)
        drifts = (
            _is_price(arrays, j) or channel.wanders or channel.weights[LAGS] + channel.weights[LAGS + 1] > 0
        )
        channel.speaks_alone = (behaves and not drifts) or not clock.has_plain
        voice = ALONE if channel.speaks_alone else CORROBORATED
        arrays.voices[j] = voice if clock.has_model and channel.ready and not view.is_pending else MUTED
        _set_margins(arrays, j, behaves and arrays.voices[j] != MUTED, drifts)
    for component in range(k, len(arrays.voices)):
        arrays.voices[component] = arrays.voices[arrays.owners[component]]


@row_subkernel
def _set_margins(arrays: Arrays, j: int, behaves: bool, drifts: bool) -> None:
    """Where the model view hears a step, the plain view can leave it more, and so keep to the budget."""
    clock, tuning, margins = arrays.clock[0], arrays.tuning[0], arrays.plain[j].margins
    margin, is_price = clock.margin, _is_price(arrays, j)
    if behaves:
        margin = min(tuning.slow_margin * margin, clock.wide_margin) if drifts else clock.wide_margin
    for side in range(2):
        for scale in range(BURST, SCALES):
            margins[scale, side] = clock.wide_margin if is_price else margin
        margins[SPIKE, side] = tuning.spike_margin * clock.margin
        if clock.joint and clock.has_model:  # its lags turn one spike into several far residuals
            margins[NOISE, side] = inf
    if is_price:  # it moves by nature, and what changes is how wildly
        margins[NOISE, 0] = clock.price_margin
    for scale in range(0 if clock.has_plain and clock.rows >= arrays.channels[j].ready_at else SCALES):
        margins[scale, 0] = margins[scale, 1] = inf


@row_subkernel
def _is_price(arrays: Arrays, j: int) -> bool:
    return not arrays.clock[0].joint and arrays.columns[j].form == PRICE


@row_subkernel
def _behaves(channel: Any, inflation: float, tuning: Any) -> bool:
    """The limit for a mean of squares is Wilson and Hilferty's."""
    variance = 2 / (9 * max(channel.sums_seen, 1.0))
    most = (1 - variance + tuning.behaves * sqrt(variance)) ** 3
    return (
        max(channel.sum_variances[LEVEL], channel.sum_variances[SPREAD]) <= most
        and inflation <= tuning.most_inflation
    )


@leaf_subkernel
def ceiling_of(arrays: Arrays, component: int, kind: int) -> float:
    """The most that a component's statistic counts for, where 1 is its limit, if it does not speak alone."""
    if arrays.voices[component] == MUTED:
        return 0.0
    view, largest = arrays.plain[arrays.owners[component]], 0.0
    for scale in range(BURST if kind == LEVEL else NOISE, NOISE if kind == LEVEL else SCALES):
        largest = max(largest, 0.0 if view.bars[scale] else abs(view.ratios[scale]))
    return largest / (arrays.tuning[0].corroboration * view.margins[BURST, 0])
