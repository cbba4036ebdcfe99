"""Codes for missing values are missing, and true readings are not."""

import numpy as np
import pytest

from shiftwatch import InputError
from shiftwatch.connectors.files import source

NOISE = np.random.default_rng(3).normal(size=3000)
GAPS = [5, 6, 40, 2500]


def table(**columns):
    rows = zip(*columns.values(), strict=True)
    lines = (
        f"{np.datetime64('2024-01-01T00:00') + n},{','.join(map(str, row))}\n" for n, row in enumerate(rows)
    )
    return f"time,{','.join(columns)}\n" + "".join(lines)


def with_cells(values, cell, rows=GAPS):
    return [cell if row in rows else value for row, value in enumerate(np.round(values, 2).tolist())]


def gaps_of(found):
    return np.flatnonzero(np.isnan(found.values[:, 0])).tolist()


@pytest.mark.parametrize(
    "code",
    [-9999, "9999.0", -999.9, -200, "99.00", 999, -32768, 65535, 9.96921e36, "MM", "Ice", "I/O Timeout"],
)
def test_a_code_is_missing_with_a_note_and_costs_no_row(read, code):
    found = read(table(x=with_cells(12 + NOISE, code)))
    assert (gaps_of(found), len(found.values)) == (GAPS, 3000)
    assert "missing" in found.notes


@pytest.mark.parametrize("rows", [[2500], range(1200)])
@pytest.mark.parametrize("code", [-9999, "Ice"])
def test_a_sure_code_may_come_late_or_fill_the_first_rows(read, code, rows):
    assert gaps_of(read(table(x=with_cells(12 + NOISE, code, rows), y=NOISE))) == list(rows)


LATE = np.arange(3000) >= 2000
READINGS = {
    "pressure": with_cells(1005 + 5 * NOISE, 999.9),
    "direction": with_cells(np.abs(100 * NOISE).round(), 99),
    "cash flow": with_cells(80 * NOISE, -200),
    "a count that rises through it": [9000 + row // 2 + row % 3 for row in range(3000)],
    "a step to it": np.where(LATE, 9998 + (np.arange(3000) % 3), (50 + NOISE).round()),
    "a step down to it": np.where(LATE, -1000 + (np.arange(3000) % 3), NOISE.round()),
    "one spell": with_cells(12 + NOISE, -200, range(300, 400)),
    "bursts of a whole percentage": with_cells((15 + 3 * NOISE).round(), 99),
    "a set point": with_cells(np.zeros(3000), 999),
    "price": with_cells(12 + NOISE, 99.99),
}


@pytest.mark.parametrize("name", READINGS)
def test_a_true_reading_is_kept(read, name):
    np.testing.assert_array_equal(read(table(**{name: READINGS[name]})).values[:, 0], READINGS[name])


def test_each_series_is_judged_by_its_own_readings_however_the_file_is_cut(series, monkeypatch):
    small, large = with_cells(12 + NOISE, 9999), with_cells(9990 + 9 * NOISE, 9999)
    text = table(tag=["s", "l"] * 3000, x=[cell for pair in zip(small, large, strict=True) for cell in pair])
    for chunk in (1 << 20, 7000):
        monkeypatch.setattr(source, "CHUNK", chunk)
        assert [gaps_of(rows) for rows in series(text).rows.values()] == [GAPS, []]


def test_missing_adds_codes_or_turns_them_off(read):
    assert "--missing -200" in read(table(x=READINGS["one spell"])).notes
    assert gaps_of(read(table(x=with_cells(NOISE + 9, -1)), missing=("-1",))) == GAPS
    assert gaps_of(read(table(x=with_cells(NOISE, "E07")), missing=("e07",), strict=True)) == GAPS
    assert read(table(x=with_cells(NOISE, -9999)), missing=("none",)).values.min() == -9999
    with pytest.raises(InputError, match="line 7: 'Ice'"):
        read(table(x=with_cells(NOISE, "Ice")), strict=True)


@pytest.mark.parametrize(("good", "bad"), [("Good", "Bad"), ("Good", "BadCommunicationError"), (192, 24)])
def test_a_bad_quality_makes_its_own_reading_missing(read, good, bad):
    grades = [bad if row in GAPS else good for row in range(3000)]
    assert gaps_of(read(table(Value=NOISE, Quality=grades))) == GAPS
    found = read(table(TT1_value=NOISE, TT1_quality=grades, TT2_value=NOISE, TT2_quality=[good] * 3000))
    assert (found.names, gaps_of(found), np.isnan(found.values).sum()) == (
        ("TT1_value", "TT2_value"),
        GAPS,
        4,
    )


def test_a_validity_of_zero_makes_the_reading_missing(read):
    assert gaps_of(read(table(Value=NOISE, Validity=[int(row not in GAPS) for row in range(3000)]))) == GAPS


def test_a_verdict_on_the_air_or_the_product_is_no_quality_of_a_reading(read):
    verdicts = np.where(NOISE > 1, "Bad", "Good")
    assert not np.isnan(read(table(pm25=NOISE, air_quality=verdicts)).values).any()
    assert not np.isnan(read(table(size=NOISE, weight=NOISE, quality=verdicts)).values).any()


def test_none_among_the_codes_leaves_only_those_that_are_named(read):
    found = read(
        table(x=with_cells(np.array(with_cells(12 + NOISE, -9999)), -1, [7])), missing=("none", "-1")
    )
    assert gaps_of(found) == [7]
