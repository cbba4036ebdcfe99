import json
from datetime import UTC, datetime

import numpy as np
import pytest

from shiftwatch.connectors.records.decode import BadRecord, parse
from shiftwatch.connectors.records.keys import key_in
from shiftwatch.connectors.records.shape import MAX_CHANNELS, Layout, restored_shape, shape_of

NAN = float("nan")
TRADE = '{"e": "t", "E": 1717000000123, "s": "AB", "t": 53, "p": "3801.5", "q": "2", "T": 1717000000120}'
CHANGE = (
    '{"before": %s, "after": %s, "source": {"lsn": 9, "ts_ms": 1717000000000, "version": "2.5"}, '
    '"op": "u", "ts_ms": 1717000000100}'
)


def follow(*values, **layout):
    """The shape after these records, and the last row by name. It is saved and restored between rows."""
    rows = [row for value in values for row in parse(value.encode())]
    shape = shape_of(rows[0], Layout(**layout))
    for row in rows:
        shape, numbers = restored_shape(shape.layout, json.loads(json.dumps(shape.saved()))).read(row)
    return shape, dict(zip(shape.numbers, np.frombuffer(numbers), strict=True))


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
        (['{"n": 7, "m": 2, "ts": 1700000000, "a": 1}'], {"key": "n,m"}, {"a": 1}),
        (['{"ts": 17, "a": 1}'], {"time": "none"}, {"ts": 17, "a": 1}),
        (['{"a": 1, "m": {"n": 1}}', '{"a": 2, "m": {"k": 1}, "z": 1}'], {"ignore": ("m", "z")}, {"a": 2}),
        (['{"p": "9.5", "n": 1}', '{"p": "9.75", "new": 1}'], {"columns": ("p", "q")}, {"p": 9.75, "q": NAN}),
        (['{"m": {"a": 1}, "n": 1}', '{"m": {"a": 1, "b": 2}}'], {"columns": ("m",)}, {"m.a": 1, "m.b": 2}),
        (['{"id": 4, "a": 1}'], {"columns": ("id",)}, {"id": 4}),
        (['{"y": 3, "a": 1}', '{"y": 4, "b": 2}'], {"target": "y"}, {"a": NAN, "b": 2, "y": 4}),
        # Fields that change.
        (['{"a": 1}', '{"b": 2, "a": 3}'], {}, {"a": 3, "b": 2}),
        (['{"a": 1, "b": "N/A"}', '{"a": 1, "b": 2}'], {}, {"a": 1, "b": 2}),
        (['{"a": 1, "b": "Ice"}', '{"a": 1, "b": "2.5"}'], {}, {"a": 1, "b": 2.5}),
        (['{"a": 1, "b": "ok"}', '{"a": 1, "b": "404"}', '{"a": 2, "b": "E12"}'], {}, {"a": 2, "b": NAN}),
        (['{"a": null}', '{"a": "error 5", "b": 1}'], {}, {"a": NAN, "b": 1}),
        (['{"a": null}', '{"a": 2}'], {}, {"a": 2}),
        (['{"a": 1, "b": 2}', '{"a": "Ice", "b": 3}'], {}, {"a": NAN, "b": 3}),
        (['{"a": 1, "b": null}', '{"a": 1, "b": "error 5"}', '{"a": 2, "b": "7"}'], {}, {"a": 2}),
        (['{"a": 1, "b": null}', '{"a": 2, "b": {"c": 3}}'], {}, {"a": 2, "b.c": 3}),
        # What only says when or which.
        ([TRADE], {}, {"p": 3801.5, "q": 2}),
        (
            ['{"tradeId": "81", "seq_no": 5, "sent_at": 1717000000.5, "bid": 3}'],
            {},
            {"bid": 3},
        ),
        (
            ['{"response_time_ns": 1717000000, "disk_used": 1717000000123, "id": 0.5, "t": 21}'],
            {},
            {"response_time_ns": 1717000000, "disk_used": 1717000000123, "id": 0.5, "t": 21},
        ),
        (
            [CHANGE % ("null", '{"id": 1, "v": 2}'), CHANGE % ('{"v": 2}', '{"id": 1, "v": 3}')],
            {},
            {"after.v": 3},
        ),
        ([CHANGE % ("null", '{"v": 2}'), CHANGE % ('{"v": 2}', "null")], {}, {"after.v": NAN}),
        (['{"schema": {"optional": false}, "payload": {"v": 2}}'], {}, {"payload.v": 2}),
        # Batches.
        (['[{"a": 1}, {"a": 2}]'], {}, {"a": 2}),
        (['{"metrics": [{"fields": {"v": 2}, "name": "cpu", "tags": {"core": "0"}}]}'], {}, {"fields.v": 2}),
        (['{"metrics": {"a": 1}}'], {}, {"metrics.a": 1}),
    ],
)
def test_records_become_rows(values, layout, expected):
    row = follow(*values, **layout)[1]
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
        shape_of(row := parse(value)[0], Layout()).read(row)
    assert caught.value.reason == reason


