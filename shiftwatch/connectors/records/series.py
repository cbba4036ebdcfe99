"""Finds the fields that tell apart several series in one feed."""

from collections.abc import Mapping, Sequence
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from shiftwatch.connectors.records.decode import BadRecord, Row, flatten
from shiftwatch.connectors.records.roles import own_words
from shiftwatch.connectors.records.shape import Shape

Field = TypeVar("Field")
Codes = NDArray[np.int64]

SAMPLE_ROWS = 200
MOST_FIELDS = 6
SERIES = frozenset(
    {"symbol", "sym", "ticker", "instrument"}
    | {"tag", "tagname", "entity", "sensor", "metric", "series", "topic"}
)
# Labels that take turns in one series.
STATES = frozenset(
    {"day", "weekday", "dow", "month", "hour", "shift", "season"}
    | {"quality", "status", "state", "flag", "side"}
)


def series_fields(
    labels: Mapping[Field, Any], times: NDArray[Any] | None, values: NDArray[np.float64]
) -> list[Field]:
    """The fewest of the `labels` that split these rows into series, or none if they are plainly one.

    Series that share their times, or follow one another over the same span, show in the times: these
    repeat or turn back, but not within a series. Series with moments of their own show in a label that
    keeps changing, and is named like a symbol, is polled in bursts, or all but fixes the values' level.
    """
    codes = {name: _codes(cells) for name, cells in labels.items()}
    codes = {name: own for name, own in codes.items() if 0 < own.max(initial=0) < len(own) // 2}
    # Of fields that split the rows alike, the first is taken: let it be the most telling.
    names = sorted(codes, key=lambda name: (_is(name, STATES), not _is(name, SERIES), _is(name, {"table"})))
    chosen = [] if times is None else _by_times({name: codes[name] for name in names}, times)
    if not chosen:
        groups = np.zeros(len(values), np.int64)
        for name in names:
            split = _codes(groups * len(groups) + codes[name])
            is_finer = groups.max() < split.max() < len(split) // 2
            if is_finer and _takes_turns(name, groups, split, values, times):
                groups = split
                chosen.append(name)
    return [name for name in labels if name in chosen]


def suggest_key(rows: Sequence[Row], shape: Shape) -> list[str]:
    """The fields to add to the key, judged by some `SAMPLE_ROWS` of its rows; none for one series."""
    kept, times, values = [], [], []
    for row in rows:
        try:
            when, (_, numbers) = shape.time_in(row) if shape.time else 0, shape.read(row)
            kept.append(flatten(row, shape.layout.ignore, shape.by_position))
        except BadRecord:
            continue
        times.append(when)
        values.append(np.frombuffer(numbers)[: len(shape.channels)])
    taken = {shape.time, *shape.numbers, *shape.layout.pivot_fields}
    names = dict.fromkeys(name for row in kept for name in row if name not in taken)
    labels = {name: [row.get(name) for row in kept] for name in names}
    labels = {name: cells for name, cells in labels.items() if float not in map(type, cells)}
    return series_fields(labels, np.array(times) if shape.time else None, np.array(values)) if kept else []


def _by_times(codes: dict[Field, Codes], times: NDArray[Any]) -> list[Field]:
    groups = np.zeros(len(times), np.int64)
    start = left = _disorder(groups, times)
    chosen: list[Field] = []
    while left > 0.02 and codes and len(chosen) < MOST_FIELDS:
        splits = {name: _codes(groups * len(groups) + own) for name, own in codes.items()}
        scores = {name: _disorder(own, times) for name, own in splits.items() if own.max() < len(own) // 2}
        best = min(scores, key=lambda name: round(scores[name], 2), default=None)
        if best is None or scores[best] > 0.9 * left:
            break
        chosen.append(best)
        groups, left = splits[best], scores[best]
    # Any label thins out times that are merely coarse, as in a log of requests, but none sorts them out.
    is_sorted_out = left <= 0.1 * start and not all(_is(name, STATES) for name in chosen)
    return chosen if start > 0.1 and is_sorted_out else []


def _disorder(groups: Codes, times: NDArray[Any]) -> float:
    """For each row, how many others of its group share its time, or how often the group spans it again."""
    order = np.lexsort((times, groups))
    edges = np.flatnonzero((np.diff(groups[order]) != 0) | (np.diff(times[order]) != 0))
    repeats = len(times) / (len(edges) + 1) - 1
    order = np.argsort(groups, kind="stable")
    starts = np.flatnonzero(np.diff(groups[order], prepend=-1))
    ranks = _codes(times)[order]
    span = (np.maximum.reduceat(ranks, starts) - np.minimum.reduceat(ranks, starts)).sum()
    travel = np.abs(np.diff(ranks))[np.diff(groups[order]) == 0].sum()
    return float(max(repeats, (travel / span - 1) / 2 if span else 0))


def _takes_turns(
    name: Any, groups: Codes, split: Codes, values: NDArray[np.float64], times: NDArray[Any] | None
) -> bool:
    order = np.argsort(groups, kind="stable")
    turns = np.mean(np.diff(split[order]) != 0)
    if _is(name, STATES) or len(split) < 20:
        return False
    if _is(name, SERIES):
        return times is None or turns > 0.1
    if turns > 0.3 and times is not None and _is_polled(groups, split, times):
        return True
    for column in values.T[:20] if turns > 0.3 else ():
        seen = np.isfinite(column)
        numbers = column[seen] / max(np.abs(column[seen]).max(initial=0), 1e-300)
        # A label that fixes the value exactly, as a product does its price, is a lookup and no series.
        if 1e-24 < _variance_within(split[seen], numbers) < 0.05 * _variance_within(groups[seen], numbers):
            return True
    return False


def _is_polled(groups: Codes, split: Codes, times: NDArray[Any]) -> bool:
    """Whether each series is read at an even pace, and all of them at nearly the same moments."""

    def steps(codes: Codes) -> NDArray[np.float64]:
        order = np.argsort(codes, kind="stable")
        return np.abs(np.diff(times[order]).astype(float))[np.diff(codes[order]) == 0]

    own, count = steps(split), (split.max() + 1) / (groups.max() + 1)
    is_even = np.mean(np.abs(own - np.median(own)) < 0.1 * np.median(own)) > 0.8
    return bool(is_even and np.median(own) > 10 * count * np.quantile(steps(groups), 0.4))


def _variance_within(groups: Codes, numbers: NDArray[np.float64]) -> float:
    counts = np.bincount(groups)
    if (free := len(groups) - np.count_nonzero(counts)) < 10:
        return np.nan
    return float(
        np.sum((numbers - (np.bincount(groups, numbers) / np.maximum(counts, 1))[groups]) ** 2) / free
    )


def _codes(cells: Any) -> Codes:
    if isinstance(cells, np.ndarray) and cells.dtype.kind != "O":
        return np.unique(cells, return_inverse=True)[1]
    seen: dict[Any, int] = {}
    return np.array([seen.setdefault(cell, len(seen)) for cell in cells], np.int64)


def _is(name: Any, kind: frozenset[str] | set[str]) -> bool:
    return not kind.isdisjoint(own_words(name))
