"""Other filters for keys that have state. A replay must give each row the options that held for it."""

import signal

import numpy as np
import pytest

from shiftwatch import Monitor
from shiftwatch.connectors.kafka import key as key_module
from shiftwatch.connectors.kafka import monitors
from tests.connectors.kafka.memory import Owner, log_of
from tests.connectors.kafka.panels.group import BARS, Group
from tests.services.member import Member, output

# Small steps add up under min_change, and regimes are counted, so the state shows which options held.
LEVELS = np.repeat([0, 6, 12, 18, 0, 6, 30, 24, 0], 200)
VALUES = (LEVELS + np.random.default_rng(3).normal(size=len(LEVELS))).round(3)
STAGES = [(700, {"min_change": 15}), (1205, {"false_alarm_every": 5000}), (1800, {"direction": "down"})]
UNSET = {"min_change": None, "false_alarm_every": None, "direction": None}


def essence(events):
    return [[event.get(name) for name in ("kind", "at", "regime", "before", "severity")] for event in events]


def in_one_process(stages):
    monitor, events = Monitor(), []
    for stop, options in stages:
        monitor = Monitor.from_bytes(monitor.to_bytes(), **UNSET | options)
        events += monitor.update_many(VALUES[monitor.rows : stop])
    return essence(event.to_dict() for event in events)


@pytest.mark.parametrize("seed", range(4))
def test_crashes_and_snapshots_around_changes_of_options_change_nothing(monkeypatch, seed):
    monkeypatch.setattr(monitors, "SNAPSHOT_BYTES_PER_COMMIT", 1)
    rng, log = np.random.default_rng(seed), []
    whole = log_of((second, key, value) for second, value in enumerate(VALUES) for key in "ab")
    owner = Owner(log)
    for stop, options in STAGES:
        log += whole[len(log) : 2 * stop]
        owner.restart(monitor={"spikes": True}).read(1)  # options that never reach a commit
        owner.restart(monitor=options, forecast=None)
        while owner.partition.progress.offset < len(log):
            owner.read(int(rng.integers(1, 700)))
            if (luck := rng.random()) < 0.2:
                owner.restart()
            elif not owner.partition.replaying:
                if luck < 0.2 + 0.1 * seed and not owner.partition.saving:
                    owner.partition.begin_snapshots()
                owner.commit()
    expected = in_one_process(STAGES)
    assert expected not in [in_one_process([(1800, options)]) for _, options in STAGES]
    assert essence(owner.results()[0]) == 2 * expected


def test_a_panel_and_its_forecaster_are_replayed_under_the_old_options():
    records = [
        {"ts": 1_700_000_000_000 + 1000 * second, "tag": tag, "value": value}
        for second, value in enumerate(VALUES[:900].tolist())
        for tag in "ab"
    ]

    def run(saves):
        group = Group(records, 1, monitor=BARS | {"min_change": 15}, forecast=1, forecast_every=400)
        for count in (1000, 500):
            group.first.read(count).commit()
            group.merge()
            (group.first.snapshot if saves else group.first.commit)()
            group.first.restart(**group.options | {"monitor": BARS | {"min_change": {"value": 3}}})
            group.merge()
        return group.finish(), group.panels.keys[b"t"].feed.to_parts()

    (events, forecasts, _), state = replayed = run(saves=False)
    assert [round(event["change"], -2) for event in events if event["kind"] == "refined"][-2:] == [600, 800]
    assert min(event["at"] for event in events) >= 500
    assert (len(forecasts), Monitor.from_bytes(state["monitor"]).min_change) == (2, 3)
    assert replayed == run(saves=True)


def test_a_misspelt_channel_is_named_once(caplog, monkeypatch):
    monkeypatch.setattr(key_module, "logged_strays", set())
    log = log_of((0, key, {"flow": 1.5}) for key in "ab")
    Owner(log, monitor={"min_severity": {"flwo": 3, "flow": 2}}).read()
    assert [text for text in caplog.messages if "matches none" in text] == [
        "--min-severity names 'flwo', which matches none of the channels of 'a' so far: flow"
    ]


@pytest.mark.xdist_group("kafka")
def test_members_that_are_killed_between_changes_of_options_lose_and_double_nothing(broker, tmp_path):
    topic, start = broker.new_topic(partitions=2), 0
    with broker.producer() as producer:
        for stop, options in [*STAGES[:1], (1205, {}), (1800, {})]:
            for value in VALUES[start:stop]:
                for number, key in enumerate((b"a", b"b")):
                    producer.send(topic, str(value).encode(), key, partition=number)
            producer.flush()
            flags, start = [f"--{name.replace('_', '-')}={own}" for name, own in options.items()], stop
            with Member(broker.bootstrap, topic, tmp_path, "--session-timeout", 2, *flags) as member:
                member.wait_until_committed(broker, topic)
                member.stop(signal.SIGKILL)
    events = sorted(output(broker, topic), key=lambda event: event["key"])
    assert essence(events) == 2 * in_one_process([*STAGES[:1], (1800, {})])
    assert {event["incident"] for event in events} <= {event["id"] for event in events}

    with Member(broker.bootstrap, topic, tmp_path, "--warmup", 300) as member:
        assert member.child.wait(60) == 2
        assert "the change of --warmup would reset 2 of 2 key(s)" in member.log
