"""JSON Lines, a JSON array of rows, or a JSON document that holds a table."""

import json
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import chain, islice
from typing import Any

import orjson

from shiftwatch.connectors.files.sheet import Block, NoRows, Sheet, Wanted, check_width, sample_size
from shiftwatch.connectors.files.text import Lines, top_of
from shiftwatch.connectors.records.names import fold
from shiftwatch.data.panel import Name
from shiftwatch.errors import InputError

MAX_DEPTH = 32
MAX_DOCUMENT = 32_000_000
TOO_DEEP = f"it is nested deeper than the limit of {MAX_DEPTH} levels"

STARTS = re.compile(r'\s*(?:(?:```|//|#).*\n\s*)*(?=\{\s*["}]|\[\s*(?:[\[\]{"]|null|-?[\d.]+\s*[,\]eE]))')
BETWEEN = re.compile(r"(?:[\s,]+|```.*\n|//.*\n)*")

# Runs of numbered values. A ValueError stands for one that could not be read.
Values = Iterator[list[tuple[int, Any]]]


def is_json(head: str) -> bool:
    return STARTS.match(head) is not None or is_json_lines(head)


def is_json_lines(head: str) -> bool:
    texts = [text for text in head.split("\n", 20)[:20] if text.strip()]
    values = [_load(text) for text in texts if text.lstrip().startswith(("{", "["))]
    whole = [value for value in values if not isinstance(value, ValueError)]
    if len(texts) == 1:
        return bool(whole) and isinstance(whole[0], dict) and _find_table(whole[0]) is None
    return len(whole) >= min(2, len(texts)) > 0 or (len(whole) == 1 and texts[0].rstrip().endswith("}"))


def open_json_lines(
    head: str, lines: Callable[[], Iterable[Lines]], known: Sequence[Name], tell: Callable[[str], None]
) -> Sheet:
    return _sheet(
        next(_line_values([top_of(head, 1000)])), lambda: _line_values(lines()), "line", known, tell
    )


def open_json(pieces: Iterable[str], known: Sequence[Name], tell: Callable[[str], None]) -> Sheet:
    runs = _stream_values(iter(pieces))
    first: list[tuple[int, Any]] = []
    for run in runs:
        first += run
        if len(first) >= 1000 or (not run and len(first) > 20):
            break
    if len(first) == 1 and (table := _find_table(first[0][1], tell)) is not None:
        first = list(enumerate(table, 1))
    return _sheet(first, lambda: chain([first], runs), "record", known, tell)


def _load(text: str) -> Any:
    with suppress(orjson.JSONDecodeError):
        return orjson.loads(text)
    try:
        return json.loads(text)  # It also reads the NaN and Infinity that Python writes.
    except RecursionError:
        return ValueError(TOO_DEEP)
    except ValueError as error:
        return ValueError(f"it is not JSON ({getattr(error, 'msg', error)})")


def _line_values(runs: Iterable[Lines]) -> Values:
    for lines in runs:
        texts = enumerate(lines.texts(), lines.first)
        yield [
            (n, _load(text)) for n, text in texts if text.strip() and not text.startswith(("```", "#", "//"))
        ]


def _stream_values(pieces: Iterator[str]) -> Values:
    """The items of a top-level array, or top-level values one after another, as their text arrives."""
    decoder, text, count, problem = json.JSONDecoder(), "", 0, "it is cut off"
    is_open = None
    for piece in chain(pieces, [None]):
        text, at, run = text + (piece or ""), 0, []
        if is_open is None and (start := STARTS.match(text)):
            is_open = text[start.end()] == "["
            at = start.end() + is_open
        while piece != "" and (at := BETWEEN.match(text, at).end()) < len(text):  # type: ignore[union-attr]
            if is_open and text[at] == "]":
                is_open, at = False, at + 1
                continue
            try:
                value, end = decoder.raw_decode(text, at)
            except RecursionError:
                raise InputError(f"record {count + 1:,}: {TOO_DEEP}") from None
            except ValueError as error:
                problem = str(getattr(error, "msg", error))
                break
            if piece is not None and not text[end : end + 3].strip("eE.+-") and text[end - 1].isdigit():
                break  # The number may go on in the next piece.
            count, at = count + 1, end
            run.append((count, value))
        text = text[at:]
        yield run
        if len(text) > MAX_DOCUMENT:
            raise InputError(f"record {count + 1:,} is not JSON, or is over {MAX_DOCUMENT:,} characters long")
    if text.count("\n") > 200 or text.count("{") > 20 or (text.strip() and not count):
        raise InputError(f"the JSON is broken in record {count + 1:,} ({problem}), near {text[:40]!r}")
    if text.strip() or is_open:
        yield [(count + 1, ValueError("the JSON is cut off or broken from here to its end"))]


def _flatten(value: Any) -> dict[Name, Any]:
    """A row as named cells: {"a": {"b": 1}} has the cell a.b, and [4, 5] has the cells 0 and 1."""
    if isinstance(value, ValueError):
        raise value
    if isinstance(value, dict) and {dict, list}.isdisjoint(map(type, value.values())):
        return value
    return dict(_leaves(value, (), lambda item: not isinstance(item, dict | list)))


def _leaves(value: Any, path: tuple[Name, ...], is_leaf: Callable[[Any], bool]) -> Iterator[tuple[Name, Any]]:
    if is_leaf(value):
        yield (".".join(map(str, path)) if len(path) > 1 else path[0] if path else 0), value
    elif len(path) >= MAX_DEPTH:
        raise ValueError(TOO_DEEP)
    elif isinstance(value, dict | list):
        for name, item in value.items() if isinstance(value, dict) else enumerate(value):
            yield from _leaves(item, (*path, name), is_leaf)


