"""Run Kafka, the sample producer, the service, Prometheus and Alertmanager on loopback, until Ctrl-C."""

import signal
import sys
import tempfile
from contextlib import ExitStack, suppress
from pathlib import Path

from tests.services.broker import Broker
from tests.services.member import Member
from tests.services.monitoring import DEPLOY, Alertmanager, Prometheus
from tests.services.process import HOST, Process, Unavailable

TOPIC = "readings"


def run(stack, folder):
    alertmanager = stack.enter_context(Alertmanager(folder))
    print("Starting Kafka. The first run fetches it with Maven.", flush=True)
    broker = stack.enter_context(Broker(folder))
    broker.new_topic(partitions=4, name=TOPIC)
    member = stack.enter_context(
        Member(broker.bootstrap, TOPIC, folder, "--config", DEPLOY / "shiftwatch.toml", "--pages")
    )
    prometheus = stack.enter_context(Prometheus(folder, [member], alertmanager))
    producer = [sys.executable, DEPLOY / "sample_producer.py", broker.bootstrap, TOPIC]
    stack.enter_context(Process(producer, folder / "producer.log"))
    member.wait_until_ready()
    print(f"Kafka         {broker.bootstrap}, topic {TOPIC}")
    print(f"Metrics       http://{HOST}:{member.port}/metrics")
    print(f"Pages         http://{HOST}:{member.port}/keys")
    print(f"Prometheus    http://{prometheus.address}/alerts")
    print(f"Alertmanager  http://{alertmanager.address}")
    print(f"Logs          {folder}")
    print("A pump changes every 30 seconds, and its events appear here. Ctrl-C stops everything.", flush=True)
    with broker.consumer(f"shiftwatch.{TOPIC}.events") as events:
        for record in events:
            print(record.value.decode(), flush=True)


def main():
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with suppress(KeyboardInterrupt), tempfile.TemporaryDirectory() as folder, ExitStack() as stack:
        try:
            run(stack, Path(folder))
        except Unavailable as error:
            sys.exit(f"Cannot start the stack: {error}")


if __name__ == "__main__":
    main()
