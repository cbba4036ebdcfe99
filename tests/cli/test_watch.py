"""`shiftwatch watch` on finished files."""

import json
import os
from datetime import UTC, datetime, timedelta
from inspect import signature
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

from shiftwatch import Monitor
from shiftwatch.cli import watch as watch_module
from shiftwatch.cli.events import EventPrinter
from shiftwatch.cli.main import main
from shiftwatch.cli.output import Output
from shiftwatch.connectors.files.resume.checkpoint import Checkpoint
from shiftwatch.stream.state import container

START = datetime(2024, 3, 1)
# Made by `watch --key site --forecast 1 --state` from `sites(140)`. Never remake it: add a newer one.
STATE_V1 = Path(__file__).parent / "fixtures" / "watch-v1.state"


def signal(rows=700):
    """Two channels, with steps at rows 200 and 450."""
    at = np.arange(rows)
    wobble = np.column_stack([(at**2 * 7919 % 1009) / 1009, (at**3 * 104_729 % 1013) / 1013])
    return (wobble + np.column_stack([4.0 * (at >= 200), 4.0 * (at >= 450)])).round(3)


def lines(dated=True):
    rows = enumerate(signal().tolist())
    return [f"{START + timedelta(hours=n)}," * dated + f"{a},{b}\n" for n, (a, b) in rows]


def table(start=0, stop=None, dated=True):
    return "time," * dated + "a,b\n" + "".join(lines(dated)[start:stop])


def sites(stop=700):
    """North steps at its rows 200 and 450, and south at 150 and 400."""
    rows = lines()
    south = [
        f"{row.split(',')[0]},{later.split(',', 1)[1]}" for row, later in zip(rows, rows[50:], strict=False)
    ]
    return "site,time,a,b\n" + "".join(
        f"north,{a}south,{b}" for a, b in zip(rows[:stop], south, strict=False)
    )


@pytest.fixture
def watch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(content, *options, pipe=False, code=0):
        Path("feed.csv").write_text(content)
        arguments = ["watch", "-" if pipe else "feed.csv", *options]
        result = CliRunner().invoke(main, arguments, input=content, catch_exceptions=False)
        assert result.exit_code == code, result.stderr
        return SimpleNamespace(
            out=[json.loads(line) for line in result.stdout.splitlines()], err=result.stderr
        )

    return run


def changes(records):
    return [(record.get("key"), record["change"]) for record in records if record["kind"] == "refined"]


@pytest.mark.parametrize("pipe", [False, True])
def test_the_events_are_those_of_the_monitor(watch, pipe):
    monitor = Monitor(false_alarm_every=1e6, warmup=60)
    times = [START + timedelta(hours=n) for n in range(700)]
    events = monitor.update_many(dict(zip("ab", signal().T, strict=True)), times=times) + monitor.flush()
    run = watch(table(), "--false-alarm-every", "1e6", "--warmup", "60", pipe=pipe)
    assert run.out == [event.to_dict() for event in events]
    assert changes(run.out) == [(None, 200), (None, 450)]
    assert "Watching 2 columns, with times from time: a, b." in run.err
    assert "Watched 700 rows: 2 alarms." in run.err


def test_columns_can_be_chosen(watch):
    assert changes(watch(table(), "--columns", "B").out) == [(None, 450)]
    assert changes(watch(table(), "--ignore", "b").out) == [(None, 200)]


@pytest.mark.parametrize(
    ("first", "shown"),
    [(int(START.replace(tzinfo=UTC).timestamp()), "2024-03-01T00:03:20+00:00"), (1000, 1200)],
)
def test_events_carry_epoch_times_as_utc_and_other_numbers_as_they_are(watch, first, shown):
    content = "time,a,b\n" + "".join(f"{first + n},{row}" for n, row in enumerate(lines(dated=False)))
    assert repr(watch(content).out[1]["change_time"]) == repr(shown)


def test_an_alarm_near_the_end_is_refined_at_the_end(watch):
    alarm = watch(table()).out[0]
    assert [record["kind"] for record in watch(table(0, alarm["at"] + 2)).out] == ["alarm", "refined"]


def test_a_few_rows_give_no_events_and_say_why(watch):
    run = watch(table(0, 5))
    assert run.out == []
    assert "too few to learn from" in run.err


def test_each_key_has_its_own_monitor_and_events_come_in_row_order(watch):
    run = watch(sites(), "--key", "SITE")
    assert changes(run.out) == [("south", 150), ("north", 200), ("south", 400), ("north", 450)]
    assert len({record["id"] for record in run.out}) == 4
    assert "repeated" not in run.err


