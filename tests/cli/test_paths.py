"""No command writes over its input, or writes one file twice."""

import os
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import pytest
from click.testing import CliRunner

from shiftwatch.cli.main import main
from shiftwatch.cli.paths import OUTPUT_FILE

DATA = "a,b,c\n1,2,3\n"
OUTPUTS = [
    (name, param.opts[0])
    for name in ("watch", "segment", "forecast", "network", "regions")
    for param in import_module(f"shiftwatch.cli.{name}").command.params
    if param.type is OUTPUT_FILE
]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("in.csv").write_text(DATA)
    os.symlink("in.csv", "soft")
    os.link("in.csv", "hard")


def refusal(*arguments):
    result = CliRunner().invoke(main, arguments, catch_exceptions=False)
    assert (result.exit_code, Path("in.csv").read_text()) == (2, DATA)
    return result.stderr


def test_every_output_is_known_as_one():
    assert {flag for _, flag in OUTPUTS} == {"--report", "--state", "--edges", "--fitted"}


@pytest.mark.parametrize("path", ["in.csv", "soft", "hard"])
@pytest.mark.parametrize(("command", "flag"), OUTPUTS)
def test_the_input_is_refused_under_any_name(command, flag, path):
    assert f"{flag} {path} would overwrite the input" in refusal(command, "in.csv", flag, path)


@pytest.mark.parametrize(("command", "flag"), [pair for pair in OUTPUTS if pair[1] != "--report"])
def test_two_outputs_may_not_share_a_file(command, flag):
    message = refusal(command, "in.csv", flag, "out", "--report", os.path.abspath("out"))
    assert f"would overwrite the file of {flag}" in message


def test_a_file_on_standard_input_is_the_input_too():
    with open("in.csv") as file:
        command = [sys.executable, "-m", "shiftwatch", "segment", "-", "--report", "in.csv"]
        result = subprocess.run(command, stdin=file, capture_output=True, text=True)
    assert (result.returncode, Path("in.csv").read_text()) == (2, DATA)
    assert "would overwrite the input" in result.stderr


def test_an_empty_name_is_refused():
    assert "the name is empty" in refusal("segment", "in.csv", "--report", "")


def test_a_pipe_cannot_hold_the_state():
    os.mkfifo("pipe")
    assert "not a regular file" in refusal("watch", "in.csv", "--state", "pipe")
