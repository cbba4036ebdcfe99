"""From a record in Kafka to an alert in Alertmanager, with the rules and the dashboard of deploy/."""

import html
import json
import os
import re
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

from tests.services.fixtures import needs
from tests.services.member import Member
from tests.services.monitoring import DEPLOY, Alertmanager, Prometheus, shortened_text
from tests.services.process import HOST, free_port, get, wait_for
from tests.services.web import Web

pytestmark = pytest.mark.xdist_group("kafka")

KEY = "hall 2/pump <3> & co"
# The waits of the rules and the routes, in the same order but shorter.
SHORTENED = {"5s": "1s", "10s": "1s", "15s": "3s", "1m": "1s", "[2m]": "[2s]", "[3m]": "[4s]"}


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
        Prometheus(tmp_path, [member], alertmanager, SHORTENED) as prometheus,
    ):
        prometheus.wait_for(lambda: prometheus.query("shiftwatch_rows_total == 700"), "the steady rows")
        assert alertmanager.alerts() == []

        # The key is new, so its series first appear with the alarm already in them.
        broker.produce(topic, readings(KEY.encode(), 700, shift_at=500))
        alerts = member.wait_for(alertmanager.alerts, "an alert")
        assert {(alert["alertname"], alert["key"]) for alert in alerts} == {("ShiftwatchChange", KEY)}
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
        assert in_rules - {"shiftwatch_key_"} <= set(re.findall(r"^(?:# TYPE )?(\w+)", page, re.M))

        panels = json.loads((DEPLOY / "grafana/dashboard.json").read_text())["panels"]
        for query in (target["expr"] for panel in panels for target in panel["targets"]):
            query = query.replace("$job", "shiftwatch").replace("$__rate_interval", "1m")
            prometheus.wait_for(lambda query=query: prometheus.query(query), f"data for {query}", 10)


def fleet(keys, rows, level, seed, **fields):
    """A record for each key, with all its rows."""
    values = np.random.default_rng(seed).normal(level, 1, (len(keys), rows)).round(2).tolist()
    return [
        (key.encode(), json.dumps([{"latency": value, **fields} for value in own]).encode())
        for key, own in zip(keys, values, strict=True)
    ]


def test_a_fleet_that_shifts_is_one_notification_which_is_resolved_only_when_it_is_back(broker, tmp_path):
    """FLEET=2000 pytest -s prints the notifications of a larger fleet, with the real waits."""
    needs("prometheus", "prometheus-alertmanager")
    keys, sent = [f"web-{n}" for n in range(int(os.environ.get("FLEET", 60)))], []
    shortened = {} if "FLEET" in os.environ else SHORTENED
    topic, three_days_ago = broker.new_topic(partitions=2), int(time.time()) - 3 * 86_400

    def notified(request):
        print(len(request.body), "bytes:", request.body.decode())
        sent.append(json.loads(request.body))
        return 200, {}

    def told():
        groups = {(one["status"], *map(one["groupLabels"].get, ("alertname", "key"))) for one in sent}
        return sorted(group for group in groups if group[1] != "ShiftwatchDown")

    broker.produce(topic, fleet([*keys, "lone"], 200, 100, seed=0))
    broker.produce(topic, fleet(["past"], 200, 100, 1, time=three_days_ago))
    broker.produce(topic, fleet(["past"], 60, 150, 2, time=three_days_ago))
    flags = "--pages", "--metrics-keys", len(keys) // 4, "--false-alarm-every", 10**9
    with (
        Web(notified) as webhook,
        Alertmanager(tmp_path, webhook.url, shortened) as alertmanager,
        Member(broker.bootstrap, topic, tmp_path, *flags) as member,
        Prometheus(tmp_path, [member], alertmanager, shortened) as prometheus,
    ):
        old = "sum(shiftwatch_changed_keys{age='old'}) == 1"
        member.wait_for(lambda: prometheus.query(old), "the change of three days ago")
        assert "Latest alarm 3 d ago" in member.get("/key?name=past")[1]

        broker.produce(topic, fleet(["lone"], 60, 50, seed=3) + fleet(keys, 60, 150, seed=4))
        firing = [("firing", "ShiftwatchChange", "lone"), ("firing", "ShiftwatchManyChanges", None)]
        member.wait_for(lambda: len(told()) >= 2, "two notifications")
        whole = f"{len(keys)} of {len(keys) + 2} feeds have changed together: level of latency up."
        member.wait_for(lambda: whole in [one["summary"] for one in alertmanager.alerts()], "the count")
        links = {one.get("key"): one["picture"] for one in alertmanager.alerts()}
        assert {alert["labels"]["severity"] for one in sent for alert in one["alerts"]} == {"critical"}
        assert (told(), set(links)) == (firing, {"lone", None})
        assert f"{len(keys):,} of {len(keys) + 2:,} keys changed together" in get(links[None])[1]

        # Away for longer than the rules bridge, and with all rows in snapshots, so that none is replayed.
        changes = "ALERTS{alertname=~'ShiftwatchChange|ShiftwatchManyChanges'}"
        member.stop(signal.SIGTERM)
        prometheus.wait_for(lambda: not prometheus.query(changes), "the alerts to end", 300)
        member.start().wait_for(lambda: len(alertmanager.alerts()) == 2, "the alerts to fire again")
        assert re.findall("<h2>(.*?)</h2>", get(links["lone"])[1]) == ["Around the latest change"]
        assert told() == firing

        broker.produce(topic, fleet(keys, 60, 100, seed=5))
        member.wait_for(lambda: len(told()) > 2, "the end", 300)
        assert [group for group in told() if "resolved" in group] == [
            ("resolved", "ShiftwatchManyChanges", None)
        ]
        assert len({one["key"] for one in alertmanager.alerts()}) == member.metric("changed_keys", age="new")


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
    local.with_name("alerts.yml").write_text(shortened_text("alerts.yml", SHORTENED))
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
