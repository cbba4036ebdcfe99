import numpy as np
import pytest

from shiftwatch.data.panel import Panel
from shiftwatch.stream.monitor import Monitor, keep_usual, last_usual

ROWS = np.arange(2400)
TIMES = np.datetime64("2025-03-03T00:00") + ROWS * np.timedelta64(30, "m")
DAY = np.sin(2 * np.pi * ROWS / 48)
# From unit noise: the values, and the deviation that a perfect forecast of each would have
FEEDS = {
    "steady": lambda noise: (50 + 2 * noise, 2.0),
    "daily": lambda noise: (50 + 20 * DAY + noise, 1.0),
    "wandering": lambda noise: (3 * noise.cumsum(), 3.0),
    "total": lambda noise: ((10 + noise).cumsum(), 1.0),
    "price": lambda noise: (prices := 100 * np.exp(0.01 * noise.cumsum()), 0.01 * prices),
}


@pytest.mark.parametrize("batch", [7, 2400])
def test_the_band_is_about_as_narrow_as_the_noise_and_holds_most_rows(rng, batch):
    values, deviations = zip(*(make(rng.normal(size=2400)) for make in FEEDS.values()), strict=True)
    table, monitor, parts = Panel(np.column_stack(values), tuple(FEEDS), TIMES), Monitor(), []
    keep_usual(monitor)
    for start in range(0, 2400, batch):
        monitor.update_many(table[start : start + batch])
        parts.append(last_usual(monitor))
    usual, spread = np.concatenate(parts, axis=1)
    assert np.isnan(usual[:100]).all()
    for j, name in enumerate(FEEDS):
        assert np.median((spread[:, j] / deviations[j])[1200:]) == pytest.approx(1, abs=0.25), name
        assert np.mean(np.abs(table.values - usual)[1200:, j] < 2 * spread[1200:, j]) > 0.88, name
