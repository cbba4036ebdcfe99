"""The best split of a rectangle into quadrants or halves, read from summed-area tables (Kaul, 2021).

`sums[w, h, c]` and `counts[w, h, c]` total channel c, in units of its noise, over the cells before (w, h).
A box is `(w_start, w_stop, h_start, h_stop)`. A cut at a box's stop leaves that axis whole.
Quadrant `2 * i + j` lies on side i of the cut in w, and on side j of the cut in h.
"""

from math import log

import numpy as np
from numpy.typing import NDArray

from shiftwatch.kernels.jit import Floats, Ints, kernel

Counts = NDArray[np.int32]
Box = tuple[int, int, int, int]

STARTS = 16  # first guesses on each axis
SHRINKAGES = 25
LARGEST_SHRINKAGE = 0.5
SOFT_STEPS = 2
MOST_STEPS = 6
FEWEST_CELLS = 16  # below this, log(cells) is no price at all

# Layers of the work array, each quadrants x channels.
TOTAL, COUNT, MEAN = 0, 1, 2


@kernel
def best_cuts(sums: Floats, counts: Counts, boxes: Ints, penalty: float, cuts: Ints) -> None:
    """Algorithm 2 on each box: cut both axes, one or neither, whichever has the best BIC."""
    work = np.empty((3, 4, sums.shape[2]))
    for row in range(len(boxes)):
        box = (boxes[row, 0], boxes[row, 1], boxes[row, 2], boxes[row, 3])
        price = log(max((box[1] - box[0]) * (box[3] - box[2]), FEWEST_CELLS))
        cuts[row, 0], cuts[row, 1] = box[1], box[3]
        best = 1e-6
        for axes in range(1, 4):
            cut_w, cut_h = axes != 2, axes != 1
            if (cut_w and box[1] - box[0] < 2) or (cut_h and box[3] - box[2] < 2):
                continue
            w, h = locate(sums, counts, box, cut_w, cut_h, price, work)
            tally(sums, counts, box, w, h, work)
            worth = bic_gain(work, price, penalty) - penalty * price * (cut_w + cut_h)
            if worth > best:
                best = worth
                cuts[row, 0], cuts[row, 1] = w, h


@kernel
def locate(
    sums: Floats, counts: Counts, box: Box, cut_w: bool, cut_h: bool, price: float, work: Floats
) -> tuple[int, int]:
    """Algorithm 1, then the same steps with unshrunk means until the cut rests."""
    w, h, best = box[1], box[3], -np.inf
    room_w, room_h = box[1] - box[0] - 1, box[3] - box[2] - 1
    starts_w, starts_h = min(STARTS, room_w) if cut_w else 1, min(STARTS, room_h) if cut_h else 1
    for i in range(starts_w):
        start_w = box[0] + 1 + i * (room_w - 1) // max(starts_w - 1, 1) if cut_w else box[1]
        for j in range(starts_h):
            start_h = box[2] + 1 + j * (room_h - 1) // max(starts_h - 1, 1) if cut_h else box[3]
            tally(sums, counts, box, start_w, start_h, work)
            gain = bic_gain(work, price, 0.5)  # a rough guess shows only part of the jump
            if gain > best:
                w, h, best = start_w, start_h, gain

    for step in range(MOST_STEPS):
        tally(sums, counts, box, w, h, work)
        if step < SOFT_STEPS:
            shrink_means(work, price)
        else:
            refit_means(work, price)
        here = misfit(work)
        new_w, least = w, here
        for other in range(box[0] + 1, box[1] if cut_w else 0):
            tally(sums, counts, box, other, h, work)
            loss = misfit(work)
            if loss < least:
                new_w, least = other, loss
        new_h, least = h, here
        for other in range(box[2] + 1, box[3] if cut_h else 0):
            tally(sums, counts, box, w, other, work)
            loss = misfit(work)
            if loss < least:
                new_h, least = other, loss
        if step >= SOFT_STEPS and new_w == w and new_h == h:
            break
        w, h = new_w, new_h
    return w, h


@kernel
def tally(sums: Floats, counts: Counts, box: Box, w: int, h: int, work: Floats) -> None:
    """Each quadrant's count, and its total about the mean of the whole box."""
    for quadrant in range(4):
        left, right = (box[0], w) if quadrant < 2 else (w, box[1])
        low, high = (box[2], h) if quadrant % 2 == 0 else (h, box[3])
        for c in range(sums.shape[2]):
            work[TOTAL, quadrant, c] = (sums[right, high, c] - sums[left, high, c]) - (
                sums[right, low, c] - sums[left, low, c]
            )
            work[COUNT, quadrant, c] = (counts[right, high, c] - counts[left, high, c]) - (
                counts[right, low, c] - counts[left, low, c]
            )
    for c in range(sums.shape[2]):
        total = count = 0.0
        for quadrant in range(4):
            total += work[TOTAL, quadrant, c]
            count += work[COUNT, quadrant, c]
        centre = total / max(count, 1.0)
        for quadrant in range(4):
            work[TOTAL, quadrant, c] -= centre * work[COUNT, quadrant, c]


