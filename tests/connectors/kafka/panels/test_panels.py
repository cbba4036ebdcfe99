"""Panels over several partitions, with lists in place of Kafka."""

from datetime import UTC, datetime, timedelta, timezone

import numpy as np
import pytest

from shiftwatch import StateError
from shiftwatch.connectors.kafka import monitors
from shiftwatch.connectors.kafka.panels import chunks
from shiftwatch.connectors.kafka.panels.merge import Look
from shiftwatch.connectors.records.shape import Layout
from tests.connectors.kafka.memory import Owner, log_of
from tests.connectors.kafka.panels.group import BARS, Group
from tests.connectors.kafka.ticks import START, essence, offline, partition_of, ticks

TICKS = ticks(0, 8, 500)


def test_a_backlog_gives_the_events_of_one_monitor():
    group = Group(TICKS)
    assert all(owner.log for owner in group.owners)
    events, _, letters = group.finish()
    assert (essence(events), letters) == (offline(TICKS, **BARS), [])
    assert (events[1]["key"], events[1]["change_time"]) == ("t", START + 1000 * events[1]["change"])


def test_a_foreign_record_in_the_inner_topic_is_named():
    with pytest.raises(StateError, match=r"t\.readings, partition 2, offset 7: this is not saved"):
        Group(TICKS).panels.receive(2, 7, b"{}")


def unruly():
    """Three sites. One pauses and expires, fields come and go, and some times are late."""
    rng, records = np.random.default_rng(1), []
    for tick in ticks(1, 12, 600, every=60):
        site, second = "abc"[int(tick["tag"][1:]) % 3], (tick["ts"] - START) // 1000
        if not (site == "b" and 200 < second < 300) and not (site == "c" and second < 5):
            more = {"heat": rng.normal()} if tick["tag"] == "s3" and second > 20 else {}
            records.append(
                tick | more | {"site": site, "ts": tick["ts"] - int(rng.choice([0, 3000], p=[0.99, 0.01]))}
            )
    return records


@pytest.mark.parametrize("seed", range(3))
def test_crashes_batches_and_the_pace_of_partitions_change_nothing(monkeypatch, seed):
    monkeypatch.setattr(monitors, "SNAPSHOT_BYTES_PER_COMMIT", 1)
    monkeypatch.setattr(chunks, "MAX_MESSAGE_BYTES", 6000)
    options = {
        "layout": Layout(key="site", pivot="tag"),
        "expire_after": 40,
        "forecast": 1,
        "forecast_every": 130,
    }
    records = unruly()
    events, forecasts, _ = unbroken = Group(records, **options).finish()
    assert {forecast["key"] for forecast in forecasts} == {"a", "b", "c"}
    assert len(events) > 4

    rng, group, crashes = np.random.default_rng(seed), Group(records, **options), 0
    while any(owner.partition.position < len(owner.log) for owner in group.owners):
        owner = group.owners[rng.integers(4)].read(int(rng.integers(1, 500)))
        group.fetch(rng.integers(4), rng.integers(9))
        for _ in range(rng.integers(3)):
            group.panels.step(int(rng.integers(1, 900)))
        if not owner.partition.replaying:
            if rng.random() < 0.4 and not owner.partition.saving:
                owner.partition.begin_snapshots()
            if rng.random() < 0.7:
                owner.commit()
        if rng.random() < 0.25:
            owner.restart()
            crashes += owner is group.first
    assert crashes > 1
    assert group.finish() == unbroken


def test_the_panel_waits_for_a_partition_until_a_look_finds_it_idle():
    records = [tick for tick in TICKS if partition_of(tick, 4) != 2]
    group = Group(records)
    for owner in group.owners:
        owner.read().commit()
    group.merge()
    assert group.panels.position == 0
    assert essence(group.finish()[0]) == offline(records, **BARS)


def test_a_partition_whose_owner_was_away_is_not_passed_when_the_feed_pauses():
    """Partition 2 is idle. Partition 3 is relayed only after a look has begun."""
    records = [tick for tick in TICKS if partition_of(tick, 4) != 2]
    records = [tick for tick in records if partition_of(tick, 4) != 3 or tick["ts"] < START + 497_000]
    group = Group(records)
    for owner in group.owners[:3]:
        owner.read().commit()
    group.merge()
    brought = group.brought
    group.owners[3].read().commit()
    group.merge()
    group.panels.merge.look = Look(brought, {n: len(owner.log) for n, owner in enumerate(group.owners)})
    group.merge()
    assert essence(group.finish()[0]) == offline(records, **BARS)
    assert group.panels.keys[b"t"].feed.monitor.late == 0