def test_a_key_past_the_limit_stops_the_run_after_the_rows_before_it(watch):
    run = watch(sites() + "east,2025-01-01,1,1\n", "--key", "site", "--max-keys", "2", code=2)
    assert len(changes(run.out)) == 4
    assert "'east' on line 1,302 is past the limit of 2 keys" in run.err


def test_strict_stops_at_a_bad_row_and_loses_nothing_before_it(watch):
    broken = table(0, 300) + "oops\n" + "".join(lines()[300:])
    assert watch(broken).out == watch(table()).out
    stopped = watch(broken, "--strict", "--state", "s", code=2)
    assert "feed.csv: line 302: " in stopped.err
    assert stopped.out + watch(table(), "--state", "s").out == watch(table()).out


@pytest.mark.parametrize("pipe", [False, True])
@pytest.mark.parametrize("dated", [False, True])
@pytest.mark.parametrize("way", ["grown", "next part"])
def test_resumed_runs_give_the_events_of_one_run(watch, way, dated, pipe):
    whole = watch(table(dated=dated)).out
    found, start = [], 0
    for stop in (20, 201, whole[0]["at"] + 1, 460, 700):
        found += watch(table(start, stop, dated), "--state", "s", pipe=pipe).out
        start = stop * (way == "next part")
    assert found == whole
    again = watch(table(460 * (way == "next part"), 700, dated), "--state", "s", pipe=pipe)
    assert again.out == []
    assert "Watched 0 new rows" in again.err


@pytest.mark.parametrize("order", [1, -1])
def test_exports_that_overlap_are_joined_by_their_dates(watch, order):
    found = []
    for start, stop in [(0, 190), (100, 300), (299, 455), (10, 50), (400, 700)]:
        found += watch("time,a,b\n" + "".join(lines()[start:stop][::order]), "--state", "s").out
    assert found == watch(table()).out


def test_a_half_written_line_waits_for_the_next_run(watch):
    first = watch(table(0, 200)[:-3], "--state", "s")
    assert "Line 201 has no line end yet" in first.err
    assert first.out + watch(table(), "--state", "s").out == watch(table()).out


def test_later_rows_need_no_header_and_are_read_as_the_first_were(watch):
    content = table().replace(",", ";").replace(".", ",")
    header, *rows = content.splitlines(keepends=True)
    parts = [header + "".join(rows[:200]), rows[200], header, "", "".join(rows[201:])]
    assert [event for part in parts for event in watch(part, "--state", "s", pipe=True).out] == watch(
        table()
    ).out


def test_equal_rows_from_a_pipe_are_new_rows(watch):
    for _ in range(3):
        assert "Watched 5 new rows" in watch("0\n" * 5, "--state", "s", pipe=True).err


def test_a_file_rewritten_under_the_state_is_refused_or_reported(watch):
    watch(table(0, 100, dated=False), "--state", "s")
    assert "it has 90 of the 100 rows" in watch(table(0, 90, dated=False), "--state", "s", code=2).err
    edited = table(0, 60, dated=False) + "".join(lines(dated=False)[61:])
    assert "first 100 rows have changed" in watch(edited, "--state", "s", code=2).err
    watch(table(0, 100), "--state", "dated")
    revised = watch(table(0, 99) + lines()[99][:-1] + "1\n" + "".join(lines()[100:]), "--state", "dated")
    assert "have changed" in revised.err
    assert revised.out == watch(table()).out


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--warmup", "70"], "--warmup was 60"),
        (["--volatility"], "--volatility was not set"),
        (["--key", "a"], "--key was not set"),
        (["--forecast", "1"], "--forecast was not set"),
        (["--ignore", "b"], "had the channels a, b, and these have a"),
        (["--time", "none"], "had the time time, and these have none"),
    ],
)
def test_other_settings_on_old_state_are_refused_and_leave_it_alone(watch, options, message):
    first = watch(table(0, 300), "--state", "s", "--warmup", "60")
    saved = Path("s").read_bytes()
    assert message in watch(table(), "--state", "s", *options, code=2).err
    assert Path("s").read_bytes() == saved
    assert first.out + watch(table(), "--state", "s").out == watch(table(), "--warmup", "60").out