def _find_table(document: Any, tell: Callable[[str], None] = lambda _: None) -> list[Any] | None:
    """The rows of a document: its longest list of rows, or its longest lists of cells side by side."""
    if not isinstance(document, dict):
        return None
    try:
        lists = dict(_leaves(document, (), _is_series))
        labels = _flatten_labels(document)
    except ValueError as error:
        raise InputError(f"the JSON document cannot be read: {error}") from None
    longest = max(map(len, lists.values()), default=0)
    lists = {name: cells for name, cells in lists.items() if len(cells) == longest}
    if not lists:
        return None
    for name, rows in lists.items():
        if isinstance(rows, list) and isinstance(rows[0], dict | list):
            tell(f"The rows are taken from the list {name!r:.60}.")
            names = document.get("columns")
            if isinstance(names, list) and all(isinstance(row, list) for row in rows):
                return [dict(zip(map(str, names), row, strict=False)) for row in rows]
            return rows
    if all(isinstance(cells, dict) for cells in lists.values()):
        index = next(iter(lists.values()))
        return [{"index": at} | {name: cells.get(at) for name, cells in lists.items()} for at in index]
    columns = {labels.get(str(name).rpartition(".")[0], name): cells for name, cells in lists.items()}
    columns = columns if len(columns) == len(lists) else lists
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def _is_series(value: Any) -> bool:
    """A list of ten or more rows or cells, or what pandas writes for a column: cells by their index."""
    if isinstance(value, dict):
        return len(value) >= 10 and all(key[:1].isdigit() for key in islice(value, 10))
    return isinstance(value, list) and len(value) >= 10


def _flatten_labels(document: Any) -> dict[str, str]:
    """The names that objects give themselves: {"label": "Flow", "values": [...]}."""
    found = _leaves(document, (), lambda item: isinstance(item, str) or _is_series(item))
    split = ((str(path).rpartition("."), text) for path, text in found if isinstance(text, str))
    return {parent: text for (parent, _, field), text in split if parent and field in ("label", "name")}


def _sheet(
    first: list[tuple[int, Any]],
    runs: Callable[[], Values],
    place: str,
    known: Sequence[Name],
    tell: Callable[[str], None],
) -> Sheet:
    header = _header_of(first)
    rows: list[dict[Name, Any]] = []
    faults: list[str] = []
    spelled: dict[str, Name] = {}
    are_objects = 2 * sum(isinstance(value, dict) for _, value in first) > len(first)
    for number, value in first[bool(header) :]:
        if are_objects and not isinstance(value, dict):
            continue
        try:
            rows.append(_flatten(value))
        except ValueError as error:
            faults.append(f"{place} {number:,}: {error}")
            continue
        for name in rows[-1]:
            spelled.setdefault(fold(name), name)
        check_width(len(spelled))
        if len(rows) >= sample_size(len(spelled)):
            break
    if not spelled:
        raise NoRows(faults[0] if faults else "there are no rows of data")
    if are_objects and not spelled.keys().isdisjoint(map(fold, known)):
        # A field of the earlier rows may be absent from these few.
        spelled = {fold(name): name for name in known} | spelled
    fields = _Fields(list(spelled.values()), place, tell)

    def blocks(wanted: Wanted) -> Iterator[Block]:
        for run in runs():
            yield fields.block([item for item in run if not header or item[0] > first[0][0]], wanted)

    names = header or [" ".join(name.split()) if isinstance(name, str) else name for name in fields.names]
    return Sheet(names, [fields.cells(row) for row in rows], blocks, place)


def _header_of(first: list[tuple[int, Any]]) -> list[Name]:
    """The names, where rows are lists and the first one is all text."""
    if len(first) > 1 and all(isinstance(value, list) for _, value in first[:2]):
        names, row = first[0][1], first[1][1]
        is_text = [all(isinstance(cell, str) for cell in cells) for cells in (names, row)]
        if is_text == [True, False] and len(set(names)) == len(row):
            return names
    return []


class _Fields:
    def __init__(self, names: list[Name], place: str, tell: Callable[[str], None]) -> None:
        self.names, self._place, self._tell = names, place, tell
        self._known = set(names)
        self._spelled = {fold(name): name for name in names}
        self._told: set[Name] = set()

    def cells(self, row: dict[Name, Any]) -> list[Any]:
        if not self._known.issuperset(row):
            row = {self._spelled.get(fold(name), name): cell for name, cell in row.items()}
        return [row.get(name) for name in self.names]

    def block(self, run: list[tuple[int, Any]], wanted: Wanted) -> Block:
        rows, faults = [], []
        for number, value in run:
            try:
                row = _flatten(value)
                if not self._known.issuperset(row):
                    self._mention_new(number, row)
                self._check(value, row)
                rows.append((number, self.cells(row)))
            except ValueError as error:
                faults.append((number, str(error)))
        return Block.of(rows, wanted, faults)

    def _check(self, value: Any, row: dict[Name, Any]) -> None:
        if isinstance(value, list) and len(row) != len(self.names):
            raise ValueError(f"it has {len(row):,} of {len(self.names):,} cells")
        if self._known.isdisjoint(row) and not any(fold(name) in self._spelled for name in row):
            raise ValueError("it has none of the fields of the other rows")

    def _mention_new(self, number: int, row: dict[Name, Any]) -> None:
        for name in row.keys() - self._known - self._told:
            if len(self._told) < 10 and fold(name) not in self._spelled:
                self._told.add(name)
                self._tell(
                    f"The field {name!r:.60} first appears at {self._place} {number:,}, and is left out."
                )
