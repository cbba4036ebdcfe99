"""What `watch`, Kafka and Spark stored goes on as any good monitor would, whatever its method."""

import json
import zipfile

import pytest

from tests.release.connectors import (
    CASES,
    EARLY_STEP,
    EXAMPLES,
    HOURS,
    LATE_STEP,
    SITES,
    STEP,
    TESTS,
    Spark,
    readings,
)

VERSIONS = [2]
pytestmark = [
    pytest.mark.parametrize("version", VERSIONS),
    pytest.mark.parametrize(("kind", "case"), EXAMPLES),
]


@pytest.fixture
def stored(kind, case, version):
    with zipfile.ZipFile(TESTS / kind.archive.format(version)) as archive:
        names = [name for name in archive.namelist() if name.startswith(f"{case}/")]
        return {name.removeprefix(f"{case}/"): archive.read(name) for name in names}


@pytest.fixture
def before(stored):
    return json.loads(stored["before.json"])


@pytest.fixture
def connector(kind, case, stored, tmp_path):
    if kind is Spark:
        pytest.importorskip("pyspark")
    return kind(case, tmp_path, stored)


def sites(event):
    return {event.get("key"), *event["channels"]}.intersection(SITES)


def test_it_keeps_its_rows_cycle_and_open_bars_and_needs_no_new_warm_up(connector, case, before):
    monitors = connector.monitors()
    assert [monitor.rows for monitor in monitors] == before["rows"]
    assert not any(monitor.warming_up for monitor in monitors)
    assert sum(bool(own["cycles"]) for monitor in monitors for own in monitor.learnt.values()) == 1
    for monitor, rows in zip(monitors, before["rows"], strict=True):
        monitor.flush()
        assert monitor.rows == rows + CASES[case][1]


def test_its_alarm_is_refined_and_the_only_new_ones_are_for_the_later_step(connector, case, before):
    pending = before["events"][-1]
    assert (pending["kind"], sites(pending)) == ("alarm", {"alarmed"})
    events = connector.run(len(readings(case)[0]))

    (refined,) = [event for event in events if event["at"] < LATE_STEP]
    assert (refined["kind"], refined["id"], sites(refined)) == ("refined", pending["id"], {"alarmed"})
    assert refined["change"] == pytest.approx(EARLY_STEP, abs=2)
    assert refined["after"][0] - refined["before"][0] == pytest.approx(STEP, rel=0.2)

    later = [event for event in events if event["at"] >= LATE_STEP]
    assert all(event["at"] < LATE_STEP + 30 for event in later if event["kind"] == "alarm")
    told = [event for event in later if event["kind"] == "refined"]
    assert {site for event in told for site in sites(event)} == set(SITES)
    assert [event["change"] for event in told] == pytest.approx([LATE_STEP] * len(told), abs=3)

    # The last row or bar may still be open.
    for monitor in connector.monitors():
        assert (HOURS - 1 <= monitor.rows <= HOURS, monitor.missing, monitor.late) == (True, 0, 0)
