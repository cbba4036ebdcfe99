"""From a record in Kafka to an alert in Alertmanager, with the rules and the dashboard of deploy/."""

import json
import re
import subprocess

import numpy as np
import pytest

from tests.services.fixtures import needs
from tests.services.member import Member
from tests.services.monitoring import DEPLOY, Alertmanager, Prometheus

pytestmark = pytest.mark.xdist_group("kafka")


def readings(key, rows, shift_at):
    values = np.random.default_rng(0).normal(size=rows) + 4 * (np.arange(rows) >= shift_at)
    return [(key, json.dumps({"flow": value}).encode()) for value in values]


def test_a_shift_becomes_an_alert_and_shows_on_the_dashboard(broker, tmp_path):
    needs("prometheus", "prometheus-alertmanager", "promtool")
    topic = broker.new_topic(partitions=2)
    broker.produce(topic, readings(b"steady", 700, shift_at=700))
    with (
        Alertmanager(tmp_path) as alertmanager,
        Member(broker.bootstrap, topic, tmp_path) as member,
        Prometheus(tmp_path, member, alertmanager) as prometheus,
    ):
        prometheus.wait_for(lambda: prometheus.query("shiftwatch_rows_total == 700"), "the steady rows")
        assert alertmanager.alerts() == []

        # The key is new, so its series first appear with the alarm already in them.
        broker.produce(topic, readings(b"shifting", 700, shift_at=500))
        alerts = member.wait_for(alertmanager.alerts, "an alert")
        assert [(alert["alertname"], alert["key"]) for alert in alerts] == [("ShiftwatchChange", "shifting")]

        page = member.get("/metrics")[1]
        subprocess.run(["promtool", "check", "metrics"], input=page.encode(), check=True)
        in_rules = set(re.findall(r"shiftwatch_\w+", (DEPLOY / "prometheus/alerts.yml").read_text()))
        assert in_rules <= set(re.findall(r"^\w+", page, re.M))

        panels = json.loads((DEPLOY / "grafana/dashboard.json").read_text())["panels"]
        for query in (target["expr"] for panel in panels for target in panel["targets"]):
            query = query.replace("$job", "shiftwatch").replace("$__rate_interval", "1m")
            prometheus.wait_for(lambda query=query: prometheus.query(query), f"data for {query}", 10)
