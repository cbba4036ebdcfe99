"""kafka-python's clients, as the service needs them set."""

from concurrent.futures import as_completed
from contextlib import suppress
from typing import Any

from kafka import KafkaAdminClient, KafkaConsumer, KafkaProducer
from kafka.errors import KafkaError

from shiftwatch.connectors.kafka.background import in_background
from shiftwatch.connectors.kafka.connection import Connection
from shiftwatch.connectors.kafka.internals import connect

# For each list of addresses, the one that answered last.
_answered: dict[tuple[str, ...], str] = {}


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
        fetch_max_bytes=8 << 20,  # a slow link must carry it within the time-out of a request
        **options,
    )


def new_producer(connection: Connection, **options: Any) -> KafkaProducer:
    return _connect(
        KafkaProducer, connection, allow_auto_create_topics=False, metrics_enabled=False, **options
    )


def _connect(kind: Any, connection: Connection, **options: Any) -> Any:
    """Given several addresses, a client would spend its whole time-out on one that it picks at random."""
    if address := _answered.get(connection.bootstrap):
        with suppress(KafkaError):
            return connect(kind, **connection.options(address), **options)
        _answered.pop(connection.bootstrap, None)
    return connect(kind, **connection.options(_first_to_answer(connection)), **options)


def _first_to_answer(connection: Connection) -> str:
    def greet(address: str) -> str:
        connect(KafkaAdminClient, **connection.options(address)).close()
        return address

    if len(connection.bootstrap) == 1:
        return connection.bootstrap[0]
    for greeting in as_completed([in_background(greet, address) for address in connection.bootstrap]):
        if greeting.exception() is None:
            break
    address = _answered[connection.bootstrap] = greeting.result()
    return address
