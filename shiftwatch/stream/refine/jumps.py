"""The shape of a change in one series: a plain jump, a stuck value, or no change but a trend."""

from math import sqrt
from statistics import median, median_low

import numpy as np

from shiftwatch.kernels.jit import Floats
from shiftwatch.kernels.splits import COUNT, add_gains, line_gain
from shiftwatch.kernels.steps import has_long_step
from shiftwatch.stats.cycles.grid import extent, quantile
from shiftwatch.stream.refine.columns import totals_of

PLAIN_JUMP = 7.0  # in typical steps from one value to the next
RARE_JUMP, RARE = 1.5, 0.98  # and in that quantile of them
SHARP = 3.5  # in deviations of the noise
WILDER = 2.0  # a ratio of typical steps
NEAR = 4
NEARLY = 0.8  # a line explains at most 0.75 of a step


def plain_jump(values: Floats, low: int, high: int, lasting: int) -> tuple[int, int] | None:
    """A jump far beyond the usual steps, from about `low` up to `high`, that holds for `lasting` values.

    Returns its row, and the row where the values came back, or else their number.
    """
    values = values.ravel()
    # Most are ruled out by counting, which needs no sort.
    for ratio, share in ((RARE_JUMP, RARE), (PLAIN_JUMP, 0.5)):
        if not has_long_step(values, low - NEAR, high, ratio, share):
            return None
    rows = (values == values).nonzero()[0]
    seen = values[rows]
    sizes = np.abs(seen[1:] - seen[:-1])
    first, stop = rows[1:].searchsorted((low - NEAR, high + 1)).tolist()
    if first < 2 or stop <= first:
        return None
    typical, large = _usual_steps(sizes[:first])
    limit, candidates = max(PLAIN_JUMP * typical, RARE_JUMP * large), sizes[first:stop]
    if (largest := candidates.item(candidates.argmax())) <= limit:
        return None
    # A fall can take a few rows, each of which is then plain too.
    place = first + 1 + int((candidates >= max(largest / 4, limit)).argmax())
    step = seen.item(place) - seen.item(place - 1)
    if abs(step) <= limit:
        return None
    if len(sizes) - place >= 2 * NEAR:  # a wider spread makes jumps too, and goes on making them
        later = median(sizes[place:].tolist())
        has_grown = later > WILDER * typical > 0
        if abs(step) < PLAIN_JUMP / (1 if has_grown else 2) * later:
            return None
    level = median(seen[max(place - NEAR, 0) : place].tolist())
    away = (seen[place:] - level if step > 0 else level - seen[place:]).tolist()
    if min(away[:lasting]) <= abs(step) / 2:
        return None
    half = median(away[:NEAR]) / 2
    back = next((k for k in range(NEAR - 1, len(away) - 1) if away[k] < half and away[k + 1] < half), None)
    return rows.item(place), len(values) if back is None else rows.item(place + back)


def _usual_steps(sizes: Floats) -> tuple[float, float]:
    """The median and the RARE quantile of those that are not 0."""
    ordered = sizes.copy()
    ordered.sort()
    zeros = 0 if ordered.item(0) else int(ordered.searchsorted(0.0, "right"))
    n = len(ordered) - zeros
    return (ordered.item(zeros + n // 2), ordered.item(zeros + round(RARE * (n - 1)))) if n else (0.0, 0.0)


def is_wilder(values: Floats, split: int) -> bool:
    """Are the steps after a split, leaving out its own, typically much longer than those before it?"""
    old, new = values[max(split - 256, 0) : split], values[split:]
    if len(new) <= 3 * NEAR:
        return False
    return quantile(np.abs(new[1:] - new[:-1]), 0.5) > WILDER * quantile(np.abs(old[1:] - old[:-1]), 0.5) > 0


def sharp_step(values: Floats, low: int, high: int) -> int | None:
    """The split from about `low` to `high` of least absolute error, if the step is several times the noise.

    Ranks cannot tell the highest of the old values from the lowest of the new.
    """
    low, high = max(low - NEAR, 0), min(high + NEAR, len(values) - 2)
    old, new = _present(values[max(low - 6 * NEAR, 0) : low]), _present(values[high : high + 6 * NEAR])
    if high <= low or min(len(old), len(new)) < 2:
        return None
    before, after = median_low(old), median_low(new)
    misses = sorted([abs(value - before) for value in old] + [abs(value - after) for value in new])
    if not abs(after - before) > SHARP * misses[int(0.68 * (len(misses) - 1))]:
        return None
    split, gain, most = high, 0.0, 0.0
    for back, value in enumerate(values[low:high].tolist()[::-1], 1):
        gain += abs(value - before) - abs(value - after) if value == value else 0.0
        if gain > most:
            split, most = high - back, gain
    return split


def _present(values: Floats) -> list[float]:
    """Those that are not NaN. For a few dozen values, a list is quicker than an array."""
    return [value for value in values.tolist() if value == value]


def stuck_since(values: Floats, repeats: int) -> int | None:
    """The first row of the last run of equal values, if the run has more than that many repeats."""
    first, length = 0, 0
    for row in range(len(values) - 1, -1, -1):
        if (value := values.item(row)) == value:
            if length and value != values.item(first):
                return first if length - 1 > repeats else None
            first, length = row, length + 1
    return None


def is_trend(series: Floats, slight: bool) -> bool:
    """Does a line explain the series about as well as its best step does?

    A `slight` move gets the benefit of the doubt, since a step gains from the choice of its place.
    """
    seen = series[series == series]
    if len(seen) < 2 or (span := extent(seen)) == 0:
        return False
    (line,), step, _ = _lines_and_step(((series - seen[0]) / span).reshape(-1, 1), 1)
    return bool(line > (NEARLY if slight else 0.95) * step)


def is_shared_trend(scores: Floats, columns: int) -> bool:
    """Do lines explain the first columns about as well as their best step does, and not just one of them?"""
    lines, step, by_chance = _lines_and_step(scores, columns)
    is_shared = sum(lines) - max(lines) > by_chance + 2 * sqrt(2 * by_chance)
    return bool(is_shared and sum(lines) - by_chance > NEARLY * (step - by_chance))


def _lines_and_step(table: Floats, columns: int) -> tuple[list[float], float, int]:
    """The sum of squares that a line explains in each of the first columns, and the best step in all.

    With them comes the number of columns that have values enough for a line.
    """
    totals, steps = totals_of(table), np.zeros(len(table))
    for j in range(columns):
        add_gains(table, j, totals, 1.0, 0, steps)
    fitted = sum(count > 1 for count in totals[COUNT, :columns].tolist())
    return [line_gain(table, j) for j in range(columns)], steps.item(steps.argmax()), fitted
