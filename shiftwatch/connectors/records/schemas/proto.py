"""Protobuf payloads. Each starts with the indexes that lead to its message in the schema's file."""

import re
from base64 import b64decode
from collections.abc import Callable, Iterator, Mapping
from datetime import UTC
from importlib import import_module
from typing import Any

from google.protobuf import json_format
from google.protobuf.descriptor_pb2 import FieldDescriptorProto, FileDescriptorProto
from google.protobuf.descriptor_pool import DescriptorPool
from google.protobuf.message_factory import GetMessageClass

# Registries expect their readers to have these files, and list no reference for them.
GOOGLE = re.compile(r"google/(protobuf|type)/\w+\.proto")
DECIMAL_FILE = "confluent/type/decimal.proto"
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
    """The schemas are file descriptors in base 64."""
    pool, added = DescriptorPool(), set()

    def add(name: str, file: FileDescriptorProto) -> None:
        added.add(name)
        for needed in file.dependency:
            if needed not in added:
                add(needed, _parsed(references[needed]) if needed in references else _built_in(needed))
        file.name = name
        pool.Add(file)

    add("the schema.proto", root := _parsed(text))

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


def _parsed(text: str) -> FileDescriptorProto:
    return FileDescriptorProto.FromString(b64decode(text))


def _built_in(name: str) -> FileDescriptorProto:
    file = FileDescriptorProto(syntax="proto3")
    if GOOGLE.fullmatch(name):
        module = import_module(name.replace("/", ".").removesuffix(".proto") + "_pb2")
        module.DESCRIPTOR.CopyToProto(file)
    elif name == DECIMAL_FILE:
        file.package, kinds = "confluent.type", FieldDescriptorProto
        fields = file.message_type.add(name="Decimal").field
        fields.add(name="value", number=1, type=kinds.TYPE_BYTES)
        fields.add(name="scale", number=3, type=kinds.TYPE_INT32)
    elif name == "confluent/types/decimal.proto":
        file.dependency.append(DECIMAL_FILE)
        file.public_dependency.append(0)
    elif name != "confluent/meta.proto":  # it holds only annotations
        raise ValueError(f"it imports {name}, and has no reference of that name")
    return file
