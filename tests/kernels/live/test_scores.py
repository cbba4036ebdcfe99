"""The monitor's kernels beside plain numpy, on the state of a real monitor."""

import numpy as np
import pytest
from scipy import signal, stats

import shiftwatch as sw
from shiftwatch.kernels.live import channel, dependence, ranks, samples
from shiftwatch.kernels.live.bank import FEWEST_BEFORE, LEAST_TAIL, LEAST_VARIANCE, SPREAD_SKEW
from shiftwatch.kernels.live.memory import CELLS
from shiftwatch.kernels.live.record import DAMPING
from tests.feeds import autoregressive, model_feed


def size_score(quantiles):
    return (np.abs(stats.norm.ppf(quantiles)) - stats.halfnorm.mean()) / stats.halfnorm.std()


def fitted(x, y=None, **options):
    monitor = sw.Monitor(false_alarm_every=1e12, **options)
    assert monitor.update_many(x, y) == []
    return monitor._detector


@pytest.mark.parametrize("model", ["auto", "var", "sparse-regression", "factor", "graph"])
def test_live_statistics_equal_their_batch_values(model, rng):
    x, y = model_feed(model, rng, 768)
    x[rng.random(x.shape) < 0.02] = np.nan
    detector = fitted(x[:767], None if y is None else y[:767], model=model)
    engine, arrays = detector.engine, detector.engine.arrays
    records = arrays.records.copy()  # the next row closes their blocks
    detector.feed(x[767:] if y is None else np.append(x[767], y[767])[None], None, np.empty(1))
    scores = engine.score(*detector.model.replay(engine.kept(0), detector.fit_stop), 0)
    for w, length in enumerate(arrays.windows):
        before, inside = scores[:-length], scores[-length:]
        m, g = (~np.isnan(before)).sum(axis=0), (~np.isnan(inside)).sum(axis=0)
        shift = np.nansum(inside, axis=0) / np.maximum(g, 1) - np.nanmean(before, axis=0)
        statistic = shift**2 * m * g**2 / (m + g) / np.maximum(arrays.variances[w] * g, LEAST_VARIANCE)
        statistic[m < np.maximum(FEWEST_BEFORE, g / 2)] = 0
        ratios, dampings = [0.0], records[w, :, DAMPING]
        for f, (first, stop, shortest, is_spread) in enumerate(arrays.families):
            tails = np.maximum(1 + is_spread * SPREAD_SKEW / 3 * shift, LEAST_TAIL)
            members = (statistic / tails * dampings[: len(shift)])[first:stop]
            sparse, mean, dense = arrays.limits[w, f]
            if w >= shortest:
                ratios += [members.max() * sparse, (members.sum() - mean) * dense * dampings[len(shift) + f]]
        assert arrays.ratios[w] == pytest.approx(max(ratios), rel=1e-8, abs=1e-12)


def test_scores_are_the_normal_scores_of_ranks(rng):
    x = rng.gamma(8, size=(800, 1))
    detector = fitted(x, order=0)
    level, spread, dynamics = detector.engine.score(x, x, 0).T
    known = np.sort(x[: detector.fit_stop, 0])
    quantile = (np.searchsorted(known, x[:, 0]) + 0.5) / (len(known) + 1)
    assert np.abs(level - stats.norm.ppf(quantile)).mean() < 0.05
    assert np.abs(spread - size_score(quantile)).mean() < 0.08
    np.testing.assert_allclose(dynamics[1:], level[1:] * level[:-1].clip(-1, 1) * channel.LEAN_GAIN)


def test_mean_scores_are_integrals():
    for low, high in [(0.01, 0.02), (0.3, 0.8), (0.9, 1.0), (0.0, 1.0)]:
        quantiles = low + (high - low) * (np.arange(200_000) + 0.5) / 200_000
        expected = stats.norm.ppf(quantiles).mean(), size_score(quantiles).mean()
        assert ranks.mean_scores(low, high) == pytest.approx(expected, abs=2e-3)


