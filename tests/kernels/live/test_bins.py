"""The bins that rows fill one at a time, beside the means of the finished series."""

import numpy as np
import pandas as pd
import pytest

from shiftwatch.kernels.live.bins import CONFIRMING_ROWS, GRID, add_to_bins, move_grids
from shiftwatch.kernels.live.forms import COLUMN
from tests.feeds import with_gaps
from tests.kernels.records import Record

LENGTH, WIDTHS, DAY = 100, (3.0, 20.0), 60.0


def binned(values, timestamps):
    """For each width, the closed bins that are kept, oldest first, and where the open one starts."""
    grids = [Record(GRID, first=g * LENGTH, length=LENGTH, width=w, skip=DAY) for g, w in enumerate(WIDTHS)]
    column, bins = Record(COLUMN), np.full((2 * LENGTH, 1), np.nan, np.float32)
    for value, timestamp in zip(values, timestamps, strict=True):
        add_to_bins(column, value, move_grids([*grids, Record(GRID)], [column], bins, timestamp))
    rings = column.base + bins.reshape(2, LENGTH).astype(float) / column.units
    return [
        (np.roll(ring, -grid.closed)[-min(grid.closed, LENGTH) :], grid.start)
        for ring, grid in zip(rings, grids, strict=True)
    ]


@pytest.mark.parametrize("rows", [250, 2500], ids=["young", "gone round"])
def test_bins_are_the_means_of_their_spans_even_far_from_zero(rows, rng):
    timestamps = np.flatnonzero(rng.random(rows) < 0.7) * 1.0
    timestamps[150:] += 45
    values = with_gaps(rng, 1e9 + rng.normal(size=len(timestamps)))
    for width, (means, start) in zip(WIDTHS, binned(values, timestamps), strict=True):
        last = timestamps[-1] // width
        expected = pd.Series(values - 1e9).groupby(timestamps // width).mean().reindex(np.arange(last))
        np.testing.assert_allclose(means - 1e9, expected.to_numpy()[-LENGTH:], atol=1e-5)
        assert start == last * width


@pytest.mark.parametrize("days", [3500, -3500])
def test_a_jump_of_the_clock_is_closed_up_and_keeps_the_phase(days, rng):
    values, timestamps = rng.normal(size=90), 3.0 * np.arange(90)
    means, start = binned(values, timestamps + days * DAY * (np.arange(90) >= 50))[0]
    values[50 : 50 + CONFIRMING_ROWS - 1] = np.nan
    np.testing.assert_allclose(means, values[:-1], atol=1e-5)
    assert start == timestamps[-1] + days * DAY


@pytest.mark.parametrize("wrong", [1e9, -1e9, 3.0, np.nan])
def test_one_wrong_time_costs_only_its_row(wrong, rng):
    values, timestamps = rng.normal(size=90), 3.0 * np.arange(90)
    timestamps[50] = wrong
    means = binned(values, timestamps)[0][0]
    values[50] = np.nan
    np.testing.assert_allclose(means, values[:-1], atol=1e-5)
