"""A whole table in memory, for the commands that work on a finished series."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from shiftwatch.connectors.files.columns.plan import Roles
from shiftwatch.connectors.files.formats.opener import Opener
from shiftwatch.connectors.files.options import ReadOptions, Shaping
from shiftwatch.connectors.files.rows import Rows
from shiftwatch.connectors.files.source import Input
from shiftwatch.connectors.files.table import Table
from shiftwatch.connectors.records.keys import pivot_settings
from shiftwatch.connectors.records.names import fold, listed
from shiftwatch.connectors.records.panels import as_readings, row_for_each_time
from shiftwatch.connectors.records.zones import aware, with_offsets
from shiftwatch.data.bars import Ticks, gather
from shiftwatch.data.bars.tables import as_ticks
from shiftwatch.data.panel import Name, Panel
from shiftwatch.data.times import ZONED, Stamps, encode_times
from shiftwatch.errors import InputError


def read_table(
    path: str,
    options: ReadOptions,
    *,
    more: Sequence[str] = (),
    apart: tuple[str, ...] = (),
    apart_flag: str = "--target",
    shaping: Shaping = Shaping(),  # noqa: B008
    tell: Callable[[str], None],
    progress: Callable[[int, int], None] = Input.progress,
) -> tuple[Panel, Panel | None]:
    """The channels, and the columns `apart`, which the user named with `apart_flag`.

    With a pivot, `apart` names channels of the panel.
    """
    source = Input(path, progress=progress, more=tuple(more))
    roles = Roles(pivot=shaping.pivot, apart=() if shaping.pivot else apart, apart_flag=apart_flag)
    table = Table(Opener(source, options, tell), next(source.parts()), roles)
    if shaping.every is not None:
        table.expect_bars()
    table.describe("Reading")
    rows = _all_rows(table)
    table.sum_up()
    founders = len(table.channels) - rows.late
    names = (*table.channels[:founders], *table.apart, *table.channels[founders:])
    no_numbers = InputError(f"{source.name}: there are no numbers in {listed(table.channels)}")
    if _is_empty(rows.values):
        raise no_numbers
    panel = _shaped(rows, names, table.sole, shaping, tell)
    times = None if panel.times is None else _for_users(panel.times, table.zoned, rows)
    aside = [_place(name, panel.names, apart_flag) for name in table.apart or apart]
    others = [at for at in range(len(panel.names)) if at not in aside]
    empty = [at for at in others if _is_empty(panel.values[:, at])]
    if len(empty) == len(others):
        raise no_numbers
    if empty:
        tell(f"Left out, as empty: {listed([panel.names[at] for at in empty])}.")

    def only(places: list[int]) -> Panel:
        values = (
            panel.values if places == list(range(len(panel.names))) else panel.values.take(places, axis=1)
        )
        return Panel(values, tuple(panel.names[at] for at in places), times)

    return only([at for at in others if at not in empty]), only(aside) if apart else None


def _is_empty(values: NDArray[np.float64]) -> bool:
    return bool(np.isnan(values[0]).all() and np.isnan(values).all())  # the first row mostly settles it


def _all_rows(table: Table) -> Rows:
    values, late, parts = np.empty((0, len(table.channels) + len(table.apart))), 0, []
    for rows in table.batches():
        if rows.late > late:
            values = np.column_stack([values, np.full((len(values), rows.late - late), np.nan)])
            late = rows.late
        # It grows in place, so the table is never held twice, and is copied while the next rows are parsed.
        start = len(values)
        values.resize((start + len(rows), values.shape[1]), refcheck=False)
        values[start:] = rows.values
        parts.append((rows.times, rows.series, rows.offsets))
    if not len(values):
        raise InputError("there are no rows of data")
    times, series, offsets = (
        None if own[0] is None else np.concatenate(own) for own in zip(*parts, strict=True)
    )
    return Rows(values, np.empty(0, np.int64), times, None, series, late, offsets)


def _shaped(
    rows: Rows, names: tuple[Name, ...], sole: Name | None, shaping: Shaping, tell: Callable[[str], None]
) -> Panel:
    if rows.series is None and shaping.every is None:
        return Panel(rows.values, names, rows.times)
    if rows.series is None:
        ticks = as_ticks(rows.values, names, rows.times)
    else:
        ticks = as_readings(rows.times, rows.series, rows.values, names, sole)
    if shaping.every is None:
        panel, made = row_for_each_time(ticks), "rows, one for each time"
    else:
        panel, made = _bars(ticks, rows, sole, shaping), f"bars of {shaping.every}"
    tell(f"That makes {len(panel):,} {made}, of {len(panel.names):,} channel{'s' * (len(panel.names) > 1)}.")
    return panel


def _bars(ticks: Ticks, rows: Rows, sole: Name | None, shaping: Shaping) -> Panel:
    """They follow the clock that the times were written in, as those of `watch` do. Their times are UTC."""
    settings = pivot_settings({"every": shaping.every, "aggregate": shaping.aggregate}, sole)
    if rows.offsets is None:
        return gather(ticks, **settings, timezone=shaping.timezone)
    stamps = Stamps(rows.ticks, (ZONED + rows.offsets).astype(np.int32))
    bars = gather(ticks, **settings, times=stamps, timezone=shaping.timezone)
    return replace(bars, times=encode_times(bars.times, len(bars)).numbers.view("M8[us]"))


def _place(name: Name, names: Sequence[Name], flag: str) -> int:
    for same in (lambda other: other == name, lambda other: fold(other) == fold(name)):
        if found := [at for at, other in enumerate(names) if same(other)]:
            return found[0]
    raise InputError(f"there is no channel {name!r} (from {flag}); the channels are {listed(names)}")


def _for_users(times: NDArray[Any], zoned: bool, rows: Rows) -> NDArray[Any]:
    """Zoned times are in UTC, unless the clock changes among them: cycles must then follow it."""
    if rows.times is not None and rows.offsets is not None and np.ptp(rows.offsets):
        order = np.argsort(rows.times, kind="stable")
        nearest = order[np.searchsorted(rows.times, times, sorter=order).clip(max=len(order) - 1)]
        times = with_offsets(times, rows.offsets[nearest])
    if zoned:
        return np.array(list(map(aware, times.tolist())), object)
    is_whole = times.dtype.kind == "f" and np.all(times % 1 == 0) and np.all(np.abs(times) < 2**53)
    return times.astype(np.int64) if is_whole else times
