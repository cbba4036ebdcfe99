from datetime import timedelta

import numpy as np
import pandas as pd
import pytest

from shiftwatch import InputError
from shiftwatch.data.durations import duration, format_duration, is_duration, spoken_duration


@pytest.mark.parametrize(
    ("given", "seconds", "written"),
    [
        ("1min", 60, "1min"),
        ("60s", 60, "1min"),
        ("5m", 300, "5min"),
        ("1h 30min", 5400, "90min"),
        ("1.5 days", 129_600, "36h"),
        ("7D", 604_800, "1w"),
        ("250ms", 0.25, "250ms"),
        ("10y", 315_360_000, "10y"),
        (timedelta(days=30), 2_592_000, "30d"),
        (pd.Timedelta("2h"), 7200, "2h"),
        (np.timedelta64(3 * 10**9, "ns"), 3, "3s"),
    ],
)
def test_spellings(given, seconds, written):
    length = duration("every", given)
    assert is_duration(given)
    assert (length.total_seconds(), format_duration(length)) == (seconds, written)
    assert duration("every", written) == length


@pytest.mark.parametrize(
    "bad",
    ["", "min", "1M", "1MS", "-1s", "1s!", "0s", "2000y", "9" * 30 + "d", "nan", True, None, np.inf, [1],
     pd.NaT, np.timedelta64("NaT", "s"), np.timedelta64(1, "M")],
)  # fmt: skip
def test_anything_else_is_refused_by_name(bad):
    with pytest.raises(InputError, match="every must be"):
        duration("every", bad, seconds=True)


def test_a_bare_number_is_seconds_only_where_that_is_asked():
    assert duration("every", "90", seconds=True) == duration("every", 90, seconds=True) == timedelta(0, 90)
    assert not any(map(is_duration, [90, "90", "1e5", "none"]))
    with pytest.raises(InputError):
        duration("period", 90)


def test_a_length_is_spoken_in_round_units():
    spoken = {
        31_537_988: "1 year",
        30.5 * 86_400: "1 month",
        604_800: "1 week",
        86_395: "1 day",
        44_714: "12.4 hours",
        300: "5 minutes",
        0.02: "0.02 seconds",
    }
    assert {seconds: spoken_duration(timedelta(seconds=seconds)) for seconds in spoken} == spoken
