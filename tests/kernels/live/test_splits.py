"""The search for a split, beside plain numpy."""

import numpy as np
import pytest

from shiftwatch.kernels.live.splits import add_gains, project_rows, span_above, total_columns
from tests.feeds import with_gaps


def totals_of(series):
    total_columns(series, totals := np.empty((2, series.shape[1])))
    return totals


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


def test_a_projection_counts_a_gap_as_zero(rng):
    series, weights, columns = with_gaps(rng, rng.normal(size=(50, 6))), rng.normal(size=6), np.array([4, 1])
    expected = np.nan_to_num(series[:, columns]) @ weights[columns]
    project_rows(series, columns, weights, along := np.empty(50))
    np.testing.assert_allclose(along, expected, atol=1e-12)


def test_a_span_runs_from_the_first_gain_that_is_high_enough_to_the_last():
    gains = np.array([0.0, 2.0, 1.0, 3.0, 0.5])
    assert [span_above(gains, least) for least in (0.0, 2.0, 3.0)] == [(0, 4), (1, 3), (3, 3)]
