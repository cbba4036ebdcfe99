"""Checks of what cannot run here. The dashboard and the rules also run, in tests/connectors/kafka/."""

import json
import re
import subprocess
import sys
import tomllib
from itertools import chain
from pathlib import Path

import pytest
import yaml
from click.testing import CliRunner
from packaging.requirements import Requirement

from shiftwatch.cli.main import main
from shiftwatch.cli.serve import METRICS_PORT
from tests.services.fixtures import needs
from tests.services.monitoring import DEPLOY

SCRIPTS = Path(sys.executable).parent


def run(*command):
    done = subprocess.run(command, cwd=DEPLOY, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr


@pytest.mark.parametrize(
    "command",
    [
        "promtool test rules prometheus/alerts_test.yml",
        "promtool check config prometheus/prometheus.yml",
        "amtool check-config prometheus/alertmanager.yml",
    ],
)
def test_prometheus_accepts(command):
    needs(command.split()[0])
    run(*command.split())


def test_every_alert_has_a_test_in_which_it_fires():
    (group,) = yaml.safe_load((DEPLOY / "prometheus/alerts.yml").read_text())["groups"]
    tests = yaml.safe_load((DEPLOY / "prometheus/alerts_test.yml").read_text())["tests"]
    cases = [case for test in tests for case in test.get("alert_rule_test", ())]
    fired = {case["alertname"] for case in cases if "exp_alerts" in case}
    assert fired == {rule["alert"] for rule in group["rules"] if "alert" in rule}


def test_the_compose_file_is_valid_and_mounts_files_that_exist():
    run(SCRIPTS / "check-jsonschema", "--builtin-schema", "vendor.compose-spec", "compose.yaml")
    services = yaml.safe_load((DEPLOY / "compose.yaml").read_text())["services"].values()
    mounted = [volume.split(":")[0] for service in services for volume in service.get("volumes", ())]
    assert mounted
    assert all((DEPLOY / path).is_file() for path in mounted)
    assert all(port.startswith("127.0.0.1:") for service in services for port in service.get("ports", ()))


def test_the_manifests_are_valid_and_their_settings_pass_the_check(tmp_path):
    run(SCRIPTS / "kubernetes-validate", "--strict", "kubernetes/shiftwatch.yaml")
    config_map, *_ = yaml.safe_load_all((DEPLOY / "kubernetes/shiftwatch.yaml").read_text())
    (tmp_path / "mapped.toml").write_text(config_map["data"]["shiftwatch.toml"])
    for path in (tmp_path / "mapped.toml", DEPLOY / "shiftwatch.toml"):
        result = CliRunner().invoke(main, ["serve", "--config", str(path), "--check"])
        assert result.exit_code == 0, result.output


def test_the_image_copies_files_that_exist_and_does_not_run_as_root():
    dockerfile = (DEPLOY / "Dockerfile").read_text()
    copied = [path for line in re.findall(r"^COPY (.*) \S+$", dockerfile, re.M) for path in line.split()]
    assert "shiftwatch" in copied
    assert all((DEPLOY.parent / path).exists() for path in copied)
    assert re.findall(r"^USER (.*)", dockerfile, re.M) == ["10001"]
    assert f"EXPOSE {METRICS_PORT}" in dockerfile


@pytest.mark.parametrize(
    ("toml", "listens"), [("", ["0.0.0.0"]), ('metrics_host = "::1"\nmetrics_port = 9000', ["::1", 9000])]
)
def test_the_image_s_environment_gives_way_to_the_user_s_file(tmp_path, toml, listens):
    env = dict(re.findall(r"(SHIFTWATCH_\w+)=(\S+)", (DEPLOY / "Dockerfile").read_text()))
    (tmp_path / "own.toml").write_text(f'bootstrap = "kafka:9092"\ntopic = "t"\n{toml}')
    result = CliRunner().invoke(main, ["serve", "--config", str(tmp_path / "own.toml"), "--check"], env=env)
    shown = {line["setting"]: line["value"] for line in map(json.loads, result.stdout.splitlines())}
    assert [shown[name] for name in ("metrics_host", "metrics_port") if name in shown] == listens


def test_the_lock_file_pins_a_version_of_each_dependency_that_fits():
    project = tomllib.loads((DEPLOY.parent / "pyproject.toml").read_text())["project"]
    lock = dict(re.findall(r"^(\S+)==(\S+)", (DEPLOY.parent / "requirements.lock").read_text(), re.M))
    for line in chain(project["dependencies"], *project["optional-dependencies"].values()):
        if (needed := Requirement(line)).name != "shiftwatch":
            assert needed.name in lock, f"{line}: run make lock"
            assert lock[needed.name] in needed.specifier, f"{line}: run make lock"


def test_the_image_s_precompile_step_runs():
    run(sys.executable, "precompile.py")
