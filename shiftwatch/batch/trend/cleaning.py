"""Take out of a series what nobody would call a change: stray values and flicker."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.special import bdtrc, ndtri

from shiftwatch.kernels.jit import Floats

NORMAL_MOVE = 1.63  # the upper quartile of the moves of standard normal noise
JUMP = 5.0  # times the median move
# Of a flicker's moves that are not small, the share that have its size; of those, the least share that are
# soon undone, and the greatest that are undone in the next row, as those of stray values are.
ALIKE_SHARE, BRIEF_SHARE, SPIKE_SHARE = 2 / 3, 0.15, 0.85
# Values this many deviations out are strays. They crowd into some hours, where they are this much commoner.
FAR_DEVIATIONS, CROWDING = 6.0, 3.0
CHANCE, LONGEST_RUN = 0.1, 12  # the runs in a series that may pass as regimes, and the most rows of a run


def running_median(values: Floats, reach: int) -> Floats:
    """The median of each value and `reach` either side. The ends are mirrored."""
    windows = sliding_window_view(np.pad(values, reach, mode="reflect"), 2 * reach + 1)
    parts = [np.sort(windows[k : k + 65_536])[:, reach].copy() for k in range(0, len(values), 65_536)]
    return np.concatenate(parts)


def normal_scores(values: Floats) -> Floats:
    """The normal quantile of each value's rank. Equal values share their middle rank."""
    _, groups, counts = np.unique(values, return_inverse=True, return_counts=True)
    return ndtri((np.cumsum(counts) - counts / 2) / len(values))[groups]


@np.errstate(over="ignore", invalid="ignore")
def pulled_in(series: Floats, reach: int, deviations: float, least: float = 0.0) -> Floats:
    """Clip about the running median. A step passes, and a run of up to `reach` stray values does not."""
    seen, clipped = ~np.isnan(series), series.copy()
    moves = np.abs(np.diff(series[seen]))
    if len(moves) > 2 * reach and moves.any():
        usual = np.quantile(moves, 0.75) or np.median(moves[moves > 0])
        width = deviations * max(usual, least) / NORMAL_MOVE
        centre = running_median(series[seen], reach)
        for ends, values in ((centre, series[seen]), (centre[::-1], series[seen][::-1])):
            # Tukey's end rule, since a mirror would take the ends of a steep line for outliers.
            extended = 2 * ends[reach] - ends[2 * reach : reach : -1]
            ends[:reach] = np.sort([values[:reach], extended, np.full(reach, ends[reach])], axis=0)[1]
        clipped[seen] = np.fmin(np.fmax(series[seen], centre - width), centre + width)
    return clipped


def chance_run(series: Floats, reach: int, least: float) -> int:
    """How many stray values may come together by chance: `reach`, or more where they are common."""
    clipped = pulled_in(series, reach, FAR_DEVIATIONS, least)
    share = min(CROWDING * np.mean((clipped < series) | (clipped > series)), 0.5)
    while (
        reach < min(LONGEST_RUN, len(series) // 20)
        and len(series) * bdtrc(reach, 2 * reach + 1, share) > CHANCE
    ):
        reach += 1
    return reach


@np.errstate(over="ignore", invalid="ignore")
def flicker_size(series: Floats, brief: int) -> float:
    """The distance between the levels that a series flickers among, or 0 if it does not.

    A coarse sensor does, and so do timings with two modes: they jump by one size, and stay a while on either
    side, but often come back within `brief` rows. So a longer stay is no new regime.
    """
    moves = np.diff(series[~np.isnan(series)])
    sizes = np.abs(moves)
    if not len(moves) or not (large := sizes > JUMP * np.median(sizes)).any():
        return 0.0
    size = float(np.quantile(sizes[large], 0.5, method="lower"))
    jumps = np.flatnonzero((sizes > 0.6 * size) & (sizes < 1.4 * size))
    if len(jumps) < max(ALIKE_SHARE * np.count_nonzero(sizes > size / 4), 3):
        return 0.0
    spells = np.where(np.diff(moves[jumps] > 0), np.diff(jumps), np.inf)  # those that end in a return
    is_spike = np.append(spells == 1, False) | np.append(False, spells == 1)
    return size if np.mean(spells <= brief) >= BRIEF_SHARE and is_spike.mean() <= SPIKE_SHARE else 0.0
