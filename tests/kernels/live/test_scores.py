"""The monitor's kernels beside plain numpy, on the state of a real monitor."""

import numpy as np
import pytest
from scipy import signal, stats

import shiftwatch as sw
from shiftwatch.kernels.live import dependence, predictor, ranks, samples, skew
from shiftwatch.kernels.live.predictor import CELLS, CHANNEL
from shiftwatch.kernels.live.sums import FEWEST_BEFORE, LEAST_TAIL, SPREAD_SKEW
from shiftwatch.kernels.live.switch import SPREAD
from shiftwatch.kernels.live.tuning import TUNING
from shiftwatch.stream.views.fitting import evidence_of, scores_of
from tests.feeds import autoregressive, model_feed
from tests.kernels.records import Record


def size_score(quantiles):
    return (np.abs(stats.norm.ppf(quantiles)) - stats.halfnorm.mean()) / stats.halfnorm.std()


def fitted(x, y=None, **options):
    monitor = sw.Monitor(false_alarm_every=1e12, views="model", **options)
    assert monitor.update_many(x, y) == []
    return monitor._life


def scores_of_all(life):
    return scores_of(life.block, evidence_of(life.block, life.model))


@pytest.mark.parametrize("model", ["auto", "var", "sparse-regression", "factor", "graph"])
def test_live_statistics_equal_their_batch_values(model, rng):
    x, y = model_feed(model, rng, 768)
    x[rng.random(x.shape) < 0.02] = np.nan
    life = fitted(x, y, model=model)
    arrays, scores = life.block.arrays, scores_of_all(life)
    assert arrays.ratios.all()
    for w, length in enumerate(arrays.windows):
        before, inside = scores[:-length], scores[-length:]
        m, g = (~np.isnan(before)).sum(axis=0), (~np.isnan(inside)).sum(axis=0)
        shift = np.nansum(inside, axis=0) / np.maximum(g, 1) - np.nanmean(before, axis=0)
        statistic = shift**2 * m * g**2 / (m + g) / np.maximum(arrays.variances[w] * g, TUNING.least_variance)
        statistic[m < np.maximum(FEWEST_BEFORE, g / 2)] = 0
        ratios = [0.0]
        for f, (first, stop, shortest, kind) in enumerate(arrays.families):
            tails = np.maximum(1 + (kind == SPREAD) * SPREAD_SKEW / 3 * shift, LEAST_TAIL)
            members = (statistic / tails)[first:stop]
            sparse, mean, dense = arrays.limits[w, f]
            if w >= shortest:
                ratios += [members.max() * sparse, (members.sum() - mean) * dense]
        assert arrays.ratios[w] == pytest.approx(max(ratios), rel=1e-8, abs=1e-12)


def test_scores_are_the_normal_scores_of_ranks(rng):
    x = rng.gamma(8, size=(800, 1))
    life = fitted(x, order=0)
    level, spread, dynamics = scores_of_all(life).T
    known = np.sort(x[: life.block.arrays.channels["fit_stop"][0], 0])
    quantile = (np.searchsorted(known, x[:, 0]) + 0.5) / (len(known) + 1)
    assert np.abs(level - stats.norm.ppf(quantile)).mean() < 0.05
    assert np.abs(spread - size_score(quantile)).mean() < 0.08
    np.testing.assert_allclose(dynamics[1:], level[1:] * level[:-1].clip(-1, 1) * predictor.CLIPPED_GAIN)


def test_mean_scores_are_integrals():
    for low, high in [(0.01, 0.02), (0.3, 0.8), (0.9, 1.0), (0.0, 1.0)]:
        quantiles = low + (high - low) * (np.arange(200_000) + 0.5) / 200_000
        expected = stats.norm.ppf(quantiles).mean(), size_score(quantiles).mean()
        assert ranks.mean_scores(low, high) == pytest.approx(expected, abs=2e-3)


def test_cells_rise_with_the_residual_and_stay_in_the_table():
    cells = [predictor.cell_of(residual, 1.0) for residual in [-1e300, *np.linspace(-99, 99, 20_001), 1e300]]
    assert cells == sorted(cells)
    assert set(cells) == set(range(CELLS))


def test_a_fixed_order_is_fitted_by_least_squares(rng):
    x = 50 + signal.lfilter([1], [1, -0.5, 0.3], rng.normal(size=800))
    life = fitted(x, order=2)
    used = x[: life.block.arrays.channels["fit_stop"][0]]
    design = np.column_stack([used[3:-1], used[2:-2], np.ones(len(used) - 4)])
    expected = np.linalg.lstsq(design, used[4:])[0][:2]
    np.testing.assert_allclose(life.block.arrays.channels["weights"][0], [*expected, 0, 0, 0, 0], atol=1e-9)


