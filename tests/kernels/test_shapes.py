"""The kernels of a cycle's shape, beside plain numpy and scipy."""

import numpy as np
import pytest
from scipy.ndimage import median_filter

from shiftwatch.kernels.quantiles import bridge, quantile_of, running_median
from shiftwatch.kernels.shapes import find_levels, find_shape, measure_skill


@pytest.mark.parametrize("share", [0, 0.5, 0.8, 1])
def test_quantiles_pass_over_gaps(share, rng):
    for count in (1, 2, 7, 100):
        values = rng.integers(9, size=3 * count) * np.where(rng.random(3 * count) < 0.2, np.nan, 1)
        values[1], values[4::30], values[7::30] = 4.0, np.inf, -np.inf
        found = quantile_of(values, 1, count, 3, share, np.empty(count + 1))
        there = np.sort(values[1::3][~np.isnan(values[1::3])])
        assert found == there[int(share * (len(there) - 1))]
    assert np.isnan(quantile_of(np.full(3, np.nan), 0, 3, 1, share, np.empty(4)))


def test_the_running_median_mirrors_its_ends_and_gaps_are_bridged(rng):
    values = np.where(rng.random(90) < 0.2, np.nan, rng.integers(20, size=90))
    seen, medians = ~np.isnan(values), np.empty(90)
    running_median(values, 0, 90, 11, medians)
    np.testing.assert_array_equal(medians[seen], median_filter(values[seen], 11, mode="reflect"))
    expected = np.interp(np.arange(90), np.flatnonzero(seen), medians[seen])
    bridge(medians, 0, 90)
    np.testing.assert_allclose(medians, expected)


@pytest.mark.parametrize("scales", [False, True])
def test_levels_follow_a_step_under_an_exact_cycle(scales, rng):
    shape, truth, levels = rng.uniform(-0.3, 0.3, 12), np.repeat([10.0, 25.0], [70, 50]), np.empty(120)
    shape = np.tile(shape - shape.mean(), 10)
    find_levels(truth * (1 + shape) if scales else truth + shape, 12, 0, scales, levels)
    np.testing.assert_allclose(levels, truth)


def test_each_round_is_foretold_by_the_mean_of_the_others_without_far_values(rng):
    swings = 50 * rng.normal(size=6) + rng.uniform(-1, 1, (9, 6))  # too few phases to pool
    swings[2, 3] += 99
    noise, usual = np.empty(6), np.empty((10, 6))
    find_shape(swings.ravel(), noise, usual)
    swings[2, 3] = np.nan
    others = [np.nanmean(np.delete(swings, k, axis=0), axis=0) for k in range(9)]
    np.testing.assert_allclose(usual, [*others, np.nanmean(swings, axis=0)])


def test_a_spike_at_a_phase_that_one_round_alone_has_seen_is_not_usual(rng):
    swings, noise, usual = rng.normal(size=(4, 48)), np.empty(48), np.empty((5, 48))
    swings[:, 20] = np.nan, 500, np.nan, np.nan
    find_shape(swings.ravel(), noise, usual)
    assert np.nanmax(np.abs(usual)) < 5


def test_skill(rng):
    usual = rng.normal(size=(5, 30))
    swings = usual + rng.normal(size=(5, 30))
    error, explained, evidence, _, tried = measure_skill(swings, usual, -3.0, 3.0)
    clipped, usual = (side - side.mean() for side in (swings.clip(-3, 3).ravel(), usual.ravel()))
    misses, r = clipped - usual, np.corrcoef(clipped, usual)[0, 1]
    shared = max(np.prod([side[1:] @ side[:-1] / (side @ side) for side in (usual, misses)]), 0)
    assert (error, explained, tried) == pytest.approx((misses.var(), 1 - misses.var() / clipped.var(), 5))
    assert evidence == pytest.approx(r * np.sqrt(150 * (1 - shared) / (1 + shared) / (1 - r * r)))
