"""A cycle's shape from its rounds, which lie end to end in one series. See `stats.cycles.shape`."""

from math import exp, inf, isnan, log, nan, sqrt

import numpy as np

from shiftwatch.kernels.jit import Floats, kernel, subkernel
from shiftwatch.kernels.quantiles import bridge, quantile_of, running_median

FAR = 4.0  # in deviations of the noise: a normal value is this far off once in 16,000
SHORTEST_LEVEL = 25  # bins in the running median, so that it takes up little of the noise
WIDEST = 13  # phases on each side: 3, 9 and 27 are pooled, while each mean is within chance of those before
WITHIN_CHANCE = 2.5  # standard errors
LEAST_FACTOR = 0.3  # a scaled cycle tells its level only where it is at least this share of that level
# The 50% and 80% points of the gap between two standard normals. The second serves values with ties.
MEDIAN_GAP, WIDE_GAP = 0.954, 1.812


@kernel
def find_levels(values: Floats, phases: int, cut: int, scales: bool, levels: Floats) -> None:
    """A median polish without the trend gives a first shape; the running median of the rest is the level."""
    n = len(values)
    rounds, room, steady, rest = n // phases, np.empty(n + 1), np.empty(n), np.empty(n)
    shape = np.empty(phases)
    for i in range(n - phases):
        rest[i] = values[i + phases] - values[i]
        if scales:
            rest[i] = log(values[i + phases] / values[i]) if values[i] > 0 and values[i + phases] > 0 else nan
    slope = quantile_of(rest, 0, n - phases, 1, 0.5, room) / phases
    slope = 0.0 if isnan(slope) else slope
    for i in range(n):
        rest[i] = steady[i] = _less(values[i], _trend(slope, i + 1 - n, scales), scales)
    for sweep in range(2):
        total = count = 0.0
        for j in range(phases):
            shape[j] = quantile_of(rest, j, rounds, phases, 0.5, room)
            total, count = (total, count) if isnan(shape[j]) else (total + shape[j], count + 1)
        for j in range(phases):
            shape[j] = _less(shape[j], total / count, scales)
            shape[j] = nan if scales and not LEAST_FACTOR < shape[j] < inf else shape[j]
        for k in range(rounds):
            for j in range(phases):
                rest[k * phases + j] = _less(steady[k * phases + j], shape[j], scales)
            if sweep == 0:
                level = quantile_of(rest, k * phases, phases, 1, 0.5, room)
                for i in range(k * phases, (k + 1) * phases):
                    rest[i] = _less(steady[i], level, scales)
    for start, stop in ((0, cut), (cut, n)):
        running_median(rest, start, stop, max(phases, SHORTEST_LEVEL), levels)
        bridge(levels, start, stop)
    bridge(levels, 0, n)
    for i in range(n):
        level, trend = 0.0 if isnan(levels[i]) else levels[i], _trend(slope, i + 1 - n, scales)
        levels[i] = level * trend if scales else level + trend


@subkernel
def _trend(slope: float, place: int, scales: bool) -> float:
    return exp(min(max(slope * place, -50.0), 50.0)) if scales else slope * place


@subkernel
def _less(value: float, part: float, scales: bool) -> float:
    return value / part if scales else value - part


