from datetime import timedelta
from decimal import Decimal
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from scipy import sparse

import shiftwatch as sw
from shiftwatch.data.panel import Panel, as_panel
from shiftwatch.errors import InputError

VALUES = np.array([[1.0, 2.0], [3.0, np.nan], [5.0, 6.0]])
DAYS = pd.date_range("2024-01-01", periods=3)


@pytest.mark.parametrize(
    ("table", "names"),
    [
        (VALUES, (0, 1)),
        (np.asfortranarray(VALUES), (0, 1)),
        ([[1, 2], [3, None], [5, 6]], (0, 1)),
        ([[1, 2], [3, 10**400], [5, 6]], (0, 1)),
        (np.nan_to_num(VALUES, nan=np.inf), (0, 1)),
        (np.ma.masked_equal([[1, 2], [3, -1], [5, 6]], -1), (0, 1)),
        (np.ma.masked_invalid(VALUES), (0, 1)),
        (np.ma.array([[1, 2], [3, "?"], [5, 6]], mask=np.isnan(VALUES), dtype=object), (0, 1)),
        ({"a": [1, 3, 5], "b": [2, None, 6]}, ("a", "b")),
        ([{"a": 1, "b": 2}, {"a": 3}, {"b": 6, "a": 5}], ("a", "b")),
        (pd.DataFrame({"a": [1, 3, 5], 7: pd.array([2, pd.NA, 6], "Int64")}), ("a", 7)),
        (pd.DataFrame({"a": [1, 3, 5], "b": [2, np.inf, 6]}), ("a", "b")),
        (pl.DataFrame({"a": [1, 3, 5], "b": [2, None, 6]}), ("a", "b")),
        (pl.DataFrame({"a": [1.0, 3, 5], "b": [Decimal(2), None, Decimal(6)]}), ("a", "b")),
        (pa.table({"a": [1, 3, 5], "b": [2.0, None, 6]}), ("a", "b")),
        (pa.record_batch({"a": [1, 3, 5], "b": [2, None, 6]}), ("a", "b")),
        (np.rec.fromarrays(VALUES.T, names="a,b"), ("a", "b")),
    ],
)
def test_every_kind_of_table_gives_the_same_values(table, names):
    panel = as_panel(table)
    np.testing.assert_array_equal(panel.values, VALUES, strict=True)
    assert panel.values.flags.c_contiguous
    assert (panel.names, panel.times) == (names, None)


def test_a_series_is_one_channel_with_its_name_and_times():
    panel = as_panel(pd.Series([True, False, True], DAYS, name="open"))
    assert (panel.values.tolist(), panel.names) == ([[1], [0], [1]], ("open",))
    np.testing.assert_array_equal(panel.times, DAYS)


def test_the_callers_array_keeps_its_infinities():
    values = np.array([1.0, np.inf])
    assert np.isnan(as_panel(values).values[1, 0])
    assert values[1] == np.inf


@pytest.mark.parametrize("rows", [slice(1, None), slice(0), np.array([2, 0]), np.array([True, False, True])])
def test_rows_are_picked_with_their_times(rows):
    part = as_panel(pd.DataFrame(VALUES, DAYS, ["a", "b"]))[rows]
    np.testing.assert_array_equal(part.values, VALUES[rows])
    np.testing.assert_array_equal(part.times, DAYS[rows])
    assert (part.names, len(part)) == (("a", "b"), len(DAYS[rows]))
    assert Panel(VALUES, ("a", "b"))[rows].times is None


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ([1, "1.5"], r"X\[1\] is '1.5', not a number"),
        ({"a": [1, 2j]}, r"X\['a'\]\[1\] is 2j"),
        ([[1, 2], [3]], "rows of different lengths"),
        ({"a": [1, 2], "b": [3]}, "one length"),
        ({}, "no columns"),
        (np.zeros((2, 2, 2)), r"not of shape \(2, 2, 2\)"),
        (np.asarray(DAYS), "holds times"),
        (pd.DataFrame(VALUES, columns=["a", "a"]), "two columns of the same name"),
        (pa.table([[1], [2]], names=["a", "a"]), "unique"),
        (pl.DataFrame({"a": [1], "b": ["x"]}), r"X\['b'\]\[0\] is 'x'"),
        (pl.DataFrame({"a": [[1, 2]]}), "one length"),
        (pl.LazyFrame({"a": [1]}), "collect"),
        (pd.DataFrame({"a": DAYS, "b": DAYS, "c": 1}), r"more than one place \('a', 'b'\)"),
        (pd.DataFrame({"a": DAYS, "c": 1}, DAYS), r"more than one place \(its index, 'a'\)"),
        (pd.DataFrame({"a": DAYS}), "no columns but its times"),
        ({"a": DAYS, "b": [1, 2]}, "one length"),
        ([{"a": 1}, 2], r"X\[1\] is 2"),
        (np.array([1, 2], "timedelta64[M]"), "no fixed length"),
    ],
)
def test_what_is_not_a_table_of_numbers_is_refused(table, message):
    with pytest.raises(InputError, match=message):
        as_panel(table)


