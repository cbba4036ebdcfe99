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

from shiftwatch.kernels.jit import leaf_subkernel, row_subkernel
from shiftwatch.kernels.live.record import (
    BLOCK,
    DAMPING,
    PEAK,
    UNBOUNDED,
    close_block,
    next_habit,
    warning_line,
)
from shiftwatch.kernels.live.skew import unskewed

# A burst of 3 rows, steps of 12 and 24 rows, a ramp, and wilder steps for 24 and 52 rows.
BURST, STEP, LONG_STEP, RAMP, WILD, LONG_WILD = range(6)
VIEWS = 6
BLOCKS = (2, 3, 6, 5, 6, 13)  # from the end of each one's moving average to the end of its window
SHARES = tuple(1 / length for length in BLOCKS)
KEPT = 16  # blocks
# What is kept of each block: its middle, with and without skew, and its sum of steps; then their averages.
MIDDLE, PLAIN_MIDDLE, SIZE, QUICK, PLAIN_QUICK, PLAIN_SLOW, USUAL_SIZE, RECENT_SIZE = range(8)
QUICK_RATE, SLOW_RATE, USUAL_RATE, RECENT_RATE = 1 / 4, 1 / 24, 1 / 32, 1 / 8
FEWEST_BLOCKS = 4  # in a moving average
FEWEST_LOOKS, MOST_LOOKS = 12, 2000  # behind V
LOWEST_LEVEL = 4.5  # of c: Rice's formula is for high levels
CLIP = 3.0  # in typical sizes: no one block moves an average by more
MOST_SQUARE, KEPT_SQUARE = 3.0, 0.86  # squares count up to this many V, which leaves that share of a normal's
LONGEST_STEP = 6.0  # in mean steps: a longer one counts as this
SPIKE = 2.6  # so a spike's two steps add at most this many usual blocks to a window's size
ROUNDING = 1e-12
ROUNDING_SHARE = 1 / 48  # of a unit's square: the variance that rounding adds to a mean of four
NEGLIGIBLE = 4.0  # in V: a smaller square is below every warning line, and passing over it saves time
BULK, PEAKS = 1, 2  # what a row may teach: V and the sizes, the open block's peaks, both or neither

RUNS = np.dtype(
    [
        # Begun afresh after a change
        ("count", "i8"),
        ("values", "f8", 6),  # two of the last block, and this one
        ("past", "f8", (KEPT, 8)),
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
        ("factor", "f8", VIEWS),  # t(c)
        ("records", "f8", (VIEWS, 2, 5)),  # of falls and of rises
        ("habits", "f8", (VIEWS, 2)),
    ],
    align=True,
)


@row_subkernel
def add_value(runs: Any, channel: Any, value: float, learning: int, peers: int) -> float:
    """Returns the channel's largest statistic, where 1 is its limit."""
    if not isnan(value):
        if runs.count == 0:
            runs.values[0] = runs.values[1] = value
        runs.values[2 + (runs.count & 3)] = value
        runs.count += 1
        if runs.count & 3 == 0:
            add_block(runs, channel, learning, peers)
    return runs.ratio


