"""CSV and its kin: cells between commas, semicolons, tabs, bars or spaces."""

import csv
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import chain

from shiftwatch.connectors.files.cells.kinds import (
    JUDGED,
    is_comment,
    kind_of,
)
from shiftwatch.connectors.files.formats.body import Body
from shiftwatch.connectors.files.formats.layout import TOP_LINES, Layout, find_layout
from shiftwatch.connectors.files.formats.sheet import Block, Numbered, Row, Sheet, Wanted, sample_size
from shiftwatch.connectors.files.formats.text import Lines, Text, count_lines, top_of
from shiftwatch.connectors.files.options import ReadOptions
from shiftwatch.data.panel import Name
from shiftwatch.errors import InputError

ONE_COLUMN = "\x1f"
NAMED = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}
SEP_LINE = re.compile(r'"?sep=(.)"?[,;\t ]*\n', re.IGNORECASE)
DATE_THEN_CLOCK = re.compile(r"(\d[-/.]\d\d?[-/.]\d{1,4}) (?=\d\d?:\d\d)")
CLOCK_THEN_HALF = re.compile(r"(:\d\d) (?=[AP]M\b)")
MAX_CELL_LINES = 50
# Below this many bytes, loading Arrow takes longer than it saves.
ARROW_FROM = 200_000
CAREFUL_PART = 1 << 20


@dataclass
class Split:
    rows: list[Numbered]
    faults: list[tuple[int, str]]
    unfinished: Lines  # from a quote that later lines may close


def split(lines: Lines, separator: str, final: bool = False) -> Split:
    """Lines as rows of cells. A quote that is never closed spoils its own line and no other."""
    texts = lines.texts()
    if separator == " ":
        texts = [DATE_THEN_CLOCK.sub(r"\1T", text.replace("\t", " ").strip()) for text in texts]
        texts = [CLOCK_THEN_HALF.sub(r"\1", text) if "M" in text else text for text in texts]
    found = Split([], [], Lines(lines.first + len(texts), b""))
    at = 0
    while at < len(texts):
        text, taken = texts[at], 1
        if '"' not in text or text.startswith("# "):
            found.rows.append((lines.first + at, text.split(None if separator == " " else separator)))
        elif quoted := _split_quoted(texts[at : at + MAX_CELL_LINES], separator):
            cells, taken = quoted
            found.rows.append((lines.first + at, cells))
        elif not final and len(texts) - at < MAX_CELL_LINES:
            found.unfinished = Lines.of(texts[at:], lines.first + at)
            break
        else:
            found.faults.append((lines.first + at, "a quote is not closed"))
        at += taken
    return found


def _split_quoted(texts: list[str], separator: str) -> tuple[Row, int] | None:
    """The first row, and how many lines it takes."""
    with suppress(csv.Error):
        if texts[0].count('"') % 2 == 0:
            return next(csv.reader(texts[:1], delimiter=separator, skipinitialspace=True)), 1
        lines = (text + "\n" for text in texts)
        reader = csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=True)
        return next(reader), reader.line_num
    return None


