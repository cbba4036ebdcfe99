"""Choosing columns, bad rows, ambiguous files and limits."""

import gzip
import json
from datetime import datetime, timedelta

import numpy as np
import pytest

from shiftwatch import InputError
from shiftwatch.connectors.files import source

NOISE = np.random.default_rng(1).normal(size=5000).round(4).tolist()


def lines(header, row, count=30):
    return header + "\n" + "".join(row(n, NOISE[n % 5000]) + "\n" for n in range(count))


def timed(count=30, step=timedelta(minutes=1), form="%Y-%m-%d %H:%M"):
    return lines("time,a,b", lambda n, x: f"{datetime(2024, 1, 2) + n * step:{form}},{x},{-x}", count)


def with_line(text, number, line):
    texts = text.splitlines()
    return "\n".join([*texts[: number - 1], line, *texts[number - 1 :]]) + "\n"


def test_names_match_in_any_case_and_keep_the_order_asked_for(read):
    text = lines("Flow Rate,Price,y,z", lambda n, x: f"{x},{2 * x},{3 * x},{4 * x}")
    table = read(text, columns=("PRICE", "flow  rate", "z"), ignore=("Z",), apart=("Y",))
    assert table.names == ("Price", "Flow Rate")
    assert table.target.names == ("y",)
    np.testing.assert_allclose(table.target.values[:, 0], 3 * table.values[:, 1])


def test_what_is_left_out_is_named_with_the_reason(read):
    table = read(
        lines("n,site,x,stamp_time,time", lambda n, x: f"{n},north,{x},{1.7e9 + n},2024-01-{n + 1:02}")
    )
    assert table.names == ("x",)
    assert "n (a row counter), site (text), stamp_time (times)" in table.notes


@pytest.mark.parametrize("name", ["response_time", "time", "T"])
def test_a_measurement_with_the_name_of_a_time_is_a_channel(read, name):
    table = read(lines(f"{name},x", lambda n, x: f"{abs(x)},{x}"))
    assert table.names == (name, "x")
    assert table.times is None


def test_a_counter_is_used_when_asked_for_or_alone(read):
    assert read(lines("n,x", lambda n, x: f"{n},{x}"), columns=("n",)).names == ("n",)
    assert read(lines("n", lambda n, x: f"{n}")).values[-1] == 29


def test_numbers_can_be_times(read):
    assert read(lines("year,x", lambda n, x: f"{2000 - n},{x}")).times.tolist() == list(range(1971, 2001))
    assert read(lines("clock,x", lambda n, x: f"01:00:{n:02},{x}")).times[-1] == 3629
    assert read(timed(), time="none").times is None


def test_switches_and_multiples(read):
    table = read(
        lines("on,volume", lambda n, x: ["TRUE,950", "no,1.5K", "On,2.25M"][n % 3] + "\n1,3B" * (n == 2))
    )
    assert table.values[:4].tolist() == [[1, 950], [0, 1500], [1, 2_250_000], [1, 3e9]]


@pytest.mark.parametrize(
    "cell", ["", " ", "NA", "n/a", "null", "#N/A", "#DIV/0!", "NaN", "-", "inf", "None", "."]
)
@pytest.mark.parametrize("line", [2, 9])
def test_a_missing_cell_keeps_its_row(read, cell, line):
    table = read(with_line(lines("a,b", lambda n, x: f"{x},{x}"), line, f"{cell},7"))
    np.testing.assert_array_equal(table.values[line - 2], [np.nan, 7])
    assert "Skipped" not in table.notes


def test_a_column_that_starts_late_is_kept_and_an_empty_one_is_not(read):
    table = read(
        lines("a,late,remark", lambda n, x: f"{x},{x if n > 2000 else ''},{'hm' * (n == 2500)}", 3000)
    )
    assert table.names == ("a", "late")
    assert len(table.values) == 3000
    assert "'hm'" in table.notes


@pytest.mark.parametrize("line", [2, 3, 20])
@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("2024-01-02 00:00,about 3,1", "'about 3' in column 'a' is not a number"),
        ("2024-01-02 00:00,1_000,1", "is not a number"),
        ("2024-01-02 00:00,3 kg,1", "another unit"),
        ('2024-01-02 00:00,"3,5",1', "--decimal"),
        ("2024-02-30 00:00,1,1", "in column 'time' is not a time"),
        ("2024-01-02 00:00Z,1,1", "is not a time like the others"),
        ("2024-01-02 00:00,1", "2 of 3 cells"),
        ("2024-01-02 00:00,1,2,3", "4 of 3 cells"),
        ('2024-01-02 00:00,"1,2', "a quote is not closed"),
    ],
)
def test_a_bad_row_is_named_and_counted_or_stops_a_strict_run(read, row, cause, line):
    text = with_line(timed(), line, row)
    table = read(text)
    np.testing.assert_array_equal(table.values, read(timed()).values)
    assert table.names == ("a", "b")
    assert f"Skipped line {line}: " in table.notes
    assert cause in table.notes
    assert "Skipped 1 bad row." in table.notes
    with pytest.raises(InputError, match=f"line {line}: "):
        read(text, strict=True)


