import numpy as np
import pytest

from shiftwatch.kernels.cycles import (
    COLUMNS,
    CYCLE,
    HIGH,
    IN_LEVEL,
    IN_SPREAD,
    LATE,
    LOW,
    OTHER,
    SHAPE,
    SIZE,
    remove_all,
)

PHASES, PERIOD, ORIGIN = 24, 86_400.0, 1.7e9


def profile_of(shape, size=1.0):
    profile = np.full((PHASES, COLUMNS), np.nan)
    profile[:, SHAPE], profile[:, SIZE] = shape, size
    return profile


def removed(profile, values, clock, levels, reference=0.0, learns=0, tolerance=1.0):
    cycle = np.zeros(1, CYCLE)
    cycle["phases"], cycle["period"], cycle["origin"], cycle["reference"] = PHASES, PERIOD, ORIGIN, reference
    cycle["tolerance"], cycle["entry"], cycle["latest"] = tolerance, np.nan, levels[0]
    cycle["learns"], cycle["baseline"], cycle["past_baseline"] = learns, levels[0], levels[0]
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


def learning(profile, values, learns=IN_LEVEL, rows_per_phase=1):
    clock = ORIGIN + 3600.0 * (np.arange(len(values)) - rows_per_phase // 2) / rows_per_phase
    return removed(profile, values, clock, np.zeros(len(values)), learns=learns, tolerance=4.0)


def test_each_phase_learns_from_its_miss(rng):
    values, profile = rng.uniform(-1, 1, 5 * PHASES), profile_of(0.0)
    shape, size, baseline, tolerance, expected = np.zeros(PHASES), np.ones(PHASES), 0.0, 4.0, []
    for row, value in enumerate(values):
        phase = row % PHASES
        expected.append((value - shape[phase]) / size[phase])
        miss = value - shape[phase] - baseline
        excess = 5 * abs(miss) / (tolerance * size[phase]) - 1
        shape[phase] += miss / 24 - shape.mean() / 2
        size[phase] += size[phase] * excess / 48 - (size.mean() - 1) / 2
        baseline, tolerance = baseline + miss / 12, tolerance * (1 + excess / 192)
    np.testing.assert_allclose(learning(profile, values, IN_LEVEL | IN_SPREAD), expected, atol=1e-5)


@pytest.mark.parametrize("rows_per_phase", [1, 5])
def test_a_shape_is_learnt_and_a_trend_is_not(rows_per_phase, rng):
    rows = np.arange(100 * PHASES * rows_per_phase)
    hours = (rows - rows_per_phase // 2) / rows_per_phase
    profile, truth = profile_of(0.0), np.sin(HOURS * np.pi / 6)
    learning(
        profile,
        np.sin(hours * np.pi / 6) + hours / 100 + rng.normal(size=len(rows)),
        IN_LEVEL,
        rows_per_phase,
    )
    # A gain of 1 / 24 leaves the noise's variance over 47.
    assert np.std(profile[:, SHAPE] - truth) < 1.5 / np.sqrt(47)
    assert abs(profile[:, SHAPE].mean()) < 0.05


@pytest.mark.parametrize("size", [1.0, 3.0, 50.0])
def test_a_step_stays_whole_and_leaves_no_mark(size):
    profile = profile_of(0.0)
    left = learning(profile, size * (np.arange(10 * PHASES) >= 30))
    np.testing.assert_allclose(left[30:], size, atol=0.1)


@pytest.mark.parametrize(("hours", "passes"), [(2, False), (5, True)])
def test_an_odd_stretch_is_not_learnt_but_may_come_again(hours, passes):
    odd, profile = 30.0 * ((HOURS >= 6) & (6 + hours > HOURS)), profile_of(0.0)
    left = learning(profile, np.concatenate([odd, odd, 0 * odd, odd])).reshape(4, PHASES)
    expected = [odd, np.where(passes & (odd > 0), np.nan, odd), 0 * odd, odd]
    np.testing.assert_allclose(left, expected, atol=0.1)


@pytest.mark.parametrize("hours", [1, 5])
def test_an_odd_stretch_that_keeps_coming_becomes_usual(hours):
    odd = 30.0 * ((HOURS >= 6) & (6 + hours > HOURS))
    left = learning(profile_of(0.0), np.tile(odd, 8)).reshape(8, PHASES)
    assert np.isnan(left[3:7, odd > 0]).all()
    np.testing.assert_allclose(left[7], 0, atol=1)


def test_no_row_of_a_ramp_passes_for_an_odd_stretch_that_comes_again():
    rows = np.arange(4 * PHASES)
    values = rows / 4 + 12.0 * ((rows >= PHASES) & (rows % PHASES < 5))
    assert not np.isnan(learning(profile_of(0.0), values)).any()


def test_a_scaled_cycle_learns_nothing_in_an_outage(rng):
    profile, rows = profile_of(9 * np.sin(HOURS)), np.arange(9 * PHASES)
    values, levels = rng.normal(size=len(rows)), np.full(len(rows), 0.01)
    removed(profile, values, ORIGIN + 3600.0 * rows, levels, 50.0, learns=IN_LEVEL, tolerance=4.0)
    np.testing.assert_array_equal(profile[:, SHAPE], 9 * np.sin(HOURS))
