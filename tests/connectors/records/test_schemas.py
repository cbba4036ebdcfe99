"""Framed bytes, as Confluent's own serialisers write them."""

import json
from datetime import UTC, datetime
from decimal import Decimal
from functools import cache

import pytest
from confluent_kafka.schema_registry import (
    Schema,
    SchemaReference,
    SchemaRegistryClient,
    header_schema_id_serializer,
    topic_subject_name_strategy,
)
from confluent_kafka.schema_registry.avro import AvroSerializer
from confluent_kafka.schema_registry.confluent.type import decimal_pb2, variant_pb2
from confluent_kafka.schema_registry.json_schema import JSONSerializer
from confluent_kafka.schema_registry.protobuf import ProtobufSerializer
from confluent_kafka.serialization import MessageField, SerializationContext
from google.protobuf import descriptor_pool, message_factory, text_format, timestamp_pb2, wrappers_pb2
from google.protobuf.descriptor_pb2 import FileDescriptorProto

from shiftwatch.connectors.records.decode import BadRecord
from shiftwatch.connectors.records.schemas import Frames, Registry, RegistryAway
from shiftwatch.connectors.records.schemas.headers import with_frames
from tests.services.process import HOST, free_port
from tests.services.registry import SchemaRegistry
from tests.services.web import Web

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
    return Frames(Registry(server.url), "t")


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


@cache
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
    assert (value[0], Frames(None, "t").rows(value), Frames(None, "t").key_name(value)) == (
        0,
        [{"x": 1}],
        "1",
    )
    with pytest.raises(BadRecord, match=r"no-schema-registry.*--schema-registry"):
        Frames(None, "t").rows(avro(client, {"type": "double"}, 1.5))


def test_keys_are_named_by_their_values(client, frames):
    assert frames.key_name(avro(client, {"type": "string"}, "pump-1")) == "pump-1"
    assert frames.key_name(avro(client, record("K", site="string", n="long"), {"site": "a", "n": 4})) == "a,4"
    for number in (7, 20_000_000, 1 << 40):
        assert frames.key_name(number.to_bytes(8)) == str(number)


def test_an_unknown_id_is_a_bad_record_and_is_not_asked_for_each(server, frames):
    assert [reason(frames, b"\0\0\0\0\x09\2") for _ in range(9)] == ["unknown-schema"] * 9
    assert server.requests == ["/schemas/ids/9?subject=t-value", "/schemas/ids/9"]
    assert reason(frames, framed(server, "no.such.Type", b"\2")) == "unknown-schema"


@pytest.mark.parametrize("status", [401, 404, 429, 500, 200])
def test_a_registry_that_is_away_is_never_the_record_s_fault(server, frames, status):
    value, server.status = framed(server, "long", b"\4"), status
    for away in (frames, Frames(Registry(f"http://{HOST}:{free_port()}"), "t")):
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


def in_headers(make_serializer, key, value):
    """The key and the value of a record whose headers name their schemas."""
    headers, conf = [], BY_TOPIC | {"schema.id.serializer": header_schema_id_serializer}
    parts = [
        make_serializer(own, conf)(own, SerializationContext("t", field, headers))
        for own, field in ((key, MessageField.KEY), (value, MessageField.VALUE))
    ]
    return with_frames(*parts, headers)


def test_headers_may_name_the_schemas(client, frames):
    schemas = {str: {"type": "string"}, dict: record("Pump", flow="double")}
    key, value = in_headers(
        lambda own, conf: AvroSerializer(client, json.dumps(schemas[type(own)]), conf=conf),
        "a",
        {"flow": 1.5},
    )
    assert (frames.key_name(key), frames.rows(value)) == ("a", [{"flow": 1.5}])
    assert reason(Frames(None, "t"), value) == "no-schema-registry"

    Id, Tick = protobuf_classes()
    key, value = in_headers(
        lambda own, conf: ProtobufSerializer(type(own), client, conf), Id(id=7), Tick(axes=[3])
    )
    assert (frames.key_name(key), frames.rows(value)[0]["axes"]) == ("7", [3])


def test_json_under_a_header_is_read_and_named_as_it_is_without_one(client, frames):
    schema = '{"title": "T", "type": "object"}'
    key, value = in_headers(lambda _, conf: JSONSerializer(schema, client, conf=conf), {"id": 1}, {"x": 2})
    for reader in (frames, Frames(None, "t")):
        assert (reader.key_name(key), reader.rows(value)) == (key.bare.decode(), [{"x": 2}])


