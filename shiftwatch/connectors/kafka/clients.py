"""kafka-python's clients, with three faults of version 3.0.12 mended."""

import time
from contextlib import suppress
from typing import Any

from kafka import KafkaAdminClient, KafkaConsumer, KafkaProducer
from kafka.errors import KafkaConnectionError, KafkaTimeoutError
from kafka.net.compat import KafkaNetClient

from shiftwatch.connectors.kafka.connection import Connection

NOT_READY_SECONDS = 0.05
JOIN_MILLISECONDS = 1000


class _Network(KafkaNetClient):
    def await_ready(self, node_id: Any, timeout_ms: int = 30_000) -> bool:
        """The producer retries on False. On the error it drops its request, and the commit never returns."""
        try:
            return super().await_ready(node_id, timeout_ms)
        except KafkaConnectionError:
            time.sleep(NOT_READY_SECONDS)
            return False


def new_admin(connection: Connection) -> KafkaAdminClient:
    return _connect(KafkaAdminClient, connection)


def new_consumer(connection: Connection, **options: Any) -> KafkaConsumer:
    return _connect(
        KafkaConsumer,
        connection,
        isolation_level="read_committed",
        enable_auto_commit=False,
        auto_offset_reset="none",
        allow_auto_create_topics=False,
        metrics_enabled=False,
        fetch_max_wait_ms=100,
        **options,
    )


def new_producer(connection: Connection, **options: Any) -> KafkaProducer:
    return _connect(
        KafkaProducer, connection, allow_auto_create_topics=False, metrics_enabled=False, **options
    )


def finish_joining(consumer: KafkaConsumer) -> None:
    """Call before a short poll. A join that outlasts its poll is thrown away; and if new metadata was its
    cause, it is never tried again, which leaves the member without partitions or heartbeats for good."""
    coordinator = consumer._coordinator
    if coordinator.rejoining or coordinator.need_rejoin():
        coordinator.request_rejoin()
        with suppress(KafkaTimeoutError):
            coordinator.ensure_active_group(JOIN_MILLISECONDS)


def _connect(kind: Any, connection: Connection, **options: Any) -> Any:
    """A client that fails to connect would leave its thread and its sockets behind, at every retry."""
    networks: list[_Network] = []

    def network(**configs: Any) -> _Network:
        networks.append(_Network(**configs))
        return networks[-1]

    try:
        return kind(**connection.options(), **options, kafka_client=network)
    except Exception:
        for opened in networks:
            opened.close()
        raise
