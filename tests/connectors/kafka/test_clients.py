import threading

import pytest
from kafka.errors import KafkaTimeoutError

from shiftwatch.connectors.kafka import clients, connection
from tests.services.process import HOST, free_port


@pytest.mark.parametrize("new", [clients.new_admin, clients.new_consumer, clients.new_producer])
def test_a_failed_connection_leaves_no_thread_behind(monkeypatch, new):
    monkeypatch.setattr(connection, "BOOTSTRAP_SECONDS", 0.1)
    before = set(threading.enumerate())
    with pytest.raises(KafkaTimeoutError):
        new(connection.Connection((f"{HOST}:{free_port()}",)))
    assert set(threading.enumerate()) <= before


def test_waits_grow_up_to_half_a_minute():
    waits = [connection.back_off(failures) for failures in (1, 2, 3, 4, 5000)]
    assert waits == sorted(waits)
    assert waits[0] <= 0.25
    assert 24 <= waits[-1] <= 30
