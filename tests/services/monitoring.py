"""Prometheus and Alertmanager, with the configuration of deploy/ pointed at loopback."""

import json
from pathlib import Path
from urllib.parse import urlencode

import yaml

from tests.services.process import HOST, Process, free_port, get, require

DEPLOY = Path(__file__).resolve().parents[2] / "deploy"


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
    def __init__(self, folder):
        flags = [f"--config.file={DEPLOY}/prometheus/alertmanager.yml", f"--storage.path={folder}/alerts"]
        super().__init__("prometheus-alertmanager", folder, *flags, "--cluster.listen-address=")

    def alerts(self):
        return [alert["labels"] | alert["annotations"] for alert in self._api("v2/alerts")]


class Prometheus(_Server):
    def __init__(self, folder, member, alertmanager):
        config = yaml.safe_load((DEPLOY / "prometheus/prometheus.yml").read_text())
        config["global"] = {"scrape_interval": "1s", "evaluation_interval": "1s"}
        config["rule_files"] = [str(DEPLOY / "prometheus" / name) for name in config["rule_files"]]
        config["alerting"]["alertmanagers"][0]["static_configs"] = [{"targets": [alertmanager.address]}]
        (job,) = config["scrape_configs"]
        del job["dns_sd_configs"]
        job["static_configs"] = [{"targets": [f"{HOST}:{member.port}"]}]
        (folder / "prometheus.yml").write_text(yaml.safe_dump(config))
        flags = [f"--config.file={folder}/prometheus.yml", f"--storage.tsdb.path={folder}/series"]
        super().__init__("prometheus", folder, *flags, "--rules.alert.resend-delay=2s")

    def query(self, expression):
        answer = self._api("v1/query", query=expression)
        if answer["status"] != "success":
            raise ValueError(f"{expression}: {answer['error']}")
        return answer["data"]["result"]
