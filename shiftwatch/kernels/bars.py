"""Readings into bars, one reading at a time, so that batches leave no trace in the sums."""

import numpy as np

from shiftwatch.kernels.feed_clock import (
    BEAT,
    LAST_CLOSED,
    NEVER,
    NOW,
    count_past,
    hear,
    is_contradicted,
    note_closed,
    set_now,
    tell_all,
    vote,
)
from shiftwatch.kernels.jit import Floats, Ints, kernel, subkernel

MEAN, LAST, SUM, MIN, MAX, COUNT = range(6)
EMPTY, LATE = -1, -2
STILL_OPEN, STRANDED = -1, -2
MOST_OPEN = 200  # besides those of the lateness; past it the earliest closes
# The columns of a table of bars: also the beat at which each opened, and how far ahead it was stranded
INDEX, KIND, CLOSED_BY, OPENED, LEAD = range(5)
BAR_COLUMNS = 5


@kernel
def route(
    times: Ints,
    kinds: Ints,
    codes: Ints,
    values: Floats,
    series: Ints,
    opened: Ints,
    clocks: Ints,
    progress: Ints,
    width: int,
    lateness: int,
    blanks_tell: bool,
    blanks_open: bool,
) -> tuple[Ints, Ints, Ints, Ints]:
    """A table of bars that begins with those `opened`; and each reading's row in it, series and lag.

    A bar closes when the feed's time is `lateness` past its end. A reading is late if its bar is no later
    than the last that closed, and its lag is then the lateness that it needed. A bar that most series go on
    far behind came from a wrong clock, and is stranded. A blank is a reading with no value: it may tell the
    time for all series, and it may open its bar.
    """
    bars = np.zeros((len(opened) + len(times), BAR_COLUMNS), np.int64)
    queue = np.empty(len(bars), np.int64)  # the open bars' rows, the latest first
    count = size = len(opened)
    for row in range(count):
        for column in range(BAR_COLUMNS):
            bars[row, column] = opened[row, column]
        queue[count - 1 - row] = row
    rows, owners = np.empty(len(times), np.int64), np.empty(len(times), np.int64)
    lags, scratch = np.zeros(len(times), np.int64), np.empty(len(clocks), np.int64)
    # How many more series are past the `edge`, at which the earliest bar closes, than are short of it.
    edge, margin = NEVER, 0
    for i in range(len(times)):
        time, index, beat = times[i], times[i] // width, progress[BEAT]
        if size and edge != (bars[queue[size - 1], INDEX] + 1) * width + lateness:
            edge = (bars[queue[size - 1], INDEX] + 1) * width + lateness
            margin = count_past(clocks, progress, edge, width)
        rows[i], owners[i], last, has_say = EMPTY, -1, -1, False
        for j in range(values.shape[1]):
            own = series[codes[i if len(codes) > 1 else 0, j]]
            if np.isfinite(values[i, j]) and own != last:
                owners[i], last = own if last < 0 else owners[i], own
                is_heard, change = hear(clocks, progress, own, time, edge, width, lateness)
                has_say, margin = has_say or is_heard, margin + change
        if owners[i] < 0:
            if not blanks_tell:
                continue
            tell_all(clocks, progress, time, width)
        if owners[i] < 0 or beat != progress[BEAT] or progress[NOW] == NEVER or (size and margin > 0):
            set_now(clocks, progress, width, lateness, scratch)
            edge, size = NEVER, _strand(bars, queue, size, clocks, progress, width, lateness)
            while size and (bars[queue[size - 1], INDEX] + 1) * width + lateness <= progress[NOW]:
                size -= 1
                bars[queue[size], CLOSED_BY] = i
                note_closed(progress, bars[queue[size], INDEX])
        elif time > progress[NOW] and (time - lateness) // width == (progress[NOW] - lateness) // width:
            progress[NOW] = time
        if size > lateness // width + MOST_OPEN:
            size -= 1
            bars[queue[size], CLOSED_BY] = i
            note_closed(progress, bars[queue[size], INDEX])
        if owners[i] >= 0:
            if vote(clocks, progress, progress[NOW] // width if has_say else index):
                edge = NEVER
        elif not (blanks_open and progress[NOW] != NEVER):
            continue
        place = 0
        while place < size and bars[queue[place], INDEX] > index:
            place += 1
        if place < size and bars[queue[place], INDEX] == index:
            rows[i] = queue[place]
        elif index > progress[LAST_CLOSED]:
            for k in range(size, place, -1):
                queue[k] = queue[k - 1]
            size += 1
            bars[count, INDEX], bars[count, KIND] = index, kinds[i]
            bars[count, CLOSED_BY], bars[count, OPENED] = STILL_OPEN, progress[BEAT]
            rows[i] = queue[place] = count
            count += 1
        elif owners[i] >= 0:
            closed_at = max(progress[NOW], (progress[LAST_CLOSED] + 1) * width + lateness)
            rows[i], lags[i] = LATE, closed_at - (index + 1) * width + 1
    return bars[:count], rows, owners, lags


@subkernel
def _strand(
    bars: Ints, queue: Ints, size: int, clocks: Ints, progress: Ints, width: int, lateness: int
) -> int:
    """Returns how many bars stay open."""
    kept = 0
    for place in range(size):
        row = queue[place]
        if is_contradicted(clocks, progress, bars[row, INDEX], bars[row, OPENED], width, lateness):
            bars[row, CLOSED_BY], bars[row, LEAD] = STRANDED, bars[row, INDEX] * width - progress[NOW]
        else:
            queue[kept], kept = row, kept + 1
    return kept


@kernel
def count_readings(rows: Ints, owners: Ints, counts: Ints) -> int:
    """Add to `counts`: bar x series. Returns how many readings were late."""
    late = 0
    for i in range(len(rows)):
        late += rows[i] == LATE
        if rows[i] >= 0 and owners[i] >= 0:
            counts[rows[i], owners[i]] += 1
    return late


@kernel
def accumulate(
    rows: Ints, times: Ints, codes: Ints, values: Floats, columns: Ints, ways: Ints, width: int, cells: Floats
) -> int:
    """Add readings to `cells`: bar x channel x (value, weight). Returns how many values had no column.

    The weight is the count, or for LAST one more than the time into the bar. `codes` may be one row for all.
    """
    left_out = 0
    for i in range(len(rows)):
        if rows[i] < 0:
            continue
        for j in range(values.shape[1]):
            value, column = values[i, j], columns[codes[i if len(codes) > 1 else 0, j]]
            if not np.isfinite(value):
                continue
            if column < 0:
                left_out += 1
                continue
            way, so_far, weight = ways[column], cells[rows[i], column, 0], cells[rows[i], column, 1]
            if way == LAST:
                moment = 1.0 + times[i] % width
                if moment >= weight:
                    cells[rows[i], column, 0], cells[rows[i], column, 1] = value, moment
                continue
            if way == COUNT:
                value = weight + 1
            elif weight and way == MIN:
                value = min(value, so_far)
            elif weight and way == MAX:
                value = max(value, so_far)
            elif way == MEAN:  # a running mean keeps a constant exact
                value = so_far + (value - so_far) / (weight + 1)
            elif way == SUM:
                value += so_far
            cells[rows[i], column, 0], cells[rows[i], column, 1] = value, weight + 1
    return left_out
