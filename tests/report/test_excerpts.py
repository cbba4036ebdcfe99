import numpy as np
import pytest

from shiftwatch.report.excerpts import CHUNK, Excerpts
from shiftwatch.report.recording import Trace
from shiftwatch.report.taken import Channels, kept_rows


@pytest.mark.parametrize("batch", [777, 100_001])
def test_points_cover_every_row_once_and_are_single_near_a_change_and_at_the_end(batch):
    rng = np.random.default_rng(0)
    values, scores, times = rng.normal(size=(100_001, 2)), rng.random(100_001), np.arange(100_001) / 2
    table = kept_rows(values, scores)
    trace = Trace(Channels("ab"), first=10)
    for start in range(0, len(values), batch):
        trace.add(*(part[start : start + batch] for part in (table, times)))
        if start <= 40_500 < start + batch:
            trace.keep_rows_near(40_010)
    points = trace.points()
    starts = points.rows - 10
    assert len(starts) < 12_000
    assert {*range(39_750, 40_250), *range(99_000, 100_001)} <= set(starts.tolist())
    np.testing.assert_array_equal(points.low, np.minimum.reduceat(values, starts))
    np.testing.assert_array_equal(points.high, np.maximum.reduceat(values, starts))
    np.testing.assert_array_equal(points.scores, np.maximum.reduceat(scores, starts))
    np.testing.assert_array_equal(points.times, times[starts])


@pytest.mark.parametrize("chunks", [0, 10])
def test_the_oldest_rows_make_room(chunks):
    kept = Excerpts(chunks * CHUNK)
    for start in range(0, 100 * CHUNK, 200):
        kept.add(np.tile(np.arange(start, start + 200.0)[:, None], 3), None)
        kept.want(start)
    rows, values, _ = kept.kept()
    np.testing.assert_array_equal(rows, np.arange((100 - max(chunks, 1)) * CHUNK, 100 * CHUNK))
    np.testing.assert_array_equal(values[:, 0], rows)
