"""How much more a sum of scores varies than it would if they were independent.

Doubling a window multiplies the variance of its sum, per row, by 1 + the correlation between its halves.
These autocorrelations are measured scale by scale. Each is shrunk towards a share of the one before it,
which carries the evidence on to windows that are too long to be measured.
"""

from math import isnan
from typing import Any

import numpy as np

from shiftwatch.kernels.jit import Floats, Ints, kernel, subkernel
from shiftwatch.kernels.live.memory import arrays_of
from shiftwatch.kernels.live.samples import dot

NOW, INHERITED = range(2)  # of `autocorrelations`
SURPRISE = 3.0  # an autocorrelation is believed as far as its square passes this many sampling variances


@kernel
def learn_dependence(memory: Ints, scores: Floats, first_row: int) -> None:
    """Of the channels that need a fit. A young regime's is pooled with what it inherited."""
    arrays, blocks = arrays_of(memory), np.empty(len(scores))
    tuning, found, inherited = (
        arrays.tuning[0],
        arrays.autocorrelations[NOW],
        arrays.autocorrelations[INHERITED],
    )
    for j in range(scores.shape[1]):
        channel = arrays.channels[arrays.owners[j]]
        if not channel.needs_fit:
            continue
        start = max(channel.since - first_row, 0)
        measure(
            scores[start : max(channel.fit_stop - first_row, start)], j, blocks, found[:-1], arrays.moments
        )
        lent = min(inherited[-1, j], max(2 * tuning.inherited_rows - arrays.moments[0, j], 0.0))
        found[-1, j] = arrays.moments[0, j] + lent
        for scale in range(len(found) - 1):
            found[scale, j] += (inherited[scale, j] - found[scale, j]) * (lent / max(found[-1, j], 1.0))
        inflate(found, j, arrays.inflation, tuning)


@subkernel
def measure(scores: Floats, j: int, blocks: Floats, autocorrelations: Floats, moments: Floats) -> None:
    """Fill column j of the last two. `moments` gets the count, variance and third moment."""
    n, count, total, third = len(scores), 0, 0.0, 0.0
    for i in range(n):
        count += not isnan(scores[i, j])
        total += 0.0 if isnan(scores[i, j]) else scores[i, j]
    mean = total / max(count, 1)
    for i in range(n):
        score = 0.0 if isnan(scores[i, j]) else scores[i, j] - mean
        blocks[n - 1 - i] = score  # newest first, so that an odd block left over is the oldest
        third += score * score * score
    moments[0, j], moments[2, j] = count, third / max(count, 1)
    for scale in range(len(autocorrelations)):
        squares, sums = dot(blocks, blocks, n), count / (1 << scale)
        if scale == 0:
            moments[1, j] = squares / max(count, 1)
        autocorrelations[scale, j] = 0.0
        if sums >= 4 and squares > 1e-12:  # centring on the sample's own mean costs 1 / sums
            autocorrelations[scale, j] = dot(blocks, blocks[1:], n - 1) / squares + 1 / sums
        n //= 2
        for i in range(n):
            blocks[i] = blocks[2 * i] + blocks[2 * i + 1]


@subkernel
def inflate(autocorrelations: Floats, j: int, factors: Floats, tuning: Any) -> None:
    """Fill `factors[scale, j]` for sums over 2 ** (scale + 1) rows. They are never below 1."""
    factor, shrunk = 1.0, 0.0
    for scale in range(len(factors)):
        shrunk = expected = tuning.autocorrelation_carry * max(shrunk, 0.0)
        blocks = autocorrelations[-1, j] / (1 << scale)
        if blocks >= 4:
            miss = autocorrelations[scale, j] - expected
            prior = tuning.autocorrelation_prior**2 + (expected / 2) ** 2
            prior += max(max(miss, 0.0) ** 2 - SURPRISE / blocks, 0.0)
            shrunk += miss * prior / (prior + 1 / blocks)
        factor *= 1 + min(shrunk, 1.0)
        factors[scale, j] = max(factor, 1.0)
