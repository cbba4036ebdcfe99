"""Watch a Kafka topic of JSON readings on Spark, and publish the events to another topic.

spark-submit --packages org.apache.spark:spark-sql-kafka-0-10_2.13:SPARK_VERSION spark_job.py \\
    --bootstrap kafka:9092 --topic readings --events-topic events --checkpoint /shared/readings \\
    --schema "pressure double, motor struct<current: double, vibration: double>"
"""

import argparse
import json
from pathlib import Path

from pyspark.errors import AnalysisException
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as sql
from pyspark.sql.streaming import StreamingQuery

from shiftwatch import InputError
from shiftwatch.connectors.spark import watch

PARTITIONS = "spark.sql.shuffle.partitions"
TIME_FORMAT = {"timestampFormat": "yyyy-MM-dd'T'HH:mm:ss.SSSSSSxxx", "timeZone": "UTC"}


def make_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    add = parser.add_argument
    add("--bootstrap", required=True, help="brokers, as HOST:PORT,HOST:PORT")
    add("--topic", required=True, help="the readings; a record's key names its feed")
    add("--events-topic", required=True, help="where the events go")
    add("--checkpoint", required=True, help="a folder that the driver and all executors share")
    add("--schema", required=True, help="the JSON fields to read, in Spark's DDL; the numbers are channels")
    add("--key", help="the fields that name a feed, as A,B (default: the record's key, or none with --pivot)")
    add("--pivot", help="the field whose values name the channels of a panel; give `every` in --options")
    add("--time", help="the field that holds the time (default: the record's timestamp)")
    add("--target", help="the field that holds the response of a regression")
    add("--options", type=json_object, default={}, help="the monitor's options, as a JSON object")
    add("--kafka-config", type=json_file, default={}, help="a JSON file of client settings, for TLS and SASL")
    add("--max-records", type=int, default=1_000_000, help="records in a micro-batch (default: %(default)s)")
    add("--partitions", type=int, help="tasks in a micro-batch; a checkpoint keeps it (default: cores)")
    add("--once", action="store_true", help="stop at the present end of the topic")
    return parser


def json_object(text: str) -> dict:
    if not isinstance(value := json.loads(text), dict):
        raise ValueError(text)
    return value


def json_file(path: str) -> dict:
    try:
        return json_object(Path(path).read_text())
    except OSError as error:
        raise argparse.ArgumentTypeError(str(error)) from None


def readings(records: DataFrame, schema: str) -> DataFrame:
    """The fields of each record. Those with none are left out, and counted in the query's progress."""
    parsed = records.withColumn("fields", sql.from_json(sql.col("value").cast("string"), schema))
    usable = sql.coalesce(sql.to_json("fields") != "{}", sql.lit(False))
    key = sql.coalesce(sql.col("key").cast("string"), sql.concat_ws("-", "topic", "partition"))
    return (
        parsed.observe("shiftwatch", sql.count_if(~usable).alias("bad_records"))
        .where(usable)
        .select(
            "fields.*",
            key.alias("_key"),
            sql.col("offset").alias("_offset"),
            sql.col("timestamp").alias("_time"),
        )
    )


def start(spark: SparkSession, given: argparse.Namespace) -> StreamingQuery:
    client = {"bootstrap.servers": given.bootstrap, **given.kafka_config}
    kafka = {f"kafka.{name}": value for name, value in client.items()}
    records = (
        spark.readStream.format("kafka")
        .option("kafka.isolation.level", "read_committed")
        .options(
            subscribe=given.topic, startingOffsets="earliest", maxOffsetsPerTrigger=given.max_records, **kafka
        )
        .load()
    )
    # Spark's 200 would open and commit 200 state stores in every micro-batch, however few the keys.
    usual = spark.conf.get(PARTITIONS, None) or spark.sparkContext.defaultParallelism
    spark.conf.set(PARTITIONS, str(given.partitions or usual))
    time = given.time or "_time"
    key = given.key or (None if given.pivot else "_key")
    # Offsets order only the records of one partition.
    order = "_offset" if key == "_key" and not given.pivot else time
    unused = {"_key", "_offset", "_time"} - {key, order, time}
    events = watch(
        readings(records, given.schema).drop(*unused),
        key=key,
        pivot=given.pivot,
        order_by=order,
        time=time,
        target=given.target,
        **given.options,
    )
    writer = (
        events.select("key", sql.to_json(sql.struct("*"), TIME_FORMAT).alias("value"))
        .writeStream.format("kafka")
        .options(topic=given.events_topic, checkpointLocation=given.checkpoint, **kafka)
    )
    return (writer.trigger(availableNow=True) if given.once else writer).start()


def main() -> None:
    parser = make_parser()
    given = parser.parse_args()
    with SparkSession.builder.appName(f"shiftwatch {given.topic}").getOrCreate() as spark:
        try:
            query = start(spark, given)
        except (InputError, AnalysisException) as error:
            parser.exit(2, f"Error: {error}\n")
        query.awaitTermination()


if __name__ == "__main__":
    main()
