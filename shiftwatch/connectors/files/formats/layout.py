"""Finds the header and the first row of data, among titles, comments and units."""

from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import pairwise

from shiftwatch.connectors.files.cells.kinds import (
    JUDGED,
    is_all_names,
    is_blank,
    is_comment,
    is_names,
    kind_of,
    outline,
    used_width,
)
from shiftwatch.connectors.files.formats.header import best_header, names_in, with_second_row
from shiftwatch.connectors.files.formats.sheet import NoRows, Numbered, Row, check_width
from shiftwatch.connectors.files.transforms import CODES
from shiftwatch.connectors.records.names import fold
from shiftwatch.connectors.records.roles import as_number, is_missing
from shiftwatch.data.panel import Name
from shiftwatch.errors import InputError

TOP_LINES = 300  # the header and the first data are sought among these
LEAST_TABLE = 20  # fewer rows above another header are settings
TRANSFORM_LABELS = ("transform", "tcode")


@dataclass(frozen=True)
class Layout:
    """Data starts at line `start`, in rows of `least` to `len(names)` cells.

    `header` and `above` are the outlines of the header and of the other rows above the data.
    `transforms` are the columns' codes, where a row under the header gives them as FRED-MD does.
    """

    names: list[Name]
    start: int
    least: int
    notes: list[str]
    header: tuple[str, ...]
    above: frozenset[tuple[str, ...]]
    transforms: dict[Name, int]

    def fit(self, cells: Row) -> Row:
        """The row at the table's width. Raises ValueError if its cells cannot be matched to the columns."""
        width = len(self.names)
        if len(cells) == width:
            return cells
        if len(cells) < self.least or not is_blank(cells[width:]):
            raise ValueError(f"it has {len(cells):,} of {width:,} cells")
        return [*cells[:width], *[""] * (width - len(cells))]


