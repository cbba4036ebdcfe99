import socket
import subprocess
from datetime import UTC, datetime
from urllib.parse import urlsplit

import numpy as np
import pytest

from shiftwatch import InputError, Monitor
from shiftwatch.connectors.metrics import Metrics
from tests.report.examples import event
from tests.services.fixtures import needs
from tests.services.process import get


@pytest.fixture(scope="module")
def shifted():
    """A monitor that has seen a change at row 500, which is 500 s into 2024, and its events."""
    values = np.random.default_rng(0).normal(size=(800, 1)) + 5 * (np.arange(800) >= 500)[:, None]
    monitor = Monitor()
    return monitor, monitor.update_many(values, times=np.datetime64("2024-01-01T00:00:00") + np.arange(800))


def exported_keys(metrics):
    samples = [sample for family in metrics.collect() for sample in family.samples]
    return {sample.labels["key"] for sample in samples if "key" in sample.labels}


def test_rows_alarms_and_the_time_of_the_change_are_exported(shifted):
    monitor, events = shifted
    metrics = Metrics()
    metrics.observe("pump", monitor, 800, events)
    value = metrics.registry.get_sample_value
    assert value("shiftwatch_rows_total") == 800
    assert value("shiftwatch_alarms_total") == value("shiftwatch_key_alarms_total", {"key": "pump"}) == 1
    assert value("shiftwatch_key_score_ratio", {"key": "pump"}) == monitor.score
    change = value("shiftwatch_key_last_change_timestamp_seconds", {"key": "pump"})
    assert change - datetime(2024, 1, 1, tzinfo=UTC).timestamp() == pytest.approx(500, abs=2)


def test_series_are_capped_but_a_key_that_alarms_gets_one(shifted):
    monitor, events = shifted
    metrics = Metrics(key_series=2)
    for key in "abcd":
        metrics.observe(key, monitor, 1)
    assert exported_keys(metrics) == {"a", "b"}
    metrics.observe("d", monitor, 1, events)
    assert exported_keys(metrics) == {"d", "a"}
    del metrics.keys["d"]
    assert exported_keys(metrics) == {"a", "b"}


def test_two_engines_in_one_process_keep_apart(shifted):
    first, second = Metrics(), Metrics()
    first.observe("a", shifted[0], 7)
    with first.serving(0) as one, second.serving(0) as other:
        assert one.startswith("http://127.0.0.1:")
        assert "shiftwatch_rows_total 7.0" in get(one)[1]
        assert "shiftwatch_rows_total 0.0" in get(other)[1]
    assert get(one)[0] == 0


def test_probes_say_what_is_wrong():
    with Metrics().serving(0, unready=lambda: "restoring") as url:
        assert get(url.replace("metrics", "healthz")) == (200, "ok\n")
        assert get(url.replace("metrics", "readyz")) == (503, "restoring\n")
        assert get(url.replace("metrics", "other"))[0] == 404


@pytest.mark.parametrize(
    ("path", "status"), [("healthz", 200), ("readyz", 503), ("metrics", 200), ("x", 404)]
)
def test_head_gives_the_status_and_no_body(path, status):
    with (
        Metrics().serving(0, unready=lambda: "restoring") as url,
        socket.create_connection(("127.0.0.1", urlsplit(url).port)) as connection,
    ):
        connection.sendall(f"HEAD /{path} HTTP/1.0\r\n\r\n".encode())
        answer = b"".join(iter(lambda: connection.recv(4096), b""))
    assert answer.startswith(b"HTTP/1.0 %d" % status)
    assert answer.endswith(b"\r\n\r\n")


def test_a_port_in_use_is_named():
    with Metrics().serving(0) as url:
        port = int(url.split(":")[2].split("/")[0])
        with (
            pytest.raises(InputError, match=f"127.0.0.1:{port}: Address already in use"),
            Metrics().serving(port),
        ):
            pass


def test_any_key_stays_a_label(shifted):
    needs("promtool")
    metrics = Metrics()
    for key in ('a"} 1\nup{x="', "back\\slash", "насос", "\udc80", ""):
        metrics.observe(key, shifted[0], 1, shifted[1])
    with metrics.serving(0) as url:
        page = get(url)[1]
    assert "\nup{" not in page
    subprocess.run(["promtool", "check", "metrics"], input=page.encode(), check=True)


def test_all_changed_keys_are_counted_once_and_a_lone_one_keeps_its_series_in_a_crowd(shifted):
    metrics = Metrics(key_series=20)
    metrics.observe("quiet", shifted[0], 1)
    metrics.observe("lone", shifted[0], 1, [event(9, ("heat",), "alarm", severity=4.0)])
    for n in range(30):
        alarms = [event(row, (name,), "alarm", severity=n / 10) for row, name in ((9, "flow"), (20, "rpm"))]
        metrics.observe(f"web-{n}", shifted[0], 1, alarms[: 1 + (n < 5)])
    samples = [sample for family in metrics.collect() for sample in family.samples]
    counts = {
        tuple(s.labels.values()): s.value for s in samples if s.name == "shiftwatch_changed_keys" and s.value
    }
    assert counts == {("", "", "", "new"): 1, ("flow", "level", "up", "new"): 30}
    value, way = metrics.registry.get_sample_value, {"aspect": "level", "direction": "up", "age": "new"}
    assert value("shiftwatch_changed_keys_severity", {"channel": "flow", **way}) == 2.9
    assert value("shiftwatch_key_change_severity", {"key": "lone", "channel": "heat", **way}) == 4
    assert sum(sample.name == "shiftwatch_key_change_severity" for sample in samples) == 1 + 10
