import numpy as np
import pytest

from shiftwatch.data.times import encode_times
from shiftwatch.report.recent import MOST_CELLS, MOST_ROWS, Recent
from shiftwatch.report.taken import Channels, kept_rows


@pytest.mark.parametrize("batch", [1, 77, 5000])
def test_it_holds_the_latest_rows_and_those_around_the_latest_change(batch):
    rows, recent = np.arange(10, 5010), Recent(Channels("a"), 10)
    for part in np.split(rows, range(batch, len(rows), batch)):
        changes = [row - 20 for row in (100, 2020) if row in part]
        recent.add(kept_rows(part[:, None], -part), encode_times(2 * part, len(part)), changes)
    for points, stop in ((recent.points(), 5010), (recent.excerpt, 2000 + MOST_ROWS // 2)):
        expected = np.arange(stop - MOST_ROWS, stop)
        for kept in (points.rows, points.low[:, 0], -points.scores, points.times.numbers / 2):
            np.testing.assert_array_equal(kept, expected)


def test_a_key_that_widens_keeps_fewer_rows():
    recent = Recent(Channels("a"), 0)
    recent.add(kept_rows(np.arange(2000.0)[:, None], 0), None)
    recent.add(kept_rows(np.ones((1, 50)), 0), None)
    points = recent.points()
    assert MOST_CELLS / 2 < points.least.size <= MOST_CELLS
    np.testing.assert_array_equal(points.low[-2:, :2], [[1999, np.nan], [1, 1]])
