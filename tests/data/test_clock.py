from datetime import UTC, date, datetime
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pytest

import shiftwatch as sw
from shiftwatch.data.clock import check_timezone, clock_of, has_dates, usual_step
from shiftwatch.data.times import decode_time, encode_times

YEAR = pd.date_range("2025-01-01", "2026-01-01", freq="97min", tz="UTC", unit="us")


def seconds(times):
    return times.tz_localize(None).asi8 / 1e6


@pytest.mark.parametrize("zone", ["Europe/Paris", "Australia/Lord_Howe", "Asia/Kathmandu"])
def test_every_form_of_a_time_has_the_same_wall_clock(zone):
    local, unix = YEAR.tz_convert(zone), YEAR.asi8 // 10**6
    for times in (local, pd.Series(local), list(local.to_pydatetime()), [t.isoformat() for t in local]):
        np.testing.assert_array_equal(clock_of(times), seconds(local))
    others = (YEAR, YEAR.tz_convert("Asia/Tokyo"), YEAR.tz_localize(None), unix * 1.0)
    for times in (*others, *(unix * 1000**power for power in range(4))):
        np.testing.assert_allclose(clock_of(times, zone), seconds(local), rtol=0, atol=1e-3)


@pytest.mark.parametrize("zone", [None, "Europe/Paris"])
def test_a_missing_or_impossible_time_has_no_clock(zone):
    zoned = pd.DatetimeIndex(["2025-01-01", None], tz="Asia/Tokyo")
    odd = [None, pd.NaT, np.nan, np.inf, 1e300, np.datetime64("NaT"), np.datetime64("12025-01-01")]
    assert np.isnan(clock_of(odd, zone)).all()
    assert np.isnan(clock_of(zoned, zone)).tolist() == [False, True]
    assert decode_time(*(int(part[1]) for part in encode_times(zoned, 2))) is None
    assert np.isfinite(clock_of([datetime.min, datetime.max, date(1, 1, 1)], zone)).all()


def test_dates_are_told_from_counts():
    forms = [YEAR, YEAR.asi8, np.arange(100), [None, None]]
    assert [has_dates(encode_times(times, len(times))) for times in forms] == [True, True, False, False]


def test_the_usual_step_passes_over_gaps_and_repeats():
    assert usual_step(np.cumsum([60.0, 0, 60, 9000, 60, -500, 60, 0])) == 60
    assert np.isnan([usual_step(clock) for clock in (np.zeros(50), -np.arange(50.0), np.empty(0))]).all()


def test_a_zone_is_a_name_or_an_object():
    assert [check_timezone(zone) for zone in (UTC, ZoneInfo("Asia/Tokyo"))] == ["UTC", "Asia/Tokyo"]
    for zone in ("Paris", "Europe", "", "../etc", 2):
        with pytest.raises(sw.InputError, match="timezone must be a name"):
            check_timezone(zone)
