import numpy as np
import pytest

from shiftwatch.stats.thresholds import crossing_rate, level_for


@pytest.mark.parametrize(("freedom", "window", "step"), [(1, 16, 4), (1, 32, 1), (6, 16, 4)])
def test_the_crossing_rate_is_that_of_simulated_moving_sums(freedom, window, step, rng):
    rows, rate = 1_000_000, 2e-4
    level = level_for(lambda level: crossing_rate(level, freedom, window, step), rate, freedom)
    totals = rng.standard_normal((rows, freedom)).cumsum(axis=0)
    statistic = ((totals[window::step] - totals[:-window:step]) ** 2).sum(axis=1) / window
    excursions = np.diff(np.flatnonzero(statistic > level) * step) > window
    assert excursions.sum() == pytest.approx(rate * rows, rel=0.25)
