"""One node of Apache Kafka, from the jars of Maven Central, with a plain and a secured listener."""

import os
import socket
import subprocess
import time
import uuid
from contextlib import closing
from pathlib import Path

from kafka import KafkaAdminClient, KafkaConsumer, KafkaProducer, TopicPartition

from tests.services.maven import class_path
from tests.services.process import HOST, Process, Unavailable, free_port, require

ARTIFACTS = ("org.apache.kafka:kafka_2.13:4.1.0", "org.slf4j:slf4j-simple:1.7.36")
JVM = [
    "-Xmx512m",
    "-XX:+UseSerialGC",
    "-XX:TieredStopAtLevel=1",
    "-Dorg.slf4j.simpleLogger.defaultLogLevel=warn",
]
USER, PASSWORD = "watcher", "correct-horse-battery"

PROPERTIES = """
process.roles=broker,controller
node.id=1
controller.quorum.voters=1@{host}:{controller}
controller.listener.names=CONTROLLER
inter.broker.listener.name=PLAINTEXT
listeners=PLAINTEXT://{host}:{plain},SECURED://{host}:{secured},CONTROLLER://{host}:{controller}
listener.security.protocol.map=PLAINTEXT:PLAINTEXT,SECURED:SASL_SSL,CONTROLLER:PLAINTEXT
listener.name.secured.sasl.enabled.mechanisms=PLAIN,SCRAM-SHA-512
listener.name.secured.plain.sasl.jaas.config=\
org.apache.kafka.common.security.plain.PlainLoginModule required user_{user}="{password}";
listener.name.secured.scram-sha-512.sasl.jaas.config=\
org.apache.kafka.common.security.scram.ScramLoginModule required;
listener.name.secured.ssl.keystore.type=PEM
listener.name.secured.ssl.keystore.location={folder}/keystore.pem
log.dirs={folder}/data
log.cleaner.backoff.ms=500
log.cleaner.dedupe.buffer.size=8000000
log.index.size.max.bytes=200000
auto.create.topics.enable=false
offsets.topic.replication.factor=1
offsets.topic.num.partitions=1
transaction.state.log.replication.factor=1
transaction.state.log.min.isr=1
transaction.state.log.num.partitions=1
group.initial.rebalance.delay.ms=0
group.min.session.timeout.ms=1000
broker.heartbeat.interval.ms=250
broker.session.timeout.ms=3000
"""


class Broker(Process):
    """`with Broker(folder) as broker:` runs it. After `stop()`, `start()` brings it back with its data."""

    def __init__(self, folder):
        require("java", "mvn", "openssl")
        try:
            java = ["java", *JVM, "-cp", os.pathsep.join(class_path(*ARTIFACTS))]
        except RuntimeError as error:
            raise Unavailable(str(error)) from None
        folder = Path(folder)
        self.port, secured = free_port(), free_port()
        self.bootstrap, self.secured = f"{HOST}:{self.port}", f"{HOST}:{secured}"
        self.certificate = _make_certificate(folder)
        ports = {"plain": self.port, "secured": secured, "controller": free_port()}
        properties = folder / "kafka.properties"
        properties.write_text(
            PROPERTIES.format(host=HOST, folder=folder, user=USER, password=PASSWORD, **ports)
        )
        scram = f"SCRAM-SHA-512=[name={USER},password={PASSWORD}]"
        storage = ["kafka.tools.StorageTool", "format", "-t", "shiftwatchTestCluster0", "-c", properties]
        subprocess.run([*java, *storage, "--add-scram", scram], check=True, capture_output=True)
        super().__init__([*java, "kafka.Kafka", properties], folder / "kafka.log")

    def start(self):
        super().start()
        self.wait_for(self._listening, "Kafka to listen")
        self.admin().close()
        return self

    def _listening(self):
        with socket.socket() as probe:
            return probe.connect_ex((HOST, self.port)) == 0

    def admin(self):
        return KafkaAdminClient(bootstrap_servers=self.bootstrap, reconnect_backoff_max_ms=200)

    def new_topic(self, partitions=1, name=None, **configs):
        """Create a topic and return its name. `retention_ms=1` sets retention.ms."""
        name = name or f"feed-{uuid.uuid4().hex[:8]}"
        configs = {option.replace("_", "."): str(value) for option, value in configs.items()}
        with closing(self.admin()) as admin:
            admin.create_topics(
                {name: {"num_partitions": partitions, "configs": configs}}, wait_for_metadata=True
            )
        return name

    def producer(self, **options):
        options = {"linger_ms": 5, "batch_size": 1 << 16, "metrics_enabled": False, **options}
        return KafkaProducer(bootstrap_servers=self.bootstrap, reconnect_backoff_max_ms=200, **options)

    def produce(self, topic, records, **options):
        """Send (key, value) pairs of bytes, and wait until they are stored."""
        with self.producer(**options) as producer:
            for sent in [producer.send(topic, value, key) for key, value in records]:
                sent.get(60)

    def consumer(self, topic, **options):
        """A read_committed consumer at the start of every partition."""
        options = {
            "fetch_max_wait_ms": 50,
            "metrics_enabled": False,
            "auto_offset_reset": "earliest",
            **options,
        }
        consumer = KafkaConsumer(
            bootstrap_servers=self.bootstrap, isolation_level="read_committed", **options
        )
        consumer.assign([TopicPartition(topic, number) for number in consumer.partitions_for_topic(topic)])
        return consumer

    def read(self, topic):
        """Every committed record of a topic."""
        records, deadline = [], time.monotonic() + 90
        with self.consumer(topic) as consumer:
            ends = consumer.end_offsets(list(consumer.assignment()))
            while any(consumer.position(partition) < end for partition, end in ends.items()):
                if time.monotonic() > deadline:
                    raise TimeoutError(f"could not read {topic} up to {ends}")
                for batch in consumer.poll(100, max_records=10_000).values():
                    records += batch
        return records


def _make_certificate(folder):
    key, certificate = folder / "key.pem", folder / "certificate.pem"
    request = f"req -x509 -newkey rsa:2048 -nodes -days 2 -subj /CN=kafka -addext subjectAltName=IP:{HOST}"
    subprocess.run(
        ["openssl", *request.split(), "-keyout", key, "-out", certificate], check=True, capture_output=True
    )
    (folder / "keystore.pem").write_text(key.read_text() + certificate.read_text())
    return certificate
