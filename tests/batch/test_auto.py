from itertools import combinations, pairwise

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import shiftwatch as sw
from shiftwatch.batch.trend.turning_points import best_partition

N = 400
ROWS = np.arange(N)
LATE = ROWS >= 200
ELAPSED = np.cumsum(np.where(ROWS < 120, 10, 1))
TIMES = pd.to_datetime(ELAPSED, unit="D")


def ar(noise, rho):
    return lfilter([1], [1, -rho], noise, axis=0)


QUIET = {
    "white": lambda rng: rng.normal(size=N),
    "heavy": lambda rng: rng.standard_t(2, N),
    "counts": lambda rng: rng.poisson(0.5, N),
    "dependent": lambda rng: ar(rng.normal(size=N), 0.9),
    "walk": lambda rng: rng.normal(size=N).cumsum(),
    "walk under noise": lambda rng: 0.3 * rng.normal(size=N).cumsum() + rng.normal(size=N),
    "slow under white": lambda rng: 0.3 * ar(rng.normal(size=N), 0.95) + rng.normal(size=N),
    "faint drift": lambda rng: ROWS / N + rng.normal(size=N),
    "whole units": lambda rng: np.round(20.4 + 0.08 * ar(rng.normal(size=N), 0.97)),
    "sticky modes": lambda rng: 9 * ((rng.random(N) < 0.15).cumsum() % 2) + rng.normal(0, 0.4, N),
    "denser line": lambda rng: pd.Series(ELAPSED / 20 + rng.normal(size=N), TIMES),
    "denser walk": lambda rng: pd.Series(
        (np.sqrt(np.gradient(ELAPSED)) * rng.normal(size=N)).cumsum(), TIMES
    ),
    "line in rows": lambda rng: pd.Series(
        ROWS / 2 + rng.normal(size=N), pd.to_datetime(ROWS + ROWS // 70 * 900, unit="m")
    ),
    "line with a pause": lambda rng: np.where(abs(ROWS - 200) < 80, np.nan, ROWS + rng.normal(size=N)),
    "line": lambda rng: ROWS / 20 + rng.normal(size=N),
    "curve": lambda rng: np.exp(3 * ROWS / N) + rng.normal(0, 0.2, N),
    "season": lambda rng: 4 * np.sin(ROWS / 7) + rng.normal(size=N),
    "outliers": lambda rng: rng.normal(size=N) + 1e9 * (rng.integers(57) == ROWS % 57),
    "gaps": lambda rng: np.where((rng.random(N) < 0.2) | (abs(ROWS - 150) < 60), np.nan, rng.normal(size=N)),
    "correlated": lambda rng: rng.normal(size=(N, 12)) + 2 * rng.normal(size=(N, 1)),
}


@pytest.mark.parametrize("name", QUIET)
def test_few_false_changes(name):
    rng = np.random.default_rng(0)
    assert sum(bool(sw.segment(QUIET[name](rng)).changes) for _ in range(50)) <= 8


CHANGING = {
    "step": (lambda e: e[:, 0] + 2 * LATE, "trend"),
    "step on a steep line": (lambda e: e[:, 0] + ROWS + 5 * LATE, "trend"),
    "step under a season": (lambda e: e[:, 0] + 5 * np.sin(ROWS * np.pi / 6) + 2 * LATE, "trend"),
    "turn": (lambda e: e[:, 0] + abs(ROWS - 200) / 5, "trend"),
    "small steps in all": (lambda e: e + 0.4 * LATE[:, None], "trend"),
    "turn in time": (lambda e: pd.Series(e[:, 0] + abs(ELAPSED - ELAPSED[200]) / 5, TIMES), "trend"),
    "step in whole units": (lambda e: np.round(20.5 + 0.15 * ar(e[:, 0], 0.9) + 3 * LATE), "trend"),
    "step under dropouts": (
        lambda e: (50 + e[:, 0] + 4 * LATE) * (np.convolve(e[:, 1] > 1.8, [1] * 3, "same") == 0),
        "trend",
    ),
    "spread": (lambda e: e[:, 0] * (1 + 2 * LATE), "spread"),
    "dynamics": (lambda e: np.where(LATE, ar(e[:, 0], 0.6), ar(e[:, 1], -0.6)), "dynamics"),
    "correlation": (lambda e: np.c_[e[:, 0], e[:, 1] + np.where(LATE, 1, -1) * e[:, 0]], "correlation"),
}


@pytest.mark.parametrize("name", CHANGING)
def test_finds_and_names_each_kind_of_change(name):
    (make, aspect), rng = CHANGING[name], np.random.default_rng(0)
    results = [sw.segment(make(rng.normal(size=(N, 30)))) for _ in range(12)]
    hits = [result for result in results if result.changes == pytest.approx([200], abs=15)]
    assert len(hits) >= 9
    assert sum(low <= 200 <= high for result in hits for low, high in result.intervals) >= len(hits) - 2
    assert sum(result.settings["aspects"] == [aspect] for result in hits) >= len(hits) - 3


def test_names_the_channel_and_fits_its_lines():
    x = np.random.default_rng(0).normal(size=(N, 200))
    x[:, 17] = 1e9 + 10 * (x[:, 17] + LATE * (8 + (ROWS - 200) / 50))
    result = sw.segment(x)
    assert (result.method, result.changes, result.channels) == ("trend", [200], [(17,)])
    assert result.segments[1].coefficients[17] - [1e9, 0] == pytest.approx([80, 0.2], rel=0.2)
    assert result.statistic[200] > result.threshold


@pytest.mark.parametrize(("length", "count"), [(100, 10), (333, 9), (5000, 20)])
def test_regimes_that_alternate_are_not_a_season_and_each_is_found_once(length, count):
    x = 10 * (np.arange(length * count) // length % 2) + np.random.default_rng(0).normal(size=length * count)
    assert sw.segment(x).changes == list(range(length, length * count, length))


def test_steps_that_take_a_few_rows():
    rng = np.random.default_rng(0)
    edges = np.cumsum(rng.integers(30, 70, 11))
    levels = 7.0 * (np.searchsorted(edges, np.arange(edges[-1]), side="right") % 2)
    x = np.convolve(levels, np.ones(3) / 3)[1:-2] + ar(rng.normal(size=edges[-1] - 1), 0.5)
    assert sw.segment(x).changes == pytest.approx(edges[:-1], abs=2)


def test_an_erratic_series_gets_its_main_turns_and_says_so():
    rng = np.random.default_rng(0)
    moves = rng.normal(size=600) * np.repeat([0.3, 2, 0.3], 200) + np.repeat([0, 1, -1], 200)
    result = sw.segment(moves.cumsum())
    assert result.changes == pytest.approx([200, 400], abs=50)
    assert "without a test" in result.reason


def test_a_small_step_in_a_short_series_and_no_change_without_it():
    noises = np.random.default_rng(0).normal(size=(200, 100))
    found = [any(abs(c - 50) <= 10 for c in sw.segment(x + (ROWS[:100] >= 50)).changes) for x in noises]
    assert np.mean(found) >= 0.55  # 0.6, less the error of 200 runs
    assert np.mean([bool(sw.segment(x).changes) for x in noises]) <= 0.07


def success_rate(rng, failing):
    """It is exactly 100 most of the night, and when it is not, it is far below."""
    times = pd.date_range("2025-01-06", periods=288 * 14, freq="5min")
    requests = 1 + rng.poisson(300 * np.exp(-(((times.hour + times.minute / 60 - 13) / 3.5) ** 2)))
    failures = rng.binomial(requests, np.repeat(failing, 144 * 14))
    return pd.Series(100 - 100 * failures / requests, times)


def test_a_rate_that_sits_at_100_changes_only_when_its_failures_do():
    rng = np.random.default_rng(0)
    assert sum(bool(sw.segment(success_rate(rng, [0.005, 0.005])).changes) for _ in range(12)) <= 2
    found = [sw.segment(success_rate(rng, [0.005, 0.03])).changes for _ in range(2)]
    assert all(pytest.approx(144 * 14, abs=144) in changes for changes in found)


@pytest.mark.parametrize("channels", [1, 8])
@pytest.mark.parametrize("factor", [5, 49, 1 / 5])
def test_a_glaring_step_is_found_after_a_greater_fall_in_every_channel(channels, factor):
    rng = np.random.default_rng(0)
    usual = np.interp(ROWS, [15, 25], [100, 1]) * np.where(ROWS % 7 > 4, 0.6, 1)
    for _ in range(4):
        drifts = 0.02 * rng.normal(size=(N, channels)).cumsum(axis=0)
        x = usual[:, None] * np.exp(drifts + rng.normal(0, 0.05, (N, channels)))
        x[183:, 0] *= factor
        result = sw.segment(x)
        assert any(abs(r["change"] - 183) <= 1 and 0 in r["channels"] for r in result.records())
        assert result.statistic[183] > result.threshold


def test_best_partition_is_the_best():
    x = np.random.default_rng(3).normal(size=18).cumsum()

    def cost(changes):
        total = 1.0 * len(changes)
        for start, stop in pairwise([0, *changes, 18]):
            line = np.polyfit(range(start, stop), x[start:stop], 1, full=True)[1][0]
            total += min(x[start:stop].var() * (stop - start), line + 0.5)
        return total

    options = [c for k in range(6) for c in combinations(range(3, 16), k) if (np.diff(c) >= 3).all()]
    assert best_partition(x[:, None], np.arange(18.0), 1.0, 0.5, 3) == list(min(options, key=cost))


@pytest.mark.parametrize("x", [[1.0], [1, 2], [5] * 50, list(range(50)), [np.nan] * 30 + [1], [0, 1] * 40])
def test_degenerate_series_have_no_change(x):
    assert sw.segment(x).changes == []


def test_fifteen_rows():
    x = np.array([3, 4, 3, 3, 4, 3, 4, 9, 8, 9, 9, 8, 9, 8, 9])
    assert sw.segment(x).changes == [7]
    regressor = np.random.default_rng(0).normal(size=15)
    result = sw.segment(regressor, x + 4 * regressor)
    assert result.changes == pytest.approx([7], abs=1)
    assert result.regressors == ("intercept", 0)
    assert "too few" in result.reason


@pytest.mark.parametrize(("responses", "method"), [(1, "moseg"), (2, "tbfl")])
def test_with_y_it_chooses_a_regression_and_leaves_out_wild_values(responses, method):
    rng = np.random.default_rng(0)
    x = rng.normal(size=(N, 5))
    y = np.where(LATE, 1, -1)[:, None] * x[:, :responses] + rng.normal(size=(N, responses))
    x[50, 0], y[320, 0] = 1e12, -9999
    result = sw.segment(x, y)
    assert result.method == method
    assert result.changes == pytest.approx([200], abs=5)
    assert "Wild values left out: 2." in result.reason
    assert result.data.values[50, 0] == 1e12
