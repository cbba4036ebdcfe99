"""The job in deploy/, on Kafka. Set SPARK_TEST_MASTER to submit it to another master."""

import json
import os
import runpy
from pathlib import Path

import pytest

from tests.connectors.samples import SAMPLES, comparable
from tests.connectors.spark.readings import ROWS, TIMES, alone, feed, parsed
from tests.services import spark as service
from tests.services.process import Process

pytestmark = [pytest.mark.xdist_group("spark"), pytest.mark.filterwarnings("ignore:PySpark does not yet")]

JOB = Path(__file__).parents[3] / "deploy" / "spark_job.py"
FEEDS = {f"pump-{number}": feed(number) for number in range(5)}
BAD = [(b"pump-0", value) for value in (b'{"flow": ', b"\xff", b"[1]", b'{"other": 1}', None)]


def records(rows):
    for row in rows:
        for key, table in FEEDS.items():
            flow, rpm = table.iloc[row]
            reading = {
                "ts": TIMES[row].isoformat(),
                "flow": flow,
                "motor": {"rpm": rpm if rpm == rpm else None},
            }
            yield key.encode(), json.dumps(reading).encode()


def test_the_job_gives_the_events_of_one_process_across_a_restart(spark, broker, tmp_path):
    topic, events = broker.new_topic(2), broker.new_topic()
    arguments = [
        *("--bootstrap", broker.bootstrap, "--topic", topic, "--events-topic", events, "--once"),
        *("--schema", "ts timestamp, flow double, motor struct<rpm: double>", "--time", "ts"),
        *("--checkpoint", str(tmp_path / "checkpoint"), "--options", '{"false_alarm_every": 50000}'),
    ]
    broker.produce(topic, records(range(310)))
    command = service.submit(tmp_path, os.environ.get("SPARK_TEST_MASTER", "local[1]"), JOB, *arguments)
    environment = service.ENVIRONMENT | {"SPARK_HOME": str(service.home()), "SPARK_SCALA_VERSION": "2.13"}
    with Process(command, tmp_path / "job.log", environment) as submitted:
        assert submitted.child.wait(600) == 0, submitted.log[-5000:]
    assert broker.read(events)

    # The JVM of the tests knows the monitors only from the checkpoint.
    broker.produce(topic, [*BAD, *records(range(310, ROWS))])
    job = runpy.run_path(str(JOB))
    query = job["start"](spark, job["make_parser"]().parse_args([*arguments, "--max-records", "2000"]))
    assert query.awaitTermination(300)

    published = broker.read(events)
    assert parsed(record.value for record in published) == alone(FEEDS, flush=False, false_alarm_every=50_000)
    assert all(record.key.decode() == json.loads(record.value)["key"] for record in published)
    bad = [progress.observedMetrics["shiftwatch"]["bad_records"] for progress in query.recentProgress]
    assert len(bad) > 1
    assert sum(bad) == len(BAD)


def test_the_job_joins_ticks_of_several_partitions_into_a_panel(spark, broker, tmp_path):
    sample, topic, events = SAMPLES["panel"](), broker.new_topic(2), broker.new_topic()
    broker.produce(topic, [(one["symbol"].encode(), json.dumps(one).encode()) for one in sample.records])
    arguments = [
        *("--bootstrap", broker.bootstrap, "--topic", topic, "--events-topic", events, "--once"),
        *("--schema", sample.schema, "--time", "ts", "--key", "venue", "--pivot", "symbol"),
        *("--checkpoint", str(tmp_path / "checkpoint"), "--options", '{"every": "1min"}'),
    ]
    job = runpy.run_path(str(JOB))
    spark.conf.unset(job["PARTITIONS"])
    query = job["start"](spark, job["make_parser"]().parse_args(arguments))
    spark.conf.set(job["PARTITIONS"], service.SETTINGS[job["PARTITIONS"]])
    assert query.awaitTermination(300)
    assert query.lastProgress.stateOperators[0].numShufflePartitions == 1  # the cores of local[1]
    assert comparable(json.loads(record.value) for record in broker.read(events)) == sample.expected()
