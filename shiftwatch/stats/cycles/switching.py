"""Spells at a few levels give two numbers a round, however long they are, and may be alike by chance."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from shiftwatch.stats.cycles.grid import quantile
from shiftwatch.stats.cycles.shape import FAR, Shape

SIDE = 4  # calm bins on each side of a plain jump
PUNCTUAL = 0.025  # of a round: an edge that is this near its usual phase is on time
FLAT = 0.8  # of the shape's deviation. Between its jumps, a true cycle of any other kind has all of it


def punctuality(shape: Shape) -> float | None:
    """Of a series that is flat but for jumps, the share of them that the other rounds foretell. Else None."""
    values, usual = (shape.swings + shape.levels).ravel(), shape.usual[:-1].ravel()
    if len(values) <= 2 * SIDE:
        return None
    around = sliding_window_view(values, 2 * SIDE + 1)
    jumps = around[:, SIDE + 1] - around[:, SIDE - 1]  # over two bins, since one may hold both sides
    unrest = np.maximum(np.ptp(around[:, :SIDE], axis=1), np.ptp(around[:, SIDE + 1 :], axis=1))
    places = np.flatnonzero(np.abs(jumps) > np.maximum(FAR / 2 * unrest, np.ptp(shape.usual[-1]) / 2))
    if not len(places):
        return None
    rows, seen = places + SIDE, np.flatnonzero(values == values)
    spells = np.searchsorted(rows, seen)
    means = np.bincount(spells, values[seen]) / np.maximum(np.bincount(spells), 1)
    if quantile(np.abs(values[seen] - means[spells]), 0.8) / 1.28 > FLAT * shape.usual[-1].std():
        return None
    reach = 1 + int(PUNCTUAL * shape.swings.shape[1])
    moves = usual.take(rows + reach, mode="clip") - usual.take(rows - reach, mode="clip")
    return float(np.mean(moves / jumps[places] > 0.6))
