"""The shape of a change in one series: a plain jump, a stuck value, or no change but a trend."""

import numpy as np

from shiftwatch.kernels.jit import Floats
from shiftwatch.kernels.splits import scan_splits
from shiftwatch.stats.cycles.grid import quantile

PLAIN_JUMP = 7.0  # in typical steps from one value to the next
SHARP = 3.5  # in deviations of the noise
WILDER = 2.0  # a ratio of typical steps
NEAR = 4
NEARLY = 0.8  # a line explains at most 0.75 of a step


def plain_jump(values: Floats, low: int, high: int, lasting: int) -> tuple[int, int] | None:
    """A jump far beyond the usual steps, from about `low` up to `high`, that holds for `lasting` values.

    Returns its row, and the row where the values came back, or else their number.
    """
    rows = np.flatnonzero(~np.isnan(values))
    seen = values[rows]
    steps = np.diff(seen)
    first, stop = np.searchsorted(rows[1:], [low - NEAR, high + 1])
    if first < 2 or stop <= first:
        return None
    usual = np.abs(steps[:first])
    usual = np.sort(usual[usual > 0])
    n = len(usual)
    limit = max(PLAIN_JUMP * usual[n // 2], 1.5 * usual[round(0.98 * (n - 1))]) if n else 0.0
    sizes = np.abs(steps[first:stop])
    # A fall can take a few rows, each of which is then plain too.
    place = first + 1 + int(np.argmax(sizes >= min(max(sizes.max() / 4, limit), sizes.max())))
    step = steps[place - 1]
    if abs(step) <= limit:
        return None
    later = np.abs(steps[place:])  # a wider spread makes jumps too, and goes on making them
    if len(later) >= 2 * NEAR:
        has_grown = n > 0 and np.median(later) > WILDER * usual[n // 2]
        if abs(step) < PLAIN_JUMP / (1 if has_grown else 2) * np.median(later):
            return None
    away = (seen[place:] - np.median(seen[max(place - NEAR, 0) : place])) * np.sign(step)
    if away[:lasting].min() <= abs(step) / 2:
        return None
    near = away < np.median(away[:NEAR]) / 2
    back = np.flatnonzero(near[NEAR - 1 : -1] & near[NEAR:]) + NEAR - 1
    return int(rows[place]), int(rows[place + back[0]]) if len(back) else len(values)


def is_wilder(values: Floats, split: int) -> bool:
    """Are the steps after a split, leaving out its own, typically much longer than those before it?"""
    before, after = np.abs(np.diff(values[max(split - 256, 0) : split])), np.abs(np.diff(values[split:]))
    return len(after) >= 3 * NEAR and quantile(after, 0.5) > WILDER * quantile(before, 0.5) > 0


def sharp_step(values: Floats, low: int, high: int) -> int | None:
    """The split from about `low` to `high` of least absolute error, if the step is several times the noise.

    Ranks cannot tell the highest of the old values from the lowest of the new.
    """
    low, high = max(low - NEAR, 0), min(high + NEAR, len(values) - 2)
    sides = values[max(low - 6 * NEAR, 0) : low], values[high : high + 6 * NEAR]
    if high <= low or min(np.count_nonzero(side == side) for side in sides) < 2:
        return None
    before, after = (quantile(side, 0.5) for side in sides)
    noise = quantile(np.abs(np.concatenate([sides[0] - before, sides[1] - after])), 0.68)
    if not abs(after - before) > SHARP * noise:
        return None
    middle = values[low:high]
    gains = np.nan_to_num(np.abs(middle - before) - np.abs(middle - after))
    return high - int(np.argmax(np.cumsum(np.append(0.0, gains[::-1]))))


def stuck_since(values: Floats, repeats: int) -> int | None:
    """The first row of the last run of equal values, if the run has more than that many repeats."""
    rows = np.flatnonzero(~np.isnan(values))
    moves = np.flatnonzero(np.diff(values[rows]))
    return int(rows[moves[-1] + 1]) if len(moves) and len(rows) - moves[-1] - 2 > repeats else None


def is_trend(series: Floats, slight: bool) -> bool:
    """Does a line explain the series about as well as its best step does?

    A `slight` move gets the benefit of the doubt, since a step gains from the choice of its place.
    """
    rows = np.flatnonzero(~np.isnan(series))
    if len(rows) < 2 or np.ptp(series[rows]) == 0:
        return False
    series = (series - series[rows[0]]) / np.ptp(series[rows])
    (line,), step = _lines_and_step(series[:, None])
    return bool(line > (NEARLY if slight else 0.95) * step)


def is_shared_trend(scores: Floats) -> bool:
    """Do lines explain the columns about as well as their best step does, and not just one of them?"""
    lines, step = _lines_and_step(scores)
    by_chance = np.count_nonzero((~np.isnan(scores)).sum(axis=0) > 1)
    is_shared = lines.sum() - lines.max() > by_chance + 2 * np.sqrt(2 * by_chance)
    return bool(is_shared and lines.sum() - by_chance > NEARLY * (step - by_chance))


def _lines_and_step(table: Floats) -> tuple[Floats, float]:
    """The sum of squares that a line explains in each column, and that the best step explains in all."""
    seen = ~np.isnan(table)
    times = np.arange(len(table))[:, None] * seen
    times = (times - times.sum(axis=0) / np.maximum(seen.sum(axis=0), 1)) * seen
    lines = np.nansum(times * table, axis=0) ** 2 / np.maximum((times * times).sum(axis=0), 1e-9)
    steps = np.zeros(len(table))
    scan_splits(table.copy(), np.ones(table.shape[1]), steps)
    return lines, float(steps.max())
