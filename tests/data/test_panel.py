import numpy as np
import pandas as pd
import pytest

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
    ],
)
def test_what_is_not_a_table_of_numbers_is_refused(table, message):
    with pytest.raises(InputError, match=message):
        as_panel(table)
