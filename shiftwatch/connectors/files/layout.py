"""Finds the header and the first row of data, among titles, comments and units."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

from shiftwatch.connectors.files.numbers import SWITCHES, is_number, is_plain
from shiftwatch.connectors.files.sheet import NoRows, Numbered, Row, check_width
from shiftwatch.connectors.files.times import is_clock, is_time
from shiftwatch.connectors.records.names import TIME_WORDS, fold, names_a_time
from shiftwatch.connectors.records.roles import STAND_INS, is_missing
from shiftwatch.data.panel import Name
from shiftwatch.errors import InputError

# Columns that are looked at to tell a row of data from a row of names.
JUDGED = 24
LEAST_TABLE = 20  # fewer rows above another header are settings
ANNOTATIONS = ("#group", "#datatype", "#default", "#constant")
# What stands in a row of units or of types.
DESCRIPTOR = re.compile(
    r"[\[(].*[\])]|.{0,6}[/°%^²³].{0,6}|deg ?[a-z]?"
    r"|[nuμmckhg]?(?:s|m|g|v|a|w|wh|hz|pa|bar|l|n|j)|[cfk]|sec|min|h|hr"
    r"|ppm|ppb|psi|rpm|db|ft|cfs|volts?|amps?|usd|eur|utc|ts|rn|units?|[ymd]{2,4}[-/.][-/.ymdh: s]+"
    r"|string|text|double|long|boolean|bool|(?:u?int|float)(?:eger|\d*)|numeric|\d+[sdn]"
)


@dataclass(frozen=True)
class Layout:
    """Data starts at line `start`, in rows of `least` to `len(names)` cells.

    `header` and `above` are the outlines of the header and of the other rows above the data.
    """

    names: list[Name]
    start: int
    least: int
    notes: list[str]
    header: tuple[str, ...]
    above: frozenset[tuple[str, ...]]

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
        return len(cells) == 1 or not first[1:2].isalnum() or first in ANNOTATIONS
    return first.startswith("```")


def is_names(cells: Row) -> bool:
    """Whether it could head a table. sar puts the time of day before its names."""
    filled = [cell for cell in cells if not is_blank([cell])]
    names = filled[1:] if len(filled) > 3 and is_clock(filled[0]) else filled
    return len(names) > 1 and _is_all_names(names) and STAND_INS.isdisjoint(set(map(fold, names)) - {"mm"})


def outline(cells: Row) -> tuple[str, ...]:
    """What is the same each time that a heading is repeated."""
    return tuple("" if is_time(cell) else fold(cell) for cell in cells if not is_blank([cell]))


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
    kinds, used = _value_kinds(late), max(map(_used, late))
    first = _first_data(body, kinds, late)
    above = [(line, cells) for line, cells in filled if line < first]
    is_told = header is not None
    if header is None:
        header = _best_header(above, kinds, width, used, {line for line, _ in filled})
    if header:
        names = _names(dict(above)[header], late, used, header)
        if not is_told and names != list(known) and not is_comment(dict(above)[header]):
            names = _with_second_row(names, dict(above), header, kinds)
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
    heading = outline(dict(above)[header] if header else [name for name in names if isinstance(name, str)])
    others = frozenset(outline(cells) for line, cells in above if line in passed)
    return Layout(names, start, min(width, max(named, used)), notes, heading, others)


def _first_table(body: list[Numbered]) -> list[Numbered]:
    count = 0
    for place, (line, cells) in enumerate(body):
        if count >= LEAST_TABLE and is_names(cells):
            before, title = body[place - 1]
            if before < line - 1 or _used(title) == 1:
                return body[:place]
        elif count < LEAST_TABLE and (kind_of(cells[0]) == "number" or "time" in map(kind_of, cells[:4])):
            count += 1
    return body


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
            is_setting = not has_names and any(_is_all_names(row) for _, row in settings[1:below])
            # So is a table of a row or two, with a gap and other names below it.
            heads = [row for (a, _), (b, row) in pairwise(settings[:4]) if b > a + 1 and is_names(row)]
            earlier = [outline(row) for _, row in body[:place]]
            if not is_setting and not any(
                len(row) == len(late[0]) and outline(row) not in earlier for row in heads
            ):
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
        count = len(named) + times / 2
        return (
            fits,
            bool(named) and not _describes(cells),
            count,
            not is_comment(cells),
            not is_title,
            not is_sentence,
            -line,
        )

    def names_the_time(cells: Row) -> bool:
        return any(names_a_time(cells[at]) for at in kinds if kinds[at] == "time" and at < len(cells))

    rows = [(line, cells) for line, cells in above if _may_be_header(cells, width)]
    # Names that have a row of values below them, and then names for every column, were those of settings.
    last_values = max((line for line, cells in above if "number" in map(kind_of, cells)), default=0)
    below = [row for row in rows if row[0] > last_values and merit(row)[:3] >= (True, True, len(kinds))]
    if below and names_the_time(below[0][1]) >= names_the_time(max(rows, key=merit)[1]):
        rows = [row for row in rows if row[0] > last_values]
    return max(rows, key=merit)[0] if rows else 0


def _describes(cells: Row) -> bool:
    """Whether it is a row of units or of types."""
    texts = [fold(cell) for cell in cells[:JUDGED] if not is_missing(cell)]
    is_named = bool(texts) and texts[0] in TIME_WORDS
    return not is_named and sum(DESCRIPTOR.fullmatch(text) is not None for text in texts) > 0.6 * len(texts)


def _with_second_row(
    names: list[Name], above: dict[int, Row], header: int, kinds: dict[int, str]
) -> list[Name]:
    """Where names repeat, the next row may tell them apart, as Close.AAA and Close.BBB."""

    def labels(line: int) -> list[str]:
        cells = ["" if is_missing(cell) else " ".join(str(cell).split()) for cell in above[line]]
        return (cells + [""] * len(names))[: len(names)]

    places = [
        at
        for at in range(min(kinds, default=0), min(_used(above[header]), len(names)))
        if kinds.get(at) != "time"
    ]
    if len({labels(header)[at] for at in places} - {""}) == len(places):
        return names
    for other in (header + 1, header - 1):
        if other not in above or is_comment(above[other]) or _describes(above[other]):
            continue
        upper, lower = labels(min(header, other)), labels(max(header, other))
        for at in range(1, len(upper)):
            upper[at] = upper[at] or upper[at - 1]  # a merged cell spans its columns
        joined = [".".join(filter(None, pair)) for pair in zip(upper, lower, strict=True)]
        for at in (at for at in kinds if kinds[at] == "time"):
            column = (labels(line)[at] for line in sorted(above, reverse=True) if line >= min(header, other))
            joined[at] = next(filter(names_a_time, column), joined[at])
        if len(set(joined)) == len(joined) and all(
            lower[at] and kind_of(lower[at]) == "text" for at in places
        ):
            return [label or at for at, label in enumerate(joined)]
    return names


def _may_be_header(cells: Row, width: int) -> bool:
    if cells[0] in ANNOTATIONS:
        return False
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
    if labels and is_clock(labels[0]) and is_clock(late[0][0]) and is_names(cells):
        labels[0] = "time"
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
