"""What Spark's executors run. Rows come as `key`, `place` (their order), `time`, `values` and `tie`.

With a pivot they also have `series`, and with categories `texts`.
"""

import logging
from collections.abc import Iterable, Iterator
from itertools import groupby, pairwise
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray

from shiftwatch.connectors.dropped import DropLog
from shiftwatch.connectors.records.names import listed
from shiftwatch.connectors.records.panels import reached
from shiftwatch.connectors.spark.key import NO_INTEGER, Key, Plan
from shiftwatch.connectors.spark.leading import Readings
from shiftwatch.kernels.jit import Bools
from shiftwatch.stream.events import Event

# Spark refuses a checkpoint whose state schema differs, so the version and all else are inside one value.
STATE_SCHEMA = "saved binary"

log = logging.getLogger("shiftwatch.spark")


def replay_partition(plan: Plan, batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    """The events of rows that are sorted by key and place. One monitor and one batch are held at a time."""
    for name, runs in groupby(_runs(batches), lambda run: run["key"][0].as_py()):
        key = Key.new(plan)
        for run in runs:
            times = run["time"].to_numpy()
            series = run["series"].to_numpy(zero_copy_only=False) if plan.pivot else None
            if not (usable := _usable(plan, name, run["place"].to_numpy(), times, series)).any():
                continue
            values = run["values"].flatten().to_numpy(zero_copy_only=False).reshape(len(run), -1)
            if plan.texts:
                texts = run["texts"].flatten().to_numpy(zero_copy_only=False)
                values = key.coded(values, texts.reshape(len(run), -1))
            if events := key.update(
                values[usable], times[usable], None if series is None else series[usable]
            ):
                yield pa.record_batch(_as_column(events, name))
        if events := key.flush():
            yield pa.record_batch(_as_column(events, name))
        _log_dropped(name, key)


def _runs(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    """The batches, cut where the key changes."""
    for batch in filter(len, batches):
        codes = batch["key"].dictionary_encode(null_encoding="encode").indices.to_numpy()
        for start, stop in pairwise([0, *np.flatnonzero(np.diff(codes)) + 1, len(batch)]):
            yield batch[start:stop]


def advance_key(plan: Plan, name: Any, pieces: Iterable[pd.DataFrame], state: Any) -> Iterator[pd.DataFrame]:
    """The events of one key's rows of a micro-batch, which come in no order."""
    name = name if isinstance(name, str) else None  # pandas has several ways to say null
    rows = pd.concat(pieces)
    places, times = rows["place"].to_numpy(), rows["time"].to_numpy()
    series = rows["series"].to_numpy(object) if plan.pivot else None
    taken = np.lexsort((rows["tie"].to_numpy(), places))
    taken = taken[_usable(plan, name, places, times, series)[taken]]
    key = Key.from_bytes(plan, name, state.get[0]) if state.exists else Key.new(plan)
    if late := 0 if key.newest is None else int(np.searchsorted(places[taken], key.newest)):
        whose = "" if series is None else f", of {listed(list(dict.fromkeys(series[taken[:late]])))}"
        log.warning(
            "key %r: %s %d late rows%s", name, "dropped" if plan.drop_late else "applied", late, whose
        )
        taken = taken[late:] if plan.drop_late else taken
    if len(taken) == 0:
        return
    values = np.stack(rows["values"].to_numpy()[taken])
    if plan.texts:
        values = key.coded(values, np.stack(rows["texts"].to_numpy()[taken]))
    if series is not None and plan.settings["every"] and plan.is_sorted_by_time:
        due = key.hold_back(Readings(times[taken], values, series[taken]))
        events, last = key.update(due.values, due.times, due.series), reached(places[taken], series[taken])
    else:
        events = key.update(values, times[taken], None if series is None else series[taken])
        last = places[taken[-1]].item()
    _log_dropped(name, key)
    key.newest = last if key.newest is None else max(key.newest, last)
    state.update((key.to_bytes(),))
    if events:
        yield pd.DataFrame(_as_column(events, name))


def _log_dropped(name: str | None, key: Key) -> None:
    if key.monitor:
        drops = DropLog("lateness=")
        drops.add(name, key.monitor)
        drops.tell_if_due(log.warning)


def _usable(
    plan: Plan, key: str | None, places: NDArray[Any], times: NDArray[Any], series: NDArray[Any] | None
) -> Bools:
    usable = _present(places)
    if plan.pivot or plan.settings["every"]:
        usable &= _present(times) & (series is None or series != "")
    if skipped := len(places) - np.count_nonzero(usable):
        log.warning("key %r: skipped %d rows that have no value to place them by", key, skipped)
    return usable


def _present(numbers: NDArray[Any]) -> Bools:
    present: Bools = np.isfinite(numbers) if numbers.dtype.kind == "f" else numbers != NO_INTEGER
    return present


def _as_column(events: list[Event], key: str | None) -> dict[str, list[str]]:
    return {"event": [(event if key is None else event.for_key(key)).to_json() for event in events]}