def find_layout(rows: Sequence[Numbered], header: int | None, known: Sequence[Name] = ()) -> Layout:
    """`header` is the line of the names, 0 for none. Rows with no header take `known` names if they fit."""
    check_width(max((len(cells) for _, cells in rows), default=0))
    filled = [(line, cells) for line, cells in rows if not is_blank(cells)]
    if header and header not in dict(filled):
        raise NoRows(f"--header {header} names a line that is empty, or is not near the top")
    body = [(line, cells) for line, cells in filled if line > (header or 0) and not is_comment(cells)]
    body = _first_table(body)
    late = [cells for _, cells in body if any(kind_of(cell) in ("number", "time") for cell in cells)]
    if not late:
        raise NoRows("no row holds a number" if len(body) > 1 else "there are no rows of data")
    late = late[len(late) // 2 :][-30:]
    width = Counter(map(len, reversed(late))).most_common(1)[0][0]
    late = [cells for cells in late if len(cells) == width]
    kinds, used = _value_kinds(late), max(map(used_width, late))
    first = _first_data(body, kinds, late)
    above = [(line, cells) for line, cells in filled if line < first]
    is_told = header is not None
    if header is None:
        header = _known_header(above, known, late, used) or best_header(
            above, kinds, width, used, {line for line, _ in filled}
        )
    if header:
        names = names_in(dict(above)[header], late, used, header)
        if not is_told and names != list(known) and not is_comment(dict(above)[header]):
            names = with_second_row(names, dict(above), header, kinds)
    else:
        names = list(known) if used <= len(known) <= width else list(range(width))
    # Rows between the header and the data are units, unless they hold numbers: then they are bad rows.
    between = [(line, cells) for line, cells in above if line > header > 0]
    coded, transforms = (0, {}) if is_told else _transforms(between, names, late[-1])
    end = next((line for line, cells in between if line > coded and "number" in map(kind_of, cells)), first)
    passed = [line for line, cells in above if line not in (header, coded) and line < end]
    start = max([header, coded, *passed]) + 1
    notes = [f"Passed over {_span(passed)}: not data."] if passed else []
    if not header and names != list(known) and not is_told:
        notes.append("There is no header, so columns go by position from 0. If there is one, give --header.")
    named = max((at + 1 for at, name in enumerate(names) if isinstance(name, str)), default=0)
    heading = outline(dict(above)[header] if header else [name for name in names if isinstance(name, str)])
    others = frozenset(outline(cells) for line, cells in above if line in passed)
    return Layout(names, start, min(width, max(named, used)), notes, heading, others, transforms)


def _transforms(rows: list[Numbered], names: list[Name], data: Row) -> tuple[int, dict[Name, int]]:
    """The line of the transform codes, or 0; and the codes, but for columns that hold text in `data`."""
    for line, cells in rows:
        if fold(cells[0]).rstrip(": ") in TRANSFORM_LABELS and "number" in map(kind_of, cells):
            columns = zip(names[1:], cells[1:], data[1:], strict=False)
            given = {
                name: cell for name, cell, own in columns if not is_missing(cell) and kind_of(own) != "text"
            }
            codes = {name: as_number(str(cell).replace(",", ".")) or 0 for name, cell in given.items()}
            for name in (name for name, code in codes.items() if code not in CODES):
                raise InputError(
                    f"line {line} gives {name!r:.60} the transform code {given[name]!r:.40}, which is not "
                    "1 to 7: mend it, or give --header with the line of the names to use no codes"
                )
            return line, {name: int(code) for name, code in codes.items()}
    return 0, {}


def _known_header(above: list[Numbered], known: Sequence[Name], late: list[Row], used: int) -> int:
    """A feed keeps the row of names that its earlier part had."""
    for line, cells in above if known else ():
        with suppress(InputError):
            if names_in(cells, late, used, line) == list(known):
                return line
    return 0


def _first_table(body: list[Numbered]) -> list[Numbered]:
    count = 0
    for place, (line, cells) in enumerate(body):
        if count >= LEAST_TABLE and is_names(cells):
            before, title = body[place - 1]
            if before < line - 1 or used_width(title) == 1:
                return body[:place]
        elif count < LEAST_TABLE and (kind_of(cells[0]) == "number" or "time" in map(kind_of, cells[:4])):
            count += 1
    return body


def _span(lines: list[int]) -> str:
    listed = ", ".join(map(str, lines)) if len(lines) < 5 else f"{lines[0]} to {lines[-1]}"
    return f"line{'s' * (len(lines) > 1)} {listed}"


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
            return any(found[at] == "time" for at in times) and (has_names or not is_names(cells))
        if found.get(0) == "text" or (starts_empty and kind_of(cells[0]) == "text"):
            return False
        counts = Counter(found.values())
        if len(kinds) == 1 and counts["missing"]:
            return str(cells[next(iter(kinds))]).strip(" -") != ""  # NA, where units would be a dash
        return counts["number"] > counts["text"] or (counts["number"] == counts["text"] > 0 and has_names)

    has_names, starts_empty = False, all(is_blank(cells[:1]) for cells in late)
    for place, (line, cells) in enumerate(body):
        if is_data(cells) and (has_names or not _numbers_its_columns(cells, late)):
            # "Interval,5" above a header is a setting, though it looks like a row.
            settings = body[place : place + 20]
            below = next((n for n, (_, row) in enumerate(settings) if kind_of(row[0]) != "text"), 20)
            is_setting = not has_names and any(is_all_names(row) for _, row in settings[1:below])
            # So is a table of a row or two, with a gap and other names below it.
            heads = [row for (a, _), (b, row) in pairwise(settings[:4]) if b > a + 1 and is_names(row)]
            earlier = [outline(row) for _, row in body[:place]]
            if not is_setting and not any(
                len(row) == len(late[0]) and outline(row) not in earlier for row in heads
            ):
                return line
        has_names = has_names or (is_all_names(cells) and len(cells) >= len(late[0]))
    raise NoRows("there are no rows of data")


def _numbers_its_columns(cells: Row, late: list[Row]) -> bool:
    """pandas names the columns of an array 0, 1, 2, ..."""
    texts = [str(cell).strip() for cell in cells]
    names = texts[1:] if not texts[0] else texts
    has_fractions = any("." in str(cell) for cell in late[-1][-len(names) :])
    return has_fractions and names == [str(n) for n in range(len(names))]
