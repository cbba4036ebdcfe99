"""From a record in Kafka to an alert in Alertmanager, with the rules and the dashboard of deploy/."""

import html
import json
import os
import re
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from tests.services.fixtures import needs
from tests.services.member import Member
from tests.services.monitoring import DEPLOY, Alertmanager, Prometheus
from tests.services.process import HOST, free_port, get, wait_for

pytestmark = pytest.mark.xdist_group("kafka")

KEY = "hall 2/pump <3> & co"


def readings(key, rows, shift_at):
    values = np.random.default_rng(0).normal(size=rows) + 4 * (np.arange(rows) >= shift_at)
    return [(key, json.dumps({"flow": value}).encode()) for value in values]


def test_a_shift_becomes_an_alert_and_shows_on_the_dashboard(broker, tmp_path):
    needs("prometheus", "prometheus-alertmanager", "promtool")
    topic = broker.new_topic(partitions=2)
    broker.produce(topic, readings(b"steady", 700, shift_at=700))
    with (
        Alertmanager(tmp_path) as alertmanager,
        Member(broker.bootstrap, topic, tmp_path, "--pages") as member,
        Prometheus(tmp_path, member, alertmanager) as prometheus,
    ):
        prometheus.wait_for(lambda: prometheus.query("shiftwatch_rows_total == 700"), "the steady rows")
        assert alertmanager.alerts() == []

        # The key is new, so its series first appear with the alarm already in them.
        broker.produce(topic, readings(KEY.encode(), 700, shift_at=500))
        alerts = member.wait_for(alertmanager.alerts, "an alert")
        assert [(alert["alertname"], alert["key"]) for alert in alerts] == [("ShiftwatchChange", KEY)]
        before, after = re.search(r"level of flow, from (\S+) to (\S+)\.$", alerts[0]["description"]).groups()
        assert (float(before), float(after)) == pytest.approx((0, 4), abs=0.7)
        status, picture = get(alerts[0]["picture"])
        assert (status, html.escape(KEY) in picture, "flow" in picture) == (200, True, True)

        broker.produce(topic, readings(KEY.encode(), 200, shift_at=200))
        back = [("ShiftwatchReturn", KEY)]
        member.wait_for(
            lambda: [(one["alertname"], one["key"]) for one in alertmanager.alerts()] == back, "a return"
        )

        page = member.get("/metrics")[1]
        subprocess.run(["promtool", "check", "metrics"], input=page.encode(), check=True)
        in_rules = set(re.findall(r"shiftwatch_\w+", (DEPLOY / "prometheus/alerts.yml").read_text()))
        assert in_rules <= set(re.findall(r"^\w+", page, re.M))

        panels = json.loads((DEPLOY / "grafana/dashboard.json").read_text())["panels"]
        for query in (target["expr"] for panel in panels for target in panel["targets"]):
            query = query.replace("$job", "shiftwatch").replace("$__rate_interval", "1m")
            prometheus.wait_for(lambda query=query: prometheus.query(query), f"data for {query}", 10)


def test_the_manual_s_recipe_leads_from_a_topic_to_an_alert_with_its_picture(broker, tmp_path):
    needs("prometheus", "prometheus-alertmanager", "amtool")
    start, look = re.findall(
        r"^```bash\n(.*?)^```", (DEPLOY.parent / "docs/serve.md").read_text(), re.S | re.M
    )
    ports = {"9092": broker.port, **{port: free_port() for port in ("9090", "9093", "9464")}}
    topic = broker.new_topic()

    def here(text):
        text = re.sub(rf"{HOST}:(\d+)", lambda found: f"{HOST}:{ports[found[1]]}", text)
        return text.replace("readings", topic)

    local = shutil.copytree(DEPLOY, tmp_path / "deploy") / "prometheus/local.yml"
    local.write_text(here(local.read_text()))
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    shell = {
        "cwd": tmp_path,
        "env": os.environ | {"PATH": path, "SHIFTWATCH_METRICS_PORT": str(ports["9464"])},
    }

    def link():
        shown = subprocess.run(["bash", "-c", here(look)], capture_output=True, text=True, **shell).stdout
        return re.search(r"http://\S+name=pump-\d", shown)

    with subprocess.Popen(["bash", "-c", here(start) + "wait"], start_new_session=True, **shell) as started:
        try:
            status, picture = get(wait_for(link, "an alert with a link")[0])
        finally:
            os.killpg(started.pid, signal.SIGKILL)
    assert (status, "motor.vibration" in picture) == (200, True)
