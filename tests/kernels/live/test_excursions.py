"""The place of a move and of its end, beside a search of every span."""

import numpy as np
import pandas as pd
import pytest

from shiftwatch.kernels.live import excursions
from shiftwatch.kernels.live.excursions import median_of, place_excursion, root_steps
from shiftwatch.stats.intervals import LIKELIHOOD_RATIO_95
from tests.feeds import with_gaps

ROWS, START, EARLIEST, LATEST, BACK = 120, 60, 30, 66, 0.35


def plain_excursion(values, level, size):
    shares, rows = np.clip((values - level) / size, -1, 2), np.flatnonzero(values == values)

    def gain(start, stop):
        total = np.nansum(shares[start:stop])
        return total * abs(total) / np.isfinite(shares[start:stop]).sum()

    def starts(stop):
        return {row: gain(row, stop) for row in rows if EARLIEST <= row <= min(LATEST, stop - 1)}

    start = max(gains := starts(LATEST + 1), key=gains.get)
    stop = max(rows[rows >= start] + 1, key=lambda stop: gain(start, stop))
    mean, later = np.nanmean(shares[start:stop]), shares[rows[rows >= stop]]
    misses = (shares - mean * (np.arange(ROWS) >= start))[rows[rows < stop]]
    carried = np.clip(misses[1:] @ misses[:-1] / (misses @ misses), 0, excursions.MOST_AUTOCORRELATION)
    slack = LIKELIHOOD_RATIO_95 * misses @ misses / (len(misses) - 2) * (1 + carried) / (1 - carried)
    is_back = len(later) >= excursions.FEWEST_AFTER and later.mean() < BACK * mean
    stop = stop if is_back and gain(start, stop) - gain(start, ROWS) > slack else ROWS
    start = max(gains := starts(stop), key=gains.get)
    near = [row for row in gains if gains[row] > gains[start] - slack]
    return start, min(near), max(near), stop


@pytest.mark.parametrize("size", [1.5, -3.0, 20.0])
@pytest.mark.parametrize("stop", [64, 90, 118, ROWS])
def test_it_is_the_span_of_least_squares(size, stop, rng):
    for _ in range(5):
        values = with_gaps(rng, 7 + rng.normal(size=ROWS))
        values[START:stop] += size
        assert place_excursion(values, 7.0, size, EARLIEST, LATEST, BACK) == plain_excursion(values, 7, size)


def test_a_plain_pulse_is_placed_exactly_beside_a_wild_value(rng):
    values = rng.normal(size=ROWS)
    values[START:80] += 20
    values[40] = 1e9
    assert place_excursion(values, 0.0, 20.0, EARLIEST, LATEST, BACK) == (START, START, START, 80)


def test_medians_and_steps_skip_gaps(rng):
    values, roots = with_gaps(rng, rng.normal(size=ROWS)), np.empty(ROWS)
    for start, stop in [(-5, 20), (10, 51), (10, 52), (100, 500)]:
        assert median_of(values, start, stop) == np.nanquantile(
            values[max(start, 0) : stop], 0.5, method="lower"
        )
    assert np.isnan(median_of(values, 30, 30))
    root_steps(values, roots)
    np.testing.assert_allclose(roots, np.abs(values - pd.Series(values).ffill().shift()) ** 0.5)
