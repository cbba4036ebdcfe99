import numpy as np
import pandas as pd
import pytest

from shiftwatch.data.clock import DAY, WEEK, clock_of
from shiftwatch.stats.cycles import find_cycle
from shiftwatch.stats.cycles.periods import dips, echo
from tests.feeds import NOISES

T = np.arange(1000)
CLOCK = 20_000 * DAY + 300.0 * T
WAVE = np.sin(2 * np.pi * T / 288)


def job(rng):
    start = 24 + rng.integers(-4, 5, 4)[T // 288]
    return 30.0 * ((start <= T % 288) & (start + 12 > T % 288))


@pytest.mark.parametrize(
    ("make", "rows"),
    [
        (lambda rng: 10.0 * (T % 288 < 96), 288),
        (lambda rng: np.where(rng.random(len(T)) < 0.2, np.nan, 10 * WAVE), 288),
        (lambda rng: 8.0 * (T % 173 < 60), 173),
        (lambda rng: 8 * np.sin(2 * np.pi * T / 97.3), 97.3),
        (lambda rng: 3.0 * (T % 7 > 4), 7),
        (job, 288),
    ],
)
def test_a_cycle_is_found_in_its_fourth_round_and_leaves_only_the_noise(make, rows, rng):
    left = []
    for _ in range(10):
        x = make(rng) + rng.normal(size=len(T))
        cycle = find_cycle(x, CLOCK)
        assert cycle.period == pytest.approx(300 * rows, rel=0.005)
        left.append(np.nanstd(cycle.removed(x, CLOCK)))
    # Three other rounds, with no pooling of phases, would leave the root of 4 / 3.
    assert 0.95 < np.median(left) < 1.16


@pytest.mark.parametrize("noise", NOISES)
def test_noise_seldom_has_one(noise, rng):
    assert sum(find_cycle(NOISES[noise](rng, (len(T), 1))[:, 0], CLOCK) is not None for _ in range(20)) <= 1


def test_a_cycle_in_spread(rng):
    wild = T % 288 < 144
    cycle = find_cycle(rng.normal(size=len(T)) * (1 + 2 * wild), CLOCK)
    assert (cycle.period, cycle.in_level, cycle.in_spread) == (DAY, False, True)
    sizes = cycle.size(CLOCK)
    assert np.median(sizes[wild]) / np.median(sizes[~wild]) == pytest.approx(3, rel=0.25)


def test_a_cycle_that_scales_with_a_level_that_has_stepped(rng):
    level = np.where(T < 900, 100.0, 40.0)
    cycle = find_cycle(level * (1 + WAVE / 2) + rng.normal(size=len(T)), CLOCK, changed=CLOCK[900])
    later = CLOCK[:288] + 4 * DAY
    np.testing.assert_allclose(cycle.level(later) + cycle.shape(later), 40 * (1 + WAVE[:288] / 2), atol=2)


def test_a_week_beats_a_day_and_follows_the_wall_clock(rng):
    times = pd.date_range("2025-03-10", periods=168 * 5, freq="h", tz="Europe/Paris")
    x = 10.0 * np.asarray((times.hour >= 8) & (times.hour < 18) & (times.day_of_week < 5))
    x += rng.normal(size=len(x))
    for clock in (clock_of(times), clock_of(times.tz_convert(None), "Europe/Paris")):
        cycle = find_cycle(x, clock)
        assert cycle.period == WEEK
        assert np.nanstd(cycle.removed(x, clock)) < 1.2


def test_dips_come_from_the_mean_squared_differences(rng):
    x = np.where(rng.random(150) < 0.1, np.nan, rng.integers(3, size=150) + T[:150] % 9 // 4)
    squares = np.array([0, *(np.nanmean((x[lag:] - x[:-lag]) ** 2) for lag in range(1, 52))])
    np.testing.assert_allclose(dips(x)[1:], 1 - squares[1:] / np.maximum.accumulate(squares)[1:], atol=1e-9)


def test_a_day_is_not_taken_for_a_week_that_only_a_coarser_grid_holds(rng):
    clock = 20_000 * DAY + 900.0 * np.arange(96 * 30)
    for _ in range(10):
        x = 12.0 * ((clock % DAY >= 7 * 3600) & (clock % DAY < 15 * 3600)) + rng.normal(size=len(clock))
        assert find_cycle(x, clock).period == DAY


def test_the_echo_is_the_share_of_what_a_cycle_leaves_that_recurs(rng):
    daily = np.tile(rng.normal(0, 9, 24), 280) + rng.normal(size=24 * 280)
    assert echo(daily, 24, 7) == pytest.approx(0, abs=0.05)
    assert echo(daily + np.tile(rng.normal(size=168), 40), 24, 7) == pytest.approx(0.5, abs=0.1)
