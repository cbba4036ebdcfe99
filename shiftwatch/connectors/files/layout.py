"""Finds the header and the first row of data, among titles, comments and units."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from shiftwatch.connectors.files.numbers import SWITCHES, is_missing, is_number, is_plain
from shiftwatch.connectors.files.sheet import NoRows, Numbered, Row, check_width
from shiftwatch.connectors.files.times import is_time
from shiftwatch.connectors.records.names import fold, names_a_time
from shiftwatch.data.panel import Name
from shiftwatch.errors import InputError

# Columns that are looked at to tell a row of data from a row of names.
JUDGED = 24


@dataclass(frozen=True)
class Layout:
    """Data starts at line `start`, in rows of `least` to `len(names)` cells."""

    names: list[Name]
    start: int
    least: int
    notes: list[str]

    def fit(self, cells: Row) -> Row:
        """The row at the table's width. Raises ValueError if its cells cannot be matched to the columns."""
        width = len(self.names)
        if len(cells) == width:
            return cells
        if len(cells) < self.least or not is_blank(cells[width:]):
            raise ValueError(f"it has {len(cells):,} of {width:,} cells")
        return [*cells[:width], *[""] * (width - len(cells))]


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
        return len(cells) == 1 or not first[1:2].isalnum()
    return first.startswith("```")


