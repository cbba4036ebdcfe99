"""The shape of a change in one series: a plain jump, a stuck value, or no change but drift."""

import numpy as np

from shiftwatch.kernels.jit import Floats
from shiftwatch.kernels.splits import scan_splits, smoothing_gain

PLAIN_JUMP = 7.0  # in typical steps from one value to the next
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
    place = first + 1 + int(np.argmax(sizes > sizes.max() / 4))  # a fall can take a few rows
    step = steps[place - 1]
    if abs(step) <= limit:
        return None
    away = (seen[place:] - np.median(seen[max(place - NEAR, 0) : place])) * np.sign(step)
    if away[:lasting].min() <= abs(step) / 2:
        return None
    near = away < np.median(away[:NEAR]) / 2
    back = np.flatnonzero(near[NEAR - 1 : -1] & near[NEAR:]) + NEAR - 1
    return int(rows[place]), int(rows[place + back[0]]) if len(back) else len(values)


def stuck_since(values: Floats, repeats: int) -> int | None:
    """The first row of the last run of equal values, if the run has more than that many repeats."""
    rows = np.flatnonzero(~np.isnan(values))
    moves = np.flatnonzero(np.diff(values[rows]))
    return int(rows[moves[-1] + 1]) if len(moves) and len(rows) - moves[-1] - 2 > repeats else None


def kind_of_drift(series: Floats, slight: bool) -> str | None:
    """`"trend"` or `"wander"`, if that explains the series about as well as its best step does.

    A `slight` move gets the benefit of the doubt, since a step gains from the choice of its place.
    """
    rows = np.flatnonzero(~np.isnan(series))
    if len(rows) < 2 or np.ptp(series[rows]) == 0:
        return None
    series, steps = (series - series[rows[0]]) / np.ptp(series[rows]), np.zeros(len(series))
    scan_splits(series.reshape(-1, 1), np.ones(1), steps)
    centred = rows - rows.mean()
    if (centred @ series[rows]) ** 2 / (centred @ centred) > (NEARLY if slight else 0.95) * steps.max():
        return "trend"
    wander = max(smoothing_gain(series, rate) for rate in (1 / 8, 1 / 16, 1 / 32))
    return "wander" if slight and wander > 0.7 * steps.max() else None


def is_shared_trend(scores: Floats) -> bool:
    """Do lines explain the columns about as well as their best step does, and not just one of them?"""
    seen = ~np.isnan(scores)
    counts, times = seen.sum(axis=0), np.arange(len(scores))[:, None] * seen
    times = (times - times.sum(axis=0) / np.maximum(counts, 1)) * seen
    lines = np.nansum(times * scores, axis=0) ** 2 / np.maximum((times * times).sum(axis=0), 1e-9)
    steps, by_chance = np.zeros(len(scores)), np.count_nonzero(counts > 1)
    scan_splits(scores.copy(), np.ones(scores.shape[1]), steps)
    is_shared = lines.sum() - lines.max() > by_chance + 2 * np.sqrt(2 * by_chance)
    return bool(is_shared and lines.sum() - by_chance > NEARLY * (steps.max() - by_chance))
