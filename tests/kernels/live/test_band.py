"""The band of usual values, beside plain numpy."""

import numpy as np
import pandas as pd

import shiftwatch as sw
from shiftwatch.kernels.live.band import CLIP, DEVIATION, FOLLOWED, MEMORY, fill_band
from tests.feeds import HABITS, with_gaps


def band_of(x, cuts=(), **options):
    monitor, followed, parts = (
        sw.Monitor(period="none", views="plain", **options),
        np.zeros((1, FOLLOWED)),
        [],
    )
    assert monitor.update_many(x) == []
    for rows in np.split(np.arange(len(x)), cuts):
        parts.append(np.empty((2, len(rows), 1)))
        fill_band(monitor._life.block.memory, int(rows[0]), followed, parts[-1])
    return np.concatenate(parts, axis=1)[..., 0]


def running_mean(values):
    """Of all the values at first, and then with a fading memory."""
    young = np.cumsum(values[:MEMORY]) / np.arange(1, MEMORY + 1)
    later = pd.Series([young[-1], *values[MEMORY:]]).ewm(alpha=1 / MEMORY, adjust=False).mean()
    return np.r_[young, later[1:]]


def test_the_band_is_the_running_mean_and_miss_of_the_values_before(rng):
    x = with_gaps(rng, 50 + rng.permutation(np.linspace(-1, 1, 400)) / 10 + (-1) ** np.arange(400))
    values = x[x == x]
    level = running_mean(values)
    misses = np.abs(values - np.r_[values[0], level[:-1]])
    assert (misses[8:] < CLIP * running_mean(misses)[7:-1]).all()
    usual, deviation = band_of(x, (1, 77, 300))[:, x == x]
    assert np.isnan([usual[:2], deviation[:2]]).all()
    np.testing.assert_allclose(usual[8:], level[7:-1])
    np.testing.assert_allclose(deviation[8:], DEVIATION * running_mean(misses)[7:-1])


def test_a_spike_hardly_moves_it(rng):
    x = rng.normal(size=400)
    spiked = band_of(x + 1e6 * (np.arange(400) == 300))
    np.testing.assert_allclose(spiked[:, 302:], band_of(x)[:, 302:], atol=2 * CLIP / MEMORY)


def test_a_prices_usual_value_is_its_last_and_its_deviation_is_in_proportion(rng):
    x = HABITS["trend"](rng, (400, 1))[:, 0] / 100 + 0.02 * np.arange(400)
    usual, deviation = band_of(np.exp(x), kinds="price")[:, 200:]
    np.testing.assert_allclose(usual, np.exp(x[199:-1]))
    np.testing.assert_allclose(deviation / usual, DEVIATION * np.abs(np.diff(x)).mean(), rtol=0.2)