@pytest.mark.parametrize("value", ['{"a": "high"}', '{"a": "1.2.3", "b": 1}', "{}", '{"note": "up"}'])
def test_a_later_record_must_hold_a_reading(value):
    with pytest.raises(BadRecord, match="wrong-fields"):
        follow('{"a": 1}', value)


def test_past_the_limits_new_fields_are_left_out_and_rows_go_on():
    shape, row = follow('{"a": 1}', json.dumps({"a": 2, "wide": [0] * MAX_CHANNELS}), '{"a": 3, "b": 1}')
    assert (len(row), row["a"], shape.is_full) == (MAX_CHANNELS, 3, True)
    notes = [json.dumps({"a": 1, f"{n:0200}": "x1"}) for n in range(700)]
    assert follow(*notes, '{"a": 2, "b": 3}')[1] == {"a": 2, "b": 3}


@pytest.mark.parametrize(
    ("record", "field"),
    [
        (TRADE, "E"),
        (CHANGE % ("null", '{"created_at": "2020-01-01", "v": 2}'), "ts_ms"),
        (
            '{"expires_at": "2030-01-01", "meta": {"eventTime": "2024-03-01T12:00:00Z"}, "v": 1}',
            "meta.eventTime",
        ),
        ('{"installed": "2020-01-01", "cpu_time": 1717000000, "v": 1}', None),
    ],
)
def test_the_time_is_found(record, field):
    assert follow(record)[0].time == field


@pytest.mark.parametrize(
    ("given", "shown", "moment"),
    [
        (
            "2024-03-01T12:00:00.000123+01:00",
            datetime(2024, 3, 1, 11, 0, 0, 123, UTC),
            "2024-03-01T11:00:00.000123",
        ),
        ("2024-03-01", datetime(2024, 3, 1, tzinfo=UTC), "2024-03-01"),
        (1700000000123, 1700000000123, "2023-11-14T22:13:20.123"),
        (1700000000.25, 1700000000.25, "2023-11-14T22:13:20.250"),
        (1700000000123456000, 1700000000123456000, "2023-11-14T22:13:20.123456"),
        (0.25, 0.25, None),
    ],
)
def test_a_time_reaches_the_monitor_as_a_moment_and_comes_back_as_it_was_meant(given, shown, moment):
    row = {"at": {"t": given}, "a": 1}
    shape = shape_of(row, Layout(time="at.t"))
    [taken] = shape.moments([shape.time_in(row)])
    assert taken == (np.datetime64(moment) if moment else given)
    assert shape.shown(taken.item()) == shown
    with pytest.raises(BadRecord, match="bad-time"):
        shape.time_in({"at": {"t": "noon"}})


def pairs(**values):
    return {"m": [{"name": name, "value": value} for name, value in values.items()]}


def test_named_items_keep_their_channels_when_the_list_changes():
    shape = shape_of(pairs(a=900.5), Layout())
    for row in (pairs(b=100.5, a=901.5), pairs(a=902.5, b=101.5)):
        shape, numbers = restored_shape(shape.layout, shape.saved()).read(row)
    assert (shape.channels, np.frombuffer(numbers).tolist()) == (("m.a.value", "m.b.value"), [902.5, 101.5])


def test_an_item_may_be_the_time_or_the_key():
    row = pairs(**{"sys.clock": 1_700_000_000, "host": "a", "load": 0.5})
    shape = shape_of(row, Layout(key="m.host.value", time="m.sys.clock.value"))
    assert (shape.channels, shape.time_in(row)) == (("m.load.value",), 1_700_000_000)
    assert key_in(row, shape.layout.key_fields) == b"a"


def test_a_list_that_options_or_saved_state_know_by_position_stays_so():
    saved = {"numbers": ["m.0.value"], "passed": [], "time": None, "dated": True, "waiting": ["m.0.name"]}
    for shape in (restored_shape(Layout(), saved), shape_of(pairs(a=1.5), Layout(columns=("m.0.value",)))):
        shape, numbers = shape.read(pairs(a=2.5))
        assert (shape.channels, np.frombuffer(numbers).tolist()) == (("m.0.value",), [2.5])
