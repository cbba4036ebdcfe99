"""Prometheus and Alertmanager, with the configuration of deploy/ pointed at loopback."""

import json
import re
from pathlib import Path
from urllib.parse import urlencode

import yaml

from tests.services.process import HOST, Process, free_port, get, require

DEPLOY = Path(__file__).resolve().parents[2] / "deploy"


def shortened_text(name, durations):
    text = (DEPLOY / "prometheus" / name).read_text()
    return re.sub(r"\[?\b\d+[sm]\b]?", lambda found: (durations or {}).get(found[0], found[0]), text)


class _Server(Process):
    def __init__(self, program, folder, *flags):
        require(program)
        self.address = f"{HOST}:{free_port()}"
        super().__init__([program, f"--web.listen-address={self.address}", *flags], folder / f"{program}.log")

    def start(self):
        super().start()
        self.wait_for(lambda: get(f"http://{self.address}/-/ready")[0] == 200, "readiness")
        return self

    def _api(self, path, **arguments):
        return json.loads(get(f"http://{self.address}/api/{path}?{urlencode(arguments)}")[1])


class Alertmanager(_Server):
    """It notifies the `webhook`, if there is one. Its waits can be `shortened`, as {"30s": "3s"}."""

    def __init__(self, folder, webhook=None, shortened=None):
        config = yaml.safe_load(shortened_text("alertmanager.yml", shortened))
        if webhook:
            config["receivers"][0]["webhook_configs"] = [{"url": webhook, "send_resolved": True}]
        (folder / "alertmanager.yml").write_text(yaml.safe_dump(config))
        flags = [f"--config.file={folder}/alertmanager.yml", f"--storage.path={folder}/alerts"]
        super().__init__("prometheus-alertmanager", folder, *flags, "--cluster.listen-address=")

    def alerts(self):
        """Those that are not inhibited, and that go to somebody."""
        alerts = self._api("v2/alerts", inhibited="false", receiver="on-call")
        return [alert["labels"] | alert["annotations"] for alert in alerts]


class Prometheus(_Server):
    def __init__(self, folder, members, alertmanager, shortened=None):
        config = yaml.safe_load(shortened_text("prometheus.yml", shortened))
        for name in config["rule_files"]:
            (folder / name).write_text(shortened_text(name, shortened))
        config["alerting"]["alertmanagers"][0]["static_configs"] = [{"targets": [alertmanager.address]}]
        (job,) = config["scrape_configs"]
        del job["dns_sd_configs"]
        job["static_configs"] = [{"targets": [f"{HOST}:{member.port}" for member in members]}]
        (folder / "prometheus.yml").write_text(yaml.safe_dump(config))
        flags = [f"--config.file={folder}/prometheus.yml", f"--storage.tsdb.path={folder}/series"]
        super().__init__("prometheus", folder, *flags, *["--rules.alert.resend-delay=2s"] * bool(shortened))

    def query(self, expression):
        answer = self._api("v1/query", query=expression)
        if answer["status"] != "success":
            raise ValueError(f"{expression}: {answer['error']}")
        return answer["data"]["result"]
