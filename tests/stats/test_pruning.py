import numpy as np
import pytest
from scipy.stats import chi2

from shiftwatch.stats.pruning import correlation_traces, pooled_surprise, settle, surprise


def test_settle_moves_merges_and_drops():
    series = np.repeat([0.0, 3, 1], 40)

    def gain(start, change, stop):
        left, right = series[start:change], series[change:stop]
        return (left.mean() - right.mean()) ** 2 * len(left) * len(right) / (stop - start)

    def locate(start, change, stop):
        return max(range(start + 4, stop - 3), key=lambda k: gain(start, k, stop))

    assert settle([10, 38, 42, 71, 100], 120, locate, lambda *span: gain(*span) - 1, 4) == [40, 80]


def test_surprise_keeps_rising_where_the_probability_underflows():
    assert surprise(30, 4) == pytest.approx(-chi2.logsf(30, 4))
    assert surprise(1e4, 2) == pytest.approx(5e3, rel=0.01)


def test_pooled_surprise_is_calibrated_for_correlated_terms():
    rng = np.random.default_rng(0)
    z = (rng.standard_normal((100_000, 20)) + rng.standard_normal((100_000, 1))) / np.sqrt(2)
    level = np.quantile((z**2).sum(axis=1), 0.999)
    assert pooled_surprise(level, 20, *correlation_traces(z)) == pytest.approx(np.log(1000), abs=0.4)
