from datetime import datetime, timedelta

from shiftwatch.stream.together import crowds
from tests.report.examples import event


def changed(keys, minute, channel="flow", after=5.0, row_minutes=1):
    start = datetime(2024, 1, 1) + timedelta(minutes=minute)
    times = {"change_time": start, "time": start + timedelta(minutes=30 * row_minutes)}
    return [(key, event(minute, (channel,), after=(after,), **times)) for key in keys]


def found(changes, keys=20):
    return [(*crowd.way[::2], "".join(crowd.events)) for crowd in crowds(changes, keys)]


def test_a_crowd_shares_its_channel_its_direction_and_its_time():
    changes = changed("abcd", 0) + changed("efg", 1, after=-5.0) + changed("hi", 0, "heat") + changed("j", 60)
    assert found(changes) == [("flow", "up", "abcd"), ("flow", "down", "efg")]


def test_a_rolling_change_is_one_crowd_and_a_later_one_another():
    rolling = [change for n, key in enumerate("abcdefgh") for change in changed(key, 4 * n)]
    assert found(rolling + changed("abc", 300)) == [("flow", "up", "abcdefgh"), ("flow", "up", "abc")]


def test_nearness_is_in_rows_where_they_are_slow_or_have_no_dates():
    hourly = [change for n, key in enumerate("abc") for change in changed(key, 60 * n, row_minutes=60)]
    undated = [(key, event(row, ("flow",))) for key, row in zip("abcd", (100, 101, 103, 200), strict=True)]
    assert found(hourly) == found(undated) == [("flow", "up", "abc")]


def test_one_restless_key_is_no_crowd_nor_are_a_few_of_thousands():
    assert found(changed("aaaa", 0)) == found(changed("abcdefgh", 0), keys=2000) == []
