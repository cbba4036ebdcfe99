import json
from datetime import UTC, datetime

import numpy as np
import pytest

from shiftwatch.connectors.kafka.records import BadRecord, Layout, key_in, key_name, parse, shape_of

NAN = float("nan")


def read(*values, **layout):
    """The last record by name, when the first one has set the shape."""
    shape = shape_of(parse(values[0].encode()), Layout(**layout))
    return dict(zip(shape.numbers, np.frombuffer(shape.values(parse(values[-1].encode()))), strict=True))


@pytest.mark.parametrize(
    ("values", "layout", "expected"),
    [
        (["1.5"], {}, {"value": 1.5}),
        (["true"], {}, {"value": 1}),
        (['\ufeff{"a": 1}'], {}, {"a": 1}),
        (['{"a": 1, "unit": "bar", "on": false}'], {}, {"a": 1, "on": 0}),
        (['{"m": {"rpm": 3, "xy": [4, 5]}}'], {}, {"m.rpm": 3, "m.xy.0": 4, "m.xy.1": 5}),
        (['{"a": 1, "b": 2}', '{"b": 4, "a": 3}'], {}, {"a": 3, "b": 4}),
        (['{"a": 1, "b": 2}', '{"b": 4, "note": "new"}'], {}, {"a": NAN, "b": 4}),
        (['{"a": 1, "b": null}', '{"a": NaN, "b": "2.5"}'], {}, {"a": NAN, "b": 2.5}),
        (['{"id": 7, "ts": 1700000000, "a": 1}'], {"key": "id"}, {"a": 1}),
        (['{"ts": 17, "a": 1}'], {"time": "none"}, {"ts": 17, "a": 1}),
        (
            ['{"a": 1, "meta": {"n": 1}}', '{"a": 2, "meta": {"m": 1}, "seq": 1}'],
            {"ignore": ("meta", "seq")},
            {"a": 2},
        ),
        (['{"p": "9.5", "n": 1}', '{"p": "9.75", "new": 1}'], {"columns": ("p", "q")}, {"p": 9.75, "q": NAN}),
        (['{"m": {"a": 1, "b": 2}, "n": 1}'], {"columns": ("m",)}, {"m.a": 1, "m.b": 2}),
        (['{"y": 3, "a": 1}'], {"target": "y"}, {"a": 1, "y": 3}),
    ],
)
def test_records_become_rows(values, layout, expected):
    row = read(*values, **layout)
    assert list(row) == list(expected)
    np.testing.assert_equal(row, expected)


@pytest.mark.parametrize(
    ("value", "reason"),
    [
        (None, "null"),
        (b"null", "null"),
        (b"", "not-json"),
        (b'{"a": 1', "not-json"),
        (b'{"a": "\xff"}', "not-utf8"),
        (b'{"\\ud800": 1}', "not-utf8"),
        (b'"text"', "wrong-fields"),
        (b"[1, 2]", "wrong-fields"),
        (b'{"unit": "bar"}', "wrong-fields"),
        (b'{"a": 1' + b"0" * 400 + b"}", "wrong-fields"),
        (b"1" * 5000, "not-json"),
        (b'{"a":' * 9 + b"1" + b"}" * 9, "too-deep"),
        (b"[" * 100_000, "too-deep"),
        (b" " * 300_000 + b"1", "too-large"),
        (json.dumps({"a": [0] * 2001}).encode(), "too-large"),
        (json.dumps({"a" * 300: 1}).encode(), "too-large"),
        (json.dumps({"a" * 200: [0] * 1000}).encode(), "too-large"),
    ],
    ids=lambda value: repr(value)[:20],
)
def test_a_bad_first_record_has_its_reason(value, reason):
    with pytest.raises(BadRecord) as caught:
        shape_of(row := parse(value), Layout()).values(row)
    assert caught.value.reason == reason


@pytest.mark.parametrize("value", ['{"a": 1, "b": 2}', '{"a": "high"}', '{"a": {"b": 1}}', "{}", "5"])
def test_a_later_record_must_fit_the_first(value):
    with pytest.raises(BadRecord) as caught:
        read('{"a": 1}', value)
    assert caught.value.reason == "wrong-fields"


@pytest.mark.parametrize(
    ("given", "shown"),
    [
        ("2024-03-01T12:00:00.000123+01:00", datetime(2024, 3, 1, 11, 0, 0, 123, UTC)),
        ("2024-03-01", datetime(2024, 3, 1, tzinfo=UTC)),
        (1700000000123, 1700000000123),
        (0.25, 0.25),
    ],
)
def test_a_time_comes_back_as_it_was_meant(given, shown):
    row = {"at": {"t": given}, "a": 1}
    shape = shape_of(row, Layout(time="at.t"))
    assert shape.shown(shape.time_in(row, "at.t")) == shown
    with pytest.raises(BadRecord, match="bad-time"):
        shape.time_in({"at": {"t": "noon"}}, "at.t")


def test_a_key_is_short_text_or_a_whole_number():
    assert key_in({"device": {"id": 7}}, "device.id") == b"7"
    for row in ({}, {"id": 1.5}, {"id": "x" * 257}, {"id": "\ud800"}):
        with pytest.raises(BadRecord, match="bad-key"):
            key_name(key_in(row, "id"))