def find_layout(rows: Sequence[Numbered], header: int | None, known: Sequence[Name] = ()) -> Layout:
    """`header` is the line of the names, 0 for none. Rows with no header take `known` names if they fit."""
    check_width(max((len(cells) for _, cells in rows), default=0))
    filled = [(line, cells) for line, cells in rows if not is_blank(cells)]
    if header and header not in dict(filled):
        raise NoRows(f"--header {header} names a line that is empty, or is not near the top")
    body = [(line, cells) for line, cells in filled if line > (header or 0) and not is_comment(cells)]
    late = [cells for _, cells in body if any(kind_of(cell) in ("number", "time") for cell in cells)]
    if not late:
        raise NoRows("no row holds a number" if len(body) > 1 else "there are no rows of data")
    late = late[len(late) // 2 :][-30:]
    width = Counter(map(len, reversed(late))).most_common(1)[0][0]
    late = [cells for cells in late if len(cells) == width]
    kinds, used = _value_kinds(late), max(map(_used, late))
    first = _first_data(body, kinds, late)
    above = [(line, cells) for line, cells in filled if line < first]
    is_told = header is not None
    if header is None:
        header = _best_header(above, kinds, width, used, {line for line, _ in filled})
    if header:
        names = _names(dict(above)[header], late, used, header)
    else:
        names = list(known) if used <= len(known) <= width else list(range(width))
    # Rows between the header and the data are units, unless they hold numbers: then they are bad rows.
    between = [(line, cells) for line, cells in above if line > header > 0]
    end = next((line for line, cells in between if "number" in map(kind_of, cells)), first)
    passed = [line for line, cells in above if line != header and line < end]
    start = max([header, *passed]) + 1
    notes = [f"Passed over {_span(passed)}: not data."] if passed else []
    if not header and names != list(known) and not is_told:
        notes.append("There is no header, so columns go by position from 0. If there is one, give --header.")
    named = max((at + 1 for at, name in enumerate(names) if isinstance(name, str)), default=0)
    return Layout(names, start, min(width, max(named, used)), notes)


def _span(lines: list[int]) -> str:
    listed = ", ".join(map(str, lines)) if len(lines) < 5 else f"{lines[0]} to {lines[-1]}"
    return f"line{'s' * (len(lines) > 1)} {listed}"


def _used(cells: Row) -> int:
    """The width without empty cells at the end."""
    return next((at + 1 for at in reversed(range(len(cells))) if not is_blank(cells[at : at + 1])), 0)


def _value_kinds(rows: list[Row]) -> dict[int, str]:
    kinds: dict[int, str] = {}
    for at, column in enumerate(zip(*rows, strict=True)):
        found = Counter(kind for kind in map(kind_of, column) if kind != "missing").most_common(1)
        if found and found[0][0] != "text":
            kinds[at] = found[0][0]
        if len(kinds) == JUDGED:
            break
    return kinds


def _first_data(body: Sequence[Numbered], kinds: dict[int, str], late: list[Row]) -> int:
    def is_data(cells: Row) -> bool:
        found = {at: kind_of(cells[at]) if at < len(cells) else "text" for at in kinds}
        if times := [at for at in kinds if kinds[at] == "time"]:
            return any(found[at] == "time" for at in times)
        if found.get(0) == "text":
            return False
        counts = Counter(found.values())
        if len(kinds) == 1 and counts["missing"]:
            return str(cells[next(iter(kinds))]).strip(" -") != ""  # NA, where units would be a dash
        return counts["number"] > counts["text"] or (counts["number"] == counts["text"] > 0 and has_names)

    has_names = False
    for place, (line, cells) in enumerate(body):
        if is_data(cells) and (has_names or not _numbers_its_columns(cells, late)):
            # "Interval,5" above a header is a setting, though it looks like a row.
            settings = body[place : place + 20]
            below = next((n for n, (_, row) in enumerate(settings) if kind_of(row[0]) != "text"), 20)
            if has_names or not any(_is_all_names(row) for _, row in settings[1:below]):
                return line
        has_names = has_names or (_is_all_names(cells) and len(cells) >= len(late[0]))
    raise NoRows("there are no rows of data")


def _is_all_names(cells: Row) -> bool:
    return len(set(cells)) == len(cells) and all(kind_of(cell) == "text" for cell in cells)


def _numbers_its_columns(cells: Row, late: list[Row]) -> bool:
    """pandas names the columns of an array 0, 1, 2, ..."""
    texts = [str(cell).strip() for cell in cells]
    names = texts[1:] if not texts[0] else texts
    has_fractions = any("." in str(cell) for cell in late[-1][-len(names) :])
    return has_fractions and names == [str(n) for n in range(len(names))]


def _best_header(
    above: Sequence[Numbered], kinds: dict[int, str], width: int, used: int, filled: set[int]
) -> int:
    """The line that names most columns of values. A tie goes to the upper one, as units stand below."""

    def merit(row: Numbered) -> tuple[float, ...]:
        line, cells = row
        named = {fold(cells[at]) for at in kinds if at < len(cells) and kind_of(cells[at]) == "text"}
        times = any(names_a_time(cell) and len(str(cell).split()) < 4 for cell in cells[:JUDGED])
        is_title = line + 1 not in filled or str(cells[0]).rstrip().endswith(":")
        is_sentence = width == 1 and len(str(cells[0]).split()) > 1
        fits = len(cells) >= used and _used(cells) <= width + 1
        return fits, len(named) + times / 2, not is_comment(cells), not is_title, not is_sentence, -line

    rows = [(line, cells) for line, cells in above if _may_be_header(cells, width)]
    return max(rows, key=merit)[0] if rows else 0


def _may_be_header(cells: Row, width: int) -> bool:
    if is_comment(cells):
        return len(_uncommented(cells, width)) == width and ":" not in str(cells[0]) and "`" not in cells[0]
    return _used(cells) > 1 or width <= 2 or len(cells) == width


def _uncommented(cells: Row, width: int) -> Row:
    first = str(cells[0]).strip()
    if first == "#":
        return cells[1:] if len(cells) > width else cells
    return [first[1:], *cells[1:]] if first.startswith("#") else cells


def _names(cells: Row, late: list[Row], used: int, line: int) -> list[Name]:
    labels = ["" if cell is None else " ".join(str(cell).split()) for cell in _uncommented(cells, used)]
    if len(labels) == used - 1 and _are_row_names([row[0] for row in late]):
        labels.insert(0, "")
    if len(labels) < used:
        raise InputError(
            f"line {line} has {len(labels):,} names, but the rows below it have {used:,} cells: "
            "give --sep, --decimal or --header (0 for none)"
        )
    names: dict[Name, None] = {}
    for at, label in enumerate(labels):
        names[at if not label else f"{label} ({at})" if label in names else label] = None
    return list(names)


def _are_row_names(cells: list[Any]) -> bool:
    """R writes row numbers under a header that leaves them out."""
    return all(str(cell).isdecimal() for cell in cells) and all(
        int(cell) == int(cells[0]) + step for step, cell in enumerate(cells)
    )
