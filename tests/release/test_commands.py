"""Command lines, settings and scrapes written against release 0.1.0. These tests pass on it too."""

import json
import re
import socket
import subprocess
import sys
from pathlib import Path
from urllib.error import HTTPError
from urllib.request import urlopen

import numpy as np
import pytest
from click.testing import CliRunner

from shiftwatch.cli.main import main

READING = "--columns a,b,c --ignore d --time t --sep , --decimal . --date-order dmy --encoding utf-8"
READING += " --header 1 --strict"
MONITOR = (
    "--model var --false-alarm-every 5000 --warmup 50 --windows 8,16 --order 1 --period 12 --transform diff"
)
WATCH_METRICS = """
    rows_total backward_rows_total bad_rows_total alarms_total keys warming_keys last_row_timestamp_seconds
    last_alarm_timestamp_seconds event_latency_seconds key_rows_total key_alarms_total key_warming_up
    key_last_row_timestamp_seconds key_last_alarm_timestamp_seconds key_score_ratio
    key_last_change_timestamp_seconds
"""
SERVE_METRICS = (
    "ready lag_records commit_age_seconds snapshot_age_seconds recoveries_total lost_records_total"
)
SETTINGS = {
    "bootstrap": ["127.0.0.1:9092"], "topic": "in", "group": "g", "events_topic": "e",
    "dead_letter_topic": "d", "forecast_topic": "f", "start": "latest", "key": "k", "time": "t",
    "columns": ["a", "b", "c"], "ignore": ["d"], "target": "y", "model": "factor-regression",
    "false_alarm_every": 1_000_000, "warmup": 200, "windows": [8, 16], "order": 1, "factors": 1, "period": 24,
    "transform": "diff", "volatility": True, "forecast": 2, "forecast_every": 10, "max_keys": 500,
    "expire_after": "never", "snapshot_every": "90s", "session_timeout": "1m", "metrics_host": "127.0.0.1",
    "metrics_port": 0, "metrics_keys": 5, "tls": True, "sasl_mechanism": "SCRAM-SHA-512",
    "sasl_username": "u", "verbose": True,
}  # fmt: skip


@pytest.fixture(autouse=True)
def table(tmp_path, monkeypatch, rng):
    """`a` steps at row 200."""
    monkeypatch.chdir(tmp_path)
    x = rng.normal(size=(400, 4)) + np.outer(np.arange(400) >= 200, [4, 0, 0, 0])
    times = np.datetime64("2024-03-01T00:00") + np.arange(400)
    lines = [
        f"{time},pump," + ",".join(f"{value:.3f}" for value in row)
        for time, row in zip(times, x, strict=True)
    ]
    Path("in.csv").write_text("\n".join(["t,k,a,b,c,d", *lines, ""]))
    Path("field.csv").write_text(
        "x,y,z\n" + "".join(f"{w},{h},{9 * (w > 4) + rng.normal()}\n" for w, h in np.ndindex(12, 12))
    )


def run(line, env=None):
    result = CliRunner().invoke(main, [*line.split(), "--json"], env=env)
    assert result.exit_code == 0, result.output
    return [json.loads(record) for record in result.stdout.splitlines()]


@pytest.mark.parametrize(
    ("line", "fields"),
    [
        (
            f"watch in.csv {READING} --key k --max-keys 5 --state s --report r.html",
            "kind id at change time key",
        ),
        (
            f"watch in.csv {MONITOR} --volatility --forecast 2 --forecast-every 100",
            "at step values lower upper",
        ),
        ("watch in.csv --target a --model factor-regression --factors 1", "channels aspect before after"),
        (f"segment in.csv {READING} --method trend --alpha 0.01 --report r.html", "change interval channels"),
        (
            "segment in.csv --method mosum-score --order 0 --bandwidth 40,60 --threshold bootstrap"
            " --draws 100 --seed 1 --eta 0.5 --grid 0.2 --estimator product --recursive --no-refine --fits",
            "start stop response regressor value",
        ),
        (
            "segment in.csv --columns a,b --method mosum-wald --restrict 11,01 --epsilon 0.1 --refine",
            "change",
        ),
        ("segment in.csv --method mosum-wald --project own", "change"),
        (
            "segment in.csv --target a --method factor-regression --factors 1 --detector wald --covariates b",
            "change",
        ),
        ("segment in.csv --method tbfl --model mean --block 20", "change"),
        (
            f"forecast in.csv {READING} --horizon 2 --weights rolling --model factor-var --level 0.9"
            " --changes 200 --order 1 --factors 1 --window 50 --history 300 --transform diff --period 12"
            " --report r.html",
            "step values lower upper",
        ),
        (
            "forecast in.csv --target b --backtest --start 300 --origins 5 --refit-every 5",
            "relative_mse rmse",
        ),
        (
            "network in.csv --kind granger --factors 0 --factor-model dynamic --bandwidth 4 --order 1"
            " --penalty 0.1 --solver lasso --tuning cv --folds 1 --precision clime --eta 0.1 --no-threshold"
            " --alpha 1 --standardise --edges e.csv --report r.html",
            "source target weight",
        ),
        (
            "regions field.csv --coordinates x,y --bins 12 --neighbours 0 --depth 1 --penalty 1 --noise 1"
            " --confidence 0.9 --fitted f.npy --report r.html",
            "kind id parent",
        ),
    ],
    ids=lambda value: value.split()[0],
)
def test_command_lines(line, fields):
    assert any(record.keys() >= set(fields.split()) for record in run(line))
    for output in re.findall(r"--(?:report|state|edges|fitted) (\S+)", line):
        assert Path(output).stat().st_size


