"""`--start latest`: where a new group begins."""

from kafka import KafkaConsumer, OffsetAndMetadata, TopicPartition

from shiftwatch.connectors.kafka.clients import new_consumer
from shiftwatch.connectors.kafka.config import Config

# Marks an offset as the group's start, and not as work whose state has been lost.
START = "start"
WAIT_MILLISECONDS = 30_000


def start_at_the_end(config: Config) -> None:
    """Give a new group the input's ends as its offsets. A partition that is added later has none, and so
    is read from its beginning."""
    topics = config.topics
    with new_consumer(config.connection, group_id=topics.group) as consumer:
        sources = _partitions(consumer, topics.source)
        # Kafka forgets the offsets of a group that has been away for a week; its state stays.
        if any(consumer.end_offsets(_partitions(consumer, topics.state)).values()) or any(
            consumer.committed(source, timeout_ms=WAIT_MILLISECONDS) is not None for source in sources
        ):
            return
        ends = consumer.end_offsets(sources)
        starts = {source: OffsetAndMetadata(end, START, -1) for source, end in ends.items()}
        consumer.commit(starts, WAIT_MILLISECONDS)


def _partitions(consumer: KafkaConsumer, topic: str) -> list[TopicPartition]:
    return [TopicPartition(topic, number) for number in consumer.partitions_for_topic(topic)]
