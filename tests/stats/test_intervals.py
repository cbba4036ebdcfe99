import numpy as np
import pytest

from shiftwatch.stats.intervals import argmax_quantile, brownian_margin, change_interval, walk_margin


def misses(rng, drift, deviation, runs=6000, steps=250):
    """How far the peak of a two-sided walk lies from 0."""
    heights = np.cumsum(rng.normal(-drift, deviation, (runs, 2, steps)), axis=2).max(axis=1)
    return np.hstack([np.zeros((runs, 1)), heights]).argmax(axis=1)


def test_quantiles_are_those_of_yao():
    assert [argmax_quantile(level) for level in (0.9, 0.95, 0.99)] == pytest.approx(
        [7.69, 11.03, 19.77], abs=0.01
    )


@pytest.mark.parametrize("drift", [0.6, 0.9, 2.0, 4.0, 7.0])
def test_margins_cover_a_simulated_walk(drift):
    distances = misses(np.random.default_rng(0), drift, 3.0)
    for confidence in (0.8, 0.95):
        margin = walk_margin(drift, 9.0, confidence)
        assert np.mean(distances <= margin) > confidence - 0.015
        assert np.mean(distances <= margin - 1) < confidence + 0.015
    assert np.mean(distances <= change_interval(0, drift, 9.0, -999, 999)[1]) > 0.935


def test_the_two_margins_meet_for_a_small_jump():
    assert walk_margin(0.26, 1.0) == pytest.approx(brownian_margin(0.26, 1.0), abs=1)


def test_extremes():
    assert change_interval(50, 1e6, 4e6, 1, 99) == (50, 50)
    assert change_interval(50, 1.0, 4.0, 45, 99) == (45, 62)
    for drift, variance in ((0.0, 1.0), (-1.0, 1.0), (1.0, np.nan), (1e-9, 1.0)):
        assert change_interval(50, drift, variance, 1, 99) == (1, 99)
    assert walk_margin(1.0, 0.0) == 0
    assert walk_margin(0.0, 0.0) == np.inf
