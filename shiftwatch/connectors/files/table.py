"""The one table reader: a file or a pipe in, rows of numbers out."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import UTC
from typing import Any

import numpy as np
from numpy.typing import NDArray

from shiftwatch.connectors.files.columns import TOTALS, Known, Planner, as_text, join_time
from shiftwatch.connectors.files.formats import Opener
from shiftwatch.connectors.files.options import ReadOptions
from shiftwatch.connectors.files.rows import Rows
from shiftwatch.connectors.files.sheet import Block, NoRows
from shiftwatch.connectors.files.source import Chunks, Input
from shiftwatch.connectors.files.timeline import Timeline, reverse, runs_backwards
from shiftwatch.connectors.records.names import listed
from shiftwatch.data.panel import Name, Panel
from shiftwatch.errors import InputError

MAX_KEY = 256
# A feed that is all bad must not flood the log: past this many, only the 100th, 1,000th, ... is named.
NAMED_BAD_ROWS = 20


class Table:
    """One file. Making it reads the first rows, and says what was found in them."""

    def __init__(
        self,
        opener: Opener,
        chunks: Chunks,
        *,
        key: str | None = None,
        apart: tuple[str, ...] = (),
        apart_flag: str = "--target",
        known: Known = Known(),  # noqa: B008
    ) -> None:
        self._opener, self._tell = opener, opener.tell
        self.bad_rows = 0
        self.timeline: Timeline | None = None
        with self._naming_the_file():
            self._sheet = sheet = opener.open(chunks, known.header)
            if not sheet.sample:
                raise NoRows("there are no rows of data")
            planner = Planner(sheet, opener.options, known)
            self._plan = plan = planner.plan(key, apart, apart_flag, opener.later_dates)
            self._spoken_for: set[int] = set(plan.unseen)
            sample, _ = self._convert(Block.of(list(enumerate(sheet.sample)), plan.wanted))
            self._spoken_for = set()
            self.newest_first = bool(plan.time) and runs_backwards(sample)
            if self.newest_first and opener.source.follow:
                raise InputError("its rows run newest first, so it cannot be followed (see --time)")
        self._mixes_feeds = False
        if plan.time:
            has_labels = key is None and not {"text", "an identifier"}.isdisjoint(plan.left_out.values())
            self._mixes_feeds = has_labels and 3 * len(np.unique(sample.ticks)) < 2 * len(sample)
            self.timeline = Timeline(sample, sheet.place, self._tell)
        self.channels = self._names(plan.channels)
        self.apart = self._names(plan.apart)
        self.zoned = plan.time_style is not None and plan.time_style.zoned
        decimals = {style.decimal for style in plan.numbers.values()}
        self.known = Known(
            sheet.names,
            self.channels,
            self._names(plan.time),
            decimals.pop() if len(decimals) == 1 else None,
            plan.time_style.order if plan.time_style else None,
        )

    def describe(self, verb: str) -> None:
        """Say which columns are used, and every guess that was made."""
        plan, names = self._plan, self._sheet.names
        times = f"times from {' and '.join(map(str, self.known.time))}" if plan.time else "no times"
        count = f"{len(self.channels):,} column{'s' * (len(self.channels) > 1)}"
        self._tell(f"{verb} {count}, with {times}{' (in UTC)' * self.zoned}: {listed(self.channels)}.")
        if plan.left_out:
            self._tell(f"Left out: {listed([f'{names[at]} ({why})' for at, why in plan.left_out.items()])}.")
        for line in (*self._sheet.notes, *plan.notes):
            self._tell(line)
        if self._mixes_feeds:
            self._tell(
                "Times repeat. If the rows belong to several feeds, they are mixed up (see watch --key)."
            )
        if self.newest_first:
            self._tell("The rows run newest first, so they are read from the last to the first.")

    def batches(self) -> Iterator[Rows]:
        """Rows as they arrive, oldest first. An empty batch means a pause in the input."""
        batches = reverse(self._good_rows()) if self.newest_first else self._good_rows()
        with self._naming_the_file():
            for rows in batches:
                # Text ends by itself after the lines already read, which a pipe could not give again.
                if self._opener.source.stopped() and (self.newest_first or self._opener.source.is_file):
                    return
                if self.timeline and len(rows):
                    self.timeline.check(rows)
                yield rows

    def sum_up(self) -> None:
        if self.timeline and (summary := self.timeline.summary()):
            self._tell(summary)
        if self.bad_rows:
            self._tell(f"Skipped {self.bad_rows:,} bad row{'s' * (self.bad_rows > 1)}.")

    def _names(self, places: list[int]) -> tuple[Name, ...]:
        return tuple(self._sheet.names[at] for at in places)

    @contextmanager
    def _naming_the_file(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            raise type(error)(f"{self._opener.source.name}: {error}") from None

    def _good_rows(self) -> Iterator[Rows]:
        place, good = self._sheet.place, 0
        for block in self._sheet.blocks(self._plan.wanted):
            rows, faults = self._convert(block)
            for line, fault in faults:
                if self._opener.options.strict:
                    yield rows[rows.lines < line]
                    raise InputError(f"{place} {line:,}: {fault}")
                self.bad_rows += 1
                if self.bad_rows <= NAMED_BAD_ROWS or str(self.bad_rows).rstrip("0") == "1":
                    count = f" (bad row {self.bad_rows:,}; not all are named)" * (
                        self.bad_rows >= NAMED_BAD_ROWS
                    )
                    self._tell(f"Skipped {place} {line:,}: {fault}{count}.")
            good += len(rows)
            yield rows
        if self.bad_rows and not good and not self._opener.source.stopped():
            raise InputError("every row is bad")

    def _convert(self, block: Block) -> tuple[Rows, list[tuple[int, str]]]:
        """The good rows, and each bad line with what is wrong with it."""
        plan, names, columns = self._plan, self._sheet.names, block.columns
        faults: dict[int, str] = {}

        def blame(at: int, cells: Any, found: dict[int, str]) -> None:
            for row, fault in found.items():
                cell = (
                    "an empty cell"
                    if isinstance(cells, np.ndarray) or not as_text(cells[row])
                    else repr(cells[row])
                )
                faults.setdefault(row, f"{cell:.40} in column {names[at]!r:.60} {fault}")

        times = keys = None
        if plan.time_style is not None:
            cells = join_time([columns[at] for at in plan.time])
            times, found = plan.time_style.read_all(cells)
            blame(plan.time[0], cells, found)
        values = np.empty((len(plan.channels) + len(plan.apart), len(block.lines)))
        for place, at in enumerate((*plan.channels, *plan.apart)):
            values[place], found = plan.numbers[at].read_all(columns[at])
            if found and at not in plan.unseen:
                blame(at, columns[at], found)
            elif found and at not in self._spoken_for:
                self._spoken_for.add(at)
                cell = columns[at][min(found)]
                self._tell(
                    f"Column {names[at]!r} began empty, and cells such as {cell!r:.40} count as missing."
                )
        if (infinite := np.isinf(values)).any():
            values[infinite] = np.nan
        if plan.key is not None:
            keys = np.array([as_text(cell) for cell in columns[plan.key]], object)
            wrong = (row for row, key in enumerate(keys.tolist()) if not 0 < len(key) <= MAX_KEY)
            blame(plan.key, keys.tolist(), dict.fromkeys(wrong, f"is not a key of 1 to {MAX_KEY} characters"))
        if plan.label is not None:
            cells = columns[plan.label]
            totals = (row for row, cell in enumerate(cells) if str(cell).strip().lower() in TOTALS)
            blame(plan.label, cells, dict.fromkeys(totals, "marks a row of totals"))
        lines = block.lines
        numbers = (
            np.arange(lines.start, lines.stop) if isinstance(lines, range) else np.array(lines, np.int64)
        )
        rows = Rows(values.T, numbers, times, keys)
        if faults:
            rows = rows[np.delete(np.arange(len(rows)), list(faults))]
        return rows, sorted([*block.faults, *((lines[row], fault) for row, fault in faults.items())])


def read_table(
    path: str,
    options: ReadOptions,
    *,
    apart: tuple[str, ...] = (),
    apart_flag: str = "--target",
    tell: Callable[[str], None],
    progress: Callable[[int, int], None] = Input.progress,
) -> tuple[Panel, Panel | None]:
    """The whole table: the channels, and the columns `apart`, which the user named with `apart_flag`."""
    source = Input(path, progress=progress)
    table = Table(Opener(source, options, tell), next(source.parts()), apart=apart, apart_flag=apart_flag)
    table.describe("Reading")
    values = np.empty((0, len(table.channels) + len(apart)))
    time_parts: list[Any] = []
    for rows in table.batches():
        # It grows in place, so the table is never held twice, and is copied while the next rows are parsed.
        start = len(values)
        values.resize((start + len(rows), values.shape[1]), refcheck=False)
        values[start:] = rows.values
        time_parts.append(rows.times)
    table.sum_up()
    times = _for_users(np.concatenate(time_parts), table.zoned) if table.timeline else None
    width = len(table.channels)
    empty = np.array([np.isnan(column[0]) and np.isnan(column).all() for column in values.T[:width]])
    if empty.all():
        raise InputError(f"{source.name}: there are no numbers in {listed(table.channels)}")
    if empty.any():
        tell(f"Left out, as empty: {listed([table.channels[at] for at in np.flatnonzero(empty)])}.")
    kept = np.flatnonzero(~empty)
    channels = values if len(kept) == values.shape[1] else values.take(kept, axis=1)
    return (
        Panel(channels, tuple(table.channels[at] for at in kept), times),
        Panel(np.ascontiguousarray(values[:, width:]), table.apart, times) if apart else None,
    )


def _for_users(times: NDArray[Any], zoned: bool) -> NDArray[Any]:
    if zoned:
        return np.array([moment.replace(tzinfo=UTC) for moment in times.tolist()], object)
    is_whole = times.dtype.kind == "f" and np.all(times % 1 == 0) and np.all(np.abs(times) < 2**53)
    return times.astype(np.int64) if is_whole else times
