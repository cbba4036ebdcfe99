"""Framed bytes, as Confluent's own serialisers write them."""

import json
from datetime import UTC, datetime
from decimal import Decimal

import pytest
from confluent_kafka.schema_registry import (
    Schema,
    SchemaReference,
    SchemaRegistryClient,
    topic_subject_name_strategy,
)
from confluent_kafka.schema_registry.avro import AvroSerializer
from confluent_kafka.schema_registry.confluent.type import decimal_pb2
from confluent_kafka.schema_registry.json_schema import JSONSerializer
from confluent_kafka.schema_registry.protobuf import ProtobufSerializer
from confluent_kafka.serialization import MessageField, SerializationContext
from google.protobuf import descriptor_pool, message_factory, text_format, timestamp_pb2, wrappers_pb2
from google.protobuf.descriptor_pb2 import FileDescriptorProto

from shiftwatch.connectors.records.decode import BadRecord
from shiftwatch.connectors.records.schemas import Frames, Registry, RegistryAway
from tests.services.process import HOST, free_port
from tests.services.registry import SchemaRegistry

NOON = datetime(2025, 3, 1, 12, tzinfo=UTC)
BY_TOPIC = {"subject.name.strategy": topic_subject_name_strategy}
VALUE = SerializationContext("t", MessageField.VALUE)


@pytest.fixture
def server():
    with SchemaRegistry() as registry:
        yield registry


@pytest.fixture
def client(server):
    return SchemaRegistryClient({"url": server.url})


@pytest.fixture
def frames(server):
    return Frames(Registry(server.url))


def record(name, **fields):
    return {
        "type": "record",
        "name": name,
        "fields": [{"name": n, "type": kind} for n, kind in fields.items()],
    }


def avro(client, schema, value, references=()):
    return AvroSerializer(client, Schema(json.dumps(schema), "AVRO", list(references)), conf=BY_TOPIC)(
        value, VALUE
    )


def framed(server, schema, payload):
    return b"\0" + server.register("raw", schema=json.dumps(schema))["id"].to_bytes(4) + payload


def reason(frames, value):
    with pytest.raises(BadRecord) as caught:
        frames.rows(value)
    return caught.value.reason


def test_avro_evolves_and_has_references_decimals_and_timestamps(server, client, frames):
    server.register("a/motor", schema=json.dumps(record("plant.Motor", rpm="float")))
    fields = {
        "ts": {"type": "long", "logicalType": "timestamp-millis"},
        "price": {"type": "bytes", "logicalType": "decimal", "precision": 9, "scale": 2},
        "side": {"type": "enum", "name": "Side", "symbols": ["BUY", "SELL"]},
    }
    first = {"ts": NOON, "price": Decimal("-12.25"), "side": "SELL"}
    shown = first | {"ts": NOON.isoformat(), "price": -12.25}
    assert frames.rows(avro(client, record("Tick", **fields), first)) == [shown]

    later = record("Tick", **fields, motor=["null", "plant.Motor"], spare=["null", "plant.Motor"])
    more = {"motor": {"rpm": 1.5}, "spare": None}
    value = avro(client, later, first | more, [SchemaReference("plant.Motor", "a/motor", 1)])
    assert frames.rows(value) == [shown | more]
    asked = len(server.requests)
    frames.rows(value)
    assert len(server.requests) == asked


def protobuf_classes():
    files = [
        """name: "plant/motor.proto" package: "plant" syntax: "proto3"
        message_type {name: "Motor" field {name: "rpm" number: 1 type: TYPE_DOUBLE}}""",
        f"""name: "plant/feed.proto" package: "plant" syntax: "proto3"
        dependency: ["plant/motor.proto", "{timestamp_pb2.DESCRIPTOR.name}", "{wrappers_pb2.DESCRIPTOR.name}",
                     "{decimal_pb2.DESCRIPTOR.name}"]
        message_type {{name: "Id" field {{name: "id" number: 1 type: TYPE_INT64}}}}
        message_type {{name: "Feed" nested_type {{name: "Tick"
            field {{name: "ts" number: 1 type_name: ".google.protobuf.Timestamp"}}
            field {{name: "price" number: 2 type_name: ".confluent.type.Decimal"}}
            field {{name: "motor" number: 3 type_name: ".plant.Motor"}}
            field {{name: "heat" number: 4 type_name: ".google.protobuf.DoubleValue"}}
            field {{name: "axes" number: 5 type: TYPE_SINT64 label: LABEL_REPEATED}}}}}}""",
    ]
    pool = descriptor_pool.Default()
    for text in files:
        pool.Add(text_format.Parse(text, FileDescriptorProto()))
    return [
        message_factory.GetMessageClass(pool.FindMessageTypeByName(n))
        for n in ("plant.Id", "plant.Feed.Tick")
    ]