def test_bytes_that_only_look_like_a_guid_are_not_looked_up(server, frames):
    assert frames.key_name(b"\1" * 20) == "0x" + "01" * 20
    assert (reason(frames, b"\1" * 20), server.requests) == ("not-json", [])


def test_an_id_and_its_references_are_sought_in_the_topic_s_context(server, client, frames):
    for context, name in (("", "temp"), (":.plant:", "pressure")):
        server.register(f"{context}gauge", schema=json.dumps(record("Gauge", **{name: "long"})))
        references = [{"name": "Gauge", "subject": "gauge", "version": 1}]
        schema = json.dumps(record("Pump", **{name: "Gauge"}))
        subject = f"{context}t-value" if context else "other-value"
        assert server.register(subject, schema=schema, references=references)["id"] == 2
    assert frames.rows(b"\0\0\0\0\2\4") == [{"pressure": {"pressure": 2}}]
    assert "pressure" in client.get_schema(2, "t-value").schema_str
    # The same id in a key is that of another subject.
    server.register(":.keys:spare", schema='"long"')
    server.register(":.keys:t-key", schema='"string"')
    assert frames.key_name(b"\0\0\0\0\2\2a") == "a"


def test_confluent_s_own_imports_need_no_reference(server, client, frames):
    file = f"""name: "plant/loose.proto" package: "plant" syntax: "proto3"
        dependency: "{variant_pb2.DESCRIPTOR.name}" message_type {{name: "Loose"
        field {{name: "flow" number: 1 type: TYPE_SINT32}}
        field {{name: "extra" number: 2 type_name: ".confluent.type.Variant"}}}}"""
    pool = descriptor_pool.Default()
    pool.Add(text_format.Parse(file, FileDescriptorProto()))
    loose = message_factory.GetMessageClass(pool.FindMessageTypeByName("plant.Loose"))
    assert frames.rows(protobuf(client, loose(flow=3, extra={"value": b"\0"})))[0]["flow"] == 3

    text = """syntax = "proto3"; import "confluent/meta.proto"; message Pump {
        sint32 flow = 1 [(confluent.field_meta) = {rules: [{name: "positive", expr: "this > 0"}]}]; }"""
    number = server.register("pump", schemaType="PROTOBUF", schema=text)["id"]
    assert frames.rows(b"\0" + number.to_bytes(4) + b"\0\x08\6") == [{"flow": 3}]


@pytest.mark.parametrize(("row", "payload"), [({"a": -62, "b": -63}, b"{}"), ({"a": -46, "b": -47}, b"[]")])
def test_avro_that_spells_json_is_still_avro(client, frames, row, payload):
    value = avro(client, record("Pair", a="int", b="int"), row)
    assert (value[5:], frames.rows(value), frames.key_name(value)) == (
        payload,
        [row],
        "{a},{b}".format(**row),
    )
    assert reason(Frames(None, "t"), value) == "no-schema-registry"


def test_apicurio_s_ids_of_8_bytes_are_its_global_ones(frames):
    schemas = {7: record("Pump", flow="long"), 8: "string", 9: {"type": "object"}}

    def answer(request):
        number = request.path.removeprefix("/apis/registry/v2/ids/globalIds/").removesuffix(
            "?dereference=true"
        )
        if int(number) in schemas:
            return 200, schemas[int(number)]
        return 404, {"error_code": 404, "name": "ArtifactNotFoundException"}

    def frame(number):
        return b"\0" + number.to_bytes(8)

    with Web(answer) as server:
        apicurio = Frames(Registry(f"{server.url}/apis/ccompat/v7"), "t")
        headers = [("apicurio.key.globalId", (8).to_bytes(8)), ("apicurio.value.globalId", (7).to_bytes(8))]
        for key, value in ((frame(8) + b"\2a", frame(7) + b"\4"), with_frames(b"\2a", b"\4", headers)):
            assert (apicurio.key_name(key), apicurio.rows(value)) == ("a", [{"flow": 2}])
        assert apicurio.rows(frame(9) + b'{"x": 1}') == [{"x": 1}]
        assert reason(apicurio, frame(10) + b"\4") == "unknown-schema"
    with pytest.raises(BadRecord, match=r"8 bytes.*/apis/ccompat/"):
        frames.rows(frame(7) + b"\4")
