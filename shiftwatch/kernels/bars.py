"""Readings into bars, one reading at a time, so that batches leave no trace in the sums."""

import numpy as np

from shiftwatch.kernels.jit import Floats, Ints, kernel, subkernel

MEAN, LAST, SUM, MIN, MAX, COUNT = range(6)
EMPTY, LATE = -1, -2
STILL_OPEN, STRANDED = -1, -2
MOST_BARS_AHEAD = 60
DOUBT, OUTVOTED = 32, 96  # the votes against a new silence, and those that overturn it
NO_BAR = -(2**62)
# The columns of a table of bars
INDEX, KIND, CLOSED_BY = range(3)
# A feed's progress: the last bar closed, the bars on either side of its last long silence, and the votes
# against that silence. A reading that falls in it adds one, and a reading that is in time takes one away.
LAST_CLOSED, SILENT_FROM, SILENT_UNTIL, VOTES = range(4)


@kernel
def route(
    times: Ints, kinds: Ints, values: Floats, opened: Ints, progress: Ints, width: int, lateness: int
) -> tuple[Ints, Ints, int]:
    """Each reading's row in a table of bars that begins with those `opened`, the table, and the late count.

    A reading closes the bars that ended `lateness` or more before its own time. It is late if its bar is no
    later than the last that closed. A bar far ahead of a reading that is in time came from a wrong clock: it
    is stranded, and counts as one late reading.
    """
    bars = np.empty((len(opened) + len(times), 3), np.int64)
    queue = np.empty(len(bars), np.int64)  # the open bars' rows, the latest first
    count = size = len(opened)
    for row in range(count):
        bars[row, INDEX], bars[row, KIND] = opened[row, INDEX], opened[row, KIND]
        bars[row, CLOSED_BY], queue[count - 1 - row] = STILL_OPEN, row
    rows, late = np.empty(len(times), np.int64), 0
    for i in range(len(times)):
        while size and (bars[queue[size - 1], INDEX] + 1) * width + lateness <= times[i]:
            size -= 1
            bars[queue[size], CLOSED_BY] = i
            _note_closed(progress, bars[queue[size], INDEX])
        rows[i] = EMPTY
        for j in range(values.shape[1]):
            if np.isfinite(values[i, j]):
                rows[i] = LATE
                break
        if rows[i] == EMPTY:
            continue
        index, place = times[i] // width, 0
        last = _vote(progress, index)
        while size and index >= last and bars[queue[0], INDEX] > index + lateness // width + MOST_BARS_AHEAD:
            bars[queue[0], CLOSED_BY], size, late = STRANDED, size - 1, late + 1
            for k in range(size):
                queue[k] = queue[k + 1]
        while place < size and bars[queue[place], INDEX] > index:
            place += 1
        if place < size and bars[queue[place], INDEX] == index:
            rows[i] = queue[place]
        elif index <= last:
            late += 1
        else:
            for k in range(size, place, -1):
                queue[k] = queue[k - 1]
            size += 1
            bars[count, INDEX], bars[count, KIND], bars[count, CLOSED_BY] = index, kinds[i], STILL_OPEN
            rows[i] = queue[place] = count
            count += 1
    return rows, bars[:count], late


@subkernel
def _note_closed(progress: Ints, index: int) -> None:
    if NO_BAR < progress[LAST_CLOSED] < index - MOST_BARS_AHEAD:
        if not progress[VOTES]:  # or else the silence before is still in doubt, and this one adds to it
            progress[SILENT_FROM], progress[VOTES] = progress[LAST_CLOSED], DOUBT
        progress[SILENT_UNTIL] = index
    progress[LAST_CLOSED] = index


@subkernel
def _vote(progress: Ints, index: int) -> int:
    """The last bar closed. If most readings fall in a silence, a wrong clock made it, and time goes back."""
    if progress[SILENT_FROM] < index < progress[SILENT_UNTIL] - MOST_BARS_AHEAD:
        progress[VOTES] += 1
    elif progress[VOTES] and index > progress[LAST_CLOSED]:
        progress[VOTES] -= 1
    if progress[VOTES] >= OUTVOTED:
        progress[LAST_CLOSED], progress[SILENT_UNTIL], progress[VOTES] = index - 1, NO_BAR, 0
    return progress[LAST_CLOSED]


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
