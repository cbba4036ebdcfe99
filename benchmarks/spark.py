"""Spark on this machine: rows a second, and the memory of a task as one key's history grows."""

import os
import re
import tempfile
import time
from contextlib import suppress
from pathlib import Path

from pyspark.sql import SparkSession
from pyspark.sql import functions as sql

from benchmarks.tables import figure, print_table
from shiftwatch.connectors.spark import watch
from tests.services import spark as service

MICRO_BATCH = 100_000


def readings(frame, keys):
    return frame.select((sql.col("value") % keys).alias("key"), "value", sql.randn(0).alias("x"))


def replay(spark, rows, keys):
    began = time.monotonic()
    watch(readings(spark.range(rows).toDF("value"), keys), key="key", order_by="value").count()
    return rows / (time.monotonic() - began)


def stream(spark, keys, folder):
    """The rate of the third and fourth micro-batches, which open saved monitors and save them again."""
    source = spark.readStream.format("rate-micro-batch").option("rowsPerBatch", MICRO_BATCH).load()
    events = watch(readings(source, keys), key="key", order_by="value")
    query = events.writeStream.start(format="noop", checkpointLocation=str(folder / str(keys)))
    while len(progress := query.recentProgress) < 4:
        query.awaitTermination(0.5)
    query.stop()
    return 2 * MICRO_BATCH / sum(batch.batchDuration / 1000 for batch in progress[2:4])


def task_megabytes():
    """The highest peak so far among the Python workers, which Spark keeps from one job to the next."""
    peaks = [0]
    for process in _descendants(os.getpid()):
        with suppress(OSError):
            if b"pyspark.daemon" in (process / "cmdline").read_bytes():
                peaks.append(int(re.search(r"VmHWM:\s*(\d+)", (process / "status").read_text())[1]))
    return max(peaks) * 1024 / 1e6


def _descendants(pid):
    for listing in Path(f"/proc/{pid}/task").glob("*/children"):
        with suppress(OSError):
            for child in listing.read_text().split():
                yield Path("/proc", child)
                yield from _descendants(child)


def main():
    os.environ.update(service.ENVIRONMENT)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        settings = service.settings(folder) | {
            "spark.driver.extraJavaOptions": "",
            "spark.log.level": "FATAL",
        }
        with SparkSession.builder.master("local[2]").config(map=settings).getOrCreate() as spark:
            replay(spark, 200_000, 10)
            rows = [
                (f"Batch: {count:,} rows, {keys:,} key(s)", replay(spark, count, keys), task_megabytes())
                for count, keys in ((1_000_000, 1), (10_000_000, 1), (10_000_000, 100))
            ]
            rows += [
                (
                    f"Stream: {MICRO_BATCH:,} rows a micro-batch, {keys:,} keys",
                    stream(spark, keys, folder),
                    None,
                )
                for keys in (10, 1000)
            ]
    print_table(
        "Spark on local[2], one channel",
        ["Work", "Rows a second", "Python worker's peak, MB"],
        [(work, figure(round(rate, -3)), figure(peak) if peak else "-") for work, rate, peak in rows],
    )


if __name__ == "__main__":
    main()
