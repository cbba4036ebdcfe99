"""How much more a sum of scores varies than it would if they were independent.

Doubling a window multiplies the variance of its sum, per row, by 1 + the correlation between its halves.
These correlations, the links, are measured scale by scale. Each is shrunk towards a share of the one
before it, which carries the evidence on to windows that are too long to be measured.
"""

from math import isnan

import numpy as np

from shiftwatch.kernels.jit import Floats, kernel

CARRY = 0.7
PRIOR_VARIANCE = 0.05**2
SURPRISE = 3.0  # a link is believed as far as its square passes this many sampling variances


@kernel
def measure_links(scores: Floats, links: Floats, moments: Floats) -> None:
    """Fill `links[scale, component]`, and `moments` with the count, variance and third moment."""
    n, d = scores.shape
    sums = np.zeros((4, d))
    for i in range(n):
        for j in range(d):
            present = not isnan(scores[i, j])
            sums[0, j] += 1.0 if present else 0.0
            sums[1, j] += scores[i, j] if present else 0.0
    for j in range(d):
        moments[0, j] = sums[0, j]
        sums[1, j] /= max(sums[0, j], 1.0)
        sums[0, j] = 0.0
    blocks = np.empty((n, d))
    for i in range(n):
        for j in range(d):
            score = 0.0 if isnan(scores[i, j]) else scores[i, j] - sums[1, j]
            blocks[n - 1 - i, j] = score  # newest first, so that an odd block left over is the oldest
            sums[0, j] += score * score * score
    for scale in range(len(links)):
        for j in range(d):
            sums[2, j] = sums[3, j] = 0.0
        for i in range(n):
            for j in range(d):
                sums[2, j] += blocks[i, j] * blocks[i, j]
        for i in range(n - 1):
            for j in range(d):
                sums[3, j] += blocks[i, j] * blocks[i + 1, j]
        for j in range(d):
            count = moments[0, j] / 2**scale
            # Centring on the sample's own mean costs 1 / count.
            links[scale, j] = (
                sums[3, j] / sums[2, j] + 1 / count if count >= 4 and sums[2, j] > 1e-12 else 0.0
            )
            if scale == 0:
                moments[1, j] = sums[2, j] / max(count, 1.0)
                moments[2, j] = sums[0, j] / max(count, 1.0)
        n //= 2
        for i in range(n):
            for j in range(d):
                blocks[i, j] = blocks[2 * i, j] + blocks[2 * i + 1, j]


@kernel
def inflation(links: Floats, rows: Floats, factors: Floats) -> None:
    """Fill `factors[scale, component]` for sums over 2 ** (scale + 1) rows. They are never below 1."""
    for j in range(links.shape[1]):
        factor, link = 1.0, 0.0
        for scale in range(len(links)):
            expected = CARRY * max(link, 0.0)
            blocks = rows[j] / 2**scale
            link = expected
            if blocks >= 4:
                miss = links[scale, j] - expected
                prior = (
                    PRIOR_VARIANCE + (expected / 2) ** 2 + max(max(miss, 0.0) ** 2 - SURPRISE / blocks, 0.0)
                )
                link += miss * prior / (prior + 1 / blocks)
            factor *= 1 + min(link, 1.0)
            factors[scale, j] = max(factor, 1.0)
