"""`shiftwatch serve` against Apache Kafka."""

import json
import signal
import struct
import time
from contextlib import closing

import numpy as np
import pytest
from kafka import TopicPartition

from tests.connectors.kafka.step import RECORDS, STEP, expected, summary
from tests.connectors.kafka.ticks import essence, offline, partition_of, ticks
from tests.services.broker import PASSWORD, USER
from tests.services.member import Member, output
from tests.services.process import free_port
from tests.services.registry import SchemaRegistry

pytestmark = pytest.mark.xdist_group("kafka")


def test_it_waits_for_its_topic_reads_any_producer_and_sets_bad_records_aside(broker, tmp_path):
    topic = f"late-{free_port()}"
    with Member(broker.bootstrap, topic, tmp_path, "--start", "latest") as member:
        member.wait_for(lambda: "does not exist yet" in member.get("/readyz")[1], "the complaint")
        broker.new_topic(name=topic)
        bad = [b'{"value": 1', b"\xff\xfe", None, b'{"note": "text"}', b" " * 300_000, b"[" * 5000]
        broker.produce(topic, RECORDS[:100] + [(b"a", value) for value in bad])
        for start, codec in zip(range(100, 500, 100), ["gzip", "snappy", "lz4", "zstd"], strict=True):
            broker.produce(topic, RECORDS[start : start + 100], compression_type=codec)
        with broker.producer(transactional_id="upstream") as producer:
            producer.init_transactions()
            for records, end in (
                (RECORDS[:50], producer.abort_transaction),
                (RECORDS[500:], producer.commit_transaction),
            ):
                producer.begin_transaction()
                for key, value in records:
                    producer.send(topic, value, key)
                producer.flush()
                end()
        member.wait_until_committed(broker, topic)

        assert summary(output(broker, topic)) == expected(STEP[:, None])
        letters = [(letter["offset"], letter["reason"]) for letter in output(broker, topic, "dead-letters")]
        reasons = ["not-json", "not-utf8", "null", "wrong-fields", "too-large", "too-deep"]
        assert letters == list(enumerate(reasons, 100))

        time.sleep(3)
        assert member.get("/healthz") == member.get("/readyz") == (200, "ok\n")
        assert (member.metric("rows_total"), member.metric("lag_records")) == (700, 0)
        assert member.metric("commit_age_seconds") < 2
        assert member.stop(signal.SIGTERM) == 0


def test_state_larger_than_a_message_moves_to_a_replacement_without_the_input(broker, tmp_path):
    X = np.random.default_rng(1).normal(size=(700, 150)).round(4) + 3 * (np.arange(700) >= 500)[:, None]
    records = [(b"wide", json.dumps({"x": row}).encode()) for row in X.tolist()]
    topic = broker.new_topic()
    broker.produce(topic, records[:490])
    with Member(broker.bootstrap, topic, tmp_path) as member:
        member.wait_until_committed(broker, topic)
        assert member.stop(signal.SIGTERM) == 0
    assert sum(len(record.value) for record in broker.read(f"shiftwatch.{topic}.state")) > 1 << 20
    with closing(broker.admin()) as admin:
        admin.delete_records({TopicPartition(topic, 0): 490})
    broker.produce(topic, records[490:])
    with Member(broker.bootstrap, topic, tmp_path) as member:
        member.wait_until_committed(broker, topic)
        assert member.metric("lost_records_total") == 0
    assert summary(output(broker, topic)) == expected(X)


def test_short_retention_is_warned_of_and_its_loss_is_reported(broker, tmp_path):
    topic = broker.new_topic(retention_ms=60_000)
    broker.produce(topic, RECORDS[:300])
    with Member(broker.bootstrap, topic, tmp_path, "--session-timeout", 2) as member:
        member.wait_until_committed(broker, topic)
        assert "keeps records for only 60 s" in member.log
        member.stop()
        with closing(broker.admin()) as admin:
            admin.delete_records({TopicPartition(topic, 0): 200})
        member.start().wait_until_ready()
        assert "RECORDS LOST: offsets 0 to 199" in member.log
        assert member.metric("lost_records_total") == 200


def test_without_its_state_it_goes_on_from_the_group_s_offset(broker, tmp_path):
    topic = broker.new_topic()
    broker.produce(topic, RECORDS)
    with Member(broker.bootstrap, topic, tmp_path) as member:
        member.wait_until_committed(broker, topic)
        member.stop(signal.SIGTERM)
        with closing(broker.admin()) as admin:
            admin.delete_topics([f"shiftwatch.{topic}.state"])
        broker.produce(topic, RECORDS)
        member.start().wait_until_committed(broker, topic)
        assert "no saved state" in member.log
    events = output(broker, topic)
    assert summary(events) == 2 * expected(STEP[:, None])
    assert len({(event["id"], event["kind"]) for event in events}) == len(events)