@kernel
def channel_gain(work: Floats, c: int) -> tuple[float, int]:
    """The squared error that separate means save in one channel, and how many more means that takes."""
    gain, means = 0.0, 0
    for quadrant in range(4):
        if work[COUNT, quadrant, c] > 0:
            gain += work[TOTAL, quadrant, c] * work[TOTAL, quadrant, c] / work[COUNT, quadrant, c]
            means += 1
    return gain, max(means - 1, 0)


@kernel
def bic_gain(work: Floats, price: float, penalty: float) -> float:
    """Squared error saved, less the price of the means: in all channels, or in those that repay it."""
    search = 2 * log(work.shape[2])  # the price of picking one channel from all
    dense, sparse, nearest = 0.0, 0.0, -np.inf
    for c in range(work.shape[2]):
        gain, means = channel_gain(work, c)
        net = gain - penalty * price * means
        dense += net
        sparse += max(net - penalty * search, 0.0)
        nearest = max(nearest, net - penalty * search)
    return max(dense, sparse if sparse > 0 else nearest)


@kernel
def shrink_means(work: Floats, price: float) -> None:
    """Soft-threshold the quadrants' means by the amount with the best BIC (the paper's 5.1)."""
    for quadrant in range(4):
        for c in range(work.shape[2]):
            work[MEAN, quadrant, c] = work[TOTAL, quadrant, c] / max(work[COUNT, quadrant, c], 1.0)
    best, least = 0.0, np.inf
    for k in range(SHRINKAGES):
        shrinkage = LARGEST_SHRINKAGE * (k + 1) / (SHRINKAGES + 1)
        bic = 0.0
        for c in range(work.shape[2]):
            largest = 0.0
            for quadrant in range(4):
                size = abs(work[MEAN, quadrant, c])
                lost = min(size, shrinkage)
                bic += work[COUNT, quadrant, c] * lost * lost
                largest = max(largest, size)
            if largest > shrinkage:
                bic += price
        if bic < least:
            best, least = shrinkage, bic
    for quadrant in range(4):
        for c in range(work.shape[2]):
            mean = work[MEAN, quadrant, c]
            work[MEAN, quadrant, c] = mean - min(max(mean, -best), best)


@kernel
def refit_means(work: Floats, price: float) -> None:
    """The plain means of the channels that differ among the quadrants, and 0 for the others."""
    least = price + log(work.shape[2])
    for c in range(work.shape[2]):
        gain = channel_gain(work, c)[0]
        for quadrant in range(4):
            mean = work[TOTAL, quadrant, c] / max(work[COUNT, quadrant, c], 1.0)
            work[MEAN, quadrant, c] = mean if gain > least else 0.0


@kernel
def misfit(work: Floats) -> float:
    """The squared error of the current means, less a constant."""
    loss = 0.0
    for quadrant in range(4):
        for c in range(work.shape[2]):
            mean = work[MEAN, quadrant, c]
            loss += mean * (mean * work[COUNT, quadrant, c] - 2 * work[TOTAL, quadrant, c])
    return loss


@kernel
def wrong_side_losses(
    sums: Floats, counts: Counts, boxes: Ints, cuts: Ints, jumps: Floats, drifts: Floats
) -> None:
    """What a line of cells costs on the wrong side of each cut (the paper's D.3).

    `drifts[box, axis]` is the mean cost. `jumps[box, axis, side]` is the jump across the cut, on one side
    of the other cut, times the root of the cells that a line has there.
    """
    work = np.empty((3, 4, sums.shape[2]))
    for row in range(len(boxes)):
        box = (boxes[row, 0], boxes[row, 1], boxes[row, 2], boxes[row, 3])
        tally(sums, counts, box, cuts[row, 0], cuts[row, 1], work)
        refit_means(work, log(max((box[1] - box[0]) * (box[3] - box[2]), FEWEST_CELLS)))
        for axis in range(2):
            lines = boxes[row, 2 * axis + 1] - boxes[row, 2 * axis]
            drifts[row, axis] = 0.0
            for side in range(2):
                before, after = (side, side + 2) if axis == 0 else (2 * side, 2 * side + 1)
                for c in range(sums.shape[2]):
                    cells = (work[COUNT, before, c] + work[COUNT, after, c]) / lines
                    seen = work[COUNT, before, c] > 0 and work[COUNT, after, c] > 0
                    jump = (work[MEAN, after, c] - work[MEAN, before, c]) * np.sqrt(cells) if seen else 0.0
                    jumps[row, axis, side, c] = jump
                    drifts[row, axis] += jump * jump