def test_the_predictor_that_is_chosen_suits_the_series(rng):
    z = rng.normal(size=(800, 120))
    x = np.hstack([z[:, :30], autoregressive(z[:, 30:60], 0.6), z[:, 60:90].cumsum(0), z[:, 90:]])
    x[:, 90:] += 0.05 * np.arange(800)[:, None]
    x[77] = 1e6  # one spike must not hide any of them
    white, short, walk, trend = np.split(fitted(x).block.arrays.channels, 4)
    assert (white["filtered"] == 0).mean() >= 0.85
    assert np.median(short["weights"], axis=0) == pytest.approx([0.6, 0, 0, 0, 0, 0], abs=0.03)
    assert np.isclose(walk["weights"].sum(axis=1), 1).mean() >= 0.9
    assert np.median(trend["slope"]) == pytest.approx(0.05, rel=0.02)


def test_autocorrelations_are_those_of_neighbouring_sums(rng):
    scores = autoregressive(rng.normal(size=(1001, 3)), 0.5)
    scores[rng.random(scores.shape) < 0.05] = np.nan
    autocorrelations, moments = np.empty((4, 3)), np.empty((3, 3))
    for j in range(3):
        dependence.measure(scores, j, np.empty(1001), autocorrelations, moments)
    centred, count = scores - np.nanmean(scores, axis=0), (~np.isnan(scores)).sum(axis=0)
    np.testing.assert_allclose(moments, [count, np.nanmean(centred**2, 0), np.nanmean(centred**3, 0)])
    for scale, autocorrelation in enumerate(autocorrelations):
        sums = np.nansum(centred[1001 % 2**scale :].reshape(-1, 2**scale, 3), axis=1)
        np.testing.assert_allclose(
            autocorrelation, (sums[1:] * sums[:-1]).sum(0) / (sums**2).sum(0) + 2**scale / count
        )


@pytest.mark.parametrize(("weight", "least", "most"), [(0.0, 1.0, 1.1), (0.6, 3.0, 6.0)])
def test_inflation_estimates_the_long_run_variance(weight, least, most, rng):
    autocorrelations, moments, factors = np.full((8, 40), 1000.0), np.empty((3, 40)), np.empty((7, 40))
    scores = autoregressive(rng.normal(size=(1000, 40)), weight)
    for j in range(40):
        dependence.measure(scores, j, np.empty(1000), autocorrelations[:-1], moments)
        dependence.inflate(autocorrelations, j, factors, TUNING)
    assert least <= np.median(factors[5]) <= most  # (1 + weight) / (1 - weight)


def test_robust_summaries(rng):
    x = rng.normal(size=31)
    assert samples.dot(x, x, 30) == pytest.approx(x[:30] @ x[:30])
    assert samples.median_of_sample(x) == np.median(x)
    assert samples.small_and_typical(np.append(x, np.zeros(99))) == (np.abs(x).min(), np.median(np.abs(x)))
    x[20:] += 500
    spiked, clean = x + 99 * np.isin(np.arange(31), [0, 9, 10, 30]), np.empty(31)
    samples.remove_spikes(spiked, clean, 10)
    assert np.flatnonzero(clean != spiked).tolist() == [0, 9, 10, 30]
    np.testing.assert_allclose(clean, x, atol=6)


def test_errors_are_those_of_the_linear_filter_and_a_spike_leaves_no_echo(rng):
    x = autoregressive(rng.normal(size=60), 0.6)
    channel = Record(CHANNEL, weights=[0.6, -0.2, 0, 0.1, 0, 0], offset=0.5, fence=20.0)
    expected = signal.lfilter([1, -0.6, 0.2, 0, -0.1], [1], x) - 0.5
    x[50] += 1000
    errors = np.array([predictor.innovation(channel, value, row) for row, value in enumerate(x)])
    np.testing.assert_allclose(errors[:51], np.r_[[np.nan] * 4, expected[4:50], expected[50] + 1000])
    assert np.abs(errors[51:]).max() < 5


def test_a_shifted_lognormal_is_made_normal(rng):
    normal = stats.norm.ppf((np.arange(skew.SKEW_SAMPLE) + 0.5) / skew.SKEW_SAMPLE)
    normal = rng.permutation(normal)
    values = 100 + 3 * np.exp(normal)
    assert skew.knee_of(normal, False, TUNING.skewed) == 0
    assert skew.knee_of(-values, False, TUNING.skewed) == pytest.approx(-3)
    channel = Record(CHANNEL, base=103.0, knee=skew.knee_of(values, False, TUNING.skewed))
    curved = np.exp(normal) > 1 - skew.STEEPEST
    np.testing.assert_allclose(
        [skew.unskewed(channel, x) for x in values[curved]], 3 * normal[curved], atol=1e-9
    )
