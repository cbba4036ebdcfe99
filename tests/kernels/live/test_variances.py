"""The variances of the moving sums, beside plain numpy."""

import numpy as np
import pytest

import shiftwatch as sw
from shiftwatch.kernels.live.tuning import TUNING
from shiftwatch.kernels.live.variances import FAR_TAIL, set_variances
from tests.feeds import model_feed


def variance_and_error(channels, kind, lengths, measured, memories, threshold):
    fitted = np.maximum(channels["fitted"], 1.0)
    tied = np.where(kind == 1, channels["table_variance"][:, 1], channels["table_variance"][:, 0])
    variance = np.minimum(np.sqrt(tied) + 2 * (1 - tied) / np.sqrt(lengths), 1.0) ** 2
    variance = np.maximum(variance, measured * (1 - fitted**-0.5))
    room = (kind < 3) * (channels["slope"] != 0) * 3
    error = 0.5 / fitted + TUNING.volatility_error * channels["clustered"]
    understated = np.minimum((threshold / TUNING.near_tail) ** 3, FAR_TAIL) * (
        1 + (TUNING.young_predictor / fitted) ** 2
    )
    weights, filtered = 1 / (1 / channels["gain_variance"] + 3 * fitted / lengths), channels["filtered"] != 0
    error = error + (kind == 0) * np.where(filtered, understated, 1) * weights
    error += (kind == 2) * filtered * (understated * weights + TUNING.missed_dependence)
    error += (kind >= 2) * np.minimum(0.15 * memories / lengths, 0.1)
    return variance * (1 + room * lengths * (fitted + lengths) / fitted**2), error


@pytest.mark.parametrize("model", ["auto", "var", "factor"])
def test_variances_and_dense_means_equal_numpy(model, rng):
    monitor = sw.Monitor(model, windows=(4, 12, 16, 100, 512))
    monitor.update_many(*model_feed(model, rng, 300))
    block = monitor._life.block
    arrays, layout, d = block.arrays, block.layout, block.layout.components
    for field in ("gain_variance", "table_variance"):
        arrays.channels[field] = rng.random(arrays.channels[field].shape)
    for field in ("slope", "filtered", "clustered"):
        arrays.channels[field] = rng.integers(2, size=layout.residuals)
    counts, measured, third = moments = np.array(
        [rng.choice([0, 40, 900], d), rng.uniform(0.2, 2, d), rng.normal(size=d)]
    )
    inflation, memories, slowest = rng.uniform(1, 3, (9, d)), rng.uniform(1, 9, d), 20.0

    arrays.moments[:], arrays.inflation[:] = moments, inflation
    set_variances(block.memory, memories, slowest)

    lengths, kind = arrays.windows[:, None].astype(float), np.arange(d) // layout.residuals
    limits = np.ones((len(lengths), d))
    for f, (first, stop, shortest, _) in enumerate(arrays.families):
        limits[shortest:, first:stop] = 1 / arrays.limits[shortest:, f, :1]
    channels = arrays.channels[layout.owners]
    variance, error = variance_and_error(channels, kind, lengths, measured, memories, limits)
    variance *= inflation[np.ceil(np.log2(arrays.windows)).astype(int) - 1]
    error += np.where(kind == 1, 0.5, 1) * np.minimum(slowest - 1, lengths) / np.maximum(counts, 1)
    skew = (kind >= 2) * np.abs(third) / np.maximum(measured, 1) ** 1.5
    for f, (first, stop, shortest, _) in enumerate(arrays.families):
        part, threshold = np.s_[shortest:, first:stop], 1 / arrays.limits[shortest:, f, :1]
        tails = 1 + threshold * error[part]
        tails *= (1 + skew[first:stop] * np.sqrt(threshold / lengths[shortest:]) / 6) ** 2
        np.testing.assert_allclose(arrays.variances[part], variance[part] * tails)
        assert (arrays.variances[:shortest, first:stop] == arrays.variances[shortest, first:stop]).all()
        means = np.minimum((1 + 4 * error[part]) / tails, 1) @ (counts[first:stop] > 0)
        np.testing.assert_allclose(arrays.limits[shortest:, f, 1], means)
