from uuid import UUID

import pytest

from shiftwatch.connectors.records.decode import BadRecord
from shiftwatch.connectors.records.keys import key_in, key_name, pivot_names, pivot_settings


def test_a_key_is_short_text_or_a_whole_number():
    assert key_in({"device": {"id": 7}}, ["device.id"]) == b"7"
    for row in ({}, {"id": 1.5}, {"id": "x" * 257}):
        with pytest.raises(BadRecord, match="bad-key"):
            key_name(key_in(row, ["id"]))


def test_keys_of_several_fields_stay_apart():
    rows = [{"a": "x", "b": 1}, {"a": "x,1"}, {"a": "x", "b": "1,"}, {"b": "x"}]
    assert [key_in(row, ["a", "b"]) for row in rows] == [b"x,1", b'"x,1",', b'x,"1,"', b",x"]


@pytest.mark.parametrize(
    ("raw", "name"),
    [
        ("pompe à eau".encode(), "pompe à eau"),
        (b"1234", "1234"),
        ((10).to_bytes(4), "10"),
        ((-200).to_bytes(8, signed=True), "-200"),
        (UUID(int=2**127 + 5).bytes, "80000000-0000-0000-0000-000000000005"),
        (b"\xff\x00\x01", "0xFF0001"),
    ],
)
def test_binary_keys_get_readable_names(raw, name):
    assert key_name(raw) == name


def test_a_panel_names_its_channels_by_series_and_keeps_the_options_of_their_field():
    assert pivot_names("AB", ["price", "size"]) == ("AB.price", "AB.size")
    assert pivot_names("AB", ["price", "size"], "price") == ("AB", "AB.size")
    assert pivot_settings({"every": "1s"}, "bidPrice")["aggregate"] == "last"
    assert pivot_settings({"every": "1s", "aggregate": {"price": "max"}}, "price")["aggregate"] == "max"
    assert "aggregate" not in pivot_settings({"every": "1s"}, "flow")
