"""The search for a split, beside plain numpy."""

import numpy as np
import pytest

from shiftwatch.kernels.splits import add_gains, largest_late_sum, line_gain, span_above, strongest_stop
from shiftwatch.stream.refine.columns import project, totals_of
from tests.feeds import with_gaps


@pytest.mark.parametrize("shape", [(0, 3), (1, 1), (500, 1), (333, 21), (9, 200)])
def test_totals_are_counts_and_sums(rng, shape):
    series = with_gaps(rng, rng.normal(size=shape))
    expected = [np.isfinite(series).sum(axis=0), np.nansum(series, axis=0)]
    np.testing.assert_allclose(totals_of(series), expected, atol=1e-12)


@pytest.mark.parametrize(("first", "stop"), [(1, 40), (12, 30)])
def test_splits_explain_sums_of_squares(rng, first, stop):
    series, variances, gains = rng.normal(size=(40, 2)), np.array([1.0, 0.3]), np.zeros(stop - first)
    series[[5, 17], [0, 1]] = np.nan
    for j in range(2):
        add_gains(series, j, totals_of(series), variances[j], first, gains)

    def squares(part):
        return np.nansum((part - np.nanmean(part, axis=0)) ** 2 / variances)

    expected = [squares(series) - squares(series[:k]) - squares(series[k:]) for k in range(first, stop)]
    np.testing.assert_allclose(gains, expected, atol=1e-12)


def test_a_line_explains_what_least_squares_does(rng):
    series = with_gaps(rng, rng.normal(size=(80, 2)) + np.arange(80)[:, None] / 30)
    series[1:, 0], rows = np.nan, np.flatnonzero(np.isfinite(series[:, 1]))
    fitted = np.polyval(np.polyfit(rows, series[rows, 1], 1), rows)
    assert [line_gain(series, j) for j in range(2)] == pytest.approx([0, len(rows) * fitted.var()])


def test_late_sums_run_from_any_row_to_the_last(rng):
    series = with_gaps(rng, rng.normal(size=(30, 3)) + np.array([0, -1, 9]))
    expected = np.nancumsum(series[::-1, :2], axis=0) ** 2 / np.arange(1, 31)[:, None]
    assert largest_late_sum(series, 2) == pytest.approx(expected.max())


def test_a_projection_counts_a_gap_as_zero(rng):
    series, weights, columns = with_gaps(rng, rng.normal(size=(50, 6))), rng.normal(size=6), np.array([4, 1])
    expected = np.nan_to_num(series[:, columns]) @ weights[columns]
    np.testing.assert_allclose(project(series, columns, weights), expected, atol=1e-12)


def test_a_span_runs_from_the_first_gain_that_is_high_enough_to_the_last():
    gains = np.array([0.0, 2.0, 1.0, 3.0, 0.5])
    assert [span_above(gains, least) for least in (0.0, 2.0, 3.0)] == [(0, 4), (1, 3), (3, 3)]


@pytest.mark.parametrize("end", [30, 52, 70, 90])
def test_the_strongest_stop_is_that_of_the_largest_rise(rng, end):
    along, inside = rng.normal(size=90), np.arange(1, 41)
    along[50:end] += 2
    gains = (np.maximum(np.cumsum(along[50:] - 0.1), 0) ** 2 / (inside * (1 + inside / 50)))[4:]
    assert strongest_stop(along, 0.1, 50, 55) == pytest.approx((55 + gains.argmax(), gains.max(), gains[-1]))