@kernel
def find_shape(swings: Floats, noise: Floats, usual: Floats) -> None:
    """Fill each phase's `noise`, and `usual[round]` with the means that leave the round out, and then none.

    Far values are left out of them, and phases are pooled by Lepski's rule.
    """
    rounds, phases = len(usual) - 1, len(noise)
    n, room, gaps = len(swings), np.empty(len(swings) + 1), np.empty(len(swings))
    for i in range(n):
        gaps[i] = abs(swings[i])
    least = 1e-6 * quantile_of(gaps, 0, n, 1, 0.99, room)
    for j in range(phases):
        for k in range(rounds - 1):
            gaps[j * (rounds - 1) + k] = abs(swings[(k + 1) * phases + j] - swings[k * phases + j])
    typical, wide = (
        quantile_of(gaps, 0, n - phases, 1, 0.5, room),
        quantile_of(gaps, 0, n - phases, 1, 0.8, room),
    )
    least = _larger(_larger(_larger(1e-300, least), typical / MEDIAN_GAP), wide / WIDE_GAP)
    width = max(phases // 12, -(-8 // max(rounds - 1, 1)))
    for first in range(0, phases, width):
        count = min(width, phases - first)
        local = quantile_of(gaps, first * (rounds - 1), count * (rounds - 1), 1, 0.5, room)
        for j in range(first, first + count):
            noise[j] = _larger(least, local / MEDIAN_GAP)

    # Running sums and counts along each round, and along them all, with the ends wrapped round.
    reach = min(WIDEST, phases // 8)
    sums = np.zeros((rounds + 1, phases + 2 * reach + 1, 2))
    for j in range(phases):
        gaps[j] = quantile_of(swings, j, rounds, phases, 0.5, room)
        alike = 0
        for k in range(rounds):
            alike += abs(swings[k * phases + j] - gaps[j]) <= FAR * noise[j]
        if alike == 1 and rounds > 2 and abs(gaps[j]) > FAR * noise[j]:
            gaps[j] = nan  # a far value that no other round bears out may be a spike
    for place in range(phases + 2 * reach):
        j = (place - reach) % phases
        sums[rounds, place + 1, 0] = sums[rounds, place + 1, 1] = 0.0
        for k in range(rounds):
            is_typical = abs(swings[k * phases + j] - gaps[j]) <= FAR * noise[j]
            for part in range(2):
                sums[k, place + 1, part] = sums[k, place, part] + (
                    (1.0 if part else swings[k * phases + j]) if is_typical else 0.0
                )
                sums[rounds, place + 1, part] += sums[k, place + 1, part]
    for j in range(phases):
        for k in range(rounds + 1):
            usual[k, j] = nan
        low, high, half = -inf, inf, 0
        while half <= reach:
            start, stop = j + reach - half, j + reach + half + 1
            total, count = (
                sums[rounds, stop, 0] - sums[rounds, start, 0],
                sums[rounds, stop, 1] - sums[rounds, start, 1],
            )
            if count > 0.5:
                if not low <= total / count <= high:
                    break
                usual[rounds, j], slack = total / count, WITHIN_CHANCE * noise[j] / sqrt(count)
                low, high = max(low, total / count - slack), min(high, total / count + slack)
                for k in range(rounds):
                    others = count - sums[k, stop, 1] + sums[k, start, 1]
                    if others > 0.5:
                        usual[k, j] = (total - sums[k, stop, 0] + sums[k, start, 0]) / others
            half = 3 * half + 1


@subkernel
def _larger(known: float, other: float) -> float:
    return other if other > known else known


@kernel
def measure_skill(
    swings: Floats, usual: Floats, low: float, high: float
) -> tuple[float, float, float, int, int]:
    """`stats.cycles.shape.Skill`, with the swings clipped to `low` and `high`."""
    rounds, phases = swings.shape
    count = swing_mean = usual_mean = 0.0
    sums = np.zeros((rounds, 3))
    for k in range(rounds):
        for j in range(phases):
            if not isnan(swings[k, j]):
                count, sums[k, 0] = count + 1, sums[k, 0] + 1
                swing_mean, usual_mean = (
                    swing_mean + min(max(swings[k, j], low), high),
                    usual_mean + usual[k, j],
                )
    total = error = foretold = product = usual_link = miss_link = last_usual = last_miss = fullest = 0.0
    for k in range(rounds):
        for j in range(phases):
            swing = guess = 0.0
            if not isnan(swings[k, j]):
                swing, guess = (
                    min(max(swings[k, j], low), high) - swing_mean / count,
                    usual[k, j] - usual_mean / count,
                )
            miss = swing - guess
            sums[k, 1], sums[k, 2] = sums[k, 1] + swing * swing, sums[k, 2] + miss * miss
            foretold, product = foretold + guess * guess, product + swing * guess
            usual_link, miss_link = usual_link + guess * last_usual, miss_link + miss * last_miss
            last_usual, last_miss = guess, miss
        total, error, fullest = total + sums[k, 1], error + sums[k, 2], max(fullest, sums[k, 0])
    if not (total > 0 and foretold > 0):
        return inf, 0.0, 0.0, 0, 0
    better = tried = 0
    for k in range(rounds):
        if 2 * sums[k, 0] >= fullest:
            better, tried = better + (sums[k, 2] < sums[k, 1]), tried + 1
    correlation = min(product / sqrt(total) / sqrt(foretold), 1 - 1e-9)
    shared = min(max(usual_link / foretold * miss_link / max(error, 1e-300), 0.0), 1.0)
    evidence = correlation * sqrt(count * (1 - shared) / (1 + shared) / max(1 - correlation**2, 1e-9))
    return error / count, 1 - error / total, evidence, better, tried
