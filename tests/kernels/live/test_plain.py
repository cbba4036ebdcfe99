"""The plain view's distances and records, beside the same from whole series."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from shiftwatch.kernels.live import plain
from shiftwatch.kernels.live.plain import BLOCK, BURST, NOISE, PLAIN, SHIFT, SPIKE, STEP
from shiftwatch.kernels.live.tuning import TUNING
from tests.feeds import HABITS
from tests.kernels.records import Record

MATURE = 448  # values, from which no lag is shortened
MARGIN = 2.0


def fresh():
    return Record(PLAIN, unit=1.0, size=1.0, smallest_step=np.inf, margins=MARGIN)


def shown(values, view=None, tuning=TUNING, size=1.0):
    """The view, and at each value its inverse records, ratios, excess and the rows of a spike that ends."""
    view, seen = view or fresh(), []
    for value in values:
        inverses = view.inverse_records.copy()
        plain.add_value(view, value, size, tuning, True)
        seen.append((inverses, view.ratios.copy(), view.excess, view.spike_rows))
    inverses, ratios, excess, spikes = map(np.array, zip(*seen, strict=True))
    return view, inverses, ratios, excess, spikes


def median_of_three(series, lag):
    return pd.concat([series.shift(k * lag) for k in range(3)], axis=1).median(axis=1, skipna=False)


def distances(x):
    """Values x scales, where NOISE is not yet a share; and the usual step that it is a share of."""
    of_12 = median_of_three(pd.Series(np.median(x.reshape(-1, 4), axis=1)), 1)
    of_108 = median_of_three(of_36 := median_of_three(of_12, 3), 9)
    steps = pd.Series(np.abs(np.diff(x, prepend=x[0])))
    sizes = pd.Series(steps.rolling(6).quantile(0.5, "higher").to_numpy()[3::4]).rolling(8).mean()
    usual = median_of_three(sizes, 16).shift(8)
    usual = (usual + usual.shift(8)) / 2

    def by_value(series, delay=3):
        return np.r_[[np.nan] * delay, series.to_numpy().repeat(4)][: len(x)]

    reference, last = by_value(of_12, 4), pd.Series(x).rolling(3)
    burst = np.maximum(last.min() - reference, 0) + np.minimum(last.max() - reference, 0)
    slow = of_12 - of_108.shift(3), of_36 - median_of_three(of_108, 27).shift(9), sizes - usual
    return np.column_stack([x - reference, burst, *map(by_value, slow)]), by_value(usual)


@pytest.mark.parametrize("habit", ["normal", "skewed", "random walk", "on and off"])
def test_each_ratio_is_its_distance_over_the_record_for_that_side(habit, rng):
    x = HABITS[habit](rng, (832, 1))[:, 0]
    _, inverses, ratios, excess, _ = shown(x, tuning=replace(TUNING, spiky_floor=0.0))
    expected, usual = distances(x)
    expected[:, NOISE] /= usual
    expected *= np.where(expected < 0, inverses[..., 1], inverses[..., 0])
    looks = slice(MATURE + 3, None, 4)
    np.testing.assert_allclose(ratios[MATURE:, :STEP], expected[MATURE:, :STEP], atol=1e-9)
    np.testing.assert_allclose(ratios[looks], expected[looks], atol=1e-9)
    np.testing.assert_allclose(excess[MATURE:], np.abs(ratios[MATURE:, BURST:]).max(axis=1) / MARGIN)


@pytest.mark.parametrize("outage", [0, 1000])
@pytest.mark.parametrize("blocks", [10, 70])
def test_a_record_is_a_high_point_of_the_blocks_peaks_and_one_outage_is_none(blocks, outage, rng):
    x = np.exp(rng.normal(size=blocks * BLOCK))
    x[100:104] -= outage
    found = distances(x)[0][:, :STEP]
    found[:12] = 0
    peaks = np.stack([found, -found], axis=-1).reshape(blocks, BLOCK, STEP, 2).max(axis=1).clip(0)
    high = np.quantile(peaks, 1 - TUNING.record_point, axis=0)
    records = np.minimum(high, TUNING.record_cap * np.sort(peaks, axis=0)[-3])
    records = np.maximum(records, TUNING.other_side * records.max(axis=1, keepdims=True))
    records *= 1 + TUNING.young_record * plain.YOUTH[:STEP, None] / blocks
    view = shown(x, tuning=replace(TUNING, noise_floor=0.0))[0]
    np.testing.assert_allclose(1 / view.inverse_records[:STEP], records)


def test_a_record_is_no_less_than_the_present_noise_or_a_sensors_unit_makes_usual(rng):
    swinging = shown(np.tile([0.0, 1.0], 200))[0]
    least = TUNING.noise_floor * plain.WHITE_RECORDS[BURST]
    assert 1 / swinging.inverse_records[BURST] == pytest.approx([least, least])
    flickering = shown(0.25 * (np.arange(400) % 50 == 0))[0]
    assert (1 / flickering.inverse_records[[BURST, STEP, SHIFT]] >= 0.999 * TUNING.unit_floor * 0.25).all()


def test_a_record_forgets_a_wilder_past(rng):
    tuning, x = replace(TUNING, record_blocks=40.0), rng.normal(size=160 * BLOCK)
    calm = shown(x[-40 * BLOCK :], tuning=tuning)[0].inverse_records[BURST]
    x[: 20 * BLOCK] *= 10
    assert shown(x, tuning=tuning)[0].inverse_records[BURST] == pytest.approx(calm, rel=0.35)


@pytest.mark.parametrize("length", [1, 2, 3])
def test_far_values_are_a_spike_until_the_third_which_crosses(length, rng):
    x = rng.normal(size=520)
    x[500 : 500 + length] += 50
    *_, excess, spikes = shown(x)
    assert {row: spikes[row] for row in np.flatnonzero(spikes)} == (
        {500 + length: length} if length < 3 else {}
    )
    assert np.flatnonzero(excess >= 1)[:1].tolist() == ([] if length < 3 else [502])


def test_what_has_been_told_crosses_again_only_by_a_margin_more(rng):
    def after_a_told_step(further):
        view = shown(np.r_[noise, [20.0] * 3])[0]
        assert view.excess > 1
        plain.raise_bars(view)
        view.is_pending, record = 1, 1 / view.inverse_records[BURST, 0]
        return shown([20 + further * record] * 3, view)[3].max()

    noise = rng.normal(size=481)
    assert after_a_told_step(0.5 * MARGIN) < 1 < after_a_told_step(1.5 * MARGIN)


def test_a_cycles_size_widens_the_limits_of_its_values(rng):
    x = rng.normal(size=500)
    narrow, wide = (shown([9.0] * 3, shown(x)[0], size=size)[2][-1, [SPIKE, BURST]] for size in (1.0, 4.0))
    assert wide == pytest.approx(narrow / 4)
