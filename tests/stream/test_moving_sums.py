"""With `views="model"` and nothing taken off, the score is the moving-sum statistic over its limit."""

import numpy as np
import pytest
from scipy import optimize, stats

import shiftwatch as sw
from shiftwatch.kernels.live.predictor import CELLS, MAX_SCORE
from shiftwatch.kernels.live.sums import FEWEST_BEFORE, LEAST_TAIL, SPREAD_SKEW
from shiftwatch.kernels.live.tuning import TUNING
from tests.feeds import NOISES

BARE = {"views": "model", "period": "none", "transform": "none"}
WINDOWS = np.array([4, 8, 16, 32, 64, 128, 256, 512])
SHORTEST = {"level": 4, "spread": 8, "dynamics": 16}
SHARES = {"level": TUNING.level_share, "spread": TUNING.spread_share}
SHARES["dynamics"] = 1 - sum(SHARES.values())
normal = stats.norm


def crossing_rate(level, window, freedom=1):
    """Per row, of a chi-square statistic that is looked at four times in a window."""
    step = window / 4
    half = np.sqrt(level / 2) * (1 - (freedom - 1) / level) / 2
    overshoot = (normal.cdf(half) - 0.5) / (half * (half * normal.cdf(half) + normal.pdf(half)))
    continuous = 2 * (level - freedom + 2) * stats.chi2.pdf(level, freedom) * overshoot / window
    return min(continuous, stats.chi2.sf(level, freedom) / step)


def limit(rate, window, freedom=1):
    return optimize.brentq(lambda level: crossing_rate(level, window, freedom) - rate, freedom + 0.1, 300)


def rank_scores(errors, fitted, scale):
    """Each value's three scores, and the variances of the first two over the fitted values."""
    cells = (CELLS / 2 + CELLS // 2 * errors / (np.abs(errors) + scale)).astype(int)
    counts = np.bincount(cells[:fitted], minlength=CELLS)
    low, high = (counts.cumsum() - counts) / (fitted + 1), (counts.cumsum() + 1) / (fitted + 1)
    a, b = normal.ppf(low), normal.ppf(high)
    sizes = np.sign(b) * (normal.pdf(0) - normal.pdf(b)) - np.sign(a) * (normal.pdf(0) - normal.pdf(a))
    spread = (sizes / (high - low) - stats.halfnorm.mean()) / stats.halfnorm.std()
    table = np.clip([stats.truncnorm.mean(a, b), spread], -MAX_SCORE, MAX_SCORE)
    level, spread = table[:, cells]
    clipped = np.sqrt(normal.expect(lambda z: min(z * z, 1)))
    dynamics = level * np.r_[0, level[:-1].clip(-1, 1) / clipped]
    counts[[0, -1]] += 1
    return (level, spread, dynamics), np.minimum(table**2 @ counts / fitted, 1)[[0, 1, 0]]


def variance_of(aspect, fitted, tied, window, level):
    """Of independent scores, widened for the error in estimating it."""
    n, measured = len(fitted), fitted.var()
    variance = max(min(np.sqrt(tied) + 2 * (1 - tied) / np.sqrt(window), 1) ** 2, measured * (1 - n**-0.5))
    if aspect != "dynamics":
        return variance * (1 + level / (2 * n))
    skew = abs(stats.moment(fitted, 3)) / max(measured, 1) ** 1.5
    return variance * (1 + level * (0.5 / n + 0.15 / window)) * (1 + skew * np.sqrt(level / window) / 6) ** 2


def statistic(aspect, scores, window, variance):
    """Of the last `window` scores against all before them."""
    before = len(scores) - window
    if before < max(FEWEST_BEFORE, window / 2):
        return 0.0
    shift = scores[before:].mean() - scores[:before].mean()
    tail = max(1 + SPREAD_SKEW / 3 * shift, LEAST_TAIL) if aspect == "spread" else 1.0
    return shift**2 / (variance * (1 / window + 1 / before) * tail)


def reference(x, monitor, budget):
    """The score at each row. Of the monitor it takes the fit: its rows, cells and long-run variances."""
    arrays, channels = monitor._life.block.arrays, x.shape[1]
    fits, top = arrays.channels, np.zeros(len(x))
    ranked = [
        rank_scores(values - fit["base"] - fit["offset"], fit["fit_stop"], fit["scale"])
        for values, fit in zip(x.T, fits, strict=True)
    ]
    for kind, aspect in enumerate(SHARES):
        windows = WINDOWS[SHORTEST[aspect] <= WINDOWS]
        rate = TUNING.overlap * SHARES[aspect] / (budget * len(windows) * min(channels, 2))
        for window in windows.tolist():
            level, looks = limit(rate / channels, window), np.arange(0, len(x) + 1, window // 4)
            found = np.empty((channels, len(looks)))
            for j, (scores, tied) in enumerate(ranked):
                variance = variance_of(aspect, scores[kind][: fits["fit_stop"][j]], tied[kind], window, level)
                variance *= arrays.inflation[window.bit_length() - 2, kind * channels + j]
                found[j] = [statistic(aspect, scores[kind][:rows], window, variance) for rows in looks]
            ratios = found.max(axis=0) / level
            if channels > 1:
                (scale, freedom, _), w = arrays.laws[kind], WINDOWS.tolist().index(window)
                reach = scale * (limit(rate, window, freedom) - freedom)
                reach = np.hypot(reach, 6 * np.sqrt(arrays.laws[kind, 2] / window))
                ratios = np.maximum(ratios, (found.sum(axis=0) - arrays.limits[w, kind, 1]) / reach)
            top = np.maximum(top, ratios[np.arange(1, len(x) + 1) // (window // 4)])
    return top


@pytest.mark.parametrize(("noise", "channels"), [("normal", 1), ("heavy tails", 1), ("normal", 3)])
@pytest.mark.parametrize("budget", [1e5, 1e8])
def test_the_score_is_the_statistic_over_its_limit_up_to_the_alarm(noise, channels, budget, rng):
    x = NOISES[noise](rng, (1024, channels))
    x[960:] += 3
    monitor = sw.Monitor(false_alarm_every=budget, order=0, **BARE)
    assert monitor.update_many(x[:895]) == []  # its last fit is made, and every window looks at the next row
    expected = reference(x, monitor, budget)[895:]
    alarm = monitor.update_many(x[895:])[0].at - 895
    assert alarm == np.argmax(expected >= 1) > 960 - 895
    # The monitor reads the normal density from a table.
    np.testing.assert_allclose(monitor.scores[: alarm + 1], expected[: alarm + 1], rtol=0.01)


@pytest.mark.parametrize("window", [4, 32])
def test_the_limit_is_crossed_as_often_as_it_says(window, rng):
    rows, rate = 2_000_000, 1 / 4000
    totals = rng.normal(size=rows).cumsum()[:: window // 4]
    above = (totals[4:] - totals[:-4]) ** 2 / window >= limit(rate, window)
    crossings = np.flatnonzero(above)
    assert np.count_nonzero(np.diff(crossings) >= 4) == pytest.approx(rows * rate, rel=0.25)


def test_nothing_but_the_moving_sums_speaks(rng):
    x = rng.normal(size=(1500, 2))
    x[500, 0], x[800:803, 0], x[1100:, 1] = 50, 50, np.nan
    options = {"false_alarm_every": 1e8, "spikes": True}
    heard = {event.aspect for event in sw.Monitor(**options).update_many(x)}
    assert heard == {"spike", "level", "missing"}
    monitor = sw.Monitor(**options, **BARE)
    assert (monitor.update_many(x), monitor.passed_over) == ([], {})
