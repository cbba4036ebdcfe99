"""A fit of some channels leaves the others' state as a replay of their rows would give it."""

import numpy as np
import pytest

import shiftwatch as sw
from shiftwatch.kernels.blocks import _sliced_views
from shiftwatch.kernels.live.laws import standardise
from shiftwatch.kernels.live.memory import ELEMENTS, ENTRY, Arrays
from shiftwatch.stream.views.fitting import evidence_of, scores_of
from tests.feeds import autoregressive


@pytest.fixture
def changed(rng):
    """Channel 1 has changed, and has been fitted several times since."""
    x = autoregressive(rng.normal(size=(1000, 3)), 0.4)
    x[700:, 1] += 30
    x[rng.random(x.shape) < 0.02] = np.nan
    monitor = sw.Monitor(false_alarm_every=1e9)
    assert [event.channels for event in monitor.update_many(x)] == [(1,), (1,)]
    return monitor._life


def scores_of_all(life):
    return scores_of(life.block, evidence_of(life.block, life.model))


def test_only_the_channel_that_changed_is_fitted_again(changed):
    assert (changed.block.arrays.channels["fit_stop"] > 700).tolist() == [False, True, False]


def test_kept_cells_give_the_scores_of_the_values(changed):
    kept = scores_of_all(changed)
    changed.block.arrays.channels["needs_fit"] = 1
    np.testing.assert_array_equal(kept, scores_of_all(changed))


def test_all_sums_are_those_of_their_regime(changed):
    """Of level and spread. While the alarm waited, the cap on one row's dynamics took in the others' too."""
    scores, arrays = scores_of_all(changed)[:, :6], changed.block.arrays
    sums = np.stack([np.nancumsum(scores, axis=0), np.cumsum(scores == scores, axis=0)], axis=-1)
    np.testing.assert_allclose(arrays.totals[:6], sums[-1], atol=1e-9)
    for marks, step in zip(arrays.marks, arrays.windows // 4, strict=True):
        for turn in range(1000 // step - 3, 1000 // step + 1):
            np.testing.assert_allclose(marks[turn % 4, :3], sums[turn * step - 1, :3], atol=1e-9)


def test_standardised_scores_give_correlations(rng):
    scores, units = rng.normal(size=(50, 6)), np.empty((50, 4))
    scores[:, 3], scores[:, 4], scores[7, 1:5], scores[9, 1] = 2.0, np.nan, np.nan, np.nan
    *counts, variance = standardise(scores, 1, units)
    centred = np.nan_to_num(scores[:, 1:3] - np.nanmean(scores[:, 1:3], axis=0))
    np.testing.assert_allclose(units, np.pad(centred / np.linalg.norm(centred, axis=0), ((0, 0), (0, 2))))
    assert counts == [3, 2, 49]
    assert variance == pytest.approx(np.delete((units**2).sum(axis=1), 7).var())


def test_the_fallback_finds_the_same_arrays(changed):
    block = changed.block
    found = _sliced_views(Arrays, list(ELEMENTS.values()), ENTRY)(block.memory)
    assert [(a.shape, a.dtype, a.tobytes()) for a in found] == [
        (a.shape, a.dtype, a.tobytes()) for a in block.arrays
    ]
