from dataclasses import fields
from datetime import date, datetime, timedelta
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from shiftwatch import Event, InputError
from tests import statuses
from tests.connectors.samples import SAMPLES, comparable
from tests.connectors.spark.readings import ROWS, TIMES, alone, collected, feed
from tests.feeds import model_feed

pytestmark = [pytest.mark.xdist_group("spark"), pytest.mark.filterwarnings("ignore:PySpark does not yet")]


@pytest.fixture
def watch(spark):
    from shiftwatch.connectors.spark import watch

    return watch


def shuffled(feeds, rows=slice(None)):
    """One table of some rows of every key, in no order, with null for NaN."""
    parts = []
    for key, table in feeds.items():
        motor = pa.StructArray.from_arrays([pa.array(table["motor.rpm"])], ["rpm"])
        keys = pa.array([key] * ROWS, pa.int64())
        columns = {"pump": keys, "ts": TIMES.as_unit("us"), "flow": table["flow"], "motor": motor}
        parts.append(pa.table(columns | {"unit": ["bar"] * ROWS}).take(np.arange(ROWS)[rows]))
    table = pa.concat_tables(parts)
    return table.take(np.random.default_rng(0).permutation(len(table)))


def by_text(feeds):
    return {None if key is None else str(key): table for key, table in feeds.items()}


# A double could not tell the last two keys apart.
FEEDS = {None: feed(0), -7: feed(1), 2**60: feed(2), 2**60 + 1: feed(3)}
FEEDS[-7].iloc[150, 0] = np.inf


def test_a_batch_gives_the_events_of_one_process(spark, watch):
    table = shuffled(FEEDS)
    unplaced = table[:5].set_column(1, "ts", pa.nulls(5, table["ts"].type))
    frame = spark.createDataFrame(pa.concat_tables([table, unplaced]))
    events = watch(frame, key="pump", order_by="ts", false_alarm_every=50_000)

    assert set(events.columns) == {field.name for field in fields(Event)}
    expected = alone(by_text(FEEDS), flush=True, false_alarm_every=50_000)
    assert expected != alone(by_text(FEEDS), flush=False, false_alarm_every=50_000)
    assert collected(events) == expected


def test_a_target_and_a_time_apart_from_the_order(spark, watch):
    X, y = model_feed("regression", np.random.default_rng(0), ROWS, change=500)
    table = pd.DataFrame(X, columns=["a", "b.c", "d`) e'", "key"]).assign(values=y)
    times = [None if row % 2 else 2**62 + row for row in range(ROWS)]
    extra = {"k": [b"\xff\x00"] * ROWS, "n": np.arange(ROWS) / 8, "t": pa.array(times)}
    frame = spark.createDataFrame(pa.table(dict(table.items()) | extra))
    events = watch(frame, key="k", order_by="n", time="t", target="values")
    assert collected(events) == alone(
        {"0xFF00": table}, times, flush=True, target="values", model="regression"
    )


