"""Properties of the parsing that is our own."""

import csv
import io
import json
from contextlib import suppress
from datetime import datetime, timedelta
from itertools import pairwise
from unittest.mock import patch

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from shiftwatch import InputError
from shiftwatch.connectors.files.cells.numbers import NumberStyle
from shiftwatch.connectors.files.cells.times import read_time
from shiftwatch.connectors.files.columns.planner import Roles
from shiftwatch.connectors.files.formats import delimited, jsontext
from shiftwatch.connectors.files.formats.opener import Opener
from shiftwatch.connectors.files.formats.text import Lines, to_utf8, whole_lines
from shiftwatch.connectors.files.options import ReadOptions
from shiftwatch.connectors.files.source import Input
from shiftwatch.connectors.files.table import Table

quick = settings(max_examples=100, derandomize=True, deadline=None, database=None)
cuts = st.lists(st.integers(0, 400), max_size=8)


def pieces(whole, places):
    return [whole[a:b] for a, b in pairwise([0, *sorted(places), None]) if whole[a:b]]


def read_all(*chunks):
    notes = []
    table = Table(Opener(Input("-"), ReadOptions(), notes.append), iter(chunks))
    batches = list(table.batches())
    parts = [(rows.values, rows.lines, rows.times) for rows in batches]
    return [np.concatenate(part) for part in zip(*parts, strict=True) if part[0] is not None], notes


@quick
@given(
    cents=st.integers(-(10**13), 10**13),
    marks=st.sampled_from([",.", ".,", " ,", "'.", "\xa0,"]),
    form=st.sampled_from(["-{}", "({})", "{}-", "-${}", "€ -{}", "\u2212{} EUR", " -{} "]),
)
def test_a_written_number_reads_back(cents, marks, form):
    digits = f"{abs(cents) / 100:,.2f}".translate(str.maketrans(",.", marks))
    assert NumberStyle(marks[1]).read(form.format(digits) if cents < 0 else digits) == cents / 100


@quick
@given(st.lists(st.text("0123456789.,-+e_% $n", max_size=6), max_size=4), st.sampled_from([".", ",", None]))
def test_a_column_reads_as_its_cells_do(cells, decimal):
    values, faults = NumberStyle(decimal).read_all(cells)
    for row, cell in enumerate(cells):
        try:
            expected = NumberStyle(decimal).read(cell)
        except ValueError:
            assert row in faults
        else:
            assert row not in faults
            np.testing.assert_equal(values[row], expected)


@quick
@given(
    st.datetimes(datetime(1970, 1, 1), datetime(2068, 1, 1)),
    st.sampled_from(
        [
            ("%d/%m/%Y", "dmy"),
            ("%m-%d-%y", "mdy"),
            ("%y.%m.%d", "ymd"),
            ("%B %d, %Y", "dmy"),
            ("%d%b%Y", "mdy"),
        ]
    ),
    st.sampled_from([" %H:%M:%S.%f", "T%H:%M:%S,%f", ", %I:%M:%S.%f %p"]),
    st.sampled_from([("", 0), (" +0530", 330), ("-08:00", -480), (" UTC", 0)]),
)
def test_a_written_time_reads_back(moment, date, clock, zone):
    ticks, zoned = read_time(moment.strftime(date[0] + clock) + zone[0], date[1])
    assert datetime(1970, 1, 1) + timedelta(microseconds=ticks, minutes=zone[1]) == moment
    assert zoned == bool(zone[0])


@quick
@given(
    st.lists(st.text("aé€😀,1", max_size=8), max_size=12),
    st.sampled_from(["\n", "\r\n", "\r"]),
    st.sampled_from(["utf-8", "utf-16", "utf-32"]),
    cuts,
)
def test_lines_do_not_depend_on_how_the_bytes_arrive(texts, end, encoding, places):
    data = "".join(text + end for text in texts).encode(encoding)
    runs = whole_lines(to_utf8(iter(pieces(data, places)), encoding, print), lambda *_: True)
    found = [pair for lines in runs for pair in enumerate(lines.texts(), lines.first)]
    assert found == list(enumerate(texts, 1))


@quick
@given(
    st.lists(st.lists(st.text('a1,;"\n', max_size=5), min_size=2, max_size=3), max_size=5),
    st.sampled_from(",;"),
)
def test_what_the_csv_module_writes_is_split_back(rows, separator):
    csv.writer(file := io.StringIO(), delimiter=separator, lineterminator="\n").writerows(rows)
    found = delimited.split(Lines(1, file.getvalue().encode()), separator, final=True)
    assert [cells for _, cells in found.rows] == rows


