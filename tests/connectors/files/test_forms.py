"""One table, saved in the ways that people and their programs save it, reads the same."""

import gzip
import io
import json
from datetime import UTC, datetime, timedelta, timezone

import numpy as np
import openpyxl
import pandas as pd
import pytest

ROWS = 40
NAMES = ("flow", "price")
TIMES = [datetime(2024, 1, 9, 13, 30) + timedelta(days=day) for day in range(ROWS)]
VALUES = np.random.default_rng(0).normal([0, 1000], [3, 400], (ROWS, 2)).round(2)
FRAME = pd.DataFrame(VALUES, pd.Index(TIMES, name="time"), list(NAMES))
RECORDS = [
    {"time": t.isoformat(), "flow": a, "price": b} for t, (a, b) in zip(TIMES, VALUES.tolist(), strict=True)
]


def text(sep=",", number=str, time=str, header=("time", *NAMES)):
    rows = [[time(t), *map(number, row)] for t, row in zip(TIMES, VALUES.tolist(), strict=True)]
    return "".join(sep.join(cells) + "\n" for cells in [header, *rows] if cells)


def german(value):
    return f"{value:,.2f}".translate(str.maketrans(",.", ".,"))


def each_line(change):
    return "".join(change(number, line) + "\n" for number, line in enumerate(CLEAN.splitlines()))


def json_lines(records):
    return "".join(json.dumps(record) + "\n" for record in records)


def parquet(frame):
    return frame.to_parquet()


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        page = book.create_sheet(title)
        for row in rows:
            page.append(row)
    book.save(file := io.BytesIO())
    return file.getvalue()


CLEAN = text()
HEADER, BODY = CLEAN.split("\n", 1)
CELLS = [["time", *NAMES], *([t, *row] for t, row in zip(TIMES, VALUES.tolist(), strict=True))]