def test_a_partition_that_is_added_joins_at_the_same_place_in_a_replay():
    whole = Group(TICKS)
    late = whole.owners.pop()
    late.log[:] = log_of(
        (t["ts"] // 1000, None, t) for t in TICKS if partition_of(t, 4) == 3 and t["ts"] > START + 40_000
    )
    whole.inner.pop()
    whole.first.restart()
    for owner in whole.owners:
        owner.read(150).commit()
    whole.merge()
    whole.inner.append([])
    whole.owners.append(late)
    whole.first.commit().restart()
    assert whole.panels.progress.offset > 0
    whole.finish()
    monitor = whole.panels.keys[b"t"].feed.monitor
    assert len(monitor.channels) == 8
    whole.first.restart()
    whole.merge()
    assert whole.panels.keys[b"t"].feed.monitor.to_bytes() == monitor.to_bytes()


def test_a_time_far_ahead_is_a_dead_letter_and_holds_nothing_back():
    group = Group(TICKS)
    owner = group.owners[1]
    for offset, time in ((50, b"9"), (60, b"99999999")):
        _, stamp, key, value = owner.log[offset]
        owner.log[offset] = offset, stamp, key, value.replace(b'"ts": 1', b'"ts": ' + time)
    events = group.finish()[0]
    assert [letter["reason"] for letter in owner.published["dead-letters"]] == ["bad-time"] * 2
    assert [event["channels"] for event in events] == [event["channels"] for event in offline(TICKS, **BARS)]


def test_series_may_be_named_by_the_record_s_key_and_prices_go_by_their_last():
    prices = [{"ts": tick["ts"], "tag": tick["tag"], "price": tick["flow"]} for tick in TICKS]
    events = Group(prices, layout=Layout(pivot=":key")).finish()[0]
    assert essence(events) == offline(TICKS, aggregate="last", **BARS)


@pytest.mark.parametrize("layout", [Layout(pivot="tag"), Layout(key="tag")])
def test_days_follow_the_producer_s_clock_into_summer_time(layout, rng):
    def written(hour):
        zone = timezone(timedelta(hours=1 + (hour >= 24 * 100)))
        return (datetime(2024, 1, 1, tzinfo=UTC) + timedelta(hours=hour)).astimezone(zone)

    rows = [
        {"ts": written(hour).isoformat(), "tag": "a", "x": rng.normal() + 90 * (hour >= 24 * 130 - 2)}
        for hour in range(24 * 250)
    ]
    inner = [[]] if layout.pivot else ()
    log = log_of((1_800_000_000, None, row) for row in rows)
    owner = (
        Owner(log, inner=inner, layout=layout, monitor={"every": "1d"}, forecast=1, forecast_every=150)
        .read()
        .commit()
    )
    for offset, data in enumerate(inner[0] if inner else ()):
        owner.partition.panels.receive(0, offset, data)
        owner.partition.panels.step()
    events, forecasts, _ = owner.commit().results()
    assert (events[1]["change_time"], forecasts[0]["time"]) == (
        "2024-05-09T22:00:00+00:00",
        "2024-05-28T22:00:00+00:00",
    )


def test_one_series_may_be_the_target_of_the_others():
    group = Group(TICKS, layout=Layout(pivot="tag", target="s0"))
    group.finish()
    monitor = group.panels.keys[b"t"].feed.monitor
    assert (monitor.model, monitor.channels) == ("regression", tuple(f"s{n}" for n in range(1, 8)))


def test_series_and_panels_past_the_limit_are_dead_letters():
    group = Group(TICKS[:300], 1, max_keys=3)
    assert {letter["reason"] for letter in group.finish()[2]} == {"too-many-keys"}
    assert len([name for name in group.first.state if name.startswith(b"series/")]) == 3
    group = Group(TICKS[:300], layout=Layout(key="tag", pivot="tag"), max_keys=5)
    assert {letter["reason"] for letter in group.finish()[2]} == {"too-many-keys"}
    assert len(group.panels.keys) == 5


def test_without_pivot_again_nothing_of_the_panels_is_left_but_their_place(caplog):
    group = Group(TICKS[:3000])
    group.finish()
    group.first.snapshot().restart(layout=Layout(), allow_reset=True).commit()
    assert "--pivot" in caplog.text
    assert set(group.first.state) == {b"progress", b"panel progress"}
