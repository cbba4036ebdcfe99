"""Makes the topics that the service writes, and checks those that exist."""

import logging
from contextlib import suppress
from typing import Any

from kafka import KafkaAdminClient, errors
from kafka.admin import ConfigResource

from shiftwatch.connectors.kafka.config import Config
from shiftwatch.connectors.kafka.rights import NotYet, needs
from shiftwatch.errors import InputError

log = logging.getLogger(__name__)

MESSAGE_BYTES = 1_000_000
POLICY, IN_SYNC = "cleanup.policy", "min.insync.replicas"
# All but the policy are optional, and the first ones are the first to go if the brokers refuse some.
OUTPUT = {"max.message.bytes": str(1 << 20), POLICY: "delete"}
# Only closed segments are compacted, and a new owner reads all that is not.
STATE = {"segment.ms": "3600000", "segment.bytes": str(64 << 20), **OUTPUT, POLICY: "compact"}
DURABILITY = ("unclean.leader.election.enable", IN_SYNC)
REFUSALS = (errors.InvalidConfigurationError, errors.PolicyViolationError, errors.InvalidRequestError)
TRANSACTION_CALLS = {"InitProducerId", "AddPartitionsToTxn", "AddOffsetsToTxn", "TxnOffsetCommit", "EndTxn"}
NO_TRANSACTIONS = "these brokers have no transactions, which serve needs to publish each event exactly once"
RETENTION_IN_SNAPSHOTS = 4


class MissingTopic(NotYet):
    pass


def describe(admin: KafkaAdminClient, topic: str) -> dict[str, Any] | None:
    (found,) = admin.describe_topics([topic])
    error = errors.for_code(found["error_code"])
    if error is errors.UnknownTopicOrPartitionError:
        return None
    if error is not errors.NoError:
        raise error(topic)
    return found


def ensure_topics(admin: KafkaAdminClient, config: Config, number: int = 0) -> dict[str, Any]:
    """Create what the input's partition `number` needs, as durable as the input. Describes the input."""
    topics = config.topics
    if (source := describe(admin, topics.source)) is None:
        raise MissingTopic(f"the topic {topics.source} does not exist yet")
    count = len(source["partitions"])
    for name in (*_outputs(config), topics.state):
        if (found := describe(admin, name)) is None:
            with needs("CREATE", name, "which does not exist"):
                _create(admin, name, source, STATE if name == topics.state else OUTPUT)
        elif name in (topics.state, topics.readings) and len(found["partitions"]) <= number:
            # Another member may be doing the same.
            with (
                needs("ALTER", name, f"which must grow to {count} partitions as the input has"),
                suppress(errors.InvalidPartitionsError),
            ):
                admin.create_partitions({name: count})
    return source


def _create(admin: KafkaAdminClient, name: str, source: dict[str, Any], wanted: dict[str, str]) -> None:
    own = _settings(admin, source["name"])[source["name"]]
    if not own:
        text = "Without the right DESCRIBE_CONFIGS on the topic %s, its %s is not copied to %s"
        log.warning(text, source["name"], IN_SYNC, name)
    configs = wanted | {option: own[option] for option in DURABILITY if own.get(option)}
    # A partition that is being moved has replicas to spare.
    replicas = min(len(partition["replica_nodes"]) for partition in source["partitions"])
    like = {"num_partitions": len(source["partitions"]), "replication_factor": replicas}
    while True:
        (answer,) = admin.create_topics({name: like | {"configs": configs}}, raise_errors=False)["topics"]
        error, reason = errors.for_code(answer["error_code"]), answer.get("error_message") or ""
        optional = [option for option in configs if option != POLICY]
        if error not in REFUSALS or not optional:
            break
        for option in [option for option in optional if option in reason] or optional[:1]:
            log.warning(
                "Making %s without %s=%s, since the brokers said: %s",
                name,
                option,
                configs.pop(option),
                reason,
            )
    if error not in (errors.NoError, errors.TopicAlreadyExistsError):
        raise error(f"cannot create the topic {name}: {reason}")
    admin.wait_for_topics([name])
    if error is errors.NoError:
        log.info("Created the topic %s", name)


def check_transactions(admin: KafkaAdminClient) -> None:
    try:
        offered = {call.name for call in admin.api_versions()}
    except ValueError:
        # The client cannot name the calls of brokers that are much newer than it is.
        return
    if not offered >= TRANSACTION_CALLS:
        raise InputError(NO_TRANSACTIONS)


def check_topics(admin: KafkaAdminClient, config: Config) -> None:
    """Refuse topics that would lose state or block a commit, and warn of an input that cannot be replayed."""
    topics = config.topics
    settings = _settings(admin, topics.source, topics.state, *_outputs(config))
    source = settings.pop(topics.source)
    if settings[topics.state].get(POLICY, "compact") != "compact":
        raise InputError(f"the topic {topics.state} needs {POLICY}=compact, or Kafka will delete saved state")
    for name, own in settings.items():
        if int(own.get("max.message.bytes", MESSAGE_BYTES)) < MESSAGE_BYTES:
            raise InputError(f"the topic {name} needs max.message.bytes of at least {MESSAGE_BYTES}")
        if IN_SYNC in own and int(own[IN_SYNC]) < int(source.get(IN_SYNC, 1)):
            text = "%s has %s=%s and the input has %s: raise it, or one broker's loss can undo a commit"
            log.warning(text, name, IN_SYNC, own[IN_SYNC], source[IN_SYNC])
        if name in (topics.dead_letters, topics.readings) and "compact" in own.get(POLICY, ""):
            raise InputError(f"the topic {name} must not be compacted: its records have no key")
    if "compact" in source.get(POLICY, ""):
        log.warning(
            "%s is compacted: rows that it drops are missing from a replay after a crash", topics.source
        )
    retention = int(source.get("retention.ms", -1)) / 1000
    if 0 <= retention < RETENTION_IN_SNAPSHOTS * config.snapshot_every:
        text = "%s keeps records for only %g s, and recovery replays up to %g s: raise its retention.ms"
        log.warning(f"{text} or lower --snapshot-every", topics.source, retention, config.snapshot_every)


def _settings(admin: KafkaAdminClient, *names: str) -> dict[str, dict[str, str]]:
    """A topic's settings are empty to a user who may not see them."""
    resources = [ConfigResource("topic", name) for name in dict.fromkeys(names)]
    described = admin.describe_configs(resources, config_filter="all")["topic"]
    return {
        name: {option: about["value"] for option, about in own.items() if about["value"] is not None}
        for name, own in described.items()
    }


def _outputs(config: Config) -> list[str]:
    topics = config.topics
    optional = {topics.forecasts: config.forecast, topics.readings: config.layout.pivot_fields}
    return [topics.events, topics.dead_letters, *(name for name, used in optional.items() if used)]