def test_settings_are_flags_variables_and_names_in_the_file():
    typed = {n: ",".join(map(str, v)) if isinstance(v, list) else str(v) for n, v in SETTINGS.items()}
    flags = [f"--{n.replace('_', '-')} {'' if SETTINGS[n] is True else v}" for n, v in typed.items()]
    Path("password").write_text("secret\n")
    expected = run(f"serve --check {' '.join(flags)} --sasl-password-file password")
    assert {"setting": "max_keys", "value": 500} in expected

    variables = {f"SHIFTWATCH_{name.upper()}": value for name, value in typed.items()}
    assert run("serve --check", variables | {"SHIFTWATCH_SASL_PASSWORD": "secret"}) == expected

    secrets = {"sasl_password": "secret", "tls_key_password": "other"}
    text = "".join(f"{name} = {json.dumps(value)}\n" for name, value in (SETTINGS | secrets).items())
    Path("serve.toml").write_text(text + '[[keys]]\nmatch = "fx-*"\ntransform = "log-return"\n')
    pattern = {"setting": "keys fx-*", "value": {"transform": "log-return"}}
    shown = run("serve --check --config serve.toml")
    shown.remove(pattern)
    assert shown == expected


@pytest.mark.parametrize("name", ["tls_ca", "tls_cert", "tls_key", "sasl_password_file"])
def test_settings_that_name_files_are_known_to_the_file(name):
    Path("serve.toml").write_text(f'bootstrap = "127.0.0.1:9092"\ntopic = "in"\n{name} = "absent.pem"\n')
    result = CliRunner().invoke(main, ["serve", "--check", "--config", "serve.toml"])
    assert result.exit_code == 2
    assert "absent.pem" in result.stderr


def started(line):
    command = [sys.executable, "-m", "shiftwatch", *line.split(), "--metrics-port", "0"]
    return subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)


def address(process):
    return next(found[1] for line in process.stderr if (found := re.search(r"(http://\S+)/metrics", line)))


def fetch(url):
    try:
        with urlopen(url, timeout=30) as answer:
            return answer.status, answer.read().decode()
    except HTTPError as error:
        with error:
            return error.code, ""


def exported(url):
    return set(re.findall(r"^# TYPE shiftwatch_(\w+)", fetch(f"{url}/metrics")[1], re.MULTILINE))


def test_the_metrics_of_watch():
    with started("watch in.csv --key k --follow --metrics-host 127.0.0.1") as process:
        try:
            url = address(process)
            assert json.loads(process.stdout.readline())["kind"] == "alarm"
            assert exported(url) >= set(WATCH_METRICS.split())
            assert 'shiftwatch_key_alarms_total{key="pump"} 1.0' in fetch(f"{url}/metrics")[1]
        finally:
            process.terminate()
        assert process.wait(30) == 0


def test_the_routes_and_metrics_of_serve_while_its_broker_is_away():
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        with started(f"serve --topic in --bootstrap 127.0.0.1:{closed.getsockname()[1]}") as process:
            try:
                url = address(process)
                assert [fetch(url + route)[0] for route in ("/healthz", "/readyz")] == [200, 503]
                assert exported(url) >= set((WATCH_METRICS + SERVE_METRICS).split())
            finally:
                process.kill()
