"""Changes that are plain in the values themselves, which ranks blur: a jump, and a channel that sticks."""

import numpy as np

from shiftwatch.kernels.jit import Floats

PLAIN_JUMP = 7.0  # in typical steps from one value to the next
NEAR = 4


def plain_jump(values: Floats, low: int, high: int) -> int | None:
    """The row near `low` to `high` where the values jump far beyond their usual steps, and stay."""
    rows = np.flatnonzero(~np.isnan(values))
    seen = values[rows]
    steps = np.diff(seen)
    first, stop = np.searchsorted(rows[1:], [low - NEAR, high + NEAR])
    if first < 2 or stop <= first:
        return None
    place = first + int(np.argmax(np.abs(steps[first:stop])))
    usual = np.abs(steps[:first])
    usual = usual[usual > 0]
    limit = max(PLAIN_JUMP * np.median(usual), 1.5 * np.quantile(usual, 0.98)) if len(usual) else 0.0
    lasting = np.median(seen[place + 1 : place + 1 + NEAR]) - np.median(
        seen[max(place + 1 - NEAR, 0) : place + 1]
    )
    return int(rows[place + 1]) if abs(steps[place]) > limit and lasting / steps[place] > 0.5 else None


def stuck_since(values: Floats, repeats: int) -> int | None:
    """The first row of the last run of equal values, if the run has more than that many repeats."""
    rows = np.flatnonzero(~np.isnan(values))
    moves = np.flatnonzero(np.diff(values[rows]))
    return int(rows[moves[-1] + 1]) if len(moves) and len(rows) - moves[-1] - 2 > repeats else None
