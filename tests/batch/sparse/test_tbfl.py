import numpy as np
import pytest
from scipy.signal import lfilter

import shiftwatch as sw
from benchmarks.published.tbfl import means_b, setting_a
from shiftwatch.batch.sparse.model import SparseModel
from shiftwatch.batch.sparse.tbfl import block_sizes
from shiftwatch.batch.sparse.tbfl.blocks import cluster_peaks, two_means_cut
from shiftwatch.data.panel import as_panels


def test_counts_many_changes_in_the_mean():
    rng = np.random.default_rng(0)
    assert sum(len(sw.segment(setting_a(rng, 16), method="tbfl").changes) == 16 for _ in range(5)) >= 4


def test_thresholded_means_have_the_right_zeros():
    rng = np.random.default_rng(0)
    means = means_b(rng, 3)
    result = sw.segment(np.repeat(means, 333, axis=0) + rng.standard_normal((999, 100)), method="tbfl")
    assert result.changes == pytest.approx([333, 666], abs=4)
    assert [sorted(channels) for channels in result.channels] == [[0, 1, 2, 3, 4]] * 2
    fit = np.array([segment.coefficients[:, 0] for segment in result.segments])
    assert np.count_nonzero((fit != 0) != (means != 0)) <= 2
    assert np.linalg.norm(fit - means) / np.linalg.norm(means) < 0.15


def test_a_huge_step_does_not_hide_a_small_one():
    x = np.random.default_rng(0).standard_normal((1500, 3)) + 1e6
    x[500:, 0] += 200
    x[1000:, 1] += 1.5
    assert sw.segment(x, method="tbfl").changes == pytest.approx([500, 1000], abs=5)


def test_many_responses():
    rng = np.random.default_rng(0)
    x, y = rng.standard_normal((900, 8)), rng.standard_normal((900, 4))
    y[400:, 2] += 1.5 * x[400:, 5]
    result = sw.segment(x, y, method="tbfl")
    assert result.changes == pytest.approx([400], abs=6)
    assert result.channels == [(5,)]
    assert result.segments[1].coefficients[2, 6] == pytest.approx(1.5, abs=0.15)


def test_a_new_edge_between_channels_that_each_look_the_same():
    x = np.random.default_rng(0).standard_normal((1200, 6))
    x[600:, 4] = 0.8 * x[600:, 1] + 0.6 * x[600:, 4]
    result = sw.segment(x, method="tbfl", model="graph")
    assert result.changes == pytest.approx([600], abs=8)
    assert sorted(result.channels[0]) == [1, 4]
    assert np.argwhere(result.segments[1].coefficients[:, 1:]).tolist() == [[1, 4], [4, 1]]


def test_a_graph_with_an_order_sees_through_the_channels_memory():
    rng = np.random.default_rng(0)
    shocks = rng.standard_normal((1500, 5))
    shocks[800:, 4] = 0.6 * shocks[800:, 1] + 0.8 * shocks[800:, 4]
    x = lfilter([1], [1, -0.95], shocks, axis=0)
    x[1:, 2] += x[:-1, 0]  # a lagged effect, which is no edge among the shocks
    result = sw.segment(x, method="tbfl", model="graph", order=2)
    assert result.changes == pytest.approx([800], abs=15)
    edges = [np.argwhere(part.coefficients[:, 1:]).tolist() for part in result.segments]
    assert edges == [[], [[1, 4], [4, 1]]]
    assert result.segments[1].coefficients[4, 2] == pytest.approx(0.6, abs=0.07)
    np.testing.assert_array_equal(result.data.values, x)


def test_var_changes_count_rows_of_the_series():
    x = np.random.default_rng(0).standard_normal((1000, 4))
    for t in range(2, 1000):
        x[t] += (0.8 if t < 500 else -0.8) * x[t - 2]
    result = sw.segment(x, method="tbfl", order=2)
    assert result.changes == pytest.approx([500], abs=1)
    assert result.segments[1].coefficients[0, result.regressors.index("0[t-2]")] == pytest.approx(
        -0.8, abs=0.1
    )


@pytest.mark.parametrize("model", ["mean", "graph", "var"])
def test_few_false_changes_in_dependent_heavy_tailed_noise(model):
    rng = np.random.default_rng(0)
    runs = (lfilter([1], [1, -0.6], rng.standard_t(4, (400, 3)), axis=0) for _ in range(12))
    assert sum(bool(sw.segment(x, method="tbfl", model=model).changes) for x in runs) <= 1


def test_block_sizes_span_the_papers_range():
    model = SparseModel("regression", *as_panels(np.eye(2000, 20), np.arange(2000)))
    assert block_sizes(model, None) == pytest.approx((22, 28, 34, 39, 45), abs=1)


def test_large_jumps_are_split_off_and_clustered():
    jumps = np.array([0, 0.1, 2, 3, 0, 0.2, 0, 0, 2.5, 0])
    assert two_means_cut(jumps) == pytest.approx(1.1)
    assert cluster_peaks(jumps, 1.1).tolist() == [3, 8]


@pytest.mark.parametrize(
    ("columns", "options", "message"),
    [
        (3, {"model": "regression"}, "needs y"),
        (3, {"model": "mean", "y": np.ones(100)}, "takes no y"),
        (3, {"model": "mean", "order": 1}, "belongs to models var and graph"),
        (1, {"model": "graph"}, "two channels"),
        (3, {"block": 26}, "from 3 to 25"),
        (3, {"order": 90}, "at least 20 rows"),
        (2001, {}, "at most 2,000"),
    ],
)
def test_bad_input_is_named(columns, options, message):
    with pytest.raises(sw.InputError, match=message):
        sw.segment(np.eye(100, columns), method="tbfl", **options)