@pytest.mark.parametrize("line", [1, 12])
@pytest.mark.parametrize("row", ['{"a": 1', "null", '{"a": "x"}', "[" * 40 + "]" * 40, "[" * 5000, "oops"])
def test_a_bad_json_line_is_skipped(read, row, line):
    table = read(with_line("".join(json.dumps({"a": x}) + "\n" for x in NOISE[:30]), line, row))
    assert table.names == ("a",)
    assert table.values[:, 0].tolist() == NOISE[:30]
    assert f"Skipped line {line}: " in table.notes


def test_a_cut_off_json_array_gives_its_whole_records(read):
    table = read(json.dumps([{"a": x} for x in NOISE[:30]])[:-4])
    assert table.values[:, 0].tolist() == NOISE[:29]
    assert "cut off" in table.notes


def test_totals_are_not_data_without_times_either(read):
    table = read(lines("n,x", lambda n, x: f"{n},{x}") + "Total,12\n")
    assert table.values[:, 0].tolist() == NOISE[:30]


def test_many_bad_rows_are_counted_but_not_all_named(read):
    table = read(lines("a,b", lambda n, x: f"{x},{x if n % 4 else '1x2'}", 2000))
    assert table.notes.count("Skipped line") == 21
    assert "Skipped 500 bad rows." in table.notes


def test_repeats_gaps_and_steps_back_are_reported(read):
    minutes = [*range(10), 9, *range(20, 30), 25, *range(26, 40)]
    notes = read(lines("time,x", lambda n, x: f"2024-01-02 00:{minutes[n]:02},{x}", len(minutes))).notes
    assert "1 repeated time, 1 backward step, 1 gap (the longest is 0:11:00, before line 13)" in notes


def test_weekends_are_not_gaps_in_trading_days(read):
    days = np.busday_offset("2024-01-02", np.arange(30))
    assert "gap" not in read(lines("date,x", lambda n, x: f"{days[n]},{x}")).notes


def test_mixed_feeds_are_pointed_out(read):
    assert (
        "--pivot site"
        in read(lines("date,site,x", lambda n, x: f"2024-01-{n // 2 + 1:02},{'ab'[n % 2]},{x}")).notes
    )


def test_a_long_file_that_runs_newest_first_is_turned_round(read, monkeypatch):
    monkeypatch.setattr(source, "CHUNK", 50_000)
    header, *rows = timed(25_000).splitlines()
    table = read("\n".join([header, *reversed(rows)]))
    assert table.values[:, 0].tolist() == NOISE * 5
    assert np.all(np.diff(table.times) == np.timedelta64(1, "m"))


def test_day_and_month_are_settled_by_a_later_row_or_by_the_option(read):
    assert read(timed(1200, timedelta(seconds=1), "%d/%m/%Y %T") + "13/01/2024 00:00:00,1,1\n").times[
        0
    ] == np.datetime64("2024-01-02")
    one_day = timed(form="%d/%m/%Y %H:%M")
    with pytest.raises(InputError, match=r"'02/01/2024 00:00'.*--date-order dmy or --date-order mdy"):
        read(one_day)
    assert read(one_day, date_order="mdy").times[0] == np.datetime64("2024-02-01")


@pytest.mark.parametrize(("sep", "cell"), [("\t", "1,012"), (";", "1,012"), (";", "1.012")])
def test_a_mark_that_reads_both_ways_needs_the_option(read, sep, cell):
    text = lines(f"a{sep}b", lambda n, x: f"{987 if n % 2 else cell}{sep}5")
    with pytest.raises(InputError, match=f"'{cell}' in column 'a'.*--decimal"):
        read(text)
    assert read(text, decimal=cell[1]).values[0, 0] == 1.012
    assert read(text, decimal={",": ".", ".": ","}[cell[1]]).values[0, 0] == 1012


def test_another_column_settles_the_decimal_mark(read):
    assert read(lines("a;b", lambda n, x: "1.012;0,5")).values[0].tolist() == [1012, 0.5]


def test_a_comma_after_many_whole_numbers_is_not_taken_for_thousands(read):
    table = read(lines("a;b", lambda n, x: "1;2", 2000) + "1,250;2\n")
    assert table.values.max() == 2
    assert "--decimal" in table.notes


def test_a_code_page_is_assumed_aloud_and_can_be_given(read):
    content = lines("расход,b", lambda n, x: f"{x},{x}").encode("cp1251")
    assert "--encoding" in read(content).notes
    assert read(content, encoding="cp1251").names == ("расход", "b")


