"""Far values of one or two rows. At the end of a series they may yet prove to be a step."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from shiftwatch.kernels.jit import Bools, Floats
from shiftwatch.stats.gaps import SPIKE, quantiles

LONGEST_SPIKE = 2
FEWEST_STEPS = 3  # a channel that has stepped this often, and spiked less often, is believed at once


def find_spikes(values: Floats) -> Bools:
    """Which values lie far from the median of the five nearest to them."""
    sizes = np.abs(np.diff(values, axis=0))
    usual, spikes = quantiles(sizes, 0.9), np.zeros(values.shape, dtype=bool)
    for j in np.flatnonzero((sizes > SPIKE * usual).any(axis=0)):
        seen = ~np.isnan(values[:, j])
        if seen.sum() > 4 * LONGEST_SPIKE:
            spikes[seen, j] = _spikes_of(values[seen, j], usual[j])
    return spikes


def _spikes_of(values: Floats, usual_step: float) -> Bools:
    medians = np.sort(sliding_window_view(values, 2 * LONGEST_SPIKE + 1))[:, LONGEST_SPIKE]
    # In a channel that mostly stands still, such as a rare count, the moves are the data.
    limit = SPIKE * (usual_step or np.abs(np.diff(values[:-LONGEST_SPIKE])).max())
    far = np.abs(values - np.pad(medians, LONGEST_SPIKE, mode="edge")) > limit
    steps = np.count_nonzero(np.abs(np.diff(medians)) > limit)
    if steps >= FEWEST_STEPS and steps > far.sum():
        far[-LONGEST_SPIKE:] = False
    return far
