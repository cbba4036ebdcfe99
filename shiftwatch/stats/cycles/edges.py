"""Edges of a cycle, such as the start of a job, and how far their moments vary."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from shiftwatch.kernels.jit import Floats
from shiftwatch.stats.cycles.grid import extent, rolled
from shiftwatch.stats.cycles.shape import FAR, Shape

SHARP = 0.15  # of the shape's range; a sine wave of 12 phases or more bends less from one phase to the next
MOST_JITTER = 1 / 24  # of the period: an hour in a day
MOST_JITTER_PHASES = 32
MOST_BANDED = 0.3


def edge_bands(shape: Shape, *, blurred: bool) -> Floats | None:
    """The profile's LOW, HIGH and LATE, if it has edges. `blurred` says that rows fall between phases."""
    usual = shape.usual[-1]
    lag = 2 if blurred and len(usual) >= 48 else 1  # bins smear an edge over two or three phases
    bends = np.abs(rolled(usual, lag) - 2 * usual + rolled(usual, -lag))
    sharp = bends > np.maximum(2 * FAR * shape.noise / lag, SHARP * extent(usual))
    reach = max(_jitter(shape), lag * (blurred and len(usual) >= 12)) if sharp.any() else 0
    if not reach:
        return None
    near, at_edge = _around(usual, reach), _around(sharp, reach).any(axis=1)
    if np.count_nonzero(at_edge) > MOST_BANDED * len(usual):  # only ragged; bands would leave little to watch
        return None
    bands = np.column_stack([near.min(axis=1), near.max(axis=1), near[:, 0]])
    return np.where(np.reshape(at_edge, (-1, 1)), bands, np.nan)


def _jitter(shape: Shape) -> int:
    """In phases: twice the most that a round has been early or late, if that is a habit."""
    usual = shape.usual[-1]
    most = min(int(MOST_JITTER * len(usual)), MOST_JITTER_PHASES)
    rounds, phases = np.nonzero(shape.far)
    if not (most and len(rounds)):
        return 0
    misses = np.abs(shape.swings[rounds, phases, None] - _around(usual, most)[phases])
    is_like = misses <= np.minimum(FAR * shape.noise[phases], misses[:, most] / 3)[:, None]
    shifts = np.where(is_like, np.abs(np.arange(-most, most + 1)), most + 1).min(axis=1)
    if 2 * np.count_nonzero(shifts <= most) < len(shifts):  # most far values are something else
        return 0
    by_round = np.zeros(len(shape.swings), np.int64)
    np.maximum.at(by_round, rounds, shifts * (shifts <= most))
    # A round that is off by the most is one in which the edge did not come at all.
    varied = by_round[(by_round > 0) & (by_round < max(most, 2))]
    return min(2 * int(varied.max()) + 1, most) if len(varied) >= max(2, len(by_round) / 3) else 0


def _around(series: np.ndarray, reach: int) -> np.ndarray:
    return sliding_window_view(np.concatenate([series[-reach:], series, series[:reach]]), 2 * reach + 1)
