import numpy as np
import pandas as pd
import pytest

from shiftwatch.batch.forecast.schedule import next_times
from shiftwatch.data.panel import as_panel


def every(frequency, days, zone=None, start="2025-02-03"):
    return pd.date_range(start, pd.Timestamp(start) + pd.Timedelta(days=days), freq=frequency, tz=zone)


def market(times):
    times = times[times.indexer_between_time("09:30", "15:59")]
    return times[times.day_of_week < 5]


def early_friday(times):
    return times[(times.day_of_week < 4) | ((times.day_of_week == 4) & (times.hour < 12))]


CALENDARS = {
    "hours over a clock change": (every("h", 60, "Europe/Paris"), 200),
    "days over a clock change": (every("D", 70, "Europe/Paris"), 30),
    "UTC days": (every("D", 70, "UTC").tz_convert("Europe/Paris"), 8),
    "working days": (every("B", 90), 12),
    "working days, one weekend seen": (every("B", 21), 8),
    "a market's minutes": (market(every("min", 16)), 1700),
    "a market over a clock change": (market(every("5min", 40, "America/New_York")), 500),
    "Fridays that end at noon": (early_friday(every("h", 35)), 150),
    "weeks": (every("W", 300), 5),
    "months": (every("ME", 1500), 14),
    "milliseconds": (pd.date_range("2025", periods=100, freq="10ms"), 5),
}


@pytest.mark.parametrize("name", CALENDARS)
def test_the_times_go_on_as_the_feeds_do(name):
    times, horizon = CALENDARS[name]
    past = as_panel(pd.Series(0, times[:-horizon])).times
    assert list(pd.DatetimeIndex(next_times(past, horizon))) == list(times[-horizon:])


def test_utc_times_follow_the_zone_that_is_named():
    times = market(every("30min", 40, "America/New_York")).tz_convert(None).to_numpy()
    np.testing.assert_array_equal(next_times(times[:-80], 80, "America/New_York"), times[-80:])


def test_holidays_and_lost_rows_are_not_skipped_again():
    rng, hours, days = np.random.default_rng(0), every("h", 21).to_numpy(), every("B", 90).to_numpy()
    for _ in range(10):
        kept = np.append(rng.random(len(hours) - 101) < 0.7, True)
        np.testing.assert_array_equal(next_times(hours[:-100][kept], 100), hours[-100:])
    np.testing.assert_array_equal(next_times(np.delete(days[:-10], -4), 10), days[-10:])


def test_numbers_go_on_and_irregular_times_do_not():
    assert next_times(np.arange(1990, 2020, 2), 2).tolist() == [2020, 2022]
    seconds = np.random.default_rng(0).exponential(60, 100).cumsum()
    assert next_times(seconds, 2) is None
    assert next_times(pd.to_datetime(seconds, unit="s").to_numpy(), 2) is None
