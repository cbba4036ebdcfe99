"""The view that a person has of a channel: have its values, or their steps, moved away and stayed there?

Whitening turns a step in a slow series into one odd value. These statistics look at the values themselves,
in blocks of four. Each is a distance D from a moving average that ends before its window. For the level, D
is the least by which the whole window is away, so bursts within it count for nothing. Its limit is

    D^2 = V * t(c),    c = 2 log(v / rate),    t(c) = n * (exp(c / n) - 1)

V is the running mean square of the window's mean distance, and v, by Rice's formula, how often that changes
sign. t gives Student's tails for the n independent looks behind V. The record then lifts the limit.
"""

from math import exp, isnan, log, pi, sqrt
from typing import Any

import numpy as np

from shiftwatch.kernels.jit import row_subkernel, subkernel
from shiftwatch.kernels.live.record import BLOCK, DAMPING, PEAK, UNBOUNDED, close_block

# A burst of 3 rows, steps of 12 and 24 rows, a ramp, and wilder steps for 24 and 52 rows.
BURST, STEP, LONG_STEP, RAMP, WILD, LONG_WILD = range(6)
VIEWS = 6
BLOCKS = (2, 3, 6, 3, 6, 13)  # from the end of each one's moving average to the end of its window
KEPT = 16  # blocks
QUICK, SLOW, SIZE_RATE, RECENT_RATE = 1 / 4, 1 / 24, 1 / 32, 1 / 8  # the moving averages' rates, by the block
FEWEST_BLOCKS = 4  # in a moving average
FEWEST_LOOKS, MOST_LOOKS = 12, 2000  # behind V
CLIP = 3.0  # in typical sizes: no one block moves an average, or V, by more
LONGEST_STEP = 6.0  # in mean steps: a longer one counts as this
SPIKE = 2.6  # so a spike's two steps add at most this many usual blocks to a window's size
ROUNDING = 1e-12

RUNS = np.dtype(
    [
        # Begun afresh after a change
        ("count", "i8"),
        ("values", "f8", 6),  # two of the last block, and this one
        ("middles", "f8", KEPT),
        ("quick", "f8", KEPT),
        ("slow", "f8", KEPT),
        ("sizes", "f8", KEPT),
        ("usual_sizes", "f8", KEPT),
        ("recent_sizes", "f8", KEPT),
        ("ratio", "f8"),  # the largest statistic, where 1 is its limit
        ("view", "i8"),
        # Kept
        ("blocks", "i8"),
        ("miss", "f8"),  # the mean distance of a block from the quick average
        ("size", "f8"),  # the long-run mean of a block's sum of steps
        ("quantum", "f8"),  # the typical step of a channel whose values often repeat, by the fit; else 0
        ("rates", "f8", VIEWS),
        ("looks", "f8", VIEWS),
        ("square", "f8", VIEWS),  # V
        ("change", "f8", VIEWS),  # the mean square change of the distance, from one look to the next
        ("last", "f8", VIEWS),
        ("level", "f8", VIEWS),  # c
        ("factor", "f8", VIEWS),  # t(c)
        ("records", "f8", (VIEWS, 2, 5)),  # of falls and of rises
    ],
    align=True,
)
# What a row may teach: V and the sizes, the open block's peaks, both or neither.
BULK, PEAKS = 1, 2


@row_subkernel
def add_value(runs: Any, value: float, learning: int, peers: int) -> float:
    """Returns the channel's largest statistic, where 1 is its limit."""
    if not isnan(value):
        if runs.count == 0:
            runs.values[0] = runs.values[1] = value
        runs.values[2 + (runs.count & 3)] = value
        runs.count += 1
        if runs.count & 3 == 0:
            add_block(runs, learning, peers)
    return runs.ratio