def test_damaged_foreign_and_newer_state_is_refused(watch):
    watch(table(0, 100), "--state", "s")
    for data, message in [
        (Path("s").read_bytes()[:-9], "damaged"),
        (b"my notes", "not saved shiftwatch state"),
        (container.pack("watch run", 99, {}, {}), "upgrade shiftwatch"),
        (container.pack("watch run", 1, {}, {}), "damaged"),
    ]:
        Path("s").write_bytes(data)
        assert message in watch(table(), "--state", "s", code=2).err
        assert Path("s").read_bytes() == data


def test_state_of_format_1_still_resumes(watch):
    Path("s").write_bytes(STATE_V1.read_bytes())
    run = watch(sites(), "--state", "s", "--forecast", "1")
    assert "after 280 rows" in run.err
    assert "Watched 1,020 new rows of 2 keys" in run.err
    assert changes(run.out) == [("south", 150), ("north", 200), ("south", 400), ("north", 450)]
    assert [record["at"] for record in run.out if record["kind"] == "forecast"] == [649, 649]


def test_a_failed_save_leaves_the_old_state_whole(watch, monkeypatch):
    watch(table(0, 100), "--state", "s")
    saved = Path("s").read_bytes()

    def full(_):
        raise OSError("No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    assert "No space left" in watch(table(), "--state", "s", code=2).err
    assert Path("s").read_bytes() == saved
    assert sorted(os.listdir()) == ["feed.csv", "s"]


def test_forecasts_come_at_the_end_or_every_so_many_rows(watch):
    def forecasts(run):
        return [record for record in run.out if record["kind"] == "forecast"]

    last = forecasts(watch(table(), "--forecast", "2"))
    assert [(step["at"], step["step"]) for step in last] == [(699, 1), (699, 2)]
    assert last[0]["values"] == pytest.approx({"a": 4.5, "b": 4.5}, abs=0.4)
    options = ["--forecast", "1", "--forecast-every", "175"]
    whole = watch(table(), *options)
    assert [step["at"] for step in forecasts(whole)] == [174, 349, 524, 699]
    resumed = [watch(table(0, stop), "--state", "s", *options).out for stop in (300, 700)]
    assert resumed[0] + resumed[1] == whole.out


def test_a_target_makes_it_a_regression(watch):
    x, noise = np.random.default_rng(0).normal(size=(2, 600))
    y = np.where(np.arange(600) < 300, 2, -2) * x + noise / 4
    run = watch("load,x\n" + "".join(f"{a},{b}\n" for a, b in zip(y, x, strict=True)), "--target", "load")
    assert [change for _, change in changes(run.out)] == [pytest.approx(300, abs=3)]
    assert run.out[1]["channels"] == ["x"]


def test_a_report_is_given_the_whole_run(watch, monkeypatch):
    given = []
    monkeypatch.setattr(watch_module, "save_report", lambda *arguments: given.extend(arguments))
    run = watch(table(), "--report", "out.html")
    recording, path = given
    assert path == Path("out.html")
    assert [event.to_dict() for event in recording.events] == run.out
    np.testing.assert_array_equal(recording.traces[None].points().low, signal())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--model", "regression"], "needs a --target"),
        (["--model", "auto", "--target", "a"], "takes no --target"),
        (["--model", "magic"], "magic"),
        (["--false-alarm-every", "1"], "false_alarm_every"),
        (["--forecast-every", "5"], "needs --forecast"),
        (["--key", "site"], "no column 'site'"),
        (["--state", "feed.csv"], "would overwrite the input"),
        (["--state", "nowhere/s"], "there is no folder"),
    ],
)
def test_bad_options_are_refused(watch, options, message):
    assert message in watch(table(), *options, code=2).err


def test_a_terminal_gets_a_table_and_names_stay_text(watch, capsys):
    records = watch(table().replace("a,b", "a\x1b[2J,b", 1), "--forecast", "1").out
    printer = EventPrinter(Output(as_json=False))
    for record in records:
        printer.print(record)
    header, alarm, refined, *_, forecast = capsys.readouterr().out.splitlines()
    assert alarm.startswith("alarm")
    assert refined[header.index("change at row") :].startswith("200 (")
    assert refined[header.index("change at time") :].startswith("2024-03-09 08:00:00")
    assert refined[header.index("what changed") :].startswith("level: a\\x1b[2J 0.")
    assert forecast.startswith("forecast for row 700: a\\x1b[2J 4.")


def test_a_json_field_may_be_absent_from_a_later_part(watch):
    watch('{"a": 1.5, "b": 2}\n', "--state", "s", pipe=True)
    assert "1 value missing" in watch('{"a": 2.5}', "--state", "s").err


