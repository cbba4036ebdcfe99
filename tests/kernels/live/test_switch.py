"""The switch between the views, beside plain numpy."""

import numpy as np
import pytest
from scipy import stats

import shiftwatch as sw
from shiftwatch.kernels.live import switch
from shiftwatch.kernels.live.memory import ALONE, CORROBORATED, MUTED
from shiftwatch.kernels.live.plain import BLOCK, BURST, NOISE, PLAIN, SHIFT, STEP
from shiftwatch.kernels.live.predictor import SWITCH_LAG
from shiftwatch.kernels.live.tuning import TUNING
from shiftwatch.stream.views.fitting import evidence_of, scores_of
from tests.feeds import NOISES, with_gaps
from tests.kernels.records import Record


def watching(x, **options):
    monitor = sw.Monitor(false_alarm_every=1e9, **options)
    assert monitor.update_many(x) == []
    return monitor


def test_it_follows_the_mean_square_of_the_blocks_sums_but_for_the_newest(rng):
    lag = SWITCH_LAG * BLOCK
    x = with_gaps(rng, rng.normal(size=(2400 + 2 * lag, 2)))
    monitor = watching(x[: 2400 + lag], order=0)
    life = monitor._life
    old = life.block.arrays.channels.copy()
    monitor.update_many(x[2400 + lag :])
    new = life.block.arrays.channels
    assert (new["fit_stop"] == old["fit_stop"]).all()
    blocks = scores_of(life.block, evidence_of(life.block, life.model))[-2 * lag : -lag, :4].reshape(
        -1, BLOCK, 2, 2
    )
    counts = np.isfinite(blocks).sum(axis=1)
    squares = np.nansum(blocks, axis=1) ** 2 / (counts * (1 + counts / old["fitted"]))
    total = old["sums_seen"] * old["sum_variances"].T + squares.clip(0, switch.LARGEST_SQUARE).sum(axis=0)
    assert (new["sums_seen"] == old["sums_seen"] + len(blocks)).all()
    np.testing.assert_allclose(new["sum_variances"].T, total / new["sums_seen"])


def test_a_channel_speaks_alone_only_while_its_scores_behave_and_no_alarm_waits(rng):
    block = watching(rng.normal(size=(300, 7)), order=0)._life.block
    arrays, most = block.arrays, stats.chi2.isf(stats.norm.sf(TUNING.behaves), 50) / 50
    arrays.channels["sums_seen"], arrays.channels["sum_variances"], arrays.inflation[:] = 50, 0.99 * most, 1
    arrays.channels["sum_variances"][[1, 2], [switch.LEVEL, switch.SPREAD]] = 1.01 * most
    arrays.inflation[switch.BLOCK_SCALE, 3] = 1.01 * TUNING.most_inflation
    arrays.channels["wanders"][4], arrays.plain["is_pending"][5], arrays.channels["ready"][6] = 1, 1, 0
    switch.set_voices(block.memory)
    assert arrays.voices.tolist() == [ALONE, *[CORROBORATED] * 4, MUTED, MUTED] * 3
    margins = arrays.plain["margins"][:, BURST, 0]
    assert margins[0] == pytest.approx(block.clock["wide_margin"])
    assert margins[0] >= margins[4] > margins[1]
    assert margins[[1, 2, 3, 5, 6]] == pytest.approx(block.clock["margin"])


@pytest.mark.parametrize(("noise", "voice"), [("normal", ALONE), ("random walk", CORROBORATED)])
def test_white_noise_speaks_alone_and_a_walk_does_not(noise, voice, rng):
    voices = watching(NOISES[noise](rng, (1000, 20)))._life.block.arrays.voices
    assert np.mean(voices == voice) >= 0.9


def test_a_corroborated_statistic_counts_for_no_more_than_the_plain_view_shows_anew(rng):
    view = Record(PLAIN, margins=2.0)
    view.ratios[[BURST, STEP, SHIFT, NOISE]], view.bars[SHIFT] = (0.4, -1.2, 5.0, 0.8), 5.0
    arrays = watching(rng.normal(size=200))._life.block.arrays
    arrays = arrays._replace(plain=[view], tuning=[TUNING], voices=[CORROBORATED, CORROBORATED, MUTED])
    found = [switch.ceiling_of(arrays, kind, kind) for kind in (switch.LEVEL, switch.SPREAD, switch.DYNAMICS)]
    assert found == pytest.approx(np.array([1.2, 0.8, 0]) / 2 / TUNING.corroboration)