@subkernel
def add_block(runs: Any, learning: int, peers: int) -> None:
    u, v, a, b, c, d = (
        runs.values[0],
        runs.values[1],
        runs.values[2],
        runs.values[3],
        runs.values[4],
        runs.values[5],
    )
    runs.values[0], runs.values[1] = c, d
    seen = runs.count >> 2
    now, before = seen & (KEPT - 1), (seen - 1) & (KEPT - 1)
    middle = (max(min(a, b), min(c, d)) + min(max(a, b), max(c, d))) / 2
    rounding = runs.quantum + ROUNDING * abs(middle)
    young, is_known = 1 / seen, seen > FEWEST_BLOCKS
    if seen == 1:
        runs.quick[before] = runs.slow[before] = middle
    quick, slow = runs.quick[before], runs.slow[before]
    usual, recent = runs.usual_sizes[before], runs.recent_sizes[before]
    most = max(LONGEST_STEP * max(usual, recent) / 4, 2 * runs.quantum) if is_known else 0.0
    size = (
        _within(abs(a - v), most)
        + _within(abs(b - a), most)
        + _within(abs(c - b), most)
        + _within(abs(d - c), most)
    )
    if learning & BULK:
        runs.blocks += 1
        runs.size += (size - runs.size) / min(runs.blocks, MOST_LOOKS)
        runs.miss += (_within(abs(middle - quick), CLIP * runs.miss) - runs.miss) / min(runs.blocks, 64)
    reach = CLIP * runs.miss if is_known else 0.0
    runs.middles[now], runs.sizes[now] = middle, size
    runs.quick[now] = quick + max(QUICK, young) * _within(middle - quick, reach)
    runs.slow[now] = slow + max(SLOW, young) * _within(middle - slow, 2 * reach)
    runs.usual_sizes[now] = usual + max(SIZE_RATE, young) * (size - usual)
    runs.recent_sizes[now] = recent + max(RECENT_RATE, young) * (size - recent)

    runs.ratio = 0.0
    for view in range(VIEWS):
        start = seen - BLOCKS[view]
        if start < FEWEST_BLOCKS:
            continue
        if view >= WILD:
            usual, total = runs.usual_sizes[start & (KEPT - 1)], 0.0
            for block in range(start + 1, seen + 1):
                total += runs.sizes[block & (KEPT - 1)]
            size = total / BLOCKS[view]
            if usual > 4 * ROUNDING * abs(middle):
                # Nearly the log of their ratio. A young average is itself in doubt.
                mean = 2 * (size - usual) / (size + usual + runs.quantum)
                distance = max(mean, 0.0) * (1.0 if start > 64 else sqrt(start / (start + BLOCKS[view])))
                look(runs, view, distance, mean, SPIKE / BLOCKS[view], learning)
            continue
        base = runs.slow[start & (KEPT - 1)] if view == RAMP else runs.quick[start & (KEPT - 1)]
        if view == BURST:
            low = max(min(u, v, a), min(v, a, b), min(a, b, c), min(b, c, d))
            high = min(max(u, v, a), max(v, a, b), max(a, b, c), max(b, c, d))
            mean = middle - base
        else:
            low, high, mean = np.inf, -np.inf, 0.0
            for block in range(start + 1, seen + 1):
                other = runs.middles[block & (KEPT - 1)]
                low, high, mean = min(low, other), max(high, other), mean + (other - base)
            mean /= BLOCKS[view]
        wild = runs.recent_sizes[start & (KEPT - 1)]
        calming = runs.size / wild if wild > runs.size > 0 else 1.0
        distance = max(low - base, 0.0) + min(high - base, 0.0)
        look(runs, view, distance * calming, mean * calming, rounding, learning)
    if learning & BULK and (
        runs.blocks & (BLOCK // 4 - 1) == 0 or (runs.blocks < 128 and runs.blocks & 3 == 0)
    ):
        set_limits(runs, learning & PEAKS != 0 and runs.blocks & (BLOCK // 4 - 1) == 0, peers)


@row_subkernel
def look(runs: Any, view: int, distance: float, mean: float, floor: float, learning: int) -> None:
    """Judge a distance, of which `floor` may be rounding, and learn from the window's `mean` distance."""
    square = runs.square[view] + floor * floor / 48 + 1e-300
    if runs.factor[view] > 0 and abs(distance) > floor:
        statistic, side = distance * distance / (square * runs.factor[view]), int(distance > 0)
        if learning & PEAKS:
            runs.records[view, side, PEAK] = max(runs.records[view, side, PEAK], statistic)
        statistic = min(statistic * runs.records[view, side, DAMPING], 1e6)
        if statistic > runs.ratio:
            runs.ratio, runs.view = statistic, view
    if learning & BULK:
        runs.looks[view] = looks = min(runs.looks[view] + 1, MOST_LOOKS)
        most = CLIP * CLIP * square if looks > FEWEST_LOOKS and runs.square[view] > 0 else 1e300
        share = 1 / looks
        runs.square[view] += share * (min(mean * mean, most) - runs.square[view])
        runs.change[view] += share * (min((mean - runs.last[view]) ** 2, most) - runs.change[view])
    runs.last[view] = mean


@subkernel
def set_limits(runs: Any, closes_block: bool, peers: int) -> None:
    for view in range(VIEWS):
        rate = runs.rates[view]
        if runs.looks[view] < FEWEST_LOOKS or rate == 0:
            continue
        change = min(max(runs.change[view] / (runs.square[view] + 1e-300), 1e-3), 2.0)
        link = 1 - change / 2
        independent = 1 + runs.looks[view] * (1 - link * link) / (1 + link * link)
        runs.level[view] = level = max(2 * log(sqrt(change) / (4 * pi * rate)), 6.0)
        runs.factor[view] = independent * (exp(min(level / independent, 6.0)) - 1)
        for side in range(2 * closes_block):
            record = runs.records[view, side]
            close_block(record, record[PEAK], level, BLOCK, rate, peers, UNBOUNDED)


@row_subkernel
def _within(value: float, reach: float) -> float:
    """Clipped to the reach, unless that is 0 and so not yet known."""
    return min(max(value, -reach), reach) if reach > 0 else value
