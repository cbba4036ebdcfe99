"""The same monitors on Apache Spark, for a stored history or a stream."""

import logging
from collections.abc import Sequence
from typing import Any

import numpy as np

try:
    from pyspark.sql import DataFrame
    from pyspark.sql import functions as sql
except ImportError as error:
    raise ImportError(
        "shiftwatch on Spark needs pyspark: install shiftwatch with the extra [spark]"
    ) from error

from shiftwatch.connectors.records.keys import refuse_categories, stray_names
from shiftwatch.connectors.records.names import listed
from shiftwatch.connectors.records.panels import split_target
from shiftwatch.connectors.spark.columns import Columns, Scale, nearest
from shiftwatch.connectors.spark.key import Plan
from shiftwatch.connectors.spark.tasks import STATE_SCHEMA, advance_key, replay_partition
from shiftwatch.data.checks import choice
from shiftwatch.data.panel import Panel
from shiftwatch.errors import InputError
from shiftwatch.stream.labels import categories_in
from shiftwatch.stream.models import model_class
from shiftwatch.stream.monitor import Monitor

__all__ = ["watch"]

log = logging.getLogger("shiftwatch.spark")

# Tasks return each event in its JSON form, so that no value passes through the types of pandas.
_TASK_SCHEMA = "event string"
_EVENT_SCHEMA = """
    key string, kind string, id string, at long, change long, interval array<long>, channels array<string>,
    aspect string, score double, before array<double>, after array<double>, time {0}, change_time {0},
    terms array<string>, regime long, until long, incident string, severity double
"""


def watch(
    frame: DataFrame,
    *,
    key: str | Sequence[str] | None = None,
    order_by: str,
    channels: Sequence[str] | None = None,
    target: str | None = None,
    time: str | None = None,
    late: str = "apply",
    pivot: str | Sequence[str] | None = None,
    **options: Any,
) -> DataFrame:
    """Run a monitor for each key of a batch or streaming DataFrame, and return a DataFrame of events.

    Parameters
    ----------
    frame
        A row for each reading. A field of a struct is named with dots, as in `"motor.rpm"`.
    key
        The column or columns that tell the feeds apart. Events give them as text. `"none"` for one feed.
    order_by
        The number, date or timestamp that orders a key's rows. Rows where it is null are skipped.
    channels
        The columns to watch. By default every other number, in quotes or not, but for ids and times.
    target
        The response of a regression model. Without `model`, it implies `"regression"`.
    time
        The column that events quote as `time` and `change_time`. By default `order_by`.
    late
        In a stream, a row is late if an earlier micro-batch held a row of its key that sorts after it.
        `"apply"` takes it when it comes, and `"drop"` leaves it out. Executors log the count of either.
    pivot
        The column or columns whose values name the channels of a panel. `target` then names one of those.
    **options
        Those of `Monitor`, such as `model` and `false_alarm_every`.

    Returns
    -------
    DataFrame
        A column for each field of `Event`. Write a stream in the output mode `append`.
    """
    if not isinstance(frame, DataFrame):
        raise InputError(
            f"frame must be a Spark DataFrame, not a {type(frame).__module__}.{type(frame).__name__}"
        )
    columns = Columns(frame.schema)
    time = order_by if time is None else time
    key_fields, pivot_fields = columns.fields(key), columns.fields(pivot)
    if key is None and not pivot_fields:
        raise InputError('give key, the column that tells the feeds apart, or key="none" for one feed')
    keys = columns.label("key", key_fields)
    places, order_scale = columns.ordinal("order_by", order_by)
    times, time_scale = columns.ordinal("time", time)
    column = None if pivot_fields else target
    names = columns.channels(
        channels, others=(*key_fields, *pivot_fields, order_by, time, column), target=column
    )
    selected = {"key": keys, "place": places, "time": times, "values": columns.values(names, column)}
    settings = _settings(options, target)
    is_category = categories_in(settings["kinds"])
    texts = tuple(
        name for name in names if is_category and is_category(name) and columns.kind(name) != "real"
    )
    if texts:
        selected["texts"] = columns.texts(texts)
    if pivot_fields:
        refuse_categories(settings["kinds"])
        selected["series"] = sql.coalesce(columns.label("pivot", pivot_fields), sql.lit(""))

    plan = Plan(
        settings,
        names,
        target,
        (order_scale.name, time_scale.name),
        choice("late", late, ("apply", "drop")) == "drop",
        tuple(map(columns.kind, names)) if channels is None else None,
        ",".join(pivot_fields) or None,
        time == order_by,
        texts,
    )
    _check_model(plan)
    among = "the readings among " * (channels is None)
    log.info("key: %s; time: %s; channels: %s%s", listed(key_fields) or "none", time, among, listed(names))

    rows = frame.select(*(own.alias(name) for name, own in selected.items()))
    # Ties need an order that is the same in every run. That of the values would look like a trend.
    rows = rows.withColumn("tie", sql.xxhash64(*list(selected)[2:]))
    return _as_events(_stream(rows, plan) if frame.isStreaming else _replay(rows, plan), time_scale)


def _check_model(plan: Plan) -> None:
    """Whatever the model has against these channels, it says here and not in every task."""
    if not plan.pivot:
        names = (*plan.channels, *([plan.target] if plan.target else []))
        for option, name in stray_names(plan.settings, names):
            log.warning("%s names %r, which matches none of the channels: %s", option, name, listed(names))
        row = Panel(np.ones((1, len(names))), names, np.zeros(1, "M8[us]"))
        Monitor(**plan.settings).update_many(*split_target(row, plan.target))


def _settings(options: dict[str, Any], target: str | None) -> dict[str, Any]:
    known = Monitor().settings
    for name in options:
        if name not in known:
            raise InputError(f"there is no option {name!r:.40}. {nearest(name, known)}")
    settings = Monitor(**{"model": "auto" if target is None else "regression", **options}).settings
    if model_class(settings["model"]).needs_target != (target is not None):
        problem = "needs a target, the column of the response" if target is None else "takes no target"
        raise InputError(f"model {settings['model']!r} {problem}")
    return settings


def _replay(rows: DataFrame, plan: Plan) -> DataFrame:
    """Spark's sort spills to disk and feeds a task in pieces, where a grouped map would load a whole key."""
    ordered = rows.repartition("key").sortWithinPartitions("key", "place", "tie").drop("tie")
    return ordered.mapInArrow(lambda batches: replay_partition(plan, batches), _TASK_SCHEMA)


def _stream(rows: DataFrame, plan: Plan) -> DataFrame:
    def advance(key: Any, pieces: Any, state: Any) -> Any:
        return advance_key(plan, key[0], pieces, state)

    return rows.groupBy("key").applyInPandasWithState(
        advance, _TASK_SCHEMA, STATE_SCHEMA, "append", "NoTimeout"
    )


def _as_events(texts: DataFrame, scale: Scale) -> DataFrame:
    events = texts.select(sql.from_json("event", _EVENT_SCHEMA.format(scale.carrier)).alias("event"))
    return events.select("event.*").withColumns(
        {name: scale.restore(name) for name in ("time", "change_time")}
    )
