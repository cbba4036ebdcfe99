from datetime import datetime, timedelta

import numpy as np
import pandas as pd
import pytest

from shiftwatch import InputError
from shiftwatch.data.bars import AGGREGATES, Gatherer, Ticks, check_bars, gather, is_price
from shiftwatch.data.bars.gatherer import MOST_ZEROS


def ticks(*readings):
    times, names, values = zip(*readings, strict=True)
    known = sorted(set(names))
    return Ticks(np.array(times), np.array([known.index(n) for n in names]), np.array(values, float), known)


def gatherer(every=10, aggregate=None, lateness=None, **options):
    return Gatherer(check_bars(every, aggregate, lateness), **options)


@pytest.mark.parametrize("way", AGGREGATES)
def test_bars_are_those_of_pandas(rng, way):
    times = pd.Timestamp("2025-03-03") + pd.to_timedelta(rng.permutation(3600)[:900], "s")
    codes, values = rng.integers(5, size=900), rng.normal(size=900)
    bars = gather(Ticks(times, codes, values, list("abcde")), "1min", way)
    long = pd.DataFrame({"code": codes, "value": values}, times).sort_index()
    expected = long.groupby([long.index.floor("1min"), "code"])["value"].agg(way).unstack()
    if way in ("sum", "count"):
        expected = expected.fillna(0).where(expected.notna().cummax())
    np.testing.assert_allclose(bars.values, expected, atol=1e-12)
    np.testing.assert_array_equal(bars.times, expected.index)


def test_a_bar_stays_open_for_its_lateness_and_later_readings_are_counted():
    own = gatherer(lateness=5)
    bars = own.add(ticks((1, "a", 1), (14, "a", 7), (9, "a", 3), (15, "a", 9), (8, "a", 100), (25, "a", 0)))
    np.testing.assert_array_equal(bars.values, [[2], [8]])
    assert (bars.closed_by.tolist(), own.late) == ([3, 5], 1)
    np.testing.assert_array_equal(own.flush().values, [[0]])


def test_a_short_gap_is_missing_bars_and_a_silence_is_one():
    bars = gather(ticks((0, "a", 1), (30, "a", 2), (10**10, "a", 3)), 10)
    np.testing.assert_array_equal(bars.values[:, 0], [1, np.nan, np.nan, 2, np.nan, 3])
    assert bars.times.tolist() == [0, 10, 20, 30, 40, 10**10]


@pytest.mark.parametrize("way", ["count", "sum"])
def test_an_empty_bar_counts_as_zero_and_a_silence_is_bounded(way):
    readings = ticks((0, "a", 1), (0, "b", 5), (100, "a", 1), (100, "c", 1), (10**10, "a", 1))
    bars = gather(readings, 10, {"a": way, "c": way})
    assert bars.times.tolist() == [*range(0, 110 + 10 * MOST_ZEROS, 10), 10**10]
    assert bars.values[:, 0].tolist() == [1, *[0] * 9, 1, *[0] * MOST_ZEROS, 1]
    np.testing.assert_array_equal(bars.values[:, 1], [5, *[np.nan] * (MOST_ZEROS + 11)])
    np.testing.assert_array_equal(bars.values[:, 2], [*[np.nan] * 10, 1, *[0] * (MOST_ZEROS + 1)])


def test_readings_without_values_bring_the_zeros_of_a_stop_that_goes_on():
    blanks = [(time, "a", np.nan) for time in (-50, 25, 45, 50)]
    bars = gatherer(10, "count").add(ticks(blanks[0], (1, "a", 7), *blanks[1:]))
    assert bars.values[:, 0].tolist() == [1, 0, 0, 0, 0]


def test_times_from_the_future_do_not_make_the_rest_late():
    readings = [r for k in range(50) for r in ((10 * k, "a", k), (10**9 + 100 * k, "a", -1))]
    assert gatherer().add(ticks(*readings)).values[:, 0].tolist() == list(range(49))