def test_cells_rise_with_the_residual_and_stay_in_the_table():
    cells = [channel.cell_of(residual, 1.0) for residual in [-1e300, *np.linspace(-99, 99, 20_001), 1e300]]
    assert cells == sorted(cells)
    assert set(cells) == set(range(CELLS))


def test_a_fixed_order_is_fitted_by_least_squares(rng):
    x = 50 + signal.lfilter([1], [1, -0.5, 0.3], rng.normal(size=800))
    detector = fitted(x, order=2)
    used = x[: detector.fit_stop]
    design = np.column_stack([used[3:-1], used[2:-2], np.ones(len(used) - 4)])
    expected = np.linalg.lstsq(design, used[4:])[0][:2]
    np.testing.assert_allclose(
        detector.engine.arrays.channels["weights"][0], [*expected, 0, 0, 0, 0], atol=1e-9
    )


def test_the_predictor_that_is_chosen_suits_the_series(rng):
    z = rng.normal(size=(800, 120))
    x = np.hstack([z[:, :30], autoregressive(z[:, 30:60], 0.6), z[:, 60:90].cumsum(0), z[:, 90:]])
    x[:, 90:] += 0.05 * np.arange(800)[:, None]
    x[77] = 1e6  # one spike must not hide any of them
    white, short, walk, trend = np.split(fitted(x).engine.arrays.channels, 4)
    assert (white["filtered"] == 0).mean() >= 0.85
    assert np.median(short["weights"], axis=0) == pytest.approx([0.6, 0, 0, 0, 0, 0], abs=0.03)
    assert np.isclose(walk["weights"].sum(axis=1), 1).mean() >= 0.9
    assert np.median(trend["slope"]) == pytest.approx(0.05, rel=0.02)


def test_links_are_the_correlations_of_neighbouring_sums(rng):
    scores = autoregressive(rng.normal(size=(1001, 3)), 0.5)
    scores[rng.random(scores.shape) < 0.05] = np.nan
    links, moments = np.empty((4, 3)), np.empty((3, 3))
    dependence.measure_links(scores, links, moments)
    centred, count = scores - np.nanmean(scores, axis=0), (~np.isnan(scores)).sum(axis=0)
    np.testing.assert_allclose(moments, [count, np.nanmean(centred**2, 0), np.nanmean(centred**3, 0)])
    for scale, link in enumerate(links):
        sums = np.nansum(centred[1001 % 2**scale :].reshape(-1, 2**scale, 3), axis=1)
        np.testing.assert_allclose(link, (sums[1:] * sums[:-1]).sum(0) / (sums**2).sum(0) + 2**scale / count)


@pytest.mark.parametrize(("weight", "least", "most"), [(0.0, 1.0, 1.1), (0.6, 3.0, 6.0)])
def test_inflation_estimates_the_long_run_variance(weight, least, most, rng):
    links, moments, factors = np.empty((7, 200)), np.empty((3, 200)), np.empty((7, 200))
    dependence.measure_links(autoregressive(rng.normal(size=(1000, 200)), weight), links, moments)
    dependence.inflation(links, moments[0], factors)
    assert least <= np.median(factors[5]) <= most  # (1 + weight) / (1 - weight)


def test_robust_summaries(rng):
    x = rng.normal(size=31)
    assert samples.dot(x, x, 30) == pytest.approx(x[:30] @ x[:30])
    assert samples.variance_of(x + 1e9) == pytest.approx(x.var())
    assert samples.median_of_sample(x) == np.median(x)
    assert samples.small_and_typical(np.append(x, np.zeros(99))) == (np.abs(x).min(), np.median(np.abs(x)))
    x[20:] += 500
    spiked, clean = x + 99 * np.isin(np.arange(31), [0, 9, 10, 30]), np.empty(31)
    samples.remove_spikes(spiked, clean, 10)
    assert np.flatnonzero(clean != spiked).tolist() == [0, 9, 10, 30]
    np.testing.assert_allclose(clean, x, atol=6)
