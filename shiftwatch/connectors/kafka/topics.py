"""Makes the topics that the service writes, and checks those that exist."""

import logging
from contextlib import suppress
from typing import Any

from kafka import KafkaAdminClient, errors
from kafka.admin import ConfigResource

from shiftwatch.connectors.kafka.config import Config
from shiftwatch.errors import InputError

log = logging.getLogger(__name__)

MESSAGE_BYTES = 1_000_000
OUTPUT = {"max.message.bytes": str(1 << 20), "cleanup.policy": "delete"}
# Only closed segments are compacted, and a new owner reads all that is not.
STATE = OUTPUT | {"cleanup.policy": "compact", "segment.bytes": str(64 << 20), "segment.ms": "3600000"}
RETENTION_IN_SNAPSHOTS = 4


class MissingTopic(Exception):
    pass


def describe(admin: KafkaAdminClient, topic: str) -> dict[str, Any] | None:
    (found,) = admin.describe_topics([topic])
    error = errors.for_code(found["error_code"])
    if error is errors.UnknownTopicOrPartitionError:
        return None
    if error is not errors.NoError:
        raise error(topic)
    return found


def ensure_topics(admin: KafkaAdminClient, config: Config) -> str | None:
    """Create what is missing, with the input's numbers of partitions and replicas. Returns its id."""
    topics = config.topics
    if (source := describe(admin, topics.source)) is None:
        raise MissingTopic(f"the topic {topics.source} does not exist yet")
    count = len(source["partitions"])
    like = {"num_partitions": count, "replication_factor": len(source["partitions"][0]["replica_nodes"])}
    for name in (*_outputs(config), topics.state):
        # Another member may be doing the same.
        with suppress(errors.TopicAlreadyExistsError, errors.InvalidPartitionsError):
            if (found := describe(admin, name)) is None:
                configs = STATE if name == topics.state else OUTPUT
                admin.create_topics({name: like | {"configs": configs}}, wait_for_metadata=True)
                log.info("Created the topic %s", name)
            elif name == topics.state and len(found["partitions"]) < count:
                admin.create_partitions({name: count})
    return source["topic_id"]


def check_topics(admin: KafkaAdminClient, config: Config) -> None:
    """Refuse topics that would lose state or block a commit, and warn of an input that cannot be replayed."""
    topics = config.topics
    resources = [ConfigResource("topic", name) for name in (topics.source, topics.state, *_outputs(config))]
    described = admin.describe_configs(resources, config_filter="all")["topic"]
    # A topic's settings are empty to a user who may not see them.
    settings = {
        name: {option: about["value"] for option, about in own.items()} for name, own in described.items()
    }
    if settings[topics.state].get("cleanup.policy", "compact") != "compact":
        raise InputError(
            f"the topic {topics.state} needs cleanup.policy=compact, or Kafka will delete saved state"
        )
    for name in (topics.state, *_outputs(config)):
        if int(settings[name].get("max.message.bytes", MESSAGE_BYTES)) < MESSAGE_BYTES:
            raise InputError(f"the topic {name} needs max.message.bytes of at least {MESSAGE_BYTES}")
    if "compact" in settings[topics.dead_letters].get("cleanup.policy", ""):
        raise InputError(f"the topic {topics.dead_letters} must not be compacted: dead letters have no key")
    if "compact" in settings[topics.source].get("cleanup.policy", ""):
        log.warning(
            "%s is compacted: rows that it drops are missing from a replay after a crash", topics.source
        )
    retention = int(settings[topics.source].get("retention.ms", -1)) / 1000
    if 0 <= retention < RETENTION_IN_SNAPSHOTS * config.snapshot_every:
        text = "%s keeps records for only %g s, and recovery replays up to %g s: raise its retention.ms"
        log.warning(f"{text} or lower --snapshot-every", topics.source, retention, config.snapshot_every)


def _outputs(config: Config) -> list[str]:
    topics = config.topics
    return [topics.events, topics.dead_letters, *([topics.forecasts] if config.forecast else [])]
