"""Protobuf payloads. Each starts with the indexes that lead to its message in the schema's file."""

from collections.abc import Callable, Iterator, Mapping
from datetime import UTC
from typing import Any

from google.protobuf import json_format
from google.protobuf.descriptor_pool import DescriptorPool
from google.protobuf.message_factory import GetMessageClass

from shiftwatch.connectors.records.schemas.descriptors import files_of

WRAPPERS = ("Double", "Float", "Int64", "UInt64", "Int32", "UInt32", "Bool", "String")

# Messages that stand for one value.
SCALARS: dict[str, Callable[[Any], Any]] = {
    "confluent.type.Decimal": lambda m: int.from_bytes(m.value, signed=True) / 10.0**m.scale,
    "google.type.Decimal": lambda m: float(m.value or 0),
    "google.type.Money": lambda m: m.units + m.nanos / 1e9,
    "google.type.Date": lambda m: f"{m.year:04}-{m.month:02}-{m.day:02}",
    "google.protobuf.Timestamp": lambda m: m.ToDatetime(UTC).isoformat(),
    "google.protobuf.Duration": lambda m: m.seconds + m.nanos / 1e9,
    **{f"google.protobuf.{name}": json_format.MessageToDict for name in ("Struct", "Value", "ListValue")},
    **{f"google.protobuf.{name}Value": lambda m: m.value for name in WRAPPERS},
}


def decoder(text: str, references: Mapping[str, str]) -> Callable[[bytes], Any]:
    pool, files = DescriptorPool(), files_of(text, references)
    for file in files:
        pool.Add(file)
    root = files[-1]

    def decode(payload: bytes) -> Any:
        rest = iter(payload)
        indexes = [_index(rest) for _ in range(_index(rest))] or [0]
        name, choices = root.package, root.message_type
        for index in indexes:
            name, choices = f"{name}.{choices[index].name}", choices[index].nested_type
        return _plain(GetMessageClass(pool.FindMessageTypeByName(name.lstrip("."))).FromString(bytes(rest)))

    return decode


def _index(data: Iterator[int]) -> int:
    """A zigzag varint, which is never negative here."""
    bits = 0
    for shift in (0, 7, 14):
        bits |= ((byte := next(data)) & 0x7F) << shift
        if byte < 0x80 and not bits & 1:
            return bits >> 1
        if byte < 0x80:
            break
    raise ValueError("no message has this index")


def _plain(message: Any) -> Any:
    """Every field, for a zero is left out on the wire and is still a reading."""
    if scalar := SCALARS.get(message.DESCRIPTOR.full_name):
        return scalar(message)
    row: dict[str, Any] = {}
    for field in message.DESCRIPTOR.fields:
        value = getattr(message, field.name)
        if field.message_type and field.message_type.GetOptions().map_entry:
            entry = field.message_type.fields_by_name["value"]
            # A map's order differs from run to run, and the order of channels must not.
            row[field.name] = {str(key): _value(entry, value[key]) for key in sorted(value)}
        elif field.is_repeated:
            row[field.name] = [_value(field, one) for one in value]
        else:
            row[field.name] = (
                None if field.has_presence and not message.HasField(field.name) else _value(field, value)
            )
    return row


def _value(field: Any, value: Any) -> Any:
    if field.message_type:
        return _plain(value)
    if field.enum_type:
        known = field.enum_type.values_by_number.get(value)
        return known.name if known else None
    return f"0x{value.hex().upper()}" if type(value) is bytes else value
