import numpy as np
import pytest

from shiftwatch.kernels import trend


def cost(series, start, stop, slope_price):
    t = start + np.flatnonzero(~np.isnan(series[start:stop]))
    flat = series[t].var() * len(t)
    if len(t) < 3:
        return flat
    return min(flat, np.sum((series[t] - np.polyval(np.polyfit(t, series[t], 1), t)) ** 2) + slope_price)


@pytest.mark.parametrize("step", [1, 7])
def test_split_gains_match_refitting_each_side(step):
    rng = np.random.default_rng(0)
    series = 1e6 + np.abs(np.arange(90) - 40) / 5 + rng.standard_normal(90)
    series[[20, 21, 50]] = np.nan
    gains = np.empty(80)
    trend.split_gains(series[None], np.ones(1), 4.0, 5, 85, step, gains)
    for split in range(5 + 3 * step, 82, step):
        expected = cost(series, 5, 85, 4) - cost(series, 5, split, 4) - cost(series, split, 85, 4)
        assert gains[(split - 5) // step] == pytest.approx(expected - 1, abs=1e-5)


def test_best_splits_finds_a_step_in_one_channel_of_many():
    values = np.random.default_rng(0).standard_normal((40, 200))
    values[7, 120:] += 6
    splits, peaks = np.empty(2, dtype=np.int64), np.empty(2)
    trend.best_splits(values, np.ones(40), 4.0, np.array([[90, 150], [0, 100]]), 4, splits, peaks)
    assert splits[0] == 120
    assert peaks[0] > 5 * peaks[1]


def test_curves_match_generalised_least_squares():
    rng = np.random.default_rng(1)
    series = rng.standard_normal(60).cumsum() / 3 + rng.standard_normal(60)
    fits = np.zeros((4, len(trend.TERMS), 1))
    trend.fit_curves(series[None], 0, 30, 60, fits)

    t = np.arange(60) - 29.5
    terms = np.column_stack([t**0, t, t > 0, np.maximum(t, 0), t**2, t**3, np.clip(t / 3 + 0.5, 0, 1)])
    lags = np.abs(np.subtract.outer(t, t))
    for curve, used in enumerate(trend.TERMS.astype(bool)):
        squares = []
        for rho in trend.RHOS:
            whiten = np.linalg.inv(np.linalg.cholesky(rho**lags / (1 - rho**2)))
            squares.append(np.linalg.lstsq(whiten @ terms[:, used], whiten @ series)[1][0])
        deviances = 57 * np.log(squares) - np.log(1 - trend.RHOS**2)
        assert fits[trend.SQUARES, curve, 0] == pytest.approx(squares[0])
        assert fits[trend.DEVIANCE, curve, 0] == pytest.approx(deviances.min())
        assert fits[trend.PERSISTENCE, curve, 0] == trend.RHOS[deviances.argmin()]
