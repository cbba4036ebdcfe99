import numpy as np
import pytest
from scipy.signal import lfilter
from sklearn.linear_model import Lasso

import shiftwatch as sw
from benchmarks.published.frame import hausdorff
from benchmarks.published.moseg import m1, m5
from shiftwatch.batch.sparse.moseg import PreEstimate, automatic_bandwidths, clusters
from shiftwatch.batch.sparse.moseg.scan import local_maxima


def test_the_detector_is_the_papers():
    x, y, _ = m1(np.random.default_rng(0), 240)
    result = sw.segment(x, y, method="moseg", bandwidth=50, penalty=3.0, threshold=4.0, grid=0.01)
    x, y = (x - x.mean(axis=0)) / x.std(axis=0), (y - y.mean()) / y.std()

    def fit(start):
        lasso = Lasso(3.0 / (2 * np.sqrt(50)), tol=1e-10).fit(x[start : start + 50], y[start : start + 50])
        return np.append(lasso.coef_, lasso.intercept_)

    for k in (50, 121, 190):
        assert result.statistic[k] == pytest.approx(5 * np.linalg.norm(fit(k) - fit(k - 50)), rel=0.01)
    assert np.isnan(result.statistic[[49, 191]]).all()
    assert result.threshold == 4.0


def test_a_given_threshold_decides_alone():
    x, y, truth = m1(np.random.default_rng(0), 800)
    counts = [
        len(sw.segment(x, y, method="moseg", bandwidth=150, threshold=t).changes) for t in (0.01, 5, 99)
    ]
    assert counts[0] >= counts[1] == len(truth) > counts[2] == 0


def test_automatic_bandwidths_are_the_authors():
    assert automatic_bandwidths(600, 50) == (68, 90, 113)
    assert automatic_bandwidths(800, 100)[0] == 91
    assert max(automatic_bandwidths(100_000, 1)) > 8000


def test_local_maxima_are_ranked_and_a_plateau_counts_once():
    assert local_maxima(np.array([3.0, 1, 0, 2, 2, 0, 0, 4, 5]), 2).tolist() == [8, 0, 3]


def test_the_finest_bandwidth_anchors_and_a_wide_one_between_two_anchors_joins_neither():
    fine, near, between, other, alone = (
        PreEstimate(*pair) for pair in ((100, 20), (105, 40), (150, 60), (200, 20), (600, 60))
    )
    assert clusters([fine, other, near, between, alone], 0.5) == [[fine, near], [other], [alone]]


def test_finds_the_changes_with_more_regressors_than_window_rows():
    rng = np.random.default_rng(0)
    runs = [(sw.segment(x, y, method="moseg"), truth) for x, y, truth in (m1(rng, 560) for _ in range(15))]
    assert runs[0][0].settings["bandwidth"][0] < 100
    assert np.mean([len(result.changes) == 3 for result, _ in runs]) >= 0.85
    assert np.median([hausdorff(truth, result.changes, 560) for result, truth in runs]) < 0.015


def test_sees_a_change_in_the_contrast_of_collinear_regressors():
    rng = np.random.default_rng(0)
    x = rng.standard_normal((600, 10)) * 0.2 + rng.standard_normal((600, 1))
    x = np.column_stack([x, x[:, 0] - x[:, 1], x[:, 3], np.ones(600)])
    y = np.repeat([5, -5], 300) * (x[:, 4] - x[:, 5]) + x[:, 0] + 0.5 * rng.standard_normal(600)
    assert sw.segment(x, y, method="moseg").changes == pytest.approx([300], abs=5)


def dependent(rng):
    z = lfilter([1], [1, -0.8], rng.standard_normal((300, 8)), axis=0)
    return z[:, 1:], z[:, 0] + z[:, 1]


@pytest.mark.parametrize(
    "simulate",
    [lambda rng: m5(rng, 1.0)[:2], lambda rng: np.hsplit(rng.standard_t(3, (300, 21)), [20]), dependent],
    ids=["M5", "unrelated and heavy-tailed", "dependent"],
)
def test_few_false_changes(simulate):
    rng = np.random.default_rng(0)
    assert sum(bool(sw.segment(*simulate(rng), method="moseg").changes) for _ in range(20)) <= 3


@pytest.mark.parametrize(
    ("rows", "y", "options", "message"),
    [
        (100, None, {}, "needs y"),
        (100, np.ones((100, 2)), {}, "one column"),
        (10, np.ones(10), {}, "at least 20 rows"),
        (100, np.ones(100), {"bandwidth": 51}, "from 5 to 50"),
        (100, np.ones(100), {"penalty": 0}, "penalty"),
        (100, np.ones(100), {"grid": 2}, "grid"),
    ],
)
def test_bad_input_is_named(rows, y, options, message):
    with pytest.raises(sw.InputError, match=message):
        sw.segment(np.eye(rows, 3), y, method="moseg", **options)


def test_a_faint_change_that_fails_the_test_is_listed_with_its_evidence():
    rng = np.random.default_rng(0)
    x = rng.standard_normal((900, 5))
    y = np.repeat([2.0, -2.0, -1.4], 300) * x[:, 0] + rng.standard_normal(900)
    strict = sw.segment(x, y, method="moseg", alpha=1e-20)
    assert strict.changes == pytest.approx([300], abs=3)
    best = min(strict.rejected, key=lambda candidate: candidate.p_value)
    assert best.change == pytest.approx(600, abs=40)
    assert best.needed < best.p_value < 1e-5
    assert all(abs(candidate.change - 600) > 40 for candidate in sw.segment(x, y, method="moseg").rejected)
