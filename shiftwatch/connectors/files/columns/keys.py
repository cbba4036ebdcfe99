"""Finds the columns that tell apart the series in one file, by the rule that all connectors share."""

from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from shiftwatch.connectors.files.columns.sample import Sample, as_text
from shiftwatch.connectors.files.columns.times import TimeColumns
from shiftwatch.connectors.files.formats.sheet import Row
from shiftwatch.connectors.records.roles import IDENTIFIER, is_missing, own_words, why_not_channel
from shiftwatch.connectors.records.series import SERIES, series_fields
from shiftwatch.data.panel import Name

# Names under which whole numbers label series.
NUMBERED = SERIES.union(
    ("device", "station", "store", "site", "node", "channel", "cpu", "gpu", "core"),
    ("machine", "unit", "index"),
)
JUDGED = 20


def find_key(
    sample: Sample,
    free: list[int],
    asked: list[int],
    time: TimeColumns | None,
    wider: Callable[[], Sequence[Row]],
    file: int | None,
) -> list[int]:
    """`wider` gives rows from all through the input. `file` is the column that names each row's file."""
    labels = [
        at
        for at in free
        if at not in asked and _may_be_label(sample, at) and (at != file or time is not None)
    ]
    if not labels:
        return []
    columns = list(zip(*wider(), strict=True))
    cells = {at: np.array([as_text(cell) for cell in columns[at]], object) for at in labels}
    if not (cells := {at: own for at, own in cells.items() if len(set(own)) > 1}):
        return []
    numeric = [at for at in free if sample.kinds[at] == "number" and at not in labels][:JUDGED]
    values = np.array([sample.style(at).read_all(columns[at])[0] for at in numeric]).reshape(
        -1, len(columns[0])
    )
    rows, times = np.arange(len(columns[0])), None
    if time is not None:
        times = time.read(columns)[1]
        rows = rows[~np.isnan(times)]
        # Files are merged by time, so the order of their names shows nothing.
        rows = rows if file is None else rows[np.argsort(times[rows], kind="stable")]
        times = times[rows]
    names = {sample.names[at]: at for at in cells}
    if sample.is_flux and "table" in names:
        found = _flux_key({name: cells[at][rows] for name, at in names.items()}, times)
    else:
        found = series_fields({name: cells[at][rows] for name, at in names.items()}, times, values.T[rows])
    key = [names[name] for name in found]
    if len(key) == 1 and np.mean(cells[key[0]] == "") > 0.02:
        # A series with no label, such as a total, needs another column to name it.
        count = len(set(cells[key[0]]))
        others = (
            at
            for at in cells
            if all(cells[at]) and len(set(zip(cells[at], cells[key[0]], strict=True))) == count
        )
        key += list(others)[:1]
    return sorted(key)


def _flux_key(labels: dict[Name, NDArray[Any]], times: NDArray[Any] | None) -> list[Name]:
    """InfluxDB numbers its tables anew in each answer. The labels that are fixed in each one name them."""

    def count(*columns: NDArray[Any]) -> int:
        return len(set(zip(*columns, strict=True)))

    tables = labels["table"]
    tags = {
        name: cells
        for name, cells in labels.items()
        if name not in ("table", "_value") and count(tables, cells) == count(tables)
    }
    # A series may be cut into several tables by time, but tables that share their times are not one.
    moments = () if times is None else (times,)
    are_enough = tags and count(*tags.values(), *moments) == count(tables, *moments)
    return [*tags] if are_enough else [*tags, "table"]


def _may_be_label(sample: Sample, at: int) -> bool:
    if sample.kinds[at] != "number":
        return sample.kinds[at] == "text"
    if sample.is_idle_share(at) or (
        not as_text(sample.first(at)).isdecimal() and sample.evidence[at].decimal
    ):
        return False
    name, cells = sample.names[at], [as_text(cell) for cell in sample.cells[at] if not is_missing(cell)]
    if any("." in cell or "," in cell for cell in cells):
        return False
    if sample.is_flux and (name == "table" or "_value" in sample.places):
        return name != "_value"  # all the others are tags
    if why_not_channel(name, 1) == IDENTIFIER or NUMBERED.issuperset(own_words(name) or [""]):
        return True
    # Other whole numbers label series only where these are stacked.
    return 20 * sum(a != b for a, b in pairwise(cells)) < len(cells)
