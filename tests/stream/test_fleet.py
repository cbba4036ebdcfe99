import copy

import numpy as np
import pytest

from shiftwatch import Monitor
from shiftwatch.connectors.metrics import Metrics
from shiftwatch.data.panel import Panel
from shiftwatch.stream.feed import Feed
from shiftwatch.stream.fleet import step_many
from shiftwatch.stream.keyed import Keyed

NAMES = ("a", "b")
START = np.datetime64("2025-03-20T00:00", "us")


def hours(first, stop):
    return START + np.arange(first, stop) * np.timedelta64(1, "h")


@pytest.mark.parametrize(
    ("settings", "timed"),
    [
        ({}, False),
        ({"timezone": "Europe/Paris"}, True),
        ({"period": 12}, True),
        ({"model": "var"}, True),
    ],
)
def test_keys_that_share_polls_end_as_if_each_were_alone(rng, settings, timed):
    keys = rng.integers(6, size=3600)
    values = rng.normal(size=(3600, 2)) + np.outer(np.arange(3600) > 2400 + 50 * keys, [9, 0])
    values[rng.random(values.shape) < 0.02] = np.nan
    values[(keys == 5) & (np.arange(3600) < 900), 1] = np.nan  # this channel joins late
    times = np.empty(3600, START.dtype)
    for key in range(6):
        times[keys == key] = hours(0, np.count_nonzero(keys == key))
    table, keyed, events = Panel(values, NAMES, times if timed else None), Keyed(settings), []
    keyed.metrics = metrics = Metrics()
    for start in range(0, 3600, 24):
        poll = keys[start : start + 24]
        events += keyed.update_many(
            {str(k): np.flatnonzero(poll == k) for k in set(poll)}, table[start : start + 24]
        )
    assert len(events) >= 12
    raised_by = [np.flatnonzero(keys == int(event.key))[event.at] for event in events]
    assert raised_by == sorted(raised_by)
    value = metrics.registry.get_sample_value
    assert value("shiftwatch_rows_total") == 3600
    for key, feed in keyed.feeds.items():
        alone = Monitor(**settings)
        expected = [event.for_key(key) for event in alone.update_many(table[keys == int(key)])]
        assert [event for event in events if event.key == key] == expected
        assert feed.monitor.to_bytes() == alone.to_bytes()
        assert value("shiftwatch_key_rows_total", {"key": key}) == alone.rows
        assert value("shiftwatch_key_score_ratio", {"key": key}) == alone.score


def started(rng, names=NAMES, forecasting=False, **settings):
    feed = Feed(settings, forecasting=forecasting)
    feed.update_many(Panel(rng.normal(size=(150, 2)), names), None, hours(0, 150))
    return feed


def test_only_feeds_that_need_nothing_else_are_stepped(rng):
    plain = [started(rng), started(rng, timezone="Asia/Tokyo")]
    drawn = started(rng)
    drawn.keep_usual()
    others = [
        Feed({}),
        started(rng, ("b", "a")),
        started(rng, forecasting=True),
        started(rng, every="1h"),
        drawn,
    ]
    feeds = [*plain, *others, copy.deepcopy(plain[0])]
    before = [feed.monitor.rows for feed in feeds]
    rest = step_many(feeds, Panel(np.zeros((8, 2)), NAMES, hours(150, 151).repeat(8)), [1] * 8)
    assert rest == dict.fromkeys(range(2, 8), 0)
    assert [feed.monitor.rows - rows for feed, rows in zip(feeds, before, strict=True)] == [1, 1] + [0] * 6


@pytest.mark.parametrize(
    ("shape", "counts"), [((3, 2), [2, 2]), ((2, 3), [1, 1]), ((2, 2), [3, -1]), ((2, 2), [2])]
)
def test_a_table_that_does_not_fit_never_reaches_the_kernel(rng, shape, counts):
    with pytest.raises(ValueError, match="members' rows"):
        step_many([started(rng), started(rng)], Panel(np.zeros(shape), NAMES), counts)
