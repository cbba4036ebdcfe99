"""What Spark's executors run. Rows come as `key`, `place` (their order), `time`, `values` and `tie`."""

import logging
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import groupby, pairwise
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray

from shiftwatch.data.panel import Panel
from shiftwatch.errors import StateError
from shiftwatch.kernels.jit import Bools, Floats
from shiftwatch.stream.events import Event
from shiftwatch.stream.monitor import Monitor
from shiftwatch.stream.state.container import pack, unpack

# Spark refuses a checkpoint whose state schema differs, so the version and all else are inside one value.
STATE_SCHEMA = "saved binary"
KIND, VERSION = "key of a Spark query", 1
NO_INTEGER = -(2**63)

log = logging.getLogger("shiftwatch.spark")


@dataclass(frozen=True)
class Plan:
    """What the driver has decided. `scales` names the kinds of the order and of the time."""

    settings: dict[str, Any]
    channels: tuple[str, ...]
    target: str | None
    scales: tuple[str, str]
    drop_late: bool

    def update(self, monitor: Monitor, values: Floats, times: NDArray[Any] | None) -> list[Event]:
        """The last column of `values` is the target, if there is one."""
        width = len(self.channels)
        target = None if self.target is None else Panel(values[:, width:], (self.target,))
        return monitor.update_many(Panel(values[:, :width], self.channels), target, times)


def replay_partition(plan: Plan, batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    """The events of rows that are sorted by key and place. One monitor and one batch are held at a time."""
    for key, runs in groupby(_runs(batches), lambda run: run["key"][0].as_py()):
        monitor = Monitor(**plan.settings)
        for run in runs:
            placed = _placed(key, run["place"].to_numpy())
            values = run["values"].flatten().to_numpy(zero_copy_only=False).reshape(len(run), -1)
            if events := plan.update(monitor, values[placed], run["time"].to_numpy()[placed]):
                yield pa.record_batch(_as_column(events, key))
        if events := monitor.flush():
            yield pa.record_batch(_as_column(events, key))


def _runs(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    """The batches, cut where the key changes."""
    for batch in filter(len, batches):
        codes = batch["key"].dictionary_encode(null_encoding="encode").indices.to_numpy()
        for start, stop in pairwise([0, *np.flatnonzero(np.diff(codes)) + 1, len(batch)]):
            yield batch[start:stop]


def advance_key(plan: Plan, key: Any, pieces: Iterable[pd.DataFrame], state: Any) -> Iterator[pd.DataFrame]:
    """The events of one key's rows of a micro-batch, which come in no order."""
    key = key if isinstance(key, str) else None  # pandas has several ways to say null
    rows = pd.concat(pieces)
    places = rows["place"].to_numpy()
    taken = np.lexsort((rows["tie"].to_numpy(), places))
    taken = taken[_placed(key, places[taken])]
    monitor, newest = load(plan, key, state.get[0]) if state.exists else (Monitor(**plan.settings), None)
    if late := 0 if newest is None else int(np.searchsorted(places[taken], newest)):
        log.warning("key %r: %s %d late rows", key, "dropped" if plan.drop_late else "applied", late)
        taken = taken[late:] if plan.drop_late else taken
    if len(taken) == 0:
        return
    events = plan.update(monitor, np.stack(rows["values"].to_numpy()[taken]), rows["time"].to_numpy()[taken])
    last = places[taken[-1]].item()
    state.update((save(plan, monitor, last if newest is None else max(newest, last)),))
    if events:
        yield pd.DataFrame(_as_column(events, key))


def save(plan: Plan, monitor: Monitor, newest: float) -> bytes:
    header = {"newest": newest, "scales": plan.scales, "target": plan.target}
    return pack(KIND, VERSION, header, {"monitor": np.frombuffer(monitor.to_bytes(), np.uint8)})


def load(plan: Plan, key: str | None, saved: bytes) -> tuple[Monitor, float]:
    """A key's monitor and the greatest place that it has seen, if they were saved under the same plan."""
    try:
        _, header, arrays = unpack(saved, KIND, VERSION)
        monitor = Monitor.from_bytes(arrays["monitor"].tobytes())
    except StateError as error:
        raise StateError(f"key {key!r}: {error}") from None
    comparisons = [
        *((name, value, plan.settings[name]) for name, value in monitor.settings.items()),
        ("channels", sorted(map(str, monitor.channels)), sorted(plan.channels)),
        ("target", header["target"], plan.target),
        ("the types of order_by and time", tuple(header["scales"]), plan.scales),
    ]
    for name, old, new in comparisons:
        if old != new:
            raise StateError(
                f"key {key!r} was saved with {name} = {old!r:.200}, and the query now has {new!r:.200}: "
                "change it back, or start from a new checkpoint"
            )
    return monitor, header["newest"]


def _placed(key: str | None, places: NDArray[Any]) -> Bools:
    placed: Bools = np.isfinite(places) if places.dtype.kind == "f" else places != NO_INTEGER
    if skipped := len(places) - np.count_nonzero(placed):
        log.warning("key %r: skipped %d rows that have no value to order them by", key, skipped)
    return placed


def _as_column(events: list[Event], key: str | None) -> dict[str, list[str]]:
    return {"event": [(event if key is None else event.for_key(key)).to_json() for event in events]}
