"""Apache Kafka, from the jars of Maven Central. Its listeners are plain, SASL over TLS, and mutual TLS."""

import os
import socket
import subprocess
import time
import uuid
from contextlib import ExitStack, closing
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
# Users of PLAIN who have only the rights that a test grants.
LIMITED = ("alice", "bob")

PROPERTIES = """
process.roles=broker,controller
node.id={node}
controller.quorum.voters={voters}
controller.listener.names=CONTROLLER
inter.broker.listener.name=PLAINTEXT
listeners=PLAINTEXT://{host}:{plain},SECURED://{host}:{secured},MUTUAL://{host}:{mutual},\
CONTROLLER://{host}:{controller}
listener.security.protocol.map=PLAINTEXT:PLAINTEXT,SECURED:SASL_SSL,MUTUAL:SSL,CONTROLLER:PLAINTEXT
listener.name.secured.sasl.enabled.mechanisms=PLAIN,SCRAM-SHA-512,OAUTHBEARER
listener.name.secured.plain.sasl.jaas.config=\
org.apache.kafka.common.security.plain.PlainLoginModule required {users};
listener.name.secured.oauthbearer.sasl.jaas.config=\
org.apache.kafka.common.security.oauthbearer.OAuthBearerLoginModule required \
unsecuredLoginStringClaim_sub="broker" unsecuredValidatorRequiredScope="kafka";
listener.name.secured.scram-sha-512.sasl.jaas.config=\
org.apache.kafka.common.security.scram.ScramLoginModule required;
ssl.keystore.type=PEM
ssl.keystore.location={folder}/keystore.pem
ssl.truststore.type=PEM
ssl.truststore.location={folder}/certificate.pem
listener.name.mutual.ssl.client.auth=required
authorizer.class.name=org.apache.kafka.metadata.authorizer.StandardAuthorizer
super.users=User:ANONYMOUS;User:{user};User:CN=kafka
log.dirs={folder}/data
log.cleaner.backoff.ms=500
log.cleaner.dedupe.buffer.size=8000000
log.index.size.max.bytes=200000
auto.create.topics.enable=false
default.replication.factor={replicas}
offsets.topic.replication.factor={replicas}
offsets.topic.num.partitions=1
transaction.state.log.replication.factor={replicas}
transaction.state.log.min.isr={in_sync}
transaction.state.log.num.partitions=1
group.initial.rebalance.delay.ms=0
group.min.session.timeout.ms=1000
broker.heartbeat.interval.ms=250
broker.session.timeout.ms=3000
request.timeout.ms=10000
"""


class Clients:
    """What tests ask of the brokers at `bootstrap`."""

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

    def produce(self, topic, records, partition=None, **options):
        """Send (key, value) pairs of bytes, and wait until they are stored."""
        with self.producer(**options) as producer:
            for sent in [producer.send(topic, value, key, partition=partition) for key, value in records]:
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


class Broker(Process, Clients):
    """`with Broker(folder) as broker:` runs it. After `stop()`, `start()` brings it back with its data."""

    def __init__(self, folder, node=1, controllers=None):
        require("java", "mvn", "openssl")
        try:
            java = ["java", *JVM, "-cp", os.pathsep.join(class_path(*ARTIFACTS))]
        except RuntimeError as error:
            raise Unavailable(str(error)) from None
        folder, controllers = Path(folder), controllers or {node: free_port()}
        folder.mkdir(exist_ok=True)
        ports = {name: free_port() for name in ("plain", "secured", "mutual")}
        self.node, self.port = node, ports["plain"]
        self.bootstrap, self.secured, self.mutual = (f"{HOST}:{port}" for port in ports.values())
        self.certificate, self.key = make_certificate(folder)
        properties = folder / "kafka.properties"
        properties.write_text(
            PROPERTIES.format(
                host=HOST,
                folder=folder,
                node=node,
                controller=controllers[node],
                voters=",".join(f"{number}@{HOST}:{port}" for number, port in controllers.items()),
                replicas=len(controllers),
                in_sync=len(controllers) // 2 + 1,
                user=USER,
                users=" ".join(f'user_{name}="{PASSWORD}"' for name in (USER, *LIMITED)),
                **ports,
            )
        )
        scram = f"SCRAM-SHA-512=[name={USER},password={PASSWORD}]"
        storage = ["kafka.tools.StorageTool", "format", "-t", "shiftwatchTestCluster0", "-c", properties]
        subprocess.run([*java, *storage, "--add-scram", scram], check=True, capture_output=True)
        super().__init__([*java, "kafka.Kafka", properties], folder / "kafka.log")

    def start(self):
        return super().start().wait_until_up()

    def wait_until_up(self):
        self.wait_for(self._listening, "Kafka to listen")
        self.admin().close()
        return self

    def _listening(self):
        with socket.socket() as probe:
            return probe.connect_ex((HOST, self.port)) == 0


class Cluster(ExitStack, Clients):
    """Three nodes that replicate every topic."""

    def __init__(self, folder):
        super().__init__()
        controllers = {node: free_port() for node in (1, 2, 3)}
        self.nodes = {node: Broker(Path(folder) / str(node), node, controllers) for node in controllers}
        self.bootstrap = ",".join(node.bootstrap for node in self.nodes.values())

    def start(self):
        # No node listens before a majority is up.
        for node in self.nodes.values():
            self.push(Process.start(node))
        for node in self.nodes.values():
            node.wait_until_up()
        return self


def make_certificate(folder):
    key, certificate = folder / "key.pem", folder / "certificate.pem"
    request = f"req -x509 -newkey rsa:2048 -nodes -days 2 -subj /CN=kafka -addext subjectAltName=IP:{HOST}"
    subprocess.run(
        ["openssl", *request.split(), "-keyout", key, "-out", certificate], check=True, capture_output=True
    )
    (folder / "keystore.pem").write_text(key.read_text() + certificate.read_text())
    return certificate, key