def test_a_clock_that_took_the_feed_into_the_future_is_outvoted():
    own, wrong = gatherer(), [(10**9 + 10 * k, "a", -1) for k in range(3)]
    right = [(time, "a", time // 10) for time in range(500)]
    bars = own.add(ticks(*right[:100], *wrong, *right[100:])).only(["a"])
    assert [value for value in bars.values[:, 0] if value >= 0] == [*range(10), *range(16, 49)]
    assert 64 <= own.late < 70


def test_old_readings_that_come_again_stay_late():
    own, readings = gatherer(), [(time + 10**6 * (time >= 500), "a", 1) for time in range(1000)]
    own.add(ticks(*readings))
    assert len(own.add(ticks(*readings[:900]))) == 0
    assert own.late == 900


def test_a_reading_without_a_value_closes_bars_and_opens_none():
    own = gatherer()
    assert own.add(ticks((1, "a", 4), (50, "b", np.nan))).values.tolist() == [[4]]
    assert (len(own.flush()), own.names) == (0, ("a",))


@pytest.mark.parametrize("lateness", [0, 7, 45])
def test_batches_and_saving_leave_no_trace(rng, lateness):
    count, names = 1500, [*AGGREGATES, "too", "many"]
    times = np.cumsum(rng.pareto(1.2, count)) + rng.normal(0, 12, count)
    times[::100] += rng.uniform(0, 1e7, 15)
    times[650:653] += [1e8, 2e8, 3e8]
    values = np.where(rng.random(count) < 0.1, np.nan, rng.normal(size=count))
    whole = Ticks(times, rng.integers(np.arange(count) // 200 + 1), values, names)

    def run(cuts):
        def new():
            return gatherer(10, dict(zip(AGGREGATES, AGGREGATES, strict=True)), lateness, most_channels=7)

        own, parts = new(), []
        for start, stop in zip([0, *cuts], [*cuts, count], strict=True):
            bars = own.add(whole[start:stop]).only(names)
            parts.append(
                np.column_stack([bars.values, bars.panel().times.astype(float), bars.closed_by + start])
            )
            saved, own = own.state(), new()
            own.restore(*saved)
        return np.vstack(parts), own.state()

    expected = run([])
    assert expected[1][0]["late"] > 0 < expected[1][0]["left_out"]
    np.testing.assert_equal(run(range(1, count)), expected)
    np.testing.assert_equal(run(sorted(rng.integers(count, size=30))), expected)


def test_prices_take_the_last_unless_told():
    frame = pd.DataFrame(dict.fromkeys(["X.price", "bid_size", "vol.a", "ask"], (1.0, 5.0, 3.5)))
    bars = gather(frame, "1min", {"vol.*": "sum", "ask": "max"}, times=[0, 1, 2])
    assert bars.values[0] == pytest.approx([3.5, 9.5 / 3, 9.5, 5])
    assert gather(frame, "1min", {"price": "min"}, times=[0, 1, 2]).values[0, 0] == 1
    assert gather(frame, "1min", times=[0, 1, 2], prices=True).values.tolist() == [[3.5] * 4]
    assert [is_price(name) for name in ("lastPrice", "CLOSE", "task", "humid", 3)] == [1, 1, 0, 0, 0]


@pytest.mark.parametrize("unit", [1, 10**3, 10**6, 10**9])
@pytest.mark.parametrize("kind", [int, float])
def test_epoch_numbers_keep_their_unit(unit, kind):
    start = 1_700_000_040
    bars = gather([1, 3, 8], "1min", times=np.array([start, start + 59, start + 60], kind) * unit)
    assert bars.values[:, 0].tolist() == [2, 8]
    assert bars.times.tolist() == [start * unit, (start + 60) * unit]


def test_days_follow_the_local_clock_and_hours_do_not_repeat():
    index = pd.date_range("2025-10-25", "2025-10-28", freq="30min", tz="Europe/Berlin", inclusive="left")
    series = pd.Series(1.0, index)
    days, hours = gather(series, "1d", "count"), gather(series, "1h", "count")
    assert days.values[:, 0].tolist() == [48, 50, 48]
    assert [time.isoformat() for time in days.times[1:]] == [
        "2025-10-26T00:00:00+02:00",
        "2025-10-27T00:00:00+01:00",
    ]
    assert hours.values[:, 0].tolist() == [2] * 73
    assert list(hours.times) == list(index[::2].tz_convert("UTC"))
    in_utc = gather(series.tz_convert(None), "1d", "count", timezone="Europe/Berlin")
    assert list(in_utc.times) == list(index[index.time == index[0].time()].tz_convert(None))
    assert [time.weekday() for time in gather(series, timedelta(weeks=1)).times] == [0, 0]


@pytest.mark.parametrize("time", [None, np.nan, pd.NaT, datetime(2025, 1, 1), 1e300])
def test_a_bad_time_refuses_the_whole_batch(time):
    own = gatherer()
    with pytest.raises(InputError, match=r"times\[1\]"):
        own.add(ticks((1, "a", 1), (time, "a", 2)))
    np.testing.assert_equal(own.state(), gatherer().state())


@pytest.mark.parametrize("codes", [[0, 1], [0, -1], [0, 0, 0]])
def test_codes_are_checked(codes):
    with pytest.raises(InputError, match="codes"):
        gatherer().add(Ticks([1, 2], np.array(codes), np.ones(2), ["a"]))


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ((None, "sum", None), "aggregate is for bars"),
        ((None, None, "1s"), "lateness is for bars"),
        (("1s", {"a": "median"}, None), r"aggregate\['a'\] must be one of"),
        (("1s", None, "1d"), "limit is 1,000"),
    ],
)
def test_bad_options(options, cause):
    with pytest.raises(InputError, match=cause):
        check_bars(*options)


@pytest.mark.parametrize("order", [1, -1])
def test_the_longest_pattern_gives_the_aggregate_in_any_order(order):
    options = check_bars("1min", dict([("*", "max"), ("size*", "sum")][::order]), None)
    assert [options.aggregate_of(name) for name in ("size_bid", "flow")] == ["sum", "max"]
