"""Slow swings and the allowance for them, beside plain numpy."""

import numpy as np
import pytest

from shiftwatch.kernels.swings import direction_of_move, measure_swings, raise_limits
from shiftwatch.stream.refine.columns import totals_of
from tests.feeds import with_gaps


@pytest.mark.parametrize("length", [16, 61])
def test_swings_are_the_variance_of_block_means(rng, length):
    rows, found = with_gaps(rng, rng.normal(size=(length, 3))), np.empty((3, 3))
    rows[-8:, 1], rows[:, 2] = np.nan, np.nan
    measure_swings(rows + 1e6, 8, found)
    masked = np.ma.masked_invalid(rows)
    blocks = masked[length % 8 :]
    swings, steps = blocks.reshape(-1, 8, 3).mean(axis=1).var(axis=0), blocks[1:] - blocks[:-1]
    expected = np.ma.array([masked.mean(axis=0) + 1e6, swings, (steps**2).mean(axis=0) / 16])
    np.testing.assert_allclose(found, expected.filled(np.nan), rtol=0, atol=1e-8)


def test_one_block_has_a_mean_but_no_swings():
    found = np.empty((3, 1))
    measure_swings(np.arange(15.0).reshape(-1, 1), 8, found)
    np.testing.assert_array_equal(found[:, 0], [7, np.nan, np.nan])


def test_the_direction_of_a_move_is_a_unit_vector(rng):
    scores, direction = with_gaps(rng, rng.normal(size=(50, 6))), np.zeros(6)
    known = np.nan_to_num(scores[:, 2:5])
    shift = known[40:].mean(axis=0) - known[:40].mean(axis=0)
    largest = direction_of_move(totals_of(scores[:40]), 40, totals_of(scores[40:]), 10, 2, 5, direction)
    np.testing.assert_allclose(direction, [0, 0, *shift / np.linalg.norm(shift), 0])
    assert largest == pytest.approx((direction**2).max())


def test_limits_rise_only_in_the_family_and_its_windows(rng):
    windows, families = np.array([4, 8, 24, 128]), np.array([[0, 2, 0, 0], [2, 5, 1, 0]])
    direction, inflation, levels = (
        rng.normal(size=5),
        np.arange(2.0, 9)[:, None].copy(),
        np.array([20.0, 18, 16]),
    )
    variances, limits = rng.uniform(1, 3, (4, 5)), rng.uniform(0, 0.02, (4, 2, 3))
    new_variances, new_limits = variances.copy(), limits.copy()
    raise_limits(direction, 0.9, inflation, 200, levels, windows, families, 1, new_variances, new_limits)
    long_run, shares = 0.9 * inflation[np.ceil(np.log2(windows[1:])).astype(int) - 1, 0], direction[2:] ** 2
    variances[1:, 2:] = np.maximum(variances[1:, 2:], 1 + np.outer(long_run - 0.9, shares))
    levels *= 1 + levels * np.minimum(windows[1:] / 200, 0.25) / 4
    excess = levels * long_run * (shares / variances[1:, 2:]).sum(axis=1)
    limits[1:, 1, 2] = np.minimum(limits[1:, 1, 2], 1 / excess)
    np.testing.assert_allclose(new_variances, variances)
    np.testing.assert_allclose(new_limits, limits)
