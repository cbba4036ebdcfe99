"""CSV and its kin: cells between commas, semicolons, tabs, bars or spaces."""

import csv
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import chain

from shiftwatch.connectors.files.layout import JUDGED, Layout, find_layout, is_blank, is_comment, kind_of
from shiftwatch.connectors.files.options import ReadOptions
from shiftwatch.connectors.files.sheet import Block, Numbered, Row, Sheet, Wanted, sample_size
from shiftwatch.connectors.files.text import Lines, count_lines, top_of
from shiftwatch.connectors.records.names import fold
from shiftwatch.data.panel import Name
from shiftwatch.errors import InputError

ONE_COLUMN = "\x1f"
NAMED = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}
SEP_LINE = re.compile(r'"?sep=(.)"?[,;\t ]*\n', re.IGNORECASE)
DATE_THEN_CLOCK = re.compile(r"(\d[-/.]\d\d?[-/.]\d{1,4}) (?=\d\d?:\d\d)")
MAX_CELL_LINES = 50
# Below this many bytes, loading Arrow takes longer than it saves.
ARROW_FROM = 200_000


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
    texts = [text for text in top_of(head, 300).texts() if text.strip()]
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
    head: str, lines: Callable[[], Iterable[Lines]], options: ReadOptions, known: Sequence[Name]
) -> Sheet:
    """`head` is the whole lines seen so far; `lines` gives all of them from the start."""
    declared = SEP_LINE.match(head)
    if declared:
        head = head[declared.end() - 1 :]
    if options.sep is not None:
        separator = NAMED.get(options.sep.lower(), options.sep)
        if len(separator) != 1 or separator in '"\r\n':
            raise InputError(f"--sep must be one character, 'tab' or 'space', not {options.sep!r}")
    else:
        separator = declared[1] if declared else find_separator(head, options)
    layout = find_layout(split(top_of(head, 300), separator, final=True).rows, options.header, known)
    if separator == " " and layout.least < len(layout.names):
        raise InputError(
            f"the header has {len(layout.names)} words, but the rows have {layout.least} cells: put names "
            "that have spaces in quotes, or give --header 0"
        )
    body = _Body(layout, separator)
    top = top_of(head, layout.start + sample_size(len(layout.names)))
    sample = [cells for _, cells in body.data(split(top, separator, final=True).rows, [])]
    return Sheet(
        layout.names, sample, lambda wanted: body.blocks(lines(), wanted), "line", separator, layout.notes
    )


class _Body:
    def __init__(self, layout: Layout, separator: str) -> None:
        self._layout, self._separator = layout, separator
        self._header = [fold(name) for name in layout.names if isinstance(name, str)]
        self._names = {name for name in self._header if kind_of(name) == "text"}

    def blocks(self, runs: Iterable[Lines], wanted: Wanted) -> Iterator[Block]:
        held = Lines(1, b"")
        for lines, block in self._parse_ahead(self._from_start(runs), wanted):
            if block is None or held.data:
                block, held = self._carefully(
                    Lines(held.first, held.data + lines.data) if held.data else lines, wanted
                )
            yield block
        yield self._carefully(held, wanted, final=True)[0]

    def _carefully(self, lines: Lines, wanted: Wanted, final: bool = False) -> tuple[Block, Lines]:
        found = split(lines, self._separator, final)
        rows = self.data(found.rows, found.faults)
        return Block.of(rows, wanted, found.faults), found.unfinished

    def _parse_ahead(self, runs: Iterator[Lines], wanted: Wanted) -> Iterator[tuple[Lines, Block | None]]:
        """Each run of lines, with its block if it is long and clean."""
        seen = 0
        for lines in runs:
            seen += len(lines.data)
            if seen > ARROW_FROM and len(lines.data) > 4096 and self._separator.isascii():
                from shiftwatch.connectors.files.arrow import CleanParser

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

    def data(self, rows: list[Numbered], faults: list[tuple[int, str]]) -> list[Numbered]:
        """The rows of data, at the table's width. Those that do not fit are added to `faults`."""
        kept = []
        for line, cells in rows:
            if line < self._layout.start or is_blank(cells) or is_comment(cells):
                continue
            has_name = (
                cells[0].strip().casefold() in self._names or cells[-1].strip().casefold() in self._names
            )
            if has_name and self._is_header_again(line, cells):
                continue
            try:
                kept.append((line, self._layout.fit(cells)))
            except ValueError as error:
                faults.append((line, str(error)))
        return kept

    def _is_header_again(self, line: int, cells: Row) -> bool:
        """Files joined end to end repeat their header. Another header would shift the columns."""
        names = [fold(cell) for cell in cells if cell.strip()]
        if names != self._header and len(names) > 1 and all(kind_of(name) == "text" for name in names):
            raise InputError(f"line {line:,} starts a table with other columns: read it as a file of its own")
        return names == self._header