def test_ties_fall_the_same_way_whatever_the_order_of_the_input(spark, watch):
    # The default budget allows a false alarm in one such feed of 125.
    table = pa.table({"k": ["a"] * ROWS, "second": np.arange(ROWS) // 30, "x": feed(0)["flow"]})
    first, second = (
        collected(watch(spark.createDataFrame(rows), key="k", order_by="second", false_alarm_every=1e7))
        for rows in (table, table[::-1])
    )
    assert first == second
    assert [event["change_time"] for event in first if event["kind"] == "refined"] == [10]


def test_every_kind_of_time_comes_back_as_it_went(spark, tmp_path):
    from shiftwatch.connectors.spark.columns import Columns

    skipped_hour = datetime(2025, 3, 9, 2, 30, 0, 1)
    given = {
        "local": [skipped_hour, datetime(1900, 1, 1) - timedelta(microseconds=1), datetime.max, None],
        "zoned": [TIMES[330], TIMES[390], TIMES[0], None],
        "day": [date(2025, 3, 9), date(1900, 1, 1), date(1970, 1, 1), None],
        "id": [Decimal(2**62 + 1), Decimal(-1), Decimal(0), None],
        "real": [0.1, -1e300, 0.0, None],
    }
    table = pa.table(given)
    pq.write_table(table, tmp_path / "times.parquet")
    frame = spark.read.parquet(str(tmp_path / "times.parquet"))
    ordinals = {name: Columns(frame.schema).ordinal("time", name) for name in given}
    flat = frame.select(*(column.alias(name) for name, (column, _) in ordinals.items()))
    back = flat.select(*(scale.restore(name).alias(name) for name, (_, scale) in ordinals.items())).toArrow()
    assert back.cast(table.schema).equals(table)
    assert [scale.name for _, scale in ordinals.values()] == [
        "timestamp_ntz",
        "timestamp",
        "date",
        "integer",
        "real",
    ]


def test_a_stream_gives_the_events_of_one_process_across_restarts(spark, watch, tmp_path):
    expected = alone(by_text(FEEDS), flush=False)
    # One stop falls between an alarm and its refined event.
    stop = min(event["at"] for event in expected if event["at"] >= 300) + 1
    schema = spark.createDataFrame(shuffled(FEEDS)).schema
    (source := tmp_path / "source").mkdir()

    def run(name, rows, **options):
        pq.write_table(shuffled(FEEDS, rows), source / f"{name}.parquet")
        frame = spark.readStream.schema(schema).parquet(str(source))
        writer = watch(frame, key="pump", order_by="ts", late="drop", **options).writeStream
        query = writer.trigger(availableNow=True).start(
            str(tmp_path / "events"), "parquet", checkpointLocation=str(tmp_path / "checkpoint")
        )
        assert query.awaitTermination(300)

    run("first", slice(stop))
    with pytest.raises(Exception, match="was saved with warmup = None, and the query now has 500"):
        run("second", np.r_[100:120, stop:ROWS], warmup=500)
    run("nothing", slice(0))
    assert collected(spark.read.parquet(str(tmp_path / "events"))) == expected

    state = spark.read.format("statestore").load(str(tmp_path / "checkpoint")).schema
    assert state["key"].simpleString() == "key:struct<key:string>"
    assert state["value"].simpleString() == "value:struct<groupState:struct<saved:binary>>"


SCHEMA = "k string, ts timestamp, x double, y int, note string, tags array<int>, twice int, twice long"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"key": "K"}, "key: the frame has no column 'K'. Did you mean 'k'"),
        ({"key": None}, "give key"),
        ({"key": "tags"}, "key: column 'tags' is of type array<int>"),
        ({"key": ["k", 3]}, "key takes the name of a column"),
        ({"pivot": "k,z"}, "pivot: the frame has no column 'z'"),
        ({"order_by": "note"}, "order_by: column 'note' is of type string, and must be a number, a date"),
        ({"time": "nothing like it"}, "time: the frame has no column .* Choose from k, ts"),
        ({"channels": ["x", "ts"]}, "channels: column 'ts' is of type timestamp"),
        ({"channels": ["x", "x"]}, "two channels have the same name"),
        ({"channels": []}, "at least one column"),
        ({"channels": 3}, "channels takes the name of a column, not 3"),
        ({"channels": None}, "two columns named 'twice'"),
        ({"target": "x"}, "cannot be among the channels"),
        ({"target": "y", "model": "auto"}, "model 'auto' takes no target"),
        ({"model": "regression"}, "model 'regression' needs a target"),
        ({"model": "graph"}, "watches from .* channels, not 1"),
        ({"late": "wait"}, "late must be one of apply, drop"),
        ({"false_alarms_every": 1000}, "no option 'false_alarms_every'. Did you mean 'false_alarm_every'"),
        ({"warmup": 1}, "warmup must be a whole number"),
    ],
)
def test_the_driver_refuses_bad_columns_and_options(spark, watch, arguments, message):
    with pytest.raises(InputError, match=message):
        watch(
            spark.createDataFrame([], SCHEMA), **{"key": "k", "order_by": "ts", "channels": "x"} | arguments
        )


def test_the_driver_refuses_what_it_cannot_watch(spark, watch):
    with pytest.raises(InputError, match="must be a Spark DataFrame, not a pandas"):
        watch(feed(0), key="k", order_by="ts")
    with pytest.raises(InputError, match="no other column to watch"):
        watch(spark.createDataFrame([], "k int, n long, x date"), key="k", order_by="n")


@pytest.mark.parametrize("name", SAMPLES)
def test_the_same_records_give_the_same_events_as_elsewhere(spark, watch, tmp_path, name):
    sample = SAMPLES[name]()
    (path := tmp_path / "records.jsonl").write_text(sample.lines())
    spark.conf.set("spark.sql.caseSensitive", name == "trades")
    frame = spark.read.schema(sample.schema).json(str(path))
    events = watch(frame, order_by=sample.time, **sample.layout, **sample.options)
    assert comparable(events.toArrow().to_pylist()) == sample.expected()


def test_a_category_is_watched(spark, watch, caplog):
    rows = [(n, *row) for n, row in enumerate(statuses.TABLE.itertuples(index=False))]
    frame = spark.createDataFrame(rows, "n long, ms double, status string")
    options = {"key": "none", "order_by": "n", "kinds": statuses.KINDS, "min_severity": {"sm": 2}}
    events = collected(watch(frame, **options))
    assert "min_severity names 'sm', which matches none" in caplog.text
    assert statuses.essence(events) == statuses.expected()
    assert all(event["severity"] > 1 and event["incident"] for event in events)