def test_values_that_have_no_return_are_explained(watch):
    assert "0 or below count as missing" in watch("x\n" + "-1.5\n-2.5\n" * 9, "--transform", "log-return").err


def test_the_key_is_found_said_and_saved(watch):
    run = watch(sites())
    assert run.out == watch(sites(), "--key", "site").out
    assert "Watching 2 columns for each site" in run.err
    assert watch(sites(210), "--state", "s").out + watch(sites(), "--state", "s").out == run.out
    assert "Watched 1,300 rows:" in watch(sites(), "--key", "none").err


@pytest.mark.parametrize("options", [[], ["--every", "1h"]])
def test_a_pivot_gives_the_events_of_the_wide_table(watch, options):
    cells = [line.strip().split(",") for line in lines()]
    rows = [
        f"{time},{tag},{value}\n" for time, *values in cells for tag, value in zip("ab", values, strict=True)
    ]
    wide, header, flags = watch(table(), *options).out, "time,tag,value\n", ["--pivot", "tag", *options]
    assert changes(wide) == [(None, 200), (None, 450)]
    assert watch(header + "".join(rows), *flags).out == wide
    assert watch(header + "".join(rows[::2] + rows[1::2]), *flags).out == wide
    parts = [watch(header + "".join(rows[:stop]), *flags, "--state", "s").out for stop in (401, None)]
    assert parts[0] + parts[1] == wide


def test_bars_count_their_late_readings_and_need_times(watch):
    content = table() + lines()[-3]
    assert "in 700 bars" in (err := watch(content, "--every", "1h").err)
    assert "1 late reading" in err
    assert "backward" not in err
    assert "late" not in watch(content, "--every", "1h", "--lateness", "3h").err
    assert "--every needs the time" in watch(table(dated=False), "--every", "1h", code=2).err


@pytest.mark.parametrize("skew", [-10, 300])
def test_a_wrong_clock_is_named_with_the_lateness_that_keeps_its_readings(watch, skew):
    rows = [(n + skew * (tag == "b" and n > 200), tag, n % 7) for n in range(1200) for tag in "abc"]
    content = "time,tag,value\n" + "".join(f"{1_700_000_000 + n},{tag},{x}.5\n" for n, tag, x in rows)
    flags = ["--pivot", "tag", "--every", "1s"]
    line = watch(content, *flags).err.splitlines()[-1]
    assert "readings of 'b', up to" in line
    assert (
        "Left out " not in watch(content, *flags, "--lateness", line.split("--lateness ")[1].split()[0]).err
    )


def test_ticks_at_their_own_moments_need_bars(watch):
    content = "time,tag,value\n" + "".join(f"{n},{'ab'[n % 2]},{n % 7}.5\n" for n in range(50))
    assert "give --every" in watch(content, "--pivot", "tag", code=2).err


def test_the_rate_of_alarms_is_told(watch):
    assert "Over 29 days, these settings gave 2.1 alarms a month." in watch(table()).err
    by_minute = "time,a,b\n" + "".join(
        f"{START + timedelta(minutes=n)},{row}" for n, row in enumerate(lines(False))
    )
    assert "Over 12 hours, these settings gave 4.1 alarms a day." in watch(by_minute).err


def test_an_output_may_be_none_of_several_inputs(watch):
    Path("more.csv").write_text(table(300))
    assert watch(table(0, 300), "more.csv").out == watch(table()).out
    assert "would overwrite the input" in watch(table(), "more.csv", "--state", "more.csv", code=2).err


def test_keys_that_differ_only_in_spelling_are_pointed_out(watch):
    assert "'north' and 'North.'" in watch(sites(30) + "North.,2025-01-01,1,1\n").err


def test_every_option_of_the_monitor_is_a_flag():
    assert set(signature(Monitor).parameters) <= {param.name for param in watch_module.command.params}


def test_the_options_reach_the_monitor_and_are_saved(watch):
    options = ["--min-change", "a=9,b=10%", "--direction", "b=up", "--aspects", "level", "--routine", "3"]
    options += ["--false-alarm-every", "3000d", "--period", "none", "--timezone", "Asia/Tokyo"]
    first = watch(table(0, 300), *options, "--state", "s")
    assert changes(first.out + watch(table(), *options, "--state", "s").out) == [(None, 450)]
    assert "--direction was" in watch(table(), "--direction", "b=down", "--state", "s").err
    assert watch(table(), "--direction", "down").out == []


