"""Topics that are made and grown, and the rights that the manual lists."""

import re
import signal
from contextlib import closing
from pathlib import Path
from types import SimpleNamespace

import pytest
from kafka.admin import (
    ACL,
    ACLOperation,
    ACLPermissionType,
    ACLResourcePatternType,
    ResourcePattern,
    ResourceType,
)

from shiftwatch import InputError
from shiftwatch.connectors.kafka import topics
from shiftwatch.connectors.kafka.config import Config, Topics
from shiftwatch.connectors.kafka.connection import Connection
from tests.connectors.kafka.step import RECORDS, STEP, expected, summary
from tests.services.broker import LIMITED, PASSWORD
from tests.services.member import Member, output

pytestmark = pytest.mark.xdist_group("kafka")

MANUAL = Path(__file__).parents[3] / "docs" / "operations.md"


def documented_rights(user, topic):
    """The ACLs of the manual's table, by resource type, name and operation."""
    rights = {}
    for kind, name, operations in re.findall(
        r"^\| (Topic|Group|Transactional id) `(\S+)` \| (.*?) \|", MANUAL.read_text(), re.M
    ):
        resource = ResourcePattern(
            ResourceType[kind.upper().replace(" ", "_")],
            name.rstrip("*").replace("GROUP", f"shiftwatch.{topic}").replace("TOPIC", topic),
            ACLResourcePatternType["PREFIXED" if name.endswith("*") else "LITERAL"],
        )
        for operation in re.findall(r"`(\w+)`", operations):
            acl = ACL(f"User:{user}", "*", ACLOperation[operation], ACLPermissionType.ALLOW, resource)
            rights[kind, name, operation] = acl
    return rights


def grant(broker, *acls):
    with closing(broker.admin()) as admin:
        assert not admin.create_acls(list(acls))["failed"]


def limited(broker, user, topic, folder, *flags):
    sasl = ["--tls-ca", broker.certificate, "--sasl-mechanism", "PLAIN", "--sasl-username", user]
    return Member(broker.secured, topic, folder, *sasl, *flags, env={"SHIFTWATCH_SASL_PASSWORD": PASSWORD})


def settings(broker, name):
    with closing(broker.admin()) as admin:
        return topics._settings(admin, name)[name]


def test_each_missing_right_is_named_and_the_documented_ones_are_enough(broker, tmp_path):
    topic = broker.new_topic()
    broker.produce(topic, RECORDS)
    rights = documented_rights(LIMITED[0], topic)
    withheld = {
        ("Topic", "GROUP.*", "CREATE"): f"CREATE on the topic shiftwatch.{topic}.events",
        ("Group", "GROUP", "READ"): "READ on the group",
        ("Transactional id", "GROUP.*", "WRITE"): "WRITE on the transactional ids",
        ("Topic", "TOPIC", "READ"): f"READ on the topic {topic}",
        ("Topic", "GROUP.*", "WRITE"): "WRITE on the topic shiftwatch.",
    }
    see = rights["Topic", "TOPIC", "READ"]
    see = ACL(see.principal, "*", ACLOperation.DESCRIBE, see.permission_type, see.resource_pattern)
    grant(broker, see, *(acl for right, acl in rights.items() if right not in withheld))
    with limited(broker, LIMITED[0], topic, tmp_path) as member:
        while withheld:
            right = member.wait_for(
                lambda: next((r for r in withheld if withheld[r] in member.log), None), withheld
            )
            del withheld[right]
            grant(broker, rights[right])
        member.wait_until_committed(broker, topic)
    assert summary(output(broker, topic)) == expected(STEP[:, None])


def test_a_partition_that_is_added_is_read_whole_and_holds_up_no_other(broker, tmp_path):
    topic = broker.new_topic()
    rights = documented_rights(LIMITED[1], topic)
    alter = rights.pop(("Topic", "GROUP.*", "ALTER"))
    grant(broker, *rights.values())
    broker.produce(topic, RECORDS[:50])
    with limited(broker, LIMITED[1], topic, tmp_path, "--start", "latest") as member:
        member.wait_until_ready().stop(signal.SIGTERM)
        with closing(broker.admin()) as admin:
            admin.create_partitions({topic: 2})
        for number in range(2):
            broker.produce(topic, RECORDS, partition=number)
        member.start().wait_for(lambda: member.metric("rows_total") == 700, "the old partition's rows")
        member.wait_for(lambda: "lacks the right ALTER" in member.get("/readyz")[1], "the missing right")
        grant(broker, alter)
        member.wait_until_committed(broker, topic)
    assert sorted(summary(output(broker, topic))) == sorted(2 * expected(STEP[:, None]))


def made(broker, topic):
    config = Config(Connection((broker.bootstrap,)), Topics.named(topic))
    with closing(broker.admin()) as admin:
        topics.ensure_topics(admin, config)
        topics.check_topics(admin, config)
    return config.topics


def test_topics_are_as_durable_as_the_input_or_warned_of(broker, caplog):
    topic = broker.new_topic(min_insync_replicas=2)
    broker.new_topic(name=f"shiftwatch.{topic}.events")
    names = made(broker, topic)
    assert [settings(broker, name)["min.insync.replicas"] for name in (names.state, names.dead_letters)] == [
        "2"
    ] * 2
    assert f"{names.events} has min.insync.replicas=1 and the input has 2" in caplog.text


def test_a_setting_that_the_brokers_refuse_is_left_out(broker, monkeypatch, caplog):
    monkeypatch.setitem(topics.STATE, "segment.bytes", "1")
    state = settings(broker, made(broker, broker.new_topic()).state)
    assert (state["cleanup.policy"], state["segment.ms"]) == ("compact", "3600000")
    assert "without segment.bytes" in caplog.text


def test_brokers_without_transactions_are_refused(broker):
    with closing(broker.admin()) as admin:
        topics.check_transactions(admin)
        calls = {call: versions for call, versions in admin.api_versions().items() if call.name != "EndTxn"}
    with pytest.raises(InputError, match="no transactions"):
        topics.check_transactions(SimpleNamespace(api_versions=lambda: calls))
