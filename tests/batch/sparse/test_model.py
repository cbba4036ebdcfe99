import numpy as np
import pytest

import shiftwatch as sw
from shiftwatch.batch.sparse.model import SparseModel
from shiftwatch.data.panel import as_panels

METHODS = ["moseg", "tbfl", "auto"]


def flipping(rng, n=400, p=12, size=1.0):
    x = rng.standard_normal((n, p))
    return x, size * np.where(np.arange(n) < n // 2, 1, -1) * x[:, 2] + x[:, 0] + rng.standard_normal(n)


@pytest.mark.parametrize("fold", [None, 0, 1])
@pytest.mark.parametrize(("start", "stop"), [(0, 400), (3, 20), (63, 129), (64, 256), (37, 391)])
def test_moments_from_checkpoints_equal_direct_ones(start, stop, fold):
    model = SparseModel("regression", *as_panels(*flipping(np.random.default_rng(0))))
    rows = [t for t in range(start, stop) if fold in (None, t % 2)]
    expected = np.cov(np.hstack([model.x, model.y])[rows].T, bias=True)
    moments = model.moments(start, stop, fold)
    assert moments.rows == len(rows)
    np.testing.assert_allclose(moments.gram, expected[:-1, :-1], atol=1e-12)
    np.testing.assert_allclose([*moments.cross[0], *moments.y_variance], expected[-1], atol=1e-12)


@pytest.mark.parametrize("method", METHODS)
def test_the_result_names_the_regressor_and_fits_in_the_users_units(method):
    x, y = flipping(np.random.default_rng(0), n=1000)
    result = sw.segment({f"x{j}": 1e6 + 100 * column for j, column in enumerate(x.T)}, 5 * y, method=method)
    assert result.changes == pytest.approx([500], abs=10)
    assert result.channels == [("x2",)]
    slopes = np.array([segment.coefficients[0, 1:] for segment in result.segments])
    assert np.flatnonzero(slopes.any(axis=0)).tolist() == [0, 2]
    np.testing.assert_allclose(slopes[:, [0, 2]], [[0.05, 0.05], [0.05, -0.05]], atol=0.008)
    assert slopes[0, 0] == slopes[1, 0]
    assert result.statistic[result.changes[0]] > result.threshold


@pytest.mark.parametrize("method", METHODS)
def test_gaps_keep_the_row_numbers(method):
    x, y = flipping(np.random.default_rng(1), size=2)
    y[20:90], x[300:320, 0], x[:, 5] = np.nan, np.nan, np.nan
    result = sw.segment(x, y, method=method)
    assert result.changes == pytest.approx([200], abs=4)
    assert (len(result.statistic), result.segments[-1].stop) == (400, 400)


@pytest.mark.parametrize("method", ["moseg", "tbfl"])
def test_an_exact_fit_has_only_its_real_changes(method):
    x = np.random.default_rng(0).standard_normal((300, 6))
    assert sw.segment(x, x[:, 0] - x[:, 3], method=method).changes == []
    assert sw.segment(x, np.where(np.arange(300) < 130, x[:, 0], x[:, 3]), method=method).changes == [130]


def test_intervals_cover_the_change_and_are_narrow():
    rng = np.random.default_rng(0)
    results = [sw.segment(*flipping(rng, p=5, size=0.6), method="moseg") for _ in range(40)]
    intervals = np.array([result.intervals[0] for result in results if len(result.changes) == 1])
    assert len(intervals) >= 33
    assert np.mean((intervals[:, 0] <= 200) & (intervals[:, 1] >= 200)) >= 0.88
    assert np.median(np.diff(intervals)) < 45


@pytest.mark.parametrize(("method", "with_y"), [("moseg", True), ("tbfl", True), ("auto", False)])
def test_the_number_of_threads_changes_nothing(monkeypatch, method, with_y):
    x, y = flipping(np.random.default_rng(0), n=4000)
    x[1000:, 7] += 1
    results = []
    for threads in ("1", "3"):
        monkeypatch.setenv("SHIFTWATCH_THREADS", threads)
        results.append(sw.segment(x, y if with_y else None, method=method))
    one, three = results
    assert one.changes
    assert one.records() == three.records()
    np.testing.assert_array_equal(one.statistic, three.statistic)
    np.testing.assert_array_equal(one.segments[-1].coefficients, three.segments[-1].coefficients)
