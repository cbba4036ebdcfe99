"""Blocks of cells as rows of numbers, with what is wrong with each row that is not one."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from shiftwatch.connectors.files.cells.times import offset_of
from shiftwatch.connectors.files.columns.plan import TOTALS, Plan
from shiftwatch.connectors.files.columns.quality import is_bad
from shiftwatch.connectors.files.columns.sample import as_text
from shiftwatch.connectors.files.formats.sheet import Block
from shiftwatch.connectors.files.rows import Rows
from shiftwatch.connectors.records.keys import join_key
from shiftwatch.connectors.records.names import fold
from shiftwatch.connectors.records.roles import STAND_INS, as_number, is_word
from shiftwatch.data.panel import Name
from shiftwatch.stream.labels import Labels

MAX_KEY = 256
MOST_NOTES = 10
SUMMARIES = TOTALS | {"min", "max", "minimum", "maximum", "median", "std", "stdev", "count", "avg"}


class Converter:
    """`strict` makes a word in a channel a bad row, where it would be a missing value."""

    def __init__(self, plan: Plan, names: Sequence[Name], strict: bool, tell: Callable[[str], None]) -> None:
        self._plan, self._names, self._tell = plan, names, tell
        self._takes_words = plan.guesses_missing and not strict
        self._codes = [number for text in plan.missing if (number := as_number(text)) is not None]
        self._missing_labels = Labels().codes(plan.missing if plan.guesses_missing else ())
        self._told: set[int] = set()
        self._faults: dict[int, str] = {}

    def convert(self, block: Block) -> tuple[Rows, list[tuple[int, str]]]:
        """The good rows, and each bad line with what is wrong with it."""
        plan, columns = self._plan, block.columns
        faults = self._faults = {}
        times = offsets = None
        if plan.time is not None:
            cells, times, found = plan.time.read(columns)
            self._blame(plan.time.places[0], cells, found)
            if plan.time.style.has_offsets and isinstance(cells, np.ndarray):
                offsets = np.full(len(times), block.offset)
            elif plan.time.style.has_offsets:
                offsets = np.array(list(map(offset_of, cells)), int)
        values = self._values(block, labels := Labels())
        keys, series = (self._labels(places, columns) for places in (plan.key, plan.pivot))
        if plan.label is not None:
            self._blame_totals(plan.label, columns[plan.label])
        rows = Rows(values.T, block.line_numbers, times, keys, series, len(plan.late), offsets, labels)
        if faults:
            rows = rows[np.delete(np.arange(len(rows)), list(faults))]
        return rows, sorted(
            [*block.faults, *((int(block.lines[row]), fault) for row, fault in faults.items())]
        )

    def _values(self, block: Block, labels: Labels) -> NDArray[np.float64]:
        plan, columns = self._plan, block.columns
        unread = {}
        values = np.empty((len(plan.read), len(block.lines)))
        for place, at in enumerate(plan.read):
            if at in plan.categories and at in columns:
                values[place] = labels.codes(columns[at])
                values[place, np.isin(values[place], self._missing_labels)] = np.nan
                continue
            values[place], found = plan.numbers[at].read_all(columns[at]) if at in columns else (np.nan, {})
            if found:
                unread[at] = found
        for at, found in unread.items():
            cells = columns[at]
            gaps = {row for row in found if at in plan.unseen or self._is_gap(cells[row], values[:, row])}
            self._blame(at, cells, {row: fault for row, fault in found.items() if row not in gaps})
            if gaps.difference(self._faults):
                cell = cells[min(gaps.difference(self._faults))]
                self._mention(
                    at, f"In column {self._names[at]!r:.60}, cells such as {cell!r:.40} count as missing."
                )
        if (blank := np.isinf(values)).any() or self._codes:
            values[blank | np.isin(values, self._codes)] = np.nan
        for at, graded in plan.quality.items():
            if bad := set(filter(is_bad, set(columns[at]))):
                rows = [cell in bad for cell in columns[at]]
                values[np.ix_(list(map(plan.read.index, graded)), rows)] = np.nan
                grade = min(map(as_text, bad))
                self._mention(at, f"Readings whose {self._names[at]!r:.60} is {grade:.40} are missing.")
        return values

    def _is_gap(self, cell: Any, row: NDArray[np.float64]) -> bool:
        """A word stands for a reading if its row has a time or a number, or if it is known to."""
        if not (self._takes_words and is_word(cell)) or fold(cell) in SUMMARIES:
            return False
        return self._plan.time is not None or fold(cell) in STAND_INS or not np.isnan(row).all()

    def _labels(self, places: list[int], columns: dict[int, Any]) -> NDArray[Any] | None:
        if not places:
            return None
        if len(places) == 1:
            cells = columns[places[0]]
            names = {cell: as_text(cell) for cell in set(cells)}
        else:
            cells = list(zip(*(columns[at] for at in places), strict=True))
            names = {parts: join_key(list(map(as_text, parts))) for parts in set(cells)}
        labels = list(map(names.__getitem__, cells))
        if wrong := {name for name in names.values() if not 0 < len(name) <= MAX_KEY}:
            rows = (row for row, label in enumerate(labels) if label in wrong)
            self._blame(places[0], labels, dict.fromkeys(rows, f"is not a key of 1 to {MAX_KEY} characters"))
        return np.array(labels, object)

    def _blame_totals(self, at: int, cells: list[Any]) -> None:
        if totals := {cell for cell in set(cells) if str(cell).strip().lower() in TOTALS}:
            self._blame(
                at, cells, {row: "marks a row of totals" for row, cell in enumerate(cells) if cell in totals}
            )

    def _blame(self, at: int, cells: Any, found: dict[int, str]) -> None:
        for row, fault in found.items():
            is_empty = isinstance(cells, np.ndarray) or not as_text(cells[row])
            cell = "an empty cell" if is_empty else repr(cells[row])
            self._faults.setdefault(row, f"{cell:.40} in column {self._names[at]!r:.60} {fault}")

    def _mention(self, at: int, note: str) -> None:
        if at not in self._told and len(self._told) < MOST_NOTES:
            self._told.add(at)
            self._tell(note)
