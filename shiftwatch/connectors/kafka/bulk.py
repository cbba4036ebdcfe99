"""Queues a run of ordinary records by columns, at a third of the cost of taking them one by one.

The outcome is the same. Nothing changes until every record has proved ordinary: one JSON object, of a known
key, with just the fields of the shape that all those keys share.
"""

from array import array
from collections.abc import Mapping, Sequence
from contextlib import suppress
from itertools import repeat
from operator import contains, itemgetter
from typing import Any

import numpy as np
import orjson
from numpy.typing import NDArray

from shiftwatch.connectors.kafka.key import MARK, Key, zone_in
from shiftwatch.connectors.kafka.outbox import Record
from shiftwatch.connectors.records.decode import MAX_RECORD_BYTES, BadRecord, Row
from shiftwatch.connectors.records.keys import key_in
from shiftwatch.connectors.records.roles import is_word
from shiftwatch.connectors.records.shape import Layout, Shape

# Each key costs as much as this many of its records save.
RECORDS_A_KEY, FEWEST_RECORDS = 2, 100
LONGEST_REST = 64


class Bulk:
    """A run that is not ordinary is parsed twice, so after one it rests for ever more runs."""

    def __init__(self, layout: Layout, unkeyed: bytes, keys: Mapping[bytes, Key]) -> None:
        self._layout, self._unkeyed, self._keys = layout, unkeyed, keys
        self._rest = self._next_rest = 0

    def queue(self, records: Sequence[Record], next_tick: float) -> tuple[list[Key], int] | None:
        """The keys that got rows, and how many times ran backwards; or None if it has left all as it was."""
        self._rest -= 1
        if self._rest >= 0 or len(records) < FEWEST_RECORDS:
            return None
        try:
            run = self._read(records, next_tick)
        except (BadRecord, KeyError, TypeError, ValueError, OverflowError):
            run = None
        if run is None:
            self._rest, self._next_rest = self._next_rest, min(2 * self._next_rest + 1, LONGEST_REST)
            return None
        self._next_rest = 0
        return run[0], _share_out(*run)

    def _read(self, records: Sequence[Record], next_tick: float) -> tuple[Any, ...] | None:
        marks = np.zeros(len(records), MARK)
        for part, name in enumerate(("offset", "stamp")):
            marks[name] = np.fromiter(map(itemgetter(part), records), np.int64, len(records))
        raws, values = (list(map(itemgetter(part), records)) for part in (2, 3))
        stamps = marks["stamp"]
        if stamps.min() < 0 or stamps.max() >= next_tick or max(map(len, values)) > MAX_RECORD_BYTES:
            return None
        rows = list(map(orjson.loads, values))
        if set(map(type, rows)) != {dict} or any(map(contains, rows, repeat("metrics"))):
            return None
        if fields := self._layout.key_fields:
            raws = [key_in(row, fields) for row in rows]
        elif self._layout.key is not None:
            raws = [None] * len(rows)
        places = {raw: place for place, raw in enumerate(dict.fromkeys(raws))}
        keys = [key for raw in places if (key := self._keys.get(raw if fields else raw or self._unkeyed))]
        if (
            not len(rows) / RECORDS_A_KEY >= len(set(keys)) == len(places)
            or len({key.shape for key in keys}) > 1
            or any(key.is_category for key in keys)
        ):
            return None
        shape = keys[0].shape
        marks["time"] = stamps if shape.time is None else list(map(shape.time_in, rows))
        if shape.time is not None and shape.dated:
            marks["zone"] = [zone_in(row, shape.time) for row in rows]
        owners = np.fromiter(map(places.__getitem__, raws), np.int64, len(raws))
        return keys, owners, rows, _numbers(shape, rows), marks


def _numbers(shape: Shape, rows: list[Row]) -> NDArray[np.float64]:
    """Raises ValueError, KeyError or TypeError where a row would change the shape."""
    if rows[0].keys() == shape.fields and all(type(rows[0][name]) is not str for name in shape.numbers):
        columns = {name: list(map(itemgetter(name), rows)) for name in shape.fields}
        words = {value for name in shape.waiting for value in columns[name]} - {None}
        if set(map(len, rows)) == {len(columns)} and all(map(is_word, words)):
            with suppress(TypeError):
                return np.column_stack([np.frombuffer(array("d", columns[name])) for name in shape.numbers])
    shapes, numbers = zip(*map(shape.read, rows), strict=True)
    if set(shapes) != {shape}:
        raise ValueError("a field has joined")
    return np.frombuffer(b"".join(numbers)).reshape(len(rows), -1)


def _share_out(
    keys: list[Key],
    owners: NDArray[np.int64],
    rows: list[Row],
    numbers: NDArray[np.float64],
    marks: NDArray[np.void],
) -> int:
    order = np.argsort(owners.astype(np.min_scalar_type(len(keys))), kind="stable")
    stops = np.cumsum(np.bincount(owners))
    starts = np.append(0, stops[:-1])
    marks = marks.take(order)
    times = marks["time"]
    before = np.roll(times, 1)
    before[starts] = [key.last_time for key in keys]
    marked, doubles = marks.tobytes(), numbers.take(order, axis=0).tobytes()
    mark, size = MARK.itemsize, numbers.shape[1] * numbers.itemsize
    for key, start, stop, last in zip(
        keys, starts.tolist(), stops.tolist(), times[stops - 1].tolist(), strict=True
    ):
        key.marks += marked[start * mark : stop * mark]
        key.values += doubles[start * size : stop * size]
        key.last_time = last
        if key.sample is not None:
            key.sample += [rows[place] for place in order[start:stop]]
    return int(np.count_nonzero(times < before))
