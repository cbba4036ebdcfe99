"""When a partition's readings were made, where some of its series have wrong clocks."""

import numpy as np

from shiftwatch.connectors.records.panels import lower_median
from shiftwatch.kernels.in_order import heaviest_in_order
from shiftwatch.kernels.jit import Ints

# Between two series that disagree, the earlier is believed, unless the merge has already left it behind.
AHEAD_WEIGHT, PASSED_WEIGHT = 0.75, 0.5
FAR_BEHIND = 60_000_000  # microseconds


def paces_of(times: Ints, series: Ints, now: int) -> Ints:
    """Times that never fall. The most readings that are in order keep theirs, and the rest go with those.

    No series counts for more than the median one, however often it reports. `now` is the merge's time.
    """
    if (times[1:] >= times[:-1]).all():
        return times
    _, firsts, codes, counts = np.unique(series, return_index=True, return_inverse=True, return_counts=True)
    weights = np.minimum(lower_median(counts) / counts, 1)[codes]
    weights[times > np.minimum.accumulate(times[::-1])[::-1]] *= AHEAD_WEIGHT
    weights[np.minimum(times, times[firsts][codes]) + FAR_BEHIND < now] *= PASSED_WEIGHT
    ranks = np.empty(len(times), np.int64)
    ranks[np.argsort(times, kind="stable")] = np.arange(len(times))
    kept = heaviest_in_order(ranks, weights)
    return np.maximum.accumulate(np.where(kept, times, times[kept.argmax()]))