@pytest.mark.parametrize("options", [[], ["--pivot", "tag"], ["--pivot", "tag", "--every", "1h"]])
def test_cycles_follow_the_offsets_of_the_times_and_are_told(watch, options):
    times = pd.date_range("2024-03-01", periods=1300, freq="h", tz="Europe/London")
    values = (
        20 * (times.hour == 8) + np.random.default_rng(0).normal(size=1300) + 6 * (np.arange(1300) >= 1200)
    )
    content = pd.DataFrame({"tag": "x", "value": values}, times.rename("time")).to_csv()
    run = watch(content, *options, "--forecast", "1", "--report", "out.html")
    assert changes(run.out) == [(None, 1200)]
    assert run.out[1]["change_time"] == times[1200].tz_convert("UTC").isoformat()
    assert "is steady with a cycle of 1 day" in run.err


def test_prices_are_counted_in_the_plural(watch, rng):
    prices = 50 * np.exp(0.01 * rng.standard_t(2, size=(1000, 5)).cumsum(axis=0))
    text = "open,high,low,close,last\n" + "".join(",".join(map(str, row)) + "\n" for row in prices)
    assert "Learnt, of 5 channels: 5 prices." in watch(text).err


def test_what_many_keys_learnt_is_counted(watch):
    rows = (f"{site},{line}" for line in lines()[:150] for site in "pqr")
    assert "Learnt, of 6 channels: 6 steady." in watch("site,time,a,b\n" + "".join(rows)).err


def test_the_table_shows_an_end_and_a_return(watch, capsys):
    values = np.random.default_rng(0).normal(size=1000) + np.repeat(
        [0, 9, 0, -20, 0], [200, 200, 300, 10, 290]
    )
    printer = EventPrinter(Output(as_json=False))
    for record in watch("".join(f"{value}\n" for value in values)).out:
        printer.print(record)
    ends = [
        line.rpartition("; ")[2]
        for line in capsys.readouterr().out.splitlines()
        if line.startswith("refined")
    ]
    assert ends == ["regime 1", "back to regime 0", "over at row 710"]


def test_state_of_format_1_reads_its_file_as_it_did(watch):
    """Had it now found codes, the rows that it has read would seem to have changed."""
    Path("s").write_bytes(STATE_V1.read_bytes())
    run = watch(sites(150) + "north,2024-03-08,-9999,1\n", "--state", "s", "--forecast", "1")
    assert "missing" not in run.err


def test_a_name_that_matches_no_channel_is_mentioned(watch):
    assert "matches none" not in watch(table(), "--min-change", "a=1,b*=2").err
    assert "--min-change names 'A', which matches none" in watch(table(), "--min-change", "A=1").err
    panel = ["--pivot", "site", "--direction", "a=up", "--target"]
    assert "matches none" not in watch(sites(50), *panel, "north.a").err
    assert "--target names 'north', which matches none" in watch(sites(50), *panel, "north").err


def test_pivot_none_is_no_pivot(watch):
    assert watch(table(), "--pivot", "none", "--target", "b").out == watch(table(), "--target", "b").out != []


def test_other_filters_on_old_state_keep_what_was_learnt(watch):
    def changes(result):
        return [round(event["change"], -1) for event in result.out if event["kind"] == "refined"]

    assert changes(watch(table(0, 190), "--state", "s", "--forecast", "1", "--spikes")) == []
    quiet = watch(table(0, 440), "--state", "s", "--min-severity", "a=99,c=2", "--no-spikes")
    assert "--min-severity was not set, --spikes was" in quiet.err
    assert "--min-severity names 'c', which matches none" in quiet.err
    assert changes(quiet) == []
    loud = watch(table(), "--state", "s", "--min-severity", "default", "--false-alarm-every", "900d")
    assert changes(loud) == [450]
    feed = Checkpoint.load(Path("s")).keyed.feeds[""]
    assert (feed.monitor.rows, feed.forecaster.rows, feed.monitor.min_severity) == (700, 700, None)


def test_saved_rows_without_times_take_no_budget_in_days(watch):
    watch(table(0, 300, dated=False), "--state", "s")
    refused = watch(table(dated=False), "--state", "s", "--false-alarm-every", "30d", code=2)
    assert "needs the time of each row" in refused.err


def test_a_transform_takes_the_place_of_a_file_s_codes(watch):
    coded = "time,a,b\nTransform:,2,2\n" + "".join(lines())
    assert "transform codes are applied" in watch(coded).err
    assert watch(coded, "--transform", "none").out == watch(table(), "--transform", "none").out != []
