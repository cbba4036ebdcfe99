"""The variances of the moving sums, beside plain numpy."""

import numpy as np
import pytest

import shiftwatch as sw
from shiftwatch.kernels.live.variances import (
    CLUSTERED_DOUBT,
    FAR_TAIL,
    MISSED_DEPENDENCE,
    NEAR_TAIL,
    RESTLESS_DOUBT,
    SHORT,
    set_variances,
)
from tests.feeds import model_feed


def variance_and_doubt(channels, kind, lengths, measured, lasting, threshold):
    fitted = np.maximum(channels["fitted"], 1.0)
    tied = np.where(kind == 1, channels["table_variance"][:, 1], channels["table_variance"][:, 0])
    variance = np.minimum(np.sqrt(tied) + 2 * (1 - tied) / np.sqrt(lengths), 1.0) ** 2
    variance = np.maximum(variance, measured * (1 - fitted**-0.5))
    room = (kind < 3) * (channels["slope"] != 0) * np.where(channels["settling"], 1, 3)
    doubt = 0.5 / fitted + RESTLESS_DOUBT * channels["restless"] + CLUSTERED_DOUBT * channels["clustered"]
    understated = np.minimum((threshold / NEAR_TAIL) ** 3, FAR_TAIL) * (1 + (SHORT / fitted) ** 2)
    weights, filtered = 1 / (1 / channels["doubt"] + 3 * fitted / lengths), channels["filtered"] != 0
    doubt = doubt + (kind == 0) * np.where(filtered, understated, 1) * weights
    doubt += (kind == 2) * filtered * (understated * weights + MISSED_DEPENDENCE)
    doubt += (kind >= 2) * np.minimum(0.15 * lasting / lengths, 0.1)
    return variance * (1 + room * lengths * (fitted + lengths) / fitted**2), doubt


@pytest.mark.parametrize("model", ["auto", "var", "factor"])
def test_variances_and_dense_means_equal_numpy(model, rng):
    monitor = sw.Monitor(model, windows=(4, 12, 16, 100, 512))
    monitor.update_many(*model_feed(model, rng, 300))
    engine = monitor._detector.engine
    arrays, layout, d = engine.arrays, engine.layout, engine.layout.components
    for field in ("restless", "doubt", "table_variance"):
        arrays.channels[field] = rng.random(arrays.channels[field].shape)
    for field in ("slope", "settling", "filtered", "clustered"):
        arrays.channels[field] = rng.integers(2, size=layout.residuals)
    counts, measured, third = moments = np.array(
        [rng.choice([0, 40, 900], d), rng.uniform(0.2, 2, d), rng.normal(size=d)]
    )
    inflation, lasting, slowest = rng.uniform(1, 3, (9, d)), rng.uniform(1, 9, d), 20.0

    set_variances(engine.memory, moments, inflation, lasting, slowest)

    lengths, kind = arrays.windows[:, None].astype(float), np.arange(d) // layout.residuals
    limits = np.ones((len(lengths), d))
    for f, (first, stop, shortest, _) in enumerate(arrays.families):
        limits[shortest:, first:stop] = 1 / arrays.limits[shortest:, f, :1]
    channels = arrays.channels[layout.owners]
    variance, doubt = variance_and_doubt(channels, kind, lengths, measured, lasting, limits)
    variance *= inflation[np.ceil(np.log2(arrays.windows)).astype(int) - 1]
    doubt += np.where(kind == 1, 0.5, 1) * np.minimum(slowest - 1, lengths) / np.maximum(counts, 1)
    skew = (kind >= 2) * np.abs(third) / np.maximum(measured, 1) ** 1.5
    for f, (first, stop, shortest, _) in enumerate(arrays.families):
        part, threshold = np.s_[shortest:, first:stop], 1 / arrays.limits[shortest:, f, :1]
        tails = 1 + threshold * doubt[part]
        tails *= (1 + skew[first:stop] * np.sqrt(threshold / lengths[shortest:]) / 6) ** 2
        np.testing.assert_allclose(arrays.variances[part], variance[part] * tails)
        assert (arrays.variances[:shortest, first:stop] == arrays.variances[shortest, first:stop]).all()
        means = np.minimum((1 + 4 * doubt[part]) / tails, 1) @ (counts[first:stop] > 0)
        np.testing.assert_allclose(arrays.limits[shortest:, f, 1], means)
