"""Bars of series whose clocks disagree. Readings are in the order in which they were made."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from shiftwatch.data.bars import Gatherer, Ticks, check_bars
from shiftwatch.data.bars.dropped import OTHERS, Dropped, explain_dropped
from shiftwatch.kernels.bars import MOST_OPEN
from shiftwatch.kernels.feed_clock import _ranked

START, HOUR = 1_700_000_000, 3600


def panel(rng, rates, seconds=400):
    """Each series ticks at its rate a second."""
    codes = np.repeat(np.arange(len(rates)), np.multiply(rates, seconds).astype(int))
    times = START + rng.uniform(0, seconds, len(codes))
    names = [f"s{n}" for n in range(len(rates))]
    return Ticks(times, codes, rng.normal(size=len(codes)), names, series=names)[np.argsort(times)]


def skewed(ticks, by, codes=(0,), start=100, stop=np.inf):
    wrong = np.isin(ticks.codes, codes) & (ticks.times >= START + start) & (ticks.times < START + stop)
    return replace(ticks, times=ticks.times + by * wrong), int(wrong.sum())


def gathered(ticks, lateness=None, every=1):
    own = Gatherer(check_bars(every, None, lateness))
    parts = [own.add(ticks).only(ticks.names).panel(), own.flush().only(ticks.names).panel()]
    return pd.concat(
        [pd.DataFrame(part.values, part.times.astype(float)) for part in parts if len(part)]
    ), own


def assert_whole(bars, ticks, codes, every=1):
    """The bars of these series are those of pandas."""
    expected = pd.Series(ticks.values).groupby([ticks.times // every * every, ticks.codes]).mean().unstack()
    found, expected = (table[list(codes)].dropna(how="all") for table in (bars, expected))
    np.testing.assert_array_equal(found.index, expected.index)
    np.testing.assert_allclose(found, expected, atol=1e-12)


@pytest.mark.parametrize("rates", [[1] * 12, [2, 2], [50, 2, 2], [0.2, 1, 1]], ids=str)
@pytest.mark.parametrize("by", [10, HOUR, 10**8, -10, -HOUR, -START])
@pytest.mark.parametrize("stop", [103, np.inf])
def test_one_clock_costs_the_others_nothing_and_all_that_it_loses_is_counted(rng, rates, by, stop):
    true = panel(rng, rates)
    ticks, wrong = skewed(true, by, stop=stop)
    bars, own = gathered(ticks)
    assert_whole(bars, true, range(1, len(rates)))
    assert set(own.dropped) <= {"s0"}
    counter = Gatherer(check_bars(1, "count", None))
    kept = sum(np.nansum(part.values) for part in (counter.add(ticks), counter.flush()))
    assert kept + sum(one.readings for one in own.dropped.values()) == len(ticks)
    assert own.late <= (0 if by == 10 else wrong)


def test_a_producer_of_several_series_and_channels_is_outvoted_by_series(rng):
    true = panel(rng, [2] * 12)
    ticks, _ = skewed(replace(true, series=["a"] * 4 + ["b"] * 4 + list("cdef")), HOUR, range(8))
    bars, own = gathered(ticks)
    assert_whole(bars, true, range(8, 12))
    assert set(own.dropped) == {"a", "b"}


@pytest.mark.parametrize(("by", "kind"), [(-10, "behind"), (-200, "behind"), (200, "ahead of")])
def test_the_lateness_that_is_advised_keeps_all(rng, by, kind):
    ticks, _ = skewed(panel(rng, [1] * 12, 600), by, start=300)
    text = explain_dropped(gathered(ticks)[1].dropped, "1s")
    assert "readings of 's0'" in text
    assert f"{kind} the feed" in text
    lateness = text.split("--lateness ")[1].split()[0]
    assert pd.Timedelta(lateness).total_seconds() < 1.3 * abs(by)
    bars, own = gathered(ticks, lateness)
    assert own.late == 0
    assert_whole(bars, ticks, range(12))


def test_no_lateness_is_advised_past_the_limit_and_few_series_are_named():
    text = explain_dropped({f"s{n}": Dropped(n, HOUR * 10**6) for n in range(1, 9)}, "1s")
    assert "36 late readings of 's8', 's7', 's6' and 5 more, up to 1h behind" in text
    assert "--lateness" not in text


def test_one_stray_reading_of_a_lone_series_costs_only_itself(rng):
    true = panel(rng, [1], 3000)
    times = true.times + 5 * HOUR * (np.arange(len(true)) == 700)
    bars, own = gathered(replace(true, times=times), every=60)
    assert_whole(bars, true[times == true.times], [0], every=60)
    assert own.dropped["s0"][::2] == (0, 1)


@pytest.mark.parametrize("start", [0, 100])
def test_time_comes_back_from_a_clock_that_ran_on_alone(rng, start):
    true = panel(rng, [2] * 6)
    true = true[(true.codes == 0) | (true.times < START + start) | (true.times > START + 200)]
    bars, own = gathered(skewed(true, HOUR, start=0)[0])
    assert_whole(bars[(bars.index >= START + 210)], true[true.times >= START + 210], range(1, 6))
    assert max(own.dropped, key=lambda name: own.dropped[name].readings) == "s0"


def test_producers_may_send_ten_seconds_at_a_time(rng):
    true = panel(rng, [2] * 2)
    sent = (true.times + 5 * true.codes) // 10 * 10 - 5 * true.codes
    bars, _ = gathered(true[np.argsort(sent, kind="stable")])
    assert_whole(bars[bars.index >= START + 20], true[true.times >= START + 20], range(2))


@pytest.mark.parametrize("seed", range(12))
def test_readings_in_order_of_time_are_never_dropped(seed):
    rng = np.random.default_rng(seed)
    count = rng.choice([1, 2, 5, 600])
    times = START + np.cumsum(rng.pareto(0.8, 3000).clip(max=10**5) * rng.choice([0.1, 5]))
    codes = rng.choice(count, 3000, p=rng.dirichlet(np.ones(count)))
    ticks = Ticks(times, codes, rng.normal(size=3000), list(range(count)))
    bars, own = gathered(ticks)
    assert own.late == 0
    assert_whole(bars, ticks, np.unique(codes))


def test_random_times_of_endless_series_take_bounded_room(rng):
    own = Gatherer(check_bars(1, None, None), most_channels=500)
    for part in range(5):
        names = [f"{part}-{n}" for n in range(400)]
        own.add(Ticks(rng.uniform(0, 10**9, 2000), rng.integers(400, size=2000), np.ones(2000), names))
        arrays = own.state()[1]
        assert len(arrays["open"]) <= MOST_OPEN + 1
    assert (len(arrays["clocks"]), OTHERS in own.dropped) == (501, True)


def test_ranks_are_those_of_numpy(rng):
    times = rng.integers(-(2**62), 2**62, 9).repeat(2)
    assert [_ranked(times, 17, rank) for rank in range(17)] == np.sort(times[:17]).tolist()