def test_a_new_group_can_start_at_the_end_and_forecast(broker, tmp_path):
    topic = broker.new_topic(partitions=2)
    # As if the input had been given more partitions.
    broker.new_topic(name=f"shiftwatch.{topic}.state", cleanup_policy="compact")
    broker.produce(topic, RECORDS[:50])
    flags = ["--start", "latest", "--forecast", 2, "--forecast-every", 350]
    with Member(broker.bootstrap, topic, tmp_path, *flags) as member:
        member.wait_until_committed(broker, topic)
        member.wait_until_ready()
        broker.produce(topic, RECORDS)
        member.wait_until_committed(broker, topic)
        assert "no saved state" not in member.log
    assert summary(output(broker, topic)) == expected(STEP[:, None])
    forecasts = output(broker, topic, "forecasts")
    assert [(forecast["at"], forecast["step"]) for forecast in forecasts] == [
        (349, 1),
        (349, 2),
        (699, 1),
        (699, 2),
    ]
    assert [forecast["values"]["value"] for forecast in forecasts] == pytest.approx([0, 0, 5, 5], abs=0.7)


def test_a_state_topic_that_would_lose_state_is_refused(broker, tmp_path):
    topic = broker.new_topic()
    broker.new_topic(name=f"shiftwatch.{topic}.state")
    with Member(broker.bootstrap, topic, tmp_path) as member:
        assert member.child.wait(60) == 2
    assert "needs cleanup.policy=compact" in member.log


def test_avro_waits_for_its_registry_over_tls_with_a_password(broker, tmp_path):
    topic, schema = (
        broker.new_topic(),
        {"type": "record", "name": "R", "fields": [{"name": "x", "type": "double"}]},
    )
    with SchemaRegistry(f"{USER}:{PASSWORD}", broker.certificate, broker.key) as registry:
        for text in ('"string"', json.dumps(schema)):
            registry.register(topic, schema=text)
        key = b"\0\0\0\0\1\x08pump"
        records = [(key, struct.pack("<4xBd", 2, x)) for x in STEP]
        broker.produce(topic, [(b"plain", b"1"), *records[:300]])
        guids = [
            ("__key_schema_id", b"\1" + (1).to_bytes(16)),
            ("__value_schema_id", b"\1" + (2).to_bytes(16)),
        ]
        with broker.producer() as producer:
            for _, value in records[300:]:
                producer.send(topic, value[5:], key[5:], guids)
            producer.send(topic, b"\0\0\0\0\x63\2", key).get(60)
        registry.status = 503
        flags = ["--schema-registry", registry.url, "--schema-registry-ca", broker.certificate]
        env = {"SHIFTWATCH_SCHEMA_REGISTRY_USERNAME": USER, "SHIFTWATCH_SCHEMA_REGISTRY_PASSWORD": PASSWORD}
        with Member(broker.bootstrap, topic, tmp_path, *flags, env=env) as member:
            member.wait_for(lambda: member.log.count("waits, since") > 1, "a second try")
            assert "schema registry" in member.get("/readyz")[1]
            registry.status = None
            member.wait_until_committed(broker, topic)
            assert (member.get("/readyz")[0], PASSWORD in member.log) == (200, False)
    events = output(broker, topic)
    assert (summary(events), events[0]["key"]) == (expected(STEP[:, None]), "pump")
    assert [(one["offset"], one["reason"]) for one in output(broker, topic, "dead-letters")] == [
        (701, "unknown-schema")
    ]


def test_a_backlog_of_ticks_makes_a_panel_though_one_partition_is_empty_and_one_is_added(broker, tmp_path):
    topic, records = broker.new_topic(partitions=3), ticks(0, 8, 500)

    def produce(part, partitions):
        for place, number in enumerate(partitions):
            share = [tick for tick in part if partition_of(tick, len(partitions)) == place]
            broker.produce(topic, [(None, json.dumps(tick).encode()) for tick in share], partition=number)

    produce(records[:6000], (0, 1))
    with Member(broker.bootstrap, topic, tmp_path, "--pivot", "tag", "--every", "1s") as member:
        member.wait_for(lambda: member.metric("rows_total") == 6000, "the first ticks")
        assert member.stop(signal.SIGTERM) == 0
        with closing(broker.admin()) as admin:
            admin.create_partitions({topic: 4})
        produce(records[6000:], (0, 1, 3))
        member.start().wait_for(lambda: member.metric("rows_total") == 6000, "the other ticks")
        assert member.stop(signal.SIGTERM) == 0
    assert essence(output(broker, topic)) == offline(records, every="1s")
    assert "WARNING" not in member.log
