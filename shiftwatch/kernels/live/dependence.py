"""How much more a sum of scores varies than it would if they were independent.

Doubling a window multiplies the variance of its sum, per row, by 1 + the correlation between its halves.
These correlations, the links, are measured scale by scale. Each is shrunk towards a share of the one
before it, which carries the evidence on to windows that are too long to be measured.
"""

from math import isnan

import numpy as np

from shiftwatch.kernels.jit import Bools, Floats, kernel, subkernel
from shiftwatch.kernels.live.samples import dot

CARRY = 0.7
PRIOR_VARIANCE = 0.05**2
SURPRISE = 3.0  # a link is believed as far as its square passes this many sampling variances
INHERITED_ROWS = 256  # what a regime learnt about dependence counts as at most this many in the next one


@kernel
def measure_links(scores: Floats, links: Floats, moments: Floats) -> None:
    """Fill `links[scale, component]`, and `moments` with the count, variance and third moment."""
    blocks = np.empty(len(scores))
    for j in range(scores.shape[1]):
        _measure(scores, j, blocks, links, moments)


@kernel
def learn_links(scores: Floats, chosen: Bools, inherited: Floats, links: Floats, moments: Floats) -> None:
    """`measure_links` for some components, pooled with a young regime's `inherited` ones.

    The last row of both holds the number of rows behind the others.
    """
    blocks = np.empty(len(scores))
    for j in range(len(chosen)):
        if not chosen[j]:
            continue
        _measure(scores, j, blocks, links[:-1], moments)
        lent = min(inherited[-1, j], max(2 * INHERITED_ROWS - moments[0, j], 0.0))
        links[-1, j] = moments[0, j] + lent
        for scale in range(len(links) - 1):
            links[scale, j] += (inherited[scale, j] - links[scale, j]) * (lent / max(links[-1, j], 1.0))


@subkernel
def _measure(scores: Floats, j: int, blocks: Floats, links: Floats, moments: Floats) -> None:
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
    for scale in range(len(links)):
        squares, sums = dot(blocks, blocks, n), count / (1 << scale)
        if scale == 0:
            moments[1, j] = squares / max(count, 1)
        # Centring on the sample's own mean costs 1 / sums.
        links[scale, j] = (
            dot(blocks, blocks[1:], n - 1) / squares + 1 / sums if sums >= 4 and squares > 1e-12 else 0.0
        )
        n //= 2
        for i in range(n):
            blocks[i] = blocks[2 * i] + blocks[2 * i + 1]


@kernel
def inflation(links: Floats, rows: Floats, factors: Floats) -> None:
    """Fill `factors[scale, component]` for sums over 2 ** (scale + 1) rows. They are never below 1."""
    for j in range(links.shape[1]):
        factor, link = 1.0, 0.0
        for scale in range(len(links)):
            expected = CARRY * max(link, 0.0)
            blocks = rows[j] / (1 << scale)
            link = expected
            if blocks >= 4:
                miss = links[scale, j] - expected
                prior = (
                    PRIOR_VARIANCE + (expected / 2) ** 2 + max(max(miss, 0.0) ** 2 - SURPRISE / blocks, 0.0)
                )
                link += miss * prior / (prior + 1 / blocks)
            factor *= 1 + min(link, 1.0)
            factors[scale, j] = max(factor, 1.0)
