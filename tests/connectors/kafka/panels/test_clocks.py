"""Twelve symbols tick once a second over three partitions, and some clocks are wrong."""

import itertools
import json
import re

import numpy as np
import pytest

from shiftwatch.connectors.kafka.panels import steps
from shiftwatch.connectors.kafka.panels.merge import Look
from shiftwatch.connectors.kafka.panels.paces import paces_of
from shiftwatch.kernels.in_order import heaviest_in_order
from tests.connectors.kafka.panels.group import Group
from tests.connectors.kafka.ticks import START
from tests.services.member import Member, output

HOUR, SECONDS = 3_600_000, 220
# The symbols whose clocks are wrong, by how many milliseconds, and when. Symbol n is in partition n % 3.
WRONG = {
    "a tick an hour ahead": ({0}, HOUR, range(120, 121)),
    "a producer 10 s ahead": ({0}, 10_000, range(SECONDS)),
    "a producer an hour ahead": ({0, 1}, HOUR, range(120, SECONDS)),
    "a producer an hour behind": ({0}, -HOUR, range(SECONDS)),
    "a producer back in 2001": ({0}, 10**12 - START, range(120, SECONDS)),
    "a partition 10 s behind": ({0, 3, 6, 9}, -10_000, range(120, SECONDS)),
    "a partition 10 s ahead": ({0, 3, 6, 9}, 10_000, range(120, SECONDS)),
    "a partition an hour ahead for a while": ({0, 3, 6, 9}, HOUR, range(120, 140)),
}


def symbols(wrong, by, when):
    """In the order in which they are sent. Symbol 11 steps at second 180."""
    rng = np.random.default_rng(0)
    phases = rng.permutation(1000)[:12]
    return [
        {
            "ts": START + 1000 * second + int(phases[n]) + by * (n in wrong and second in when),
            "tag": f"s{n}",
            "flow": rng.normal() + 8 * (n == 11 and second >= 180),
        }
        for second in range(SECONDS)
        for n in np.argsort(phases).tolist()
    ]


def place(tick, count):
    return int(tick["tag"][1:]) % count


def live(records, each_turn=lambda group: None):
    """Owners relay in turn, twice a second. A look takes two seconds."""
    group, brought = Group(records, 3, place=place), None
    for turn, start in enumerate(range(0, len(records), 6)):
        for number, owner in enumerate(group.owners):
            if count := sum(place(tick, 3) == number for tick in records[start : start + 6]):
                owner.read(count).commit()
            group.merge()
        if turn % 4 == 0:
            if brought:
                group.panels.merge.look = Look(
                    brought, {n: o.partition.position for n, o in enumerate(group.owners)}
                )
            brought = group.brought
        if each_turn(group):
            brought = None
    return group


def dropped(group):
    families = {family.name: family for family in group.first.metrics.collect()}
    return {
        sample.labels["series"]: sample.value for sample in families["shiftwatch_dropped_readings"].samples
    }


@pytest.mark.parametrize("is_live", [True, False], ids=["live", "backlog"])
@pytest.mark.parametrize("case", WRONG)
def test_right_clocks_lose_nothing_and_the_rest_is_named(case, is_live, caplog):
    records, (wrong, by, _) = symbols(*WRONG[case]), WRONG[case]
    group = live(records) if is_live else Group(records, 3, place=place)
    events, _, letters = group.finish()
    lost = dropped(group)
    assert set(lost) <= {f"t/s{n}" for n in wrong}
    assert (sum(lost.values()), letters) == (group.panels.keys[b"t"].feed.monitor.late, [])
    assert bool(lost) == ("Left out" in caplog.text and "'t/s" in caplog.text)
    assert not lost or by != 10_000
    found = [event["change_time"] for event in events if event["channels"][:1] == ["s11"]]
    assert found[-1] == pytest.approx(START + 180_000, abs=2000)


@pytest.mark.parametrize("case", ["a partition 10 s behind", "a producer an hour ahead"])
def test_a_replay_merges_as_the_live_run_did(case, monkeypatch, rng):
    monkeypatch.setattr(steps, "PAGE_COUNTS", 60)
    pages = []

    def crash(group):
        if rng.random() > 0.03:
            return False
        before = group.panels.keys[b"t"].feed.monitor.to_bytes() if group.panels.keys else None
        (group.first.snapshot() if rng.random() < 0.4 else group.first.commit()).restart()
        pages.append(sum(name.startswith(b"steps/") for name in group.first.state))
        for number in range(3):
            group.fetch(number)
        while group.panels.replaying:
            assert group.panels.step()
        assert not before or group.panels.keys[b"t"].feed.monitor.to_bytes() == before
        assert dropped(group) == {}
        return True

    live(symbols(*WRONG[case]), crash)
    assert min(pages) == 0 < 2 < max(pages)


@pytest.mark.xdist_group("kafka")
def test_on_a_broker_wrong_clocks_cost_only_their_own_readings_also_after_a_restart(broker, tmp_path):
    """One tick is an hour ahead, one producer 10 s ahead and one 20 s behind."""
    records = symbols({1}, 10_000, range(SECONDS))
    for tick in records:
        tick["ts"] -= 20_000 * (tick["tag"] == "s5")
    next(tick for tick in records[12 * 120 :] if tick["tag"] == "s0")["ts"] += HOUR
    topic = broker.new_topic(partitions=3)
    member = Member(
        broker.bootstrap, topic, tmp_path, "--pivot", "tag", "--every", "1s", "--session-timeout", "2s"
    )

    def send(ticks, bars):
        with broker.producer() as producer:
            for tick in ticks:
                producer.send(topic, json.dumps(tick).encode(), partition=place(tick, 3))
        member.wait_for(lambda: member.metric("key_rows_total") >= bars, "the bars")
        return {n for n in range(12) if member.metric("dropped_readings_total", series=f"{topic}/s{n}")}

    with member:
        assert send(records[: 12 * 121], 120) == {5}
        assert send(records[12 * 121 : 12 * 140], 139) == {0, 5}
        member.wait_until_committed(broker, topic)
        member.stop()
        member.start()
        assert send(records[12 * 140 :], SECONDS - 1) - {0} == {5}
        assert member.metric("dropped_readings_total", series=f"{topic}/s0") <= 1
        member.wait_for(lambda: any(e["channels"][:1] == ["s11"] for e in output(broker, topic)), "the step")
    assert re.search(rf"late readings? of '{topic}/s5', .*--lateness 2\ds would keep", member.log)


@pytest.mark.parametrize("by", [HOUR, -HOUR])
def test_in_a_backlog_the_other_partitions_show_which_of_two_series_is_right(by):
    group = Group(
        [tick for tick in symbols({0}, by, range(SECONDS)) if int(tick["tag"][1:]) < 6], 3, place=place
    )
    group.finish()
    assert set(dropped(group)) == {"t/s0"}


def test_a_busy_series_does_not_set_the_pace():
    series = np.tile([0] * 20 + [1, 2], 50)
    true = np.arange(len(series)) * 10
    assert np.abs(paces_of(true + 10**6 * (series == 0), series, 0) - true).max() <= 220


@pytest.mark.parametrize("seed", range(5))
def test_the_heaviest_run_is_that_of_a_full_search(seed):
    rng = np.random.default_rng(seed)
    ranks, weights = rng.permutation(10), rng.random(10)
    choices = [np.array(one) for one in itertools.product([False, True], repeat=10)]
    best = max(
        (one for one in choices if (np.diff(ranks[one]) > 0).all()), key=lambda one: weights[one].sum()
    )
    assert heaviest_in_order(ranks, weights).tolist() == best.tolist()