FORMS = {
    "clean": CLEAN,
    "utf-8 mark": CLEAN.encode("utf-8-sig"),
    "utf-16": text("\t").encode("utf-16"),
    "utf-16 without mark": CLEAN.encode("utf-16-le"),
    "utf-16 big-endian": CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "cp1252": text(";", lambda x: german(x) + " €").encode("cp1252"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "cr cr lf": CLEAN.replace("\n", "\r\r\n"),
    "no last line end": CLEAN.rstrip(),
    "semicolons": text(";"),
    "tabs": text("\t"),
    "bars": text("|"),
    "spaces": text(" "),
    "aligned": text("  ", lambda x: f"{x:10}"),
    "space after comma": text(", "),
    "sep line": "sep=;\n" + text(";"),
    "decimal commas": text(";", lambda x: str(x).replace(".", ",")),
    "quoted decimal commas": text(",", lambda x: f'"{german(x)}"'),
    "thousands points": text(";", german),
    "thousands commas": text(",", lambda x: f'"{x:,}"'),
    "thousands spaces": text(";", lambda x: german(x).replace(".", "\u202f")),
    "thousands apostrophes": text(";", lambda x: f"{x:,}".replace(",", "'")),
    "percent": text(number=lambda x: f"{x}%"),
    "dollars": text("\t", lambda x: f"-${-x:,}" if x < 0 else f"${x:,}"),
    "accounts": text("\t", lambda x: f"$({-x:,})" if x < 0 else f"${x:,} "),
    "trailing minus": text(number=lambda x: f"{-x}-" if x < 0 else str(x)),
    "typeset minus": text(number=lambda x: str(x).replace("-", "\u2212")),
    "units in cells": text(number=lambda x: f"{x} °C"),
    "exponents": text(number=lambda x: f"{x:.8E}"),
    "all quoted": each_line(lambda _, line: '"' + line.replace(",", '","') + '"'),
    "spaces round names": text(header=(" time ", "flow ", "  price")),
    "title": "Pump report\n\n" + CLEAN,
    "padded title": "Pump report,,\n,,\n" + CLEAN,
    "settings above": "Site,North\nStarted,2024-01-09\nInterval,86400\n" + CLEAN,
    "comments": "# made by a logger\n# rate: 1, fast\n" + CLEAN + "# end\n",
    "header in a comment": "# " + text(" ", time=datetime.isoformat),
    "group names above": ",pump,market\n" + CLEAN,
    "units below": f"{HEADER}\nUTC,l/s,EUR\n{BODY}",
    "dashes below": f"{HEADER}\n,-,-\n{BODY}",
    "tickers below": f"{HEADER}\nTicker,AAPL,AAPL\nDate,,\n{BODY}",
    "code fence": f"```csv\n{CLEAN}```\n",
    "empty rows": each_line(lambda number, line: line + ("\n\n,,\n  " if number % 7 == 0 else "")),
    "separator at the end": each_line(lambda _, line: line + ","),
    "separator at the end of rows only": each_line(lambda number, line: line + "," * (number > 0)),
    "header repeated": each_line(lambda number, line: line + f"\n\ufeff{HEADER}" * (number == 20)),
    "row counter": each_line(lambda number, line: f"{number or 'n'},{line}"),
    "unnamed index": FRAME.reset_index().to_csv(),
    "row names of R": each_line(lambda number, line: f'"{number}",{line}' if number else line),
    "identifier": each_line(lambda number, line: f"{line},{7 if number else 'sensor_id'}"),
    "text column": each_line(lambda number, line: line + (',"ok, or\n""so"""' if number else ",remark")),
    "text column mostly left off": each_line(lambda n, line: line + {0: ",remark", 5: ",checked"}.get(n, "")),
    "totals": CLEAN + "Total,1,2\n",
    "cut-off last line": CLEAN + "2024-02-18 13:30:00,1.",
    "newest first": "".join(f"{line}\n" for line in [HEADER, *reversed(BODY.splitlines())]),
    "date and clock apart": text(time=lambda t: f"{t:%d/%m/%Y,%H:%M}", header=("Date", "Time", *NAMES)),
    "day first": text(time=lambda t: f"{t:%d/%m/%Y %H:%M}"),
    "month first": text(time=lambda t: f"{t.month}/{t.day}/{t:%y %I:%M:%S %p}"),
    "dotted dates": text(time=lambda t: f"{t:%d.%m.%Y %H:%M:%S}"),
    "year first": text(time=lambda t: f"{t:%Y/%m/%d %H:%M}"),
    "month names": text(time=lambda t: f'"{t:%a, %b %d, %Y %H:%M}"'),
    "packed dates": text(time=lambda t: f"{t:%Y%m%d%H%M%S}"),
    "spreadsheet days": text(
        time=lambda t: f"{(t - datetime(1899, 12, 30)) / timedelta(days=1):.10f}", header=("date", *NAMES)
    ),
    "gzip": gzip.compress(CLEAN.encode()),
    "gzip in members": gzip.compress(CLEAN[:500].encode()) + gzip.compress(CLEAN[500:].encode()),
    "json lines": json_lines(RECORDS),
    "json lines in any order": json_lines(
        dict(sorted(r.items(), reverse=n % 2)) for n, r in enumerate(RECORDS)
    ),
    "json lines of text": json_lines({name: str(cell) for name, cell in r.items()} for r in RECORDS),
    "json array": json.dumps(RECORDS),
    "json array indented": json.dumps(RECORDS, indent=2),
    "json array of lists": json.dumps([["time", *NAMES], *(list(r.values()) for r in RECORDS)]),
    "json objects indented": "\n".join(json.dumps(record, indent=2) for record in RECORDS),
    "json document of rows": json.dumps({"status": "ok", "data": RECORDS}),
    "json document of columns": json.dumps({name: [r[name] for r in RECORDS] for name in RECORDS[0]}),
    "json of pandas": pd.DataFrame(RECORDS).to_json(),
    "parquet": parquet(FRAME),
    "parquet of text": parquet(pd.DataFrame(RECORDS).astype(str)),
    "parquet newest first": parquet(FRAME[::-1]),
    "xlsx": workbook(data=CELLS),
    "xlsx with a cover": workbook(cover=[["Report"], ["Version", 2]], data=[["Pumps"], [], *CELLS]),
}

ZONED = {
    "zulu": text(time=lambda t: f"{t.isoformat()}Z"),
    "offset": text(
        time=lambda t: t.replace(tzinfo=UTC).astimezone(timezone(timedelta(hours=5.5))).isoformat()
    ),
    "mail": text("\t", time=lambda t: f"{t:%a, %d %b %Y %H:%M:%S} GMT"),
    "web log": text(time=lambda t: f"{t - timedelta(hours=5):%d/%b/%Y:%H:%M:%S} -0500"),
    "parquet": parquet(FRAME.tz_localize("UTC").tz_convert("Asia/Tokyo")),
} | {
    f"epoch e{power}": text(
        time=lambda t, power=power: f"{t.replace(tzinfo=UTC).timestamp():.0f}{'0' * power}"
    )
    for power in (0, 3, 6, 9)
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_reads_as_the_clean_one(read, form):
    table = read(FORMS[form])
    assert table.names == NAMES
    np.testing.assert_array_equal(table.values, VALUES)
    assert table.times.tolist() == TIMES


@pytest.mark.parametrize("form", ZONED)
def test_zoned_and_epoch_times_become_utc(read, form):
    table = read(ZONED[form])
    np.testing.assert_array_equal(table.values, VALUES)
    assert table.times.tolist() == [time.replace(tzinfo=UTC) for time in TIMES]


@pytest.mark.parametrize(
    "content", [BODY, text(" ", header=()), json.dumps([list(r.values()) for r in RECORDS])]
)
def test_columns_without_a_header_go_by_position(read, content):
    table = read(content)
    assert table.names == (1, 2)
    np.testing.assert_array_equal(table.values, VALUES)


@pytest.mark.parametrize(
    ("header", "number"),
    [
        ("", str),
        ("price\n", str),
        ("price\n", german),
        ("Pump report\nprice\n", str),
        ("0\n", str),
        ("price\n", lambda x: str(x).replace(".", ",")),
        ("price\n", lambda x: f"{x:,}".replace(",", " ")),
    ],
)
def test_a_single_column(read, header, number):
    table = read(header + "".join(number(value) + "\n" for value in VALUES[:, 1].tolist()))
    np.testing.assert_array_equal(table.values, VALUES[:, 1:])
    assert table.names == ((header.split()[-1],) if header else (0,))


@pytest.mark.parametrize(
    "content", [json.dumps(VALUES[:, 0].tolist()), json.dumps(VALUES[:, 0].tolist(), indent=1)]
)
def test_a_json_array_of_numbers(read, content):
    np.testing.assert_array_equal(read(content).values, VALUES[:, :1])


def test_the_numbered_header_of_pandas_is_not_a_row(read):
    for index in (True, False):
        table = read(pd.DataFrame(VALUES).to_csv(index=index))
        assert table.names == ("0", "1")
        np.testing.assert_array_equal(table.values, VALUES)


@pytest.mark.parametrize(
    ("header", "cell"),
    [
        ("month", "%Y-%m"),
        ("month", "%Y-%b"),
        ("month", "%b %Y"),
        ("month", "%m/%Y"),
        ("month", "%b-%y"),
        ("date", "%Y%m"),
        ("", "%Y%m"),
        ("date", "%YM%m"),
        ("year,month", "%Y,%m"),
        ("date", "%d/%m/%Y"),
        ("date", "%m/%d/%Y"),
    ],
)
def test_months(read, header, cell):
    months = [datetime(2020 + n // 12, n % 12 + 1, 1) for n in range(ROWS)]
    table = read(
        f"{header},x\n" + "".join(f"{t:{cell}},{x}\n" for t, x in zip(months, VALUES[:, 0], strict=True))
    )
    assert table.names == ("x",)
    assert table.times.tolist() == months


def test_nested_json_fields_are_named_by_their_path(read):
    table = read(json_lines({"pump": {"flow": a, "axes": [b, -b]}, "tags": []} for a, b in VALUES.tolist()))
    assert table.names == ("pump.flow", "pump.axes.0", "pump.axes.1")
    np.testing.assert_array_equal(table.values[:, :2], VALUES)


def test_a_sheet_can_be_named(read):
    book = workbook(short=CELLS[:5], long=CELLS)
    assert "--sheet" in read(book).notes
    assert len(read(book, sheet="Short").values) == 4
