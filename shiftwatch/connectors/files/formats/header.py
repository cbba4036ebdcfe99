"""Which of the rows above the data names its columns, and what it calls them."""

import re
from collections.abc import Sequence
from typing import Any

from shiftwatch.connectors.files.cells.kinds import (
    ANNOTATIONS,
    JUDGED,
    is_comment,
    is_names,
    kind_of,
    used_width,
)
from shiftwatch.connectors.files.cells.times import is_clock
from shiftwatch.connectors.files.formats.sheet import Numbered, Row
from shiftwatch.connectors.records.names import TIME_WORDS, fold, names_a_time
from shiftwatch.connectors.records.roles import is_missing
from shiftwatch.data.panel import Name
from shiftwatch.errors import InputError

# What stands in a row of units or of types.
DESCRIPTOR = re.compile(
    r"[\[(].*[\])]|.{0,6}[/°%^²³].{0,6}|deg ?[a-z]?"
    r"|[nuμmckhg]?(?:s|m|g|v|a|w|wh|hz|pa|bar|l|n|j)|[cfk]|sec|min|h|hr"
    r"|ppm|ppb|psi|rpm|db|ft|cfs|volts?|amps?|usd|eur|utc|ts|rn|units?|[ymd]{2,4}[-/.][-/.ymdh: s]+"
    r"|string|text|double|long|boolean|bool|(?:u?int|float)(?:eger|\d*)|numeric|\d+[sdn]"
)


def best_header(
    above: Sequence[Numbered], kinds: dict[int, str], width: int, used: int, filled: set[int]
) -> int:
    """The line that names most columns of values. A tie goes to the upper one, as units stand below."""

    def merit(row: Numbered) -> tuple[float, ...]:
        line, cells = row
        named = {fold(cells[at]) for at in kinds if at < len(cells) and kind_of(cells[at]) == "text"}
        times = any(names_a_time(cell) and len(str(cell).split()) < 4 for cell in cells[:JUDGED])
        is_title = line + 1 not in filled or str(cells[0]).rstrip().endswith(":")
        is_sentence = width == 1 and len(str(cells[0]).split()) > 1
        fits = len(cells) >= used and used_width(cells) <= width + 1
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


def with_second_row(
    names: list[Name], above: dict[int, Row], header: int, kinds: dict[int, str]
) -> list[Name]:
    """Where names repeat, the next row may tell them apart, as Close.AAA and Close.BBB."""

    def labels(line: int) -> list[str]:
        cells = ["" if is_missing(cell) else " ".join(str(cell).split()) for cell in above[line]]
        return (cells + [""] * len(names))[: len(names)]

    places = [
        at
        for at in range(min(kinds, default=0), min(used_width(above[header]), len(names)))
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
    return used_width(cells) > 1 or width <= 2 or len(cells) == width


def _uncommented(cells: Row, width: int) -> Row:
    first = str(cells[0]).strip()
    if first == "#":
        return cells[1:] if len(cells) > width else cells
    return [first[1:], *cells[1:]] if first.startswith("#") else cells


def names_in(cells: Row, late: list[Row], used: int, line: int) -> list[Name]:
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
