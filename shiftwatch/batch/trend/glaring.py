"""Steps that anyone would see in one channel alone. No noise model and no other channel can hide them."""

import numpy as np

from shiftwatch.kernels.jit import Floats

SIDE = 20  # values on each side, of which the 2 highest and the 2 lowest are passed over
STRAY = 2
COARSE = 1.5  # a step must be this many times a flicker, or the smallest move of a sensor in whole units
LEAP = 8.0  # times the median move nearby, since a random walk also drifts from one range to another
LARGEST_RATIO = 100.0


@np.errstate(divide="ignore", invalid="ignore", over="ignore")
def glaring_steps(values: Floats, times: Floats, flicker: float) -> dict[int, float]:
    """The rows where the values leap across a gap wider than their range on either side, with the ratio.

    Positive values are also judged by their logarithms, since their noise often grows with them.
    """
    seen = np.flatnonzero(~np.isnan(values))
    values = values[seen]
    moves = np.abs(np.diff(values, prepend=values[:1]))
    if len(values) < 2 * SIDE or not moves.any():
        return {}
    # Each block of SIDE rows offers its largest move.
    inner = moves[SIDE : len(values) - SIDE + 1]
    blocks = np.pad(inner, (0, -len(inner) % SIDE)).reshape(-1, SIDE)
    rows = SIDE + SIDE * np.arange(len(blocks)) + blocks.argmax(axis=1)
    nearby = rows[:, None] + np.arange(-SIDE, SIDE)
    sides = np.sort(values[nearby].reshape(-1, 2, SIDE))
    ends = sides[..., [STRAY, -1 - STRAY]]
    gap, ratio = _separation(ends)
    ratio = np.fmax(ratio, _separation(np.log(np.where(ends > 0, ends, np.nan)))[1])
    # A trend goes on through a pause in the rows, so a move after a long one must be that much larger.
    pauses = np.diff(times[seen], prepend=np.nan)[nearby]
    waited = np.fmax(pauses[:, SIDE] / np.sort(pauses)[:, SIDE], 1.0)
    is_leap = moves[rows] > np.maximum(
        gap / 2, np.maximum(LEAP, 2 * waited) * np.sort(moves[nearby])[:, SIDE]
    )
    is_glaring = (ratio > 1) & is_leap & (gap > COARSE * max(flicker, moves[moves > 0].min()))
    return dict(
        zip(seen[rows[is_glaring]].tolist(), ratio[is_glaring].clip(max=LARGEST_RATIO).tolist(), strict=True)
    )


def _separation(ends: Floats) -> tuple[Floats, Floats]:
    """From `ends[row, side, (low, high)]`: the gap between the sides, and that over the wider one's range."""
    gap = ends[..., 0].max(axis=1) - ends[..., 1].min(axis=1)
    return gap, gap / (ends[..., 1] - ends[..., 0]).max(axis=1)
