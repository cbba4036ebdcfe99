"""The bins that rows fill one at a time, against those of the finished series."""

import numpy as np
import pytest

import shiftwatch as sw
from shiftwatch.data.clock import DAY
from shiftwatch.kernels.live.bins import CONFIRMING_ROWS
from shiftwatch.stats.cycles.grid import on_grid
from shiftwatch.stream.prepare.timing import grids_of

START = 20_000 * DAY


def grids(x, times):
    monitor = sw.Monitor(false_alarm_every=1e12)
    monitor.update_many(x, times=times)
    return list(grids_of(monitor._detector.engine.arrays, 0))


@pytest.mark.parametrize("rows", [600, 12_000], ids=["young", "gone round"])
def test_bins_are_those_of_the_batch_grid(rows, rng):
    times = START + 60.0 * np.flatnonzero(rng.random(rows) < 0.8)
    times[400:] += 7200
    x = np.where(rng.random(len(times)) < 0.05, np.nan, 1e6 + rng.normal(size=len(times)))
    x[0] = 1e6
    live = grids(x, times)
    assert len(live) == 2
    for grid in live:
        batch = on_grid(x, times, 60.0, grid.width, 10**6)
        first = (grid.start - batch.start) / grid.width
        assert first.is_integer()
        closed = slice(int(first), -1)
        np.testing.assert_allclose(grid.means - 1e6, batch.means[closed] - 1e6, atol=1e-5)
        np.testing.assert_allclose(grid.moves, batch.moves[closed], atol=1e-5)


@pytest.mark.parametrize("days", [3500, -3500])
def test_a_jump_of_the_clock_is_closed_up_and_keeps_the_phase(days, rng):
    times = START + 300.0 * np.arange(900)
    x = rng.normal(size=900)
    jumped = grids(x, times + days * DAY * (np.arange(900) >= 500))[0]
    x[500 : 500 + CONFIRMING_ROWS - 1] = np.nan
    steady = grids(x, times)[0]
    np.testing.assert_array_equal(jumped.means, steady.means)
    assert jumped.start == steady.start + days * DAY
