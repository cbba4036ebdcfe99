"""What a cell or a row of text is: a number, a time, a comment, a row of names."""

from typing import Any

from shiftwatch.connectors.files.cells.numbers import SWITCHES, is_number, is_plain
from shiftwatch.connectors.files.cells.times import is_clock, is_time
from shiftwatch.connectors.files.formats.sheet import Row
from shiftwatch.connectors.records.names import fold
from shiftwatch.connectors.records.roles import STAND_INS, is_missing

# Columns that are looked at to tell a row of data from a row of names.
JUDGED = 24

ANNOTATIONS = ("#group", "#datatype", "#default", "#constant")


def kind_of(cell: Any) -> str:
    if is_missing(cell):
        return "missing"
    if is_plain(cell):
        return "number"
    if is_time(cell):
        return "time"
    return "number" if is_number(cell) or fold(cell) in SWITCHES else "text"


def is_blank(cells: Row) -> bool:
    return not any(cell.strip() if isinstance(cell, str) else cell is not None for cell in cells)


def is_comment(cells: Row) -> bool:
    first = cells[0].lstrip() if cells and isinstance(cells[0], str) else ""
    if first.startswith("#") and not is_missing(first):
        # "#12" or "#ff0000" at the start of a full row is a label.
        return len(cells) == 1 or not first[1:2].isalnum() or first in ANNOTATIONS
    return first.startswith("```")


def is_names(cells: Row) -> bool:
    """Whether it could head a table. sar puts the time of day before its names."""
    filled = [cell for cell in cells if not is_blank([cell])]
    names = filled[1:] if len(filled) > 3 and is_clock(filled[0]) else filled
    return len(names) > 1 and is_all_names(names) and STAND_INS.isdisjoint(set(map(fold, names)) - {"mm"})


def outline(cells: Row) -> tuple[str, ...]:
    """What is the same each time that a heading is repeated."""
    return tuple("" if is_time(cell) else fold(cell) for cell in cells if not is_blank([cell]))


def used_width(cells: Row) -> int:
    """The width without empty cells at the end."""
    return next((at + 1 for at in reversed(range(len(cells))) if not is_blank(cells[at : at + 1])), 0)


def is_all_names(cells: Row) -> bool:
    return len(set(cells)) == len(cells) and all(kind_of(cell) == "text" for cell in cells)
