import json

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import shiftwatch as sw
from shiftwatch.batch.segment import METHODS, options_of
from shiftwatch.cli import segment
from shiftwatch.cli.main import main


@pytest.fixture
def table():
    """`y` follows `a`, with the opposite sign from row 250 on."""
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(
        rng.standard_normal((400, 2)), pd.date_range("2020", periods=400, name="date"), ["a", "b"]
    )
    return frame.assign(y=np.where(np.arange(400) < 250, 3, -3) * frame.a + 0.01 * rng.standard_normal(400))


def run(table, command, line):
    return CliRunner().invoke(main, [command, "-", *line.split()], input=table.to_csv())


def records(table, command, line):
    result = run(table, command, line)
    assert result.exit_code == 0, result.output
    return [json.loads(line) for line in result.stdout.splitlines()]


def test_every_option_of_every_method_has_a_flag():
    flags = {param.name for param in segment.command.params}
    assert {option for method in METHODS for option in options_of(method)} <= flags


@pytest.mark.parametrize(
    "line",
    [
        "--method mosum-wald",
        "--method mosum-score --bandwidth 40,80 --recursive --threshold 4.5 --restrict 10",
        "--method mosum-wald --project 10 --threshold bootstrap --draws 20",
        "--method factor-regression --factors ratio --covariates a",
    ],
)
def test_segment_lists_the_changes(table, line):
    (change,) = records(table, "segment", f"--target y {line}")
    assert (change["change"], change["interval"], change["channels"][0]) == (250, [250, 250], "a")
    assert change["change_time"].startswith("2020-09-07")


def test_segment_lists_the_fits(table):
    fits = records(table, "segment", "--target y --method mosum-wald --fits")
    slopes = [(fit["start"], round(fit["value"])) for fit in fits if fit["regressor"] == "a"]
    assert slopes == [(0, 3), (250, -3)]


def test_no_change_is_said_in_words(table):
    result = run(table, "segment", "--columns a,b --method mosum-score --project own")
    assert (result.exit_code, result.stdout) == (0, "")
    assert "0 changes in 400 rows" in result.stderr


def test_forecast_prints_what_the_library_gives(table):
    steps = records(table, "forecast", "--horizon 2 --weights rolling --window 50 --level 0.8")
    expected = sw.forecast(table, horizon=2, weights="rolling", window=50, level=0.8)
    np.testing.assert_allclose([list(step["upper"].values()) for step in steps], expected.upper)
    assert steps[0]["time"].startswith("2021-02-04")


def test_forecast_starts_with_the_rows_that_lack_the_target(table):
    table.iloc[-3:, 2] = np.nan
    steps = records(table, "forecast", "--target y")
    np.testing.assert_allclose([step["values"]["y"] for step in steps], -3 * table.a[-3:], atol=0.02)


def test_backtest_lists_every_weighting(table):
    rows = records(table, "forecast", "--backtest --origins 5 --target y")
    assert {row["weights"] for row in rows} >= {"auto", "expanding", "current", "linear", "robust", "rolling"}


@pytest.mark.parametrize(
    ("command", "line", "message"),
    [
        ("segment", "--method mosum-wald --block 5", "has no option 'block'"),
        ("segment", "--block 5", "Choose a method that has: tbfl."),
        ("segment", "--columns date", "--columns names only date"),
        ("forecast", "--backtest --model fnets", "has no backtest"),
        ("segment", "--method factor-regression", "--target"),
        ("segment", "--method mosum-wald --restrict 1,2", "rows of 0 and 1"),
        ("segment", "--method mosum-wald --restrict 1,01", "a row for each of the 3 responses"),
        ("forecast", "--origins 5", "needs --backtest"),
        ("forecast", "--backtest --weights linear", "does not go with"),
        ("forecast", "--period fortnight", "period must be"),
        ("segment", "--period 2y", "needs two rounds"),
        ("forecast", "--backtest --horizon 399", "rows, not 400"),
    ],
)
def test_bad_usage_exits_with_2(table, command, line, message):
    result = run(table, command, line)
    assert (result.exit_code, result.stdout) == (2, "")
    assert message in result.stderr


def test_ticks_become_a_panel_in_every_command():
    rng = np.random.default_rng(0)
    seconds, symbols = np.sort(rng.uniform(0, 300 * 60, 6000)), rng.choice(["a", "b", "c"], 6000)
    loads = rng.standard_normal(6000) + (symbols == "b") * (np.digitize(seconds, [6000, 12_000]) ** 3 * 3)
    times = pd.Index(pd.Timestamp("2025-03-03") + pd.to_timedelta(seconds.round(3), "s"), name="time")
    ticks, panel = pd.DataFrame({"symbol": symbols, "load": loads}, times), "--pivot symbol --every 1min"
    (change,) = records(
        ticks, "segment", f"{panel} --min-change b=10 --direction up --aspects level --period 10min"
    )
    assert (change["change_time"], change["channels"]) == ("2025-03-03T03:20:00", ["b"])
    (step,) = records(ticks, "forecast", f"{panel} --period none --timezone Asia/Tokyo")
    assert (step["time"], step["values"]["b"]) == ("2025-03-03T05:00:00", pytest.approx(24, abs=0.5))
    assert "factor" in run(ticks, "network", panel).stderr


def test_the_table_gives_each_change_its_aspect_and_the_summary_lists_none():
    result = sw.segment(np.random.default_rng(0).normal(np.repeat([0, 9, 0], 100)), method="trend")
    assert [row["aspect"] for row in segment._changes_table(result)] == ["level", "level"]
    assert not any(word in segment._summary(result) for word in ("aspects", "erratic"))


@pytest.mark.parametrize("line", ["", "--backtest"])
def test_returns_of_negative_values_are_refused_for_that_reason(table, line):
    assert (
        "Error: transform log-return"
        in run(-table.abs(), "forecast", f"--transform log-return {line}").stderr
    )