@leaf_subkernel
def add_block(runs: Any, channel: Any, learning: int, peers: int) -> None:
    x, past, seen = runs.values, runs.past, runs.count >> 2
    _summarise(runs, channel, seen, learning)
    rounding, now = ROUNDING * abs(x[5]), seen & (KEPT - 1)
    runs.ratio = 0.0
    # The two long views of the level take turns. The rank sums hear a white channel's steps better than any.
    for view in (BURST, STEP, LONG_STEP + (seen & 1)):
        length = BLOCKS[view]
        if seen - length < FEWEST_BLOCKS or not (channel.filtered or view == BURST):
            continue
        then = (seen - length) & (KEPT - 1)
        base = past[then, QUICK + max(view - STEP, 0)]
        if view == BURST:
            pairs = min(x[1], x[2]), min(x[3], x[4]), max(x[1], x[2]), max(x[3], x[4])
            low = max(min(pairs[0], max(x[0], x[3])), min(pairs[1], max(x[2], x[5])))
            high = min(max(pairs[2], min(x[0], x[3])), max(pairs[3], min(x[2], x[5])))
            if channel.knee:
                low, high = channel.base + unskewed(channel, low), channel.base + unskewed(channel, high)
            mean = past[now, MIDDLE] - base
        else:
            low, high, mean = np.inf, -np.inf, 0.0
            for back in range(length):
                middle = past[(seen - back) & (KEPT - 1), MIDDLE if view == STEP else PLAIN_MIDDLE]
                low, high, mean = min(low, middle), max(high, middle), mean + (middle - base)
            mean *= SHARES[view]
        # A move counts for less in a wild spell.
        calming = runs.size / past[then, RECENT_SIZE] if past[then, RECENT_SIZE] > runs.size > 0 else 1.0
        distance = max(low - base, 0.0) + min(high - base, 0.0)
        _look(runs, view, distance * calming, mean * calming, runs.quantum + rounding, learning)
    total, back = 0.0, 0
    for view in (WILD, LONG_WILD):
        start = seen - BLOCKS[view]
        if start >= FEWEST_BLOCKS:
            while back < BLOCKS[view]:
                total, back = total + past[(seen - back) & (KEPT - 1), SIZE], back + 1
            size, usual = total * SHARES[view], past[start & (KEPT - 1), USUAL_SIZE]
            # Nearly the log of their ratio. A young average is itself in doubt.
            mean = 2 * (size - usual) / (size + usual + runs.quantum) if usual > 4 * rounding else 0.0
            distance = max(mean, 0.0) * (1.0 if start > 64 else sqrt(start / seen))
            _look(runs, view, distance, mean, SPIKE * SHARES[view], learning)
    x[0], x[1] = x[4], x[5]
    ends_block = runs.blocks & (BLOCK // 4 - 1) == 0
    if learning & BULK and (ends_block or (runs.blocks < BLOCK and runs.blocks & 3 == 0)):
        _set_limits(runs, ends_block and learning & PEAKS != 0, peers)


@row_subkernel
def _summarise(runs: Any, channel: Any, seen: int, learning: int) -> None:
    """Note the latest block, and move the averages on. They start as plain means."""
    x, past, now, last = runs.values, runs.past, seen & (KEPT - 1), (seen - 1) & (KEPT - 1)
    plain = (max(min(x[2], x[3]), min(x[4], x[5])) + min(max(x[2], x[3]), max(x[4], x[5]))) / 2
    middle = channel.base + unskewed(channel, plain) if channel.knee else plain
    if seen == 1:
        past[last, QUICK], past[last, PLAIN_SLOW], past[last, PLAIN_QUICK] = middle, plain, plain
    young, is_known, size = 1 / seen if seen < 1 / USUAL_RATE else 0.0, seen > FEWEST_BLOCKS, 0.0
    most = max(LONGEST_STEP / 4 * max(past[last, USUAL_SIZE], past[last, RECENT_SIZE]), 2 * runs.quantum)
    for i in range(2, 6):
        size += _within(abs(x[i] - x[i - 1]), most * is_known)
    if learning & BULK:
        runs.blocks += 1
        runs.size += (size - runs.size) / min(runs.blocks, MOST_LOOKS)
        miss = _within(abs(middle - past[last, QUICK]), CLIP * runs.miss)
        runs.miss += (miss - runs.miss) / min(runs.blocks, 64)
    past[now, MIDDLE], past[now, PLAIN_MIDDLE], past[now, SIZE] = middle, plain, size
    reach = CLIP * runs.miss * is_known
    past[now, QUICK] = _towards(past[last, QUICK], middle, max(QUICK_RATE, young), reach)
    past[now, PLAIN_SLOW] = _towards(past[last, PLAIN_SLOW], plain, max(SLOW_RATE, young), 2 * reach)
    past[now, PLAIN_QUICK] = _towards(past[last, PLAIN_QUICK], plain, max(QUICK_RATE, young), 2 * reach)
    past[now, USUAL_SIZE] = _towards(past[last, USUAL_SIZE], size, max(USUAL_RATE, young), 0.0)
    past[now, RECENT_SIZE] = _towards(past[last, RECENT_SIZE], size, max(RECENT_RATE, young), 0.0)


@row_subkernel
def _look(runs: Any, view: int, distance: float, mean: float, floor: float, learning: int) -> None:
    """Judge a distance, of which `floor` may be rounding, and learn from the window's `mean` distance."""
    square = runs.square[view] + floor * floor * ROUNDING_SHARE + 1e-300
    if distance * distance > NEGLIGIBLE * square and abs(distance) > floor and runs.factor[view] > 0:
        statistic, side = distance * distance / (square * runs.factor[view]), int(distance > 0)
        if learning & PEAKS:
            runs.records[view, side, PEAK] = max(runs.records[view, side, PEAK], statistic)
        statistic = min(statistic * runs.records[view, side, DAMPING], 1e6)
        if statistic > runs.ratio:
            runs.ratio, runs.view = statistic, view
    if learning & BULK:
        runs.looks[view] = looks = min(runs.looks[view] + 1, MOST_LOOKS)
        most = MOST_SQUARE * square if looks > FEWEST_LOOKS and runs.square[view] > 0 else 1e300
        share = 1 / looks if looks < MOST_LOOKS else 1 / MOST_LOOKS
        runs.square[view] += share * (min(mean * mean, most) * (1 / KEPT_SQUARE) - runs.square[view])
        runs.change[view] += share * (min((mean - runs.last[view]) ** 2, 3 * most) - runs.change[view])
    runs.last[view] = mean


@leaf_subkernel
def _set_limits(runs: Any, closes_block: bool, peers: int) -> None:
    for view in range(VIEWS):
        rate = runs.rates[view]
        if runs.looks[view] < FEWEST_LOOKS or rate == 0:
            continue
        change = min(max(runs.change[view] / (runs.square[view] + 1e-300), 1e-3), 2.0)
        link = 1 - change / 2
        independent = 1 + runs.looks[view] * (1 - link * link) / (1 + link * link)
        rows = 8 if view >= LONG_STEP else 4  # between looks; twice that for the views that only rise
        level = max(2 * log(sqrt(change) / (rows * pi * rate)), LOWEST_LEVEL)
        runs.factor[view] = independent * (exp(min(level / independent, 6.0)) - 1)
        if closes_block:
            warning = warning_line(level, BLOCK * rate)
            for side in range(2):
                record = runs.records[view, side]
                if view < WILD:  # a wild spell's peak says only how long it had gone on
                    runs.habits[view, side] = next_habit(record, runs.habits[view, side])
                close_block(record, 1.0, level, warning, BLOCK, rate * peers, UNBOUNDED)
                record[DAMPING] /= runs.habits[view, side]


@row_subkernel
def _towards(average: float, value: float, rate: float, reach: float) -> float:
    return average + rate * _within(value - average, reach)


@row_subkernel
def _within(value: float, reach: float) -> float:
    """Clipped to the reach, unless that is 0 and so not yet known."""
    return min(max(value, -reach), reach) if reach > 0 else value
