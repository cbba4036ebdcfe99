import socket
import threading
from contextlib import closing, suppress
from types import SimpleNamespace

import pytest
from kafka import TopicPartition
from kafka.errors import KafkaTimeoutError, NoOffsetForPartitionError

from shiftwatch.connectors.kafka import clients, connection, internals
from tests.services.process import HOST, free_port, wait_for


@pytest.mark.parametrize("new", [clients.new_admin, clients.new_consumer, clients.new_producer])
def test_a_failed_connection_leaves_no_thread_behind(monkeypatch, new):
    monkeypatch.setattr(connection, "BOOTSTRAP_SECONDS", 0.1)
    before = set(threading.enumerate())
    with pytest.raises(KafkaTimeoutError):
        new(connection.Connection((f"{HOST}:{free_port()}",)))
    assert set(threading.enumerate()) <= before


@pytest.mark.xdist_group("kafka")
def test_a_member_with_short_polls_joins_again_when_partitions_are_added(broker):
    topic = broker.new_topic()
    brokers = connection.Connection((broker.bootstrap,))
    with clients.new_consumer(brokers, group_id=topic, metadata_max_age_ms=200) as consumer:
        consumer.subscribe([topic])

        def assigned():
            internals.finish_joining(consumer)
            with suppress(NoOffsetForPartitionError):
                consumer.poll(1)
            return len(consumer.assignment())

        wait_for(assigned, "the first partition", 20)
        with closing(broker.admin()) as admin:
            admin.create_partitions({topic: 3})
        assert wait_for(lambda: assigned() == 3, "the new partitions", 20)


@pytest.mark.xdist_group("kafka")
def test_addresses_that_never_answer_cost_no_time_out(broker, monkeypatch):
    monkeypatch.setattr(connection, "BOOTSTRAP_SECONDS", 5)
    with socket.create_server((HOST, 0)) as silent:
        addresses = (*[f"{HOST}:{silent.getsockname()[1]}"] * 9, broker.bootstrap)
        for new in [clients.new_admin, clients.new_consumer, clients.new_producer] * 2:
            new(connection.Connection(addresses)).close()

        # The address that answered before may fall silent too.
        monkeypatch.setattr(connection, "BOOTSTRAP_SECONDS", 1)
        clients._answered[addresses] = addresses[0]
        clients.new_admin(connection.Connection(addresses)).close()
        assert clients._answered[addresses] == broker.bootstrap


@pytest.mark.xdist_group("kafka")
def test_a_client_hangs_up_on_a_coordinator_that_has_left_the_cluster(broker):
    topic = broker.new_topic()
    with clients.new_consumer(connection.Connection((broker.bootstrap,)), group_id=topic) as consumer:
        consumer.committed(TopicPartition(topic, 0))
        network = consumer._client
        open_one = network._manager._conns[f"coordinator-{broker.node}"]

        async def list_brokers(cluster):
            for listener in network.cluster._listeners & {network._hang_up_on_the_departed}:
                listener(cluster)

        network._net.run(list_brokers, network.cluster)
        assert not open_one.closed
        network._net.run(list_brokers, SimpleNamespace(brokers=list))
        wait_for(lambda: open_one.closed, "the connection to close", 20)


def test_waits_grow_up_to_half_a_minute():
    waits = [connection.back_off(failures) for failures in (1, 2, 3, 4, 5000)]
    assert waits == sorted(waits)
    assert waits[0] <= 0.25
    assert 24 <= waits[-1] <= 30