LIBRARIES = {
    "pandas": lambda frame: frame,
    "pandas on Arrow": lambda frame: pa.table(frame).to_pandas(types_mapper=pd.ArrowDtype),
    "polars": pl.from_pandas,
    "Arrow": pa.table,
    "dicts": lambda frame: frame.to_dict("records"),
}


@pytest.mark.parametrize("library", LIBRARIES)
@pytest.mark.parametrize("zone", [None, "Europe/Paris"])
def test_a_lone_column_of_times_gives_the_times_and_durations_are_seconds(library, zone):
    times = pd.date_range("2025-03-30 01:00", periods=3, freq="h", tz=zone)
    took = [timedelta(milliseconds=1500), None, timedelta(days=1)]
    panel = as_panel(LIBRARIES[library](pd.DataFrame({"took": took, "when": times})))
    np.testing.assert_array_equal(panel.values[:, 0], [1.5, np.nan, 86_400])
    assert panel.names == ("took",)
    assert [pd.Timestamp(time).isoformat() for time in panel.times] == [time.isoformat() for time in times]
    assert panel.times.dtype != object


@pytest.mark.parametrize("library", LIBRARIES)
def test_dates_are_times(library):
    panel = as_panel(LIBRARIES[library](pd.DataFrame({"day": DAYS.date, "a": [1, 2, 3]})))
    np.testing.assert_array_equal(panel.times, DAYS)


@pytest.mark.parametrize("library", ["polars", "Arrow"])
def test_every_function_gives_the_same_answer_for_another_librarys_table(library):
    x = np.random.default_rng(0).standard_normal((300, 3))
    x[200:, 1] += 5
    frame = pd.DataFrame(x, columns=["a", "b", "c"])
    frame["when"] = pd.date_range("2025-03-25", periods=300, freq="h", tz="Europe/Paris")
    for answer in (
        lambda table: sw.segment(table).records(),
        lambda table: sw.forecast(table, horizon=2).records(),
        lambda table: sw.backtest(table, origins=4).records(),
        lambda table: sw.network(table).records(),
        lambda table: sw.Monitor().update_many(table),
    ):
        assert answer(LIBRARIES[library](frame)) == answer(frame.set_index("when")) != []


@pytest.mark.parametrize(
    "make",
    [
        list,
        np.array,
        lambda cells: [*cells, None],
        lambda cells: np.column_stack([cells, cells]),
        lambda cells: pd.DataFrame({"a": cells, "b": 0.5}),
        lambda cells: pd.Series([*cells, None], dtype="Int64"),
        lambda cells: pl.Series([*cells, None]),
        lambda cells: pa.table({"a": [*cells, None]}),
    ],
)
def test_integers_that_floats_would_flatten_are_refused(make):
    with pytest.raises(InputError, match=f"subtract {2**62} "):
        as_panel(make([2**62 + k for k in range(20)]))
    nanoseconds = [2**62 + k * 1_000_003 for k in range(20)]
    np.testing.assert_array_equal(as_panel(make(nanoseconds)).values[:20, 0], np.array(nanoseconds, float))


@pytest.mark.parametrize(
    "thing", [None, 3, "a.csv", Path("a.csv"), {1, 2}, iter([1]), object(), len, sparse.eye(3), {"a": None}]
)
@pytest.mark.parametrize("function", ["segment", "forecast", "backtest", "network", "regions"])
def test_other_input_raises_input_error(function, thing):
    with pytest.raises(InputError):
        getattr(sw, function)(thing)