def find_separator(head: str, options: ReadOptions) -> str:
    """The separator that cuts most lines alike, into the largest share of numbers and times."""
    texts = [text for text in top_of(head, TOP_LINES).texts() if text.strip()]
    texts = [text for text in texts if not is_comment([text])]
    late = Lines.of(texts[len(texts) // 2 :][-20:])
    marks = [mark for mark in "\t;|," if mark.encode() in late.data]
    merits = {mark: _merit(late, mark) for mark in marks}
    if not any(merits.values()):
        merits = {" ": _merit(late, " ")}
    best = max(merits, key=lambda mark: merits[mark])
    if best in ", " and (alone := _merit(late, ONE_COLUMN)) >= merits[best]:
        # 12,5 is two cells or one; a header of one name, or --decimal, says which.
        names = [text for text in texts[: len(texts) // 2 + 1] if kind_of(text.strip('"')) == "text"]
        is_one_name = bool(names) and best not in names[-1].strip() and any(map(str.isalpha, names[-1]))
        if alone > merits[best] or is_one_name or options.decimal == best:
            return ONE_COLUMN if alone or not marks else marks[0]
    return best if merits[best] else marks[0] if marks else ONE_COLUMN


def _merit(lines: Lines, separator: str) -> float:
    rows = [cells for _, cells in split(lines, separator, final=True).rows]
    width, alike = Counter(map(len, reversed(rows))).most_common(1)[0] if rows else (0, 0)
    if width < 2 and separator != ONE_COLUMN:
        return 0.0
    kinds = Counter(kind_of(cell) for cells in rows if len(cells) == width for cell in cells[:JUDGED])
    values = kinds["number"] + kinds["time"]
    return alike / len(rows) * values / (values + kinds["text"]) if values else 0.0


def open_delimited(
    text: Text, options: ReadOptions, known: Sequence[Name], tell: Callable[[str], None]
) -> Sheet:
    head = text.head
    declared = SEP_LINE.match(head)
    if declared:
        head = head[declared.end() - 1 :]
    if options.sep is not None:
        separator = NAMED.get(options.sep.lower(), options.sep)
        if len(separator) != 1 or separator in '"\r\n':
            raise InputError(f"--sep must be one character, 'tab' or 'space', not {options.sep!r}")
    else:
        separator = declared[1] if declared else find_separator(head, options)
    top = top_of(head, TOP_LINES + (options.header or 0))
    layout = find_layout(split(top, separator, final=True).rows, options.header, known)
    if separator == " " and layout.least < len(layout.names):
        raise InputError(
            f"the header has {len(layout.names)} words, but the rows have {layout.least} cells: put names "
            "that have spaces in quotes, or give --header 0"
        )

    def rows_of(lines: Lines) -> list[Row]:
        return [cells for _, cells in Body(layout).data(split(lines, separator, final=True).rows, [])]

    def preview() -> list[Row]:
        with suppress(InputError):  # It is met again, and told, when the rows are read.
            return rows_of(text.skim())
        return []

    def blocks(wanted: Wanted) -> Iterator[Block]:
        return _Parser(layout, separator, Body(layout, tell)).blocks(text.lines(), wanted)

    sample = rows_of(top_of(head, layout.start + sample_size(len(layout.names))))
    return Sheet(
        layout.names, sample, blocks, "line", separator, layout.notes, preview, transforms=layout.transforms
    )


class _Parser:
    def __init__(self, layout: Layout, separator: str, body: Body) -> None:
        self._layout, self._separator, self._body = layout, separator, body

    def blocks(self, runs: Iterable[Lines], wanted: Wanted) -> Iterator[Block]:
        held = Lines(1, b"")
        for lines, block in self._parse_ahead(self._from_start(runs), wanted):
            if block is not None and not held.data and self._is_of_this_table(lines):
                yield block
                continue
            for part in list(lines.in_parts(CAREFUL_PART)) or [lines]:
                joined = Lines(held.first, held.data + part.data) if held.data else part
                block, held = self._carefully(joined, wanted)
                yield block
        yield self._carefully(held, wanted, final=True)[0]

    def _is_of_this_table(self, lines: Lines) -> bool:
        """Whether clean lines are data. Their first shows that."""
        first = Lines(lines.first, lines.data[: lines.data.find(b"\n") + 1])
        return bool(self._body.data(split(first, self._separator, final=True).rows, []))

    def _carefully(self, lines: Lines, wanted: Wanted, final: bool = False) -> tuple[Block, Lines]:
        found = split(lines, self._separator, final)
        rows = self._body.data(found.rows, found.faults)
        return Block.of(rows, wanted, found.faults), found.unfinished

    def _parse_ahead(self, runs: Iterator[Lines], wanted: Wanted) -> Iterator[tuple[Lines, Block | None]]:
        """Each run of lines, with its block if it is long and clean."""
        seen = 0
        for lines in runs:
            seen += len(lines.data)
            if seen > ARROW_FROM and len(lines.data) > 4096 and self._separator.isascii():
                from shiftwatch.connectors.files.formats.arrow import CleanParser

                parser = CleanParser(wanted, self._separator, len(self._layout.names))
                yield from parser.read_ahead(chain([lines], runs))
                return
            yield lines, None

    def _from_start(self, runs: Iterable[Lines]) -> Iterator[Lines]:
        for lines in runs:
            if (above := self._layout.start - lines.first) <= 0:
                yield lines
            elif count_lines(lines.data) > above:
                yield Lines(self._layout.start, lines.data.split(b"\n", above)[-1])
