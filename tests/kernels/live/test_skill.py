"""A cycle's skill, beside plain numpy."""

import numpy as np
import pytest

from shiftwatch.kernels.live.skill import FAR, measure_skill
from tests.feeds import with_gaps

WAVE = np.sin(np.arange(600) * np.pi / 6)


def lower(values, share):
    return np.quantile(values, share, method="lower")


def plain_skill(values, forecasts, lag):
    steps, foretold = values[lag:] - values[:-lag], forecasts[lag:] - forecasts[:-lag]
    steps, foretold = (part[np.isfinite(steps + foretold)] for part in (steps, foretold))
    steps -= lower(steps, 0.5)
    both = lower(np.minimum(np.abs(steps), np.abs(foretold)), 0.995)
    limit = max(both, FAR * lower(np.abs(steps - foretold), 0.5))
    steps, foretold, misses = np.clip([steps, foretold, steps - foretold], -limit, limit)
    autocorrelation = np.clip(misses[1:] @ misses[:-1] / (misses @ misses), 0, 0.99)
    variance = np.mean(misses**2) * (1 + autocorrelation) / (1 - autocorrelation)
    return 1 - misses @ misses / (steps @ steps), steps @ foretold / np.sqrt(foretold @ foretold * variance)


@pytest.mark.parametrize("lag", [1, 5])
@pytest.mark.parametrize("size", [0.3, 3, 100])
def test_skill_is_that_of_plain_numpy(size, lag, rng):
    values = with_gaps(rng, size * WAVE + rng.standard_t(2, 600).cumsum())
    forecasts = np.r_[[np.nan] * 12, size * WAVE[12:]]
    assert measure_skill(values, forecasts, lag) == pytest.approx(plain_skill(values, forecasts, lag))


def test_a_trend_earns_nothing_and_a_spike_costs_little(rng):
    values, trend = 3 * WAVE + rng.normal(size=600), 0.5 * np.arange(600)
    skill = measure_skill(values, 3 * WAVE, 1)
    assert measure_skill(values + trend, 3 * WAVE, 1) == pytest.approx(skill)
    assert measure_skill(values + 1e6 * (trend == 100), 3 * WAVE, 1) == pytest.approx(skill, rel=0.15)
    assert measure_skill(trend + rng.normal(size=600), trend, 1)[0] < 0


def test_few_or_constant_values_show_no_skill():
    assert measure_skill(WAVE[:8], WAVE[:8], 1) == measure_skill(0 * WAVE, WAVE, 1) == (0, 0)