def test_the_header_can_be_given(read):
    text = lines("2019,2020", lambda n, x: f"{x},{x}")
    assert read(text, header=1).names == ("2019", "2020")
    assert read(timed(), header=0).names == (1, 2)


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("", {}, "it is empty"),
        ("time,a\n", {}, "no rows"),
        ("a,b\nx,y\nz,w\n", {}, "no row holds a number"),
        ("[]", {}, "no rows"),
        ("date,site\n2024-01-01,north\n", {}, "no column of numbers"),
        (timed(), {"columns": ("aa",)}, "no column 'aa'.*did you mean 'a'"),
        (timed(), {"ignore": ("zzz",)}, "--ignore.*the columns are time, a, b"),
        (timed(), {"ignore": ("a", "b")}, "no column of numbers"),
        (timed(), {"columns": ("time",)}, "no column of numbers"),
        (timed(), {"apart": ("time",)}, "'time' holds"),
        ("a,b\nx,1\ny,2\n", {"columns": ("a",)}, "holds text such as 'x'"),
        ("a,b\nx,1\ny,2\n", {"time": "a"}, "does not hold times"),
        (timed(), {"sep": "::"}, "--sep must be one character"),
        (timed(), {"encoding": "klingon"}, "--encoding klingon"),
        (timed(), {"header": 500}, "--header 500"),
        (lines("date,x", lambda n, x: f"2024-01-{n + 1:02},12,5"), {}, "2 names.*3 cells.*--decimal"),
        (timed() + "time,b,a\n2024-01-03 00:00,1,2\n", {}, "line 32 starts a table with other columns"),
        ("a\n1\n" + "2" * 1_100_000, {}, "line 3 is longer than the limit of 1,000,000"),
        ("1," * 10_001 + "\n", {}, "the limit is 10,000"),
        ("[" * 100_000, {}, "nested deeper"),
        (gzip.compress(timed().encode())[:-20], {}, "cut off"),
        (b"\x1f\x8b" + bytes(50), {}, "damaged gzip"),
        (b"PAR1\x15" + bytes(50), {}, "cannot be read as Parquet"),
        (b"PK\3\4" + bytes(50), {}, "cannot be read as an xlsx"),
        (b"\xd0\xcf\x11\xe0" + bytes(50), {}, "save it as xlsx"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" + bytes(range(256)), {}, "not text"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 50 else "",
)
def test_what_cannot_be_read_is_refused_with_the_cause(read, content, options, message):
    with pytest.raises(InputError, match=f"table: .*{message}"):
        read(content, **options)


@pytest.mark.parametrize("cell", ["NaN", "n/a", "#N/A"])
def test_a_single_column_may_begin_with_a_missing_value(read, cell):
    np.testing.assert_array_equal(read(f"x\n{cell}\n1.5\n2.25\n").values[:, 0], [np.nan, 1.5, 2.25])


def test_a_day_without_a_year_is_not_taken_for_a_month(read):
    table = read(lines("time,x", lambda n, x: f"Jan {n + 1:02} 10:00:00,{x}"))
    assert table.times is None
    assert "oldest first" in table.notes


@pytest.mark.parametrize(("row", "value"), [('"1,012",5', 1012), ("1,012;5", 1.012), ("1.012;5", 1.012)])
def test_a_likely_reading_of_a_mark_is_taken_aloud(read, row, value):
    table = read(lines("a;b" if ";" in row else "a,b", lambda n, x: row))
    assert table.values[0, 0] == value
    assert "--decimal" in table.notes


def test_a_header_of_numbers_is_taken_for_data_aloud(read):
    assert "--header" in read(lines("2019,2020", lambda n, x: f"{x},{x}")).notes


@pytest.mark.parametrize(
    "above", ["Model,DS1054\nSample Interval,1e-6\nLength,1200\n\n", "The 1-month rate is from a survey\n"]
)
def test_settings_above_a_table_of_bare_numbers_are_not_rows(read, above):
    table = read(above + lines("TIME,CH1", lambda n, x: f"{n / 10},{x}"))
    assert table.names == ("CH1",)
    assert table.values[:, 0].tolist() == NOISE[:30]
    assert "Skipped" not in table.notes


def test_a_large_file_keeps_its_line_numbers_past_bad_rows_and_quoted_line_ends(read, monkeypatch):
    monkeypatch.setattr(source, "CHUNK", 100_000)
    text = lines("x,remark", lambda n, x: f'{x},"one\ntwo"' if 40_000 < n < 55_000 else f"{x},ok", 100_000)
    table = read(with_line(with_line(text, 110_000, "oops,ok"), 30_000, "oops"))
    assert table.values[:, 0].tolist() == NOISE * 20
    assert "Skipped line 30,000: " in table.notes
    assert "Skipped line 110,001: " in table.notes


def test_what_may_be_seconds_or_spreadsheet_days_is_kept_as_numbers_aloud(read):
    table = read(lines("time,x", lambda n, x: f"{45_352 + n / 8},{x}"))
    assert table.times[1] == 45_352.125
    assert "name it 'date'" in table.notes


def test_a_counter_from_the_first_row_is_known_after_three(read):
    assert read(lines("n,x", lambda n, x: f"{n + 1},{x}", 3)).names == ("x",)
