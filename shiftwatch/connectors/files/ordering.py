"""Rows put in order of time. They wait on disk, so that memory does not grow with the file."""

import tempfile
from collections.abc import Iterable, Iterator
from typing import IO

import numpy as np
import orjson

from shiftwatch.connectors.files.formats.sheet import FILE_STEP
from shiftwatch.connectors.files.rows import Rows

RUN = 4096
LEAST_LOADED = 50_000


def reverse(batches: Iterable[Rows]) -> Iterator[Rows]:
    """The last row first."""
    with tempfile.TemporaryFile() as spill:
        for start in reversed([_save(spill, rows) for rows in filter(len, batches)]):
            yield _load(spill, start)[::-1]


def by_time(batches: Iterable[Rows]) -> Iterator[Rows]:
    """Oldest first, and without the rows that one file repeats from another.

    Sorted runs are taken up as their first times come due, so only those that overlap are held together.
    """
    with tempfile.TemporaryFile() as spill:
        runs = []
        for rows in map(_sorted, filter(len, batches)):
            runs += [(rows.ticks[at], _save(spill, rows[at : at + RUN])) for at in range(0, len(rows), RUN)]
        runs.sort(reverse=True)
        held: list[Rows] = []
        while runs:
            enough = max(LEAST_LOADED, 2 * sum(map(len, held))) - sum(map(len, held))
            while runs and enough > 0:
                held.append(_load(spill, runs.pop()[1]))
                enough -= len(held[-1])
            rows = _sorted(Rows.joined(held))
            due = int(np.searchsorted(rows.ticks, runs[-1][0])) if runs else len(rows)
            held = [rows[due:]]
            yield _without_copies(rows[:due])


def _sorted(rows: Rows) -> Rows:
    return rows[np.lexsort((rows.lines, rows.ticks))]


def _without_copies(rows: Rows) -> Rows:
    files, ticks = rows.lines // FILE_STEP, rows.ticks
    shared = np.isin(ticks, ticks[1:][(np.diff(ticks) == 0) & (np.diff(files) != 0)])
    keep, first_in = np.ones(len(rows), bool), {}  # type: ignore[var-annotated]
    for at, content in zip(np.flatnonzero(shared), rows[shared].content(), strict=True):
        keep[at] = first_in.setdefault(content.tobytes(), files[at]) == files[at]
    return rows if keep.all() else rows[keep]


def _save(spill: IO[bytes], rows: Rows) -> int:
    start = spill.tell()
    labels = [None if own is None else own.tolist() for own in (rows.keys, rows.series, rows.offsets)]
    rest = orjson.dumps([rows.late, rows.own_labels(), *labels])
    for part in (rows.values, rows.lines, rows.times, np.frombuffer(rest, np.uint8)):
        np.save(spill, np.asarray(part), allow_pickle=False)
    return start


def _load(spill: IO[bytes], start: int) -> Rows:
    spill.seek(start)
    values, lines, times, rest = (np.load(spill) for _ in range(4))
    late, coded, *labels, offsets = orjson.loads(rest.tobytes())
    keys, series = (None if own is None else np.array(own, object) for own in labels)
    return Rows(
        values, lines, times, keys, series, late, None if offsets is None else np.array(offsets), dict(coded)
    )
