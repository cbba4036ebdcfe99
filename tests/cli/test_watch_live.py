"""`shiftwatch watch` as a process: open pipes, growing files and signals."""

import json
import os
import re
import signal
import subprocess
import sys
import time
from urllib.request import ProxyHandler, build_opener

import numpy as np
import pytest
from click.testing import CliRunner

from shiftwatch import Monitor
from shiftwatch.cli.main import main
from tests.services.process import get

VALUES = np.random.default_rng(3).normal(size=700).round(3) + np.repeat([0, 12, 0], [200, 250, 250])
LINES = [f"{value:.3f}\n" for value in VALUES]
PATIENCE = 120


@pytest.fixture(scope="module")
def expected():
    """Also fills numba's cache, so that the processes start quickly."""
    events = Monitor().update_many({"x": [float(line) for line in LINES]})
    assert [event.kind for event in events] == ["alarm", "refined"] * 2
    return [event.to_dict() for event in events]


class Watch:
    def __init__(self, folder, *arguments, stdout=None):
        self._out, self._err = folder / "out", folder / "err"
        # Events must come at once because they are flushed, not because of the environment.
        environment = {name: value for name, value in os.environ.items() if name != "PYTHONUNBUFFERED"}
        with self._out.open("w") as out, self._err.open("w") as err:
            self.process = subprocess.Popen(
                [sys.executable, "-m", "shiftwatch", "watch", *arguments],
                cwd=folder,
                env=environment,
                stdin=subprocess.PIPE,
                stdout=stdout or out,
                stderr=err,
            )

    @property
    def events(self):
        return [json.loads(line) for line in self._out.read_text().split("\n")[:-1]]

    @property
    def notes(self):
        return self._err.read_text()

    def send(self, text):
        self.process.stdin.write(text.encode())
        self.process.stdin.flush()

    def wait_for(self, condition):
        deadline = time.monotonic() + PATIENCE
        while not (found := condition()):
            assert self.process.poll() is None, self.notes
            assert time.monotonic() < deadline, self.notes
            time.sleep(0.02)
        return found

    def end(self, number=None):
        self.process.send_signal(number) if number else self.process.stdin.close()
        code = self.process.wait(PATIENCE)
        assert "Traceback" not in self.notes
        return code


@pytest.fixture
def start(tmp_path, expected):
    started = []

    def start(*arguments, **options):
        started.append(Watch(tmp_path, *arguments, **options))
        return started[-1]

    yield start
    for watch in started:
        watch.process.kill()
        watch.process.wait()
        watch.process.stdin.close()


def test_an_event_is_printed_as_its_row_arrives_and_metrics_follow(start, expected):
    watch = start("-", "--metrics-port", "0")
    alarm = expected[0]["at"]
    watch.send("x\n" + "".join(LINES[:alarm]) + "oops\n")
    url = watch.wait_for(lambda: re.search(r"http://127.0.0.1:\d+/metrics", watch.notes))[0]

    def metrics():
        with build_opener(ProxyHandler({})).open(url) as answer:
            return answer.read().decode()

    watch.wait_for(lambda: f"shiftwatch_rows_total {alarm}.0" in metrics())
    assert watch.events == []
    watch.send(LINES[alarm])
    assert watch.wait_for(lambda: watch.events) == expected[:1]
    assert "shiftwatch_alarms_total 1.0" in metrics()
    assert 'shiftwatch_bad_rows_total{reason="unreadable"} 1.0' in metrics()
    assert watch.end() == 0


def test_pages_show_a_key_while_it_is_watched(start, expected):
    watch = start("-", "--pages", "--key", "site")
    watch.send("site,x\n" + "".join(f"north,{line}" for line in LINES))
    url = watch.wait_for(lambda: re.search(r"http://127.0.0.1:\d+/keys", watch.notes))[0]
    watch.wait_for(lambda: len(watch.events) == len(expected))
    assert "north" in get(url)[1]
    assert [get(f"{url[:-1]}?name={name}")[0] for name in ("north", "south")] == [200, 404]
    assert watch.end() == 0


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_saves_the_state(start, expected, number):
    first = start("-", "--state", "s")
    cut = expected[0]["at"] + 1
    first.send("x\n" + "".join(LINES[:cut]))
    first.wait_for(lambda: first.events)
    first.send(LINES[cut] + "oops\n")
    first.wait_for(lambda: "Skipped line" in first.notes)
    assert first.end(number) == 128 + number
    before = first.events
    second = start("-", "--state", "s")
    second.send("".join(LINES[cut + 1 :]))
    assert second.end() == 0
    assert before + second.events == expected


def test_a_kill_loses_nothing_of_a_followed_file(start, expected, tmp_path):
    (tmp_path / "feed").write_text("x\n" + "".join(LINES[:400]))
    first = start("feed", "--follow", "--state", "s")
    first.wait_for((tmp_path / "s").exists)
    first.end(signal.SIGKILL)
    before = first.events
    (tmp_path / "feed").write_text("x\n" + "".join(LINES))
    second = start("feed", "--state", "s")
    assert second.end() == 0
    assert before + second.events == expected


def test_events_that_met_a_closed_pipe_are_printed_by_the_next_run(start, expected, tmp_path):
    (tmp_path / "feed").write_text("x\n" + "".join(LINES))
    first = start("feed", "--state", "s", stdout=subprocess.PIPE)
    first.process.stdout.close()
    assert first.end() == 0
    assert "Broken" not in first.notes
    second = start("feed", "--state", "s")
    assert second.end() == 0
    assert second.events == expected


def test_follow_survives_half_lines_rotation_and_truncation(start, expected, tmp_path):
    feed = tmp_path / "feed"
    feed.write_text("x\n" + "".join(LINES[:199]) + LINES[199][:2])
    watch = start("feed", "--follow")
    watch.wait_for(lambda: "Watching" in watch.notes)
    with feed.open("a") as old:
        feed.rename(tmp_path / "feed.1")
        old.write(LINES[199][2:] + "".join(LINES[200:205]))
    cut = expected[1]["at"] + 1
    feed.write_text("x\n" + "".join(LINES[205:cut]))
    watch.wait_for(lambda: len(watch.events) == 2)
    # Truncated, and at once longer than it was, with no header.
    feed.write_text("".join(LINES[cut:]))
    watch.wait_for(lambda: len(watch.events) == 4)
    assert watch.end(signal.SIGINT) == 0
    assert watch.events == expected
    assert "Watched 700 rows" in watch.notes


def test_one_run_at_a_time_uses_a_state_file_and_a_killed_one_frees_it(start, expected, tmp_path):
    def second():
        return CliRunner().invoke(main, ["watch", "-", "--state", str(tmp_path / "link")], input="x\n1.5\n")

    (tmp_path / "link").symlink_to("s")
    first = start("-", "--state", "s")
    first.send("x\n" + "".join(LINES[: expected[0]["at"] + 1]))
    first.wait_for((tmp_path / "s").exists)
    for refused in (second(), second()):  # a refusal must not free the lock
        assert refused.exit_code == 2
        assert f"in use by another run of watch (process {first.process.pid})" in refused.stderr
    first.end(signal.SIGKILL)
    assert "Resuming" in second().stderr
    assert not list(tmp_path.glob(".*"))
