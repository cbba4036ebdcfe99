"""A cycle's phases and forecasts, beside the calendar and plain numpy."""

import numpy as np
import pandas as pd
import pytest

from shiftwatch.kernels.live import cycles
from shiftwatch.kernels.live.cycles import CYCLE, DAY, ROUNDS, SHAPE, SPREAD, TABLE_WIDTH, VISITS
from shiftwatch.kernels.live.tuning import TUNING, TUNING_RECORD
from tests.kernels.records import Record

PHASES = 12


@pytest.mark.parametrize("hour", [0, 23.99])
def test_the_day_of_the_month_is_the_calendars_from_either_end(hour, rng):
    firsts = np.array([f"{year}-01-01" for year in (1899, 1969, 1999, 2023, 2099, 2399)], "M8[D]")
    days = np.r_[(firsts[:, None] + np.arange(800)).ravel(), rng.integers(-6e5, 2.9e6, 2000).astype("M8[D]")]
    months = days.astype("M8[M]")
    expected = {cycles.FROM_MONTH_START: days - months, cycles.FROM_MONTH_END: (months + 1) - days - 1}
    for calendar, counts in expected.items():
        cycle = Record(CYCLE, calendar=calendar)
        found = [cycles.place_of(cycle, day * DAY + 3600 * hour) for day in days.astype(int).tolist()]
        assert found == (counts.astype(int) + 0.5).tolist()


def test_a_fixed_cycles_place_is_the_remainder(rng):
    cycle, timestamps = Record(CYCLE, period=7.3, origin=2.0, phases=PHASES), rng.uniform(-1e3, 1e3, 200)
    found = [cycles.place_of(cycle, timestamp) for timestamp in timestamps]
    np.testing.assert_allclose(found, (timestamps - 2) % 7.3 / 7.3 * PHASES, atol=1e-9)
    assert cycles.place_of(cycle, np.nan) == 0


def followed(values, rows_per_phase=1):
    """The cycle, its table, and its forecast of each value."""
    cycle, table = np.zeros(1, CYCLE), np.full((PHASES, TABLE_WIDTH), np.nan, np.float32)
    cycle["period"], cycle["phases"], cycle["phase"], cycle["shape"] = PHASES, PHASES, -1, np.nan
    table[:, VISITS] = 0
    timestamps, swings = (np.arange(len(values)) + 0.5) / rows_per_phase, np.empty(len(values))
    cycles.begin_level(cycle, table, values, timestamps)
    cycles.follow(cycle, table, values, timestamps, np.array([TUNING.record()], TUNING_RECORD), swings)
    return cycle, table, swings


def swings_of(means):
    """Rounds x phases: each less the mean of the round that ends with it, or of the first round."""
    return (means - pd.Series(means).rolling(PHASES).mean().bfill().to_numpy()).reshape(-1, PHASES)


def winsorised_mean(swings):
    ordered, cut = np.sort(swings, axis=0), min((len(swings) - 1) // 2, 2)
    return ordered.clip(ordered[cut], ordered[-1 - cut]).mean(axis=0)


def test_a_forecast_is_the_winsorised_mean_of_earlier_rounds_swings(rng):
    values = np.tile(5 * rng.normal(size=PHASES), 12) + rng.standard_t(2, 12 * PHASES).cumsum()
    _, table, found = followed(values)
    swings = swings_of(values)
    expected = [winsorised_mean(swings[max(done - ROUNDS, 0) : done]) for done in range(1, 12)]
    np.testing.assert_allclose(found, np.r_[[np.nan] * PHASES, *expected], atol=1e-4)
    ordered = np.sort(swings[-ROUNDS:, :-1], axis=0)  # the last phase is still open
    spreads = (ordered[-2] - ordered[1]) / cycles.INNER_RANGE[ROUNDS]
    np.testing.assert_allclose(table[:-1, SPREAD], spreads, atol=1e-4)


@pytest.mark.parametrize("count", range(4, ROUNDS + 1))
def test_the_inner_range_is_that_of_normal_values(count, rng):
    ordered = np.sort(rng.normal(size=(50_000, count)))
    assert cycles.INNER_RANGE[count] == pytest.approx((ordered[:, -2] - ordered[:, 1]).mean(), abs=0.015)


def test_a_slope_is_followed_within_a_phase_and_an_edge_stays_sharp():
    ramp, square = np.arange(4.0 * PHASES), 10.0 * (np.arange(4 * PHASES) < 2 * PHASES)
    for shape, inner in ((ramp, slice(4, -4)), (square, slice(None))):
        found = followed(np.tile(shape, 10), 4)[2][-len(shape) :]
        np.testing.assert_allclose(found[inner], (shape - shape.mean())[inner], atol=1e-4)


def test_limits_widen_only_near_a_noisy_phase(rng):
    values = rng.normal(size=(20, PHASES)) * np.where(np.arange(PHASES) == 6, 30, 1)
    cycle, table, _ = followed(values.ravel()[: 19 * PHASES + 6])
    excess = table[4:7, SPREAD].max() / (TUNING.spread_slack * cycle["typical_spread"][0])
    assert cycle["size"][0] == pytest.approx(excess**1.5)
    assert cycle["size"][0] > 1 == followed(values.ravel()[: 19 * PHASES + 2])[0]["size"][0]


@pytest.mark.parametrize("width", [1, 3])
def test_a_bin_loses_the_mean_of_the_shape_over_its_width(width, rng):
    cycle, table, _ = followed(rng.normal(size=5 * PHASES))
    values = np.zeros(2 * PHASES // width)
    cycles.subtract_shape(cycle, table, values, width * (np.arange(len(values)) + 0.5), float(width))
    np.testing.assert_allclose(-values, np.tile(table[:, SHAPE], 2).reshape(-1, width).mean(1), atol=1e-6)