@quick
@given(
    st.lists(st.floats(allow_nan=False) | st.dictionaries(st.text('a"]', max_size=2), st.integers())), cuts
)
def test_a_json_array_does_not_depend_on_how_its_text_arrives(items, places):
    runs = jsontext._stream_values(iter(pieces(json.dumps([{}, *items]), places)))
    assert [value for run in runs for _, value in run] == [{}, *items]


ODD_CELLS = [
    "",
    " 1 ",
    "NA",
    "-",
    "inf",
    "1e400",
    "1,5",
    "1.5",
    "0x1",
    "+2",
    "1_0",
    '"3"',
    '"',
    'a"b',
    "true",
    "#",
]
ODD_TIMES = [
    "",
    "2024-01-02",
    "2024-01-02T03",
    "2024-01-02 03:04:05.1234567",
    "2024-01-02 03:04Z",
    "2024-02-30",
]
ODD_LINES = ["", ";;", "# note", "time;a;b", "1;2", "2024-01-02;1;2;", "2024-01-02;1;2;3"]


@settings(quick, max_examples=60)
@given(
    st.sampled_from(".,"),
    st.lists(
        st.sampled_from(ODD_LINES)
        | st.tuples(st.sampled_from(ODD_TIMES), st.just("1"), st.just("2")).map(";".join)
        | st.tuples(st.just("2024-01-02 03:04:05"), st.sampled_from(ODD_CELLS), st.just("2")).map(";".join),
        max_size=2,
    ),
)
def test_the_fast_parser_agrees_with_the_careful_one(decimal, odd):
    rows = [f"2024-01-01 00:{n // 60:02}:{n % 60:02};{n % 7}{decimal}25;{n % 3}" for n in range(200)]
    data = "\n".join(["time;a;b", *rows[:20], *odd, *rows[20:], ""]).encode()
    careful, careful_notes = read_all(data)
    with patch.object(delimited, "ARROW_FROM", 0):
        fast, fast_notes = read_all(data)
    np.testing.assert_equal(fast, careful)
    assert fast_notes == careful_notes


def test_clean_text_takes_the_fast_parser():
    data = ("time,a\n" + "2024-01-01 00:00:00,1.5\n" * 20_000).encode()
    with patch.object(delimited.Block, "of", wraps=delimited.Block.of) as careful:
        (values, *_), _ = read_all(data)
    assert values.sum() == 30_000
    assert sum(len(call.args[0]) for call in careful.call_args_list) < 2000


TOKENS = [
    *'\n\n\n\n,,,;\t "[]{}:#-.',
    "1",
    "2.5",
    "a",
    "time",
    "2024-01-02",
    "1/2/24",
    "10:30",
    "1e999",
    "NA",
    '"a":',
]


@settings(quick, max_examples=400)
@given(
    st.lists(st.sampled_from(TOKENS), max_size=40).map(lambda parts: "".join(parts).encode()) | st.binary()
)
def test_any_input_gives_finite_numbers_or_a_refusal(data):
    with suppress(InputError):
        (values, lines, *_), _ = read_all(data)
        assert not np.isinf(values).any()
        assert len(set(lines)) == len(values)


LEAVES = st.sampled_from(
    [None, True, 1, 2.5, 1_700_000_000, "1700000060", "a", "2024-01-02", 1e300, "", 10**400]
)
FIELDS = st.sampled_from(
    ["time", "values", "metrics", "columns", "a", "id", "1700000000", "1700000060", "series"]
)
DOCUMENTS = st.recursive(
    LEAVES, lambda own: st.lists(own, max_size=3) | st.dictionaries(FIELDS, own, max_size=3)
)


@settings(quick, max_examples=150)
@given(st.lists(DOCUMENTS, min_size=1, max_size=4), st.sampled_from([1, 12]), st.booleans())
def test_any_json_gives_rows_or_a_refusal(documents, repeats, in_lines):
    text = (
        "".join(json.dumps(one) + "\n" for one in documents * repeats)
        if in_lines
        else json.dumps(documents * repeats)
    )
    with suppress(InputError):
        table = Table(
            Opener(Input("-"), ReadOptions(), lambda _: None), iter([text.encode()]), Roles(find_key=True)
        )
        for rows in table.batches():
            assert rows.values.shape[1] == len(table.channels)
            assert not np.isinf(rows.values).any()
