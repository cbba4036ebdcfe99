import numpy as np

from shiftwatch.kernels.periods import clip_and_centre, fall_from_peak


def test_values_are_clipped_and_centred_and_gaps_are_zero(rng):
    series, centred = np.where(rng.random(200) < 0.1, np.nan, rng.standard_cauchy(200)), np.empty(200)
    clip_and_centre(series, 0.02, centred)
    low, middle, high = np.nanquantile(series, [0.02, 0.5, 0.98], method="lower")
    np.testing.assert_allclose(centred, np.nan_to_num((series.clip(low, high) - middle) / (high - low)))
    for flat in (3.0, np.nan):
        clip_and_centre(np.full(200, flat), 0.02, centred)
        assert not centred.any()


def test_falls_pass_over_lags_with_few_pairs(rng):
    pairs, differences = rng.integers(1, 20, 50).astype(float), rng.uniform(1, 9, 50)
    pairs[0] = 20
    means = np.where(pairs > 5, differences / pairs, 0)
    fall_from_peak(pairs, differences, 5.0)
    np.testing.assert_allclose(differences, np.where(pairs > 5, 1 - means / np.maximum.accumulate(means), 0))