def protobuf(client, message):
    return ProtobufSerializer(type(message), client, BY_TOPIC)(message, VALUE)


def test_protobuf_has_references_nested_messages_decimals_timestamps_and_zeros(client, frames):
    Id, Tick = protobuf_classes()
    tick = Tick(
        ts=NOON, price={"value": (-1225).to_bytes(2, signed=True), "scale": 2}, motor={}, axes=[-1, 2]
    )
    shown = {"ts": NOON.isoformat(), "price": -12.25, "motor": {"rpm": 0}, "heat": None, "axes": [-1, 2]}
    assert frames.rows(value := protobuf(client, tick)) == [shown]
    assert frames.key_name(protobuf(client, Id(id=7))) == "7"
    assert reason(frames, value[:-1]) == reason(frames, value[:5] + b"\2\20") == "not-of-schema"


def test_protobuf_from_a_registry_that_gives_only_text(server, frames):
    server.register(
        "motor", schemaType="PROTOBUF", schema='syntax = "proto3"; message Motor { int32 rpm = 1; }'
    )
    text = """syntax = "proto3"; // import "gone.proto";
        import "../motor.proto"; import "confluent/meta.proto"; import "confluent/type/decimal.proto";
        import "google/protobuf/timestamp.proto";
        message Tick {
            Motor motor = 1; map<string, int32> counts = 2; optional double heat = 3;
            confluent.type.Decimal price = 4 [(confluent.field_meta) = {
                params: [{key: "scale", value: "1"}]}];
            google.protobuf.Timestamp ts = 5;
        }"""
    motor = {"name": "../motor.proto", "subject": "motor", "version": 1}
    server.register("tick", schemaType="PROTOBUF", schema=text, references=[motor])
    server.register("broken", schemaType="PROTOBUF", schema="message {")
    payload = bytes.fromhex("0a020805 12050a01611007 22050a010f1801")
    shown = {"motor": {"rpm": 5}, "counts": {"a": 7}, "heat": None, "price": 1.5, "ts": None}
    assert frames.rows(b"\0\0\0\0\2\0" + payload) == [shown]
    assert reason(frames, b"\0\0\0\0\3\0") == "unknown-schema"


def test_framed_json_needs_no_registry_and_the_others_name_the_flag(client):
    value = JSONSerializer('{"title": "T", "type": "object"}', client, conf=BY_TOPIC)({"x": 1}, VALUE)
    assert (value[0], Frames(None).rows(value), Frames(None).key_name(value)) == (0, [{"x": 1}], "1")
    with pytest.raises(BadRecord, match=r"no-schema-registry.*--schema-registry"):
        Frames(None).rows(avro(client, {"type": "double"}, 1.5))


def test_keys_are_named_by_their_values(client, frames):
    assert frames.key_name(avro(client, {"type": "string"}, "pump-1")) == "pump-1"
    assert frames.key_name(avro(client, record("K", site="string", n="long"), {"site": "a", "n": 4})) == "a,4"
    for number in (7, 20_000_000, 1 << 40):
        assert frames.key_name(number.to_bytes(8)) == str(number)


def test_an_unknown_id_is_a_bad_record_and_is_not_asked_for_each(server, frames):
    assert [reason(frames, b"\0\0\0\0\x09\2") for _ in range(9)] == ["unknown-schema"] * 9
    assert len(server.requests) == 1
    assert reason(frames, framed(server, "no.such.Type", b"\2")) == "unknown-schema"


@pytest.mark.parametrize("status", [401, 404, 429, 500, 200])
def test_a_registry_that_is_away_is_never_the_record_s_fault(server, frames, status):
    value, server.status = framed(server, "long", b"\4"), status
    for away in (frames, Frames(Registry(f"http://{HOST}:{free_port()}"))):
        for read in (away.rows, away.key_name):
            with pytest.raises(RegistryAway):
                read(value)
    server.status = None
    assert frames.rows(value) == [{"value": 2}]


@pytest.mark.parametrize(
    ("schema", "payload", "expected"),
    [
        (record("Chain", next=["null", "Chain"]), b"\2" * 200_000 + b"\0", "too-deep"),
        ({"type": "array", "items": "null"}, b"\xfe" * 8 + b"\1\0", "too-large"),
        ({"type": "array", "items": record("Nothing")}, b"\xfe" * 8 + b"\1\0", "too-large"),
        ({"type": "array", "items": "long"}, b"\xfe" * 8 + b"\1\0", "not-of-schema"),
        (record("Text", note="string"), b"\xfe" * 8 + b"\1", "not-of-schema"),
        (record("Big", note="string"), b"a" * 300_000, "too-large"),
        ("double", b"\0" * 9, "not-of-schema"),
    ],
    ids=range(7),
)
def test_the_limits_on_records_hold(server, frames, schema, payload, expected):
    assert reason(frames, framed(server, schema, payload)) == expected
