"""The heaviest choice of readings whose times never fall."""

import numpy as np

from shiftwatch.kernels.jit import Bools, Floats, Ints, kernel


@kernel
def heaviest_in_order(ranks: Ints, weights: Floats) -> Bools:
    """`ranks` are the readings' places in a stable sort by time."""
    count = len(ranks)
    totals, previous = np.zeros(count + 1), np.full(count + 1, count)  # the last place stands for none
    best = np.full(count + 1, count)  # a Fenwick tree over ranks, of the readings that end the heaviest runs
    last = count
    for i in range(count):
        node = ranks[i]
        while node > 0:
            if totals[best[node]] > totals[previous[i]]:
                previous[i] = best[node]
            node -= node & -node
        totals[i], node = totals[previous[i]] + weights[i], ranks[i] + 1
        while node <= count:
            if totals[i] > totals[best[node]]:
                best[node] = i
            node += node & -node
        if totals[i] > totals[last]:
            last = i
    chosen = np.zeros(count, np.bool_)
    while last < count:
        chosen[last], last = True, previous[last]
    return chosen
