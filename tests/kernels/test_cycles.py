import numpy as np
import pytest

from shiftwatch.kernels.cycles import COLUMNS, CYCLE, HIGH, LATE, LOW, OTHER, SHAPE, SIZE, remove_all

PHASES, PERIOD, ORIGIN = 24, 86_400.0, 1.7e9


def profile_of(shape, size=1.0):
    profile = np.full((PHASES, COLUMNS), np.nan)
    profile[:, SHAPE], profile[:, SIZE] = shape, size
    return profile


def removed(profile, values, clock, levels, reference=0.0):
    cycle = np.zeros(1, CYCLE)
    cycle["phases"], cycle["period"], cycle["origin"], cycle["reference"] = PHASES, PERIOD, ORIGIN, reference
    cycle["tolerance"], cycle["entry"], cycle["latest"] = 1.0, np.nan, levels[0]
    values = values.copy()
    remove_all(cycle, profile, values, clock, levels)
    return values


@pytest.mark.parametrize("reference", [0.0, 40.0])
def test_the_shape_and_size_are_taken_out_at_any_moment(reference, rng):
    profile = profile_of(rng.normal(0, 9, PHASES), rng.uniform(0.5, 2, PHASES))
    clock, levels = ORIGIN + rng.uniform(-50, 50, 500) * PERIOD, rng.uniform(30, 60, 500)
    values = np.where(rng.random(500) < 0.1, np.nan, rng.normal(50, 9, 500))
    shape, size = (
        np.interp((clock - ORIGIN) / 3600, np.arange(PHASES), profile[:, part], period=PHASES)
        for part in (SHAPE, SIZE)
    )
    expected = levels + (values - levels - shape * (levels / reference if reference else 1)) / size
    np.testing.assert_allclose(removed(profile, values, clock, levels, reference), expected, atol=1e-3)


HOURS = np.arange(PHASES)


@pytest.mark.parametrize("start", [9, 10, 11, None])
def test_an_edge_may_come_anywhere_in_its_band_but_must_come(start):
    profile = profile_of(20.0 * ((HOURS >= 10) & (HOURS < 18)))
    profile[9:12, [LOW, HIGH, LATE]] = 0, 20, 0
    values = 5 + 20.0 * (((start or 99) <= HOURS) & (HOURS < 18))
    expected = np.full(PHASES, 5.0)
    expected[slice(start, 12) if start else slice(12, 18)] = np.nan if start else -15
    found = removed(profile, values, ORIGIN + 3600.0 * HOURS, np.full(PHASES, 5.0))
    np.testing.assert_array_equal(found, expected)


def test_a_value_like_the_last_round_s_odd_one_is_passed_over():
    profile, values = profile_of(0.0), np.zeros(PHASES)
    profile[[5, 15], OTHER], values[[5, 10]] = 8, 8
    found = removed(profile, values, ORIGIN + 3600.0 * HOURS, np.zeros(PHASES))
    np.testing.assert_array_equal(found, np.where(HOURS == 5, np.nan, values))
