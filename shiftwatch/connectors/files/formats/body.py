"""Below the header: which rows are data, and where another table begins."""

from collections.abc import Callable, Sequence
from typing import Any

from shiftwatch.connectors.files.cells.kinds import (
    is_blank,
    is_comment,
    is_names,
    kind_of,
    outline,
)
from shiftwatch.connectors.files.formats.layout import Layout
from shiftwatch.connectors.files.formats.sheet import Numbered, Row
from shiftwatch.connectors.records.names import fold
from shiftwatch.errors import InputError


class Body:
    """Files joined end to end repeat their header, and go on. Another table is passed over."""

    def __init__(self, layout: Layout, tell: Callable[[str], None] = lambda _: None) -> None:
        self._layout, self._tell = layout, tell
        self._names = {name for name in layout.header if kind_of(name) == "text"}
        self._first: Row | None = None
        # Since the last row of data: whether there was a gap, a new title, and the header under that title.
        self._gap = self._titled = False
        self._under_title = 0
        self._foreign_width = 0
        self._has_told = False

    def data(self, rows: Sequence[Numbered], faults: list[tuple[int, str]]) -> list[Numbered]:
        """The rows of data, at the table's width. Those that do not fit are added to `faults`."""
        kept: list[Numbered] = []
        width, names, last_good = len(self._layout.names), self._names, 0
        for line, cells in rows:
            if line < self._layout.start:
                continue
            if is_blank(cells) or is_comment(cells):
                self._gap = True
                continue
            has_name = str(cells[0]).strip().casefold() in names or str(cells[-1]).strip().casefold() in names
            is_between = self._gap or self._foreign_width or self._first is None
            if has_name or is_between or len(cells) != width or not cells[-1]:
                was_titled = self._titled
                if self._is_heading(line, cells, has_name):
                    if was_titled and last_good:  # A title that has a table under it is no bad row.
                        faults[:] = [fault for fault in faults if not last_good < fault[0] < line]
                        while kept[-1][0] > last_good:
                            kept.pop()
                    continue
                if not self._is_title(cells):
                    self._end_heading(cells)
                if self._foreign_width and (self._titled or len(cells) == self._foreign_width):
                    continue
            try:
                kept.append((line, self._layout.fit(cells)))
                last_good = last_good if self._titled else line
            except ValueError as error:
                faults.append((line, str(error)))
        return kept

    def _is_heading(self, line: int, cells: Row, has_name: bool) -> bool:
        if kind_of(cells[0]) == "number" and not has_name:
            return False
        words = outline(cells)
        if words == self._layout.header:
            self._foreign_width, self._under_title, self._gap = 0, line * self._titled, True
            return True
        if words in self._layout.above and "number" not in map(kind_of, cells):
            return True
        if not is_names(cells):
            return False
        if set(words) == set(self._layout.header) or (has_name and not self._gap):
            raise InputError(f"line {line:,} starts a table with other columns: read it as a file of its own")
        if self._gap:
            self._pass_over(line, len(cells))
        return self._gap

    def _is_title(self, cells: Row) -> bool:
        is_title = len(self._layout.names) > 1 and is_blank(cells[1:]) and kind_of(cells[0]) == "text"
        self._gap, self._titled = self._gap or is_title, self._titled or is_title
        return is_title

    def _end_heading(self, cells: Row) -> None:
        self._first = first = self._first or cells
        if self._under_title and not _goes_on(first, cells):
            self._pass_over(self._under_title, len(cells))
        self._gap, self._titled, self._under_title = False, False, 0

    def _pass_over(self, line: int, width: int) -> None:
        if not self._has_told:
            self._tell(
                f"Line {line:,} starts another table, which is left out: --header {line} reads that one."
            )
        self._foreign_width, self._has_told = width, True


def _goes_on(first: Row, row: Row) -> bool:
    """Whether a table under a title of its own is more of the first: of other labels, or of later times."""

    def those(kind: str, cells: Row) -> list[Any]:
        return [fold(cell) for cell in cells if kind_of(cell) == kind]

    before, now = (
        those("time", cells) or [fold(cells[0])] * fold(cells[0]).isdecimal() for cells in (first, row)
    )
    is_later = (
        bool(before and now) and before != now and abs(len(before[0]) - len(now[0])) < 2 + ("/" in now[0])
    )
    return is_later or those("text", first) != those("text", row)
