"""The frame that every command shares."""

import json
import subprocess
import sys
from datetime import datetime

import numba
import numpy as np
import pytest
from click.testing import CliRunner

import shiftwatch.kernels.jit  # noqa: F401
from shiftwatch import __version__
from shiftwatch.cli.compiling import announce_compiling
from shiftwatch.cli.main import COMMANDS, main
from shiftwatch.cli.output import Output, note, progress_bar
from shiftwatch.report.wording import readable


def loaded_by(*arguments):
    code = (
        "import sys; from shiftwatch.cli.main import main; "
        f"main({list(arguments)!r}, standalone_mode=False); print(*sys.modules)"
    )
    return set(
        subprocess.run(
            [sys.executable, "-c", code], capture_output=True, text=True, check=True
        ).stdout.split()
    )


def test_help_does_not_wait_for_the_heavy_libraries():
    assert not {"numpy", "numba", "pandas"} & loaded_by("watch", "--help")


def test_watching_a_small_file_loads_only_what_it_needs(tmp_path):
    (tmp_path / "feed.csv").write_text(
        "time,x\n" + "".join(f"2024-01-{n:02},{n % 3}\n" for n in range(1, 30))
    )
    slow = {"pandas", "pyarrow", "river.drift", "scipy.stats", "prometheus_client", "tqdm"}
    assert not slow & loaded_by("watch", str(tmp_path / "feed.csv"))


@pytest.mark.parametrize("name", COMMANDS)
def test_every_command_is_listed_and_has_help(name):
    assert COMMANDS[name] in CliRunner().invoke(main, ["--help"]).stdout
    assert f"{name} [OPTIONS]" in CliRunner().invoke(main, [name, "-h"], catch_exceptions=False).stdout


def test_version():
    assert __version__ in CliRunner().invoke(main, ["--version"]).stdout


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["wach"], "No such command"),
        (["watch", "no\x1bfile.csv"], "no\\x1bfile.csv: No such file"),
        (["watch", "."], "directory"),
        (["watch", "-"], "standard input: it is empty"),
        (["watch", "-", "--windows", "4,x"], "whole numbers"),
        (["watch", "-", "--report", "nowhere/out.html"], "there is no folder"),
    ],
)
def test_bad_usage_exits_with_2_and_a_message(arguments, message):
    result = CliRunner().invoke(main, arguments, catch_exceptions=False)
    assert (result.exit_code, result.stdout) == (2, "")
    assert message in result.stderr


@pytest.mark.skipif(numba.config.DISABLE_JIT, reason="nothing is compiled")
def test_compiling_is_announced_once_and_only_if_it_happens(capsys):
    double = numba.njit(lambda x: 2 * x)
    for announcements in (1, 0):
        with announce_compiling():
            double(1), double(1.5)
        assert capsys.readouterr().err.count("Compiling") == announcements


def test_records_are_strict_json_or_an_aligned_table(capsys):
    records = [{"name": "a\nb", "n": np.int64(5), "x": np.nan}, {"name": "c", "n": 1200, "x": 0.123456}]
    Output(as_json=True).records(records)
    assert json.loads(capsys.readouterr().out.splitlines()[0]) == {"name": "a\nb", "n": 5, "x": None}
    Output(as_json=False).records(records)
    assert capsys.readouterr().out.splitlines() == [
        "name     n        x",
        "a\\nb     5        -",
        "c     1200  0.12346",
    ]


@pytest.mark.parametrize(
    ("value", "text"),
    [
        (1234567.8, "1234568"),
        (datetime(2024, 1, 2), "2024-01-02"),
        (np.datetime64("2024-01-02T03:04:05.000000000"), "2024-01-02 03:04:05"),
        (np.arange(8), "0, 1, 2, 3, 4, 5 and 2 more"),
    ],
)
def test_readable_values(value, text):
    assert readable(value) == text


@pytest.mark.parametrize(
    ("is_terminal", "total", "drawn"), [(True, 10**8, True), (True, 100, False), (False, 10**8, False)]
)
def test_a_large_file_gets_a_progress_bar_on_a_terminal(capsys, monkeypatch, is_terminal, total, drawn):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: is_terminal)
    with progress_bar() as show:
        show(total // 4, total)
        note("A note.")
    written = capsys.readouterr().err
    assert ("25%" in written) == drawn
    assert "A note." in written.replace("\r", "\n").splitlines()
