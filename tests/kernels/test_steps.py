"""Robust measures of a step, beside plain numpy."""

import numpy as np
import pytest

from shiftwatch.kernels.steps import (
    MOST_SCORE,
    distance_of_run,
    end_of_excursion,
    has_long_step,
    score_levels,
)
from tests.feeds import with_gaps


def lower(values, share):
    return np.nanquantile(values, share, method="lower")


@pytest.mark.parametrize("share", [0.5, 0.9])
def test_a_step_is_long_beside_those_before_it(rng, share):
    answers = []
    for _ in range(200):
        values, low = with_gaps(rng, rng.poisson(rng.choice([0.05, 1, 50]), 30) * 1.0), rng.integers(3, 25)
        rows = np.flatnonzero(values == values)
        sizes, into = np.abs(np.diff(values[rows])), rows[1:]
        usual = sizes[(into < low) & (sizes > 0)]
        limit = 2 * lower(usual, share) if len(usual) else 0
        answers.append(has_long_step(values, low, low + 8, 2.0, share))
        assert answers[-1] == (sizes[(into >= low) & (into <= low + 8)] > limit).any()
    assert set(answers) == {False, True}


@pytest.mark.parametrize(("size", "length"), [(2.0, 0), (2.0, 9), (-1.5, 20), (-3.0, 40)])
def test_an_excursion_ends_where_the_absolute_error_is_least(rng, size, length):
    away = with_gaps(rng, rng.normal(size=40) + size * (np.arange(40) < length))
    errors = [np.nansum(np.abs(away - size * (np.arange(40) < end))) for end in range(1, 41)]
    assert end_of_excursion(away, size) == 1 + np.argmin(np.round(errors, 9))


@pytest.mark.parametrize("length", [3, 24])
def test_a_run_s_distance_is_the_mean_of_its_furthest_values(rng, length):
    rows = with_gaps(rng, rng.normal(size=(60, 3)))
    away = np.nan_to_num(np.abs(rows[-length - 3 :, 1] - lower(rows[: -length - 3, 1], 0.5)))
    assert distance_of_run(rows, 1, length, 3) == pytest.approx(np.sort(away)[-length:].mean())
    assert distance_of_run(rows[-length:], 1, length, 3) == 0


@pytest.mark.parametrize("step", [0.0, -2.0, 50.0])
def test_level_scores_are_clipped_distances_from_the_old_median(rng, step):
    rows, scores = with_gaps(rng, rng.normal(size=(100, 2))), np.zeros((100, 6))
    rows[70:, 1] += step
    rows[[40, 90], 1] = 1e6, -1e6
    away = rows[:, 1] - lower(rows[30:70, 1], 0.5)
    unit = max(lower(np.abs(away[30:70]), 0.68), lower(np.abs(away[70:82]), 0.7) / 3)
    expected = np.zeros_like(scores)
    expected[:30, 1], expected[30:, 1] = np.nan, 1.5 * np.clip(away[30:] / unit, -MOST_SCORE, MOST_SCORE)
    score_levels(rows, 1, 30, 70, 82, 1.5, scores)
    np.testing.assert_allclose(scores, expected)
