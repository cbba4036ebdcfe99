import numpy as np
import pytest

from shiftwatch.kernels import trend


def cost(series, times, start, stop, slope_price):
    t = start + np.flatnonzero(~np.isnan(series[start:stop]))
    flat = series[t].var() * len(t)
    if len(t) < 3:
        return flat
    return min(
        flat,
        np.sum((series[t] - np.polyval(np.polyfit(times[t], series[t], 1), times[t])) ** 2) + slope_price,
    )


@pytest.mark.parametrize("step", [1, 7])
def test_split_gains_match_refitting_each_side(step):
    rng = np.random.default_rng(0)
    series = 1e6 + np.abs(np.arange(90) - 40) / 5 + rng.standard_normal(90)
    series[[20, 21, 50]] = np.nan
    gains, times = np.empty(80), rng.exponential(size=90).cumsum()
    trend.split_gains(series[None], times, np.ones(1), 4.0, 5, 85, step, gains)
    for split in range(5 + 3 * step, 82, step):
        expected = cost(series, times, 5, 85, 4) - sum(
            cost(series, times, *side, 4) for side in ((5, split), (split, 85))
        )
        assert gains[(split - 5) // step] == pytest.approx(expected - 1, abs=1e-5)


def test_best_splits_finds_a_step_in_one_channel_of_many():
    values = np.random.default_rng(0).standard_normal((40, 200))
    values[7, 120:] += 6
    splits, peaks = np.empty(2, dtype=np.int64), np.empty(2)
    trend.best_splits(
        values, np.arange(200.0), np.ones(40), 4.0, np.array([[90, 150], [0, 100]]), 4, splits, peaks
    )
    assert splits[0] == 120
    assert peaks[0] > 5 * peaks[1]


def test_curves_match_generalised_least_squares():
    rng = np.random.default_rng(1)
    series = rng.standard_normal(60).cumsum() / 3 + rng.standard_normal(60)
    fits = np.zeros((4, len(trend.TERMS), 1))
    trend.fit_curves(series[None], np.arange(60.0), 0, 30, 60, fits)

    t = np.arange(60) - 29.5
    terms = np.column_stack([t**0, t, t > 0, np.maximum(t, 0), t**2, t**3, np.clip(t / 3 + 0.5, 0, 1)])
    lags = np.abs(np.subtract.outer(t, t))
    noises = [(rho, rho**lags / (1 - rho**2)) for rho in trend.RHOS]
    noises += [(1.0, np.eye(60) + share * rho**lags / (1 - rho**2)) for rho, share in trend.SWINGS]
    for curve, used in enumerate(trend.TERMS.astype(bool)):
        squares = []
        for _, covariance in noises:
            whiten = np.linalg.inv(np.linalg.cholesky(covariance))
            squares.append(np.linalg.lstsq(whiten @ terms[:, used], whiten @ series)[1][0])
        deviances = 57 * np.log(squares) + [np.linalg.slogdet(covariance)[1] for _, covariance in noises]
        assert fits[trend.SQUARES, curve, 0] == pytest.approx(squares[0])
        assert fits[trend.DEVIANCE, curve, 0] == pytest.approx(deviances.min())
        assert fits[trend.PERSISTENCE, curve, 0] == noises[deviances.argmin()][0]
    assert fits[trend.PERSISTENCE, trend.FLAT, 0] == 1
