"""JSON Lines, a JSON array of rows, or a JSON document that holds a table or some series."""

import json
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import chain, islice
from typing import Any

import orjson

from shiftwatch.connectors.files.monitoring import SERIES, rows_of_series, series_in
from shiftwatch.connectors.files.sheet import (
    MAX_COLUMNS,
    Block,
    NoRows,
    Row,
    Sheet,
    Wanted,
    check_width,
    sample_size,
)
from shiftwatch.connectors.files.text import Lines, Text, top_of
from shiftwatch.connectors.records.decode import batch_in, is_within, wrapping
from shiftwatch.connectors.records.names import fold, names_a_time
from shiftwatch.connectors.records.roles import as_number, is_terse, why_not_channel
from shiftwatch.data.panel import Name
from shiftwatch.errors import InputError

MAX_DEPTH = 32
PREVIEW_RECORDS = 200_000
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
    values = [load(text) for text in texts if text.lstrip().startswith(("{", "["))]
    whole = [value for value in values if not isinstance(value, ValueError)]
    if len(texts) == 1:
        return (
            bool(whole)
            and isinstance(whole[0], dict)
            and _find_table(whole[0]) is None
            and not _has_series(whole)
        )
    return len(whole) >= min(2, len(texts)) > 0 or (len(whole) == 1 and texts[0].rstrip().endswith("}"))


def open_lines(
    text: Text, read: Callable[[str], Any], known: Sequence[Name], tell: Callable[[str], None]
) -> Sheet:
    """A record on each line. `read` gives its value, or a ValueError."""

    def values(lines: Lines) -> list[tuple[int, Any]]:
        texts = enumerate(lines.texts(), lines.first)
        return _unbatched(
            (n, read(one)) for n, one in texts if one.strip() and not one.startswith(("```", "#", "//"))
        )

    first = values(top_of(text.head, 1000))
    return _sheet(first, lambda: map(values, text.lines()), lambda: values(text.skim()), "line", known, tell)


def open_json(text: Text, known: Sequence[Name], tell: Callable[[str], None]) -> Sheet:
    runs = _stream_values(map(bytes.decode, text.chunks))
    first: list[tuple[int, Any]] = []
    for run in runs:
        first += run
        if len(first) >= 1000 or (not run and len(first) > 20):
            break
    values, key = [value for _, value in first], None
    if _has_series(values):
        values += [value for run in runs for _, value in run]
        first, key = list(enumerate(rows_of_series(series_in(values)), 1)), SERIES
    elif len(first) == 1 and (table := _find_table(values[0], tell)) is not None:
        first = list(enumerate(table, 1))

    def spread() -> list[tuple[int, Any]]:
        more: list[tuple[int, Any]] = []
        if len(first) == len(values) >= 1000:
            with suppress(InputError):
                more += islice(
                    chain.from_iterable(_stream_values(map(bytes.decode, text.again()))), PREVIEW_RECORDS
                )
        rows = _unbatched(more or first)
        return [row for n, row in enumerate(rows) if n < 5000 or n % max(300, len(rows) // 200) < 30]

    sheet = _sheet(
        _unbatched(first), lambda: map(_unbatched, chain([first], runs)), spread, "record", known, tell
    )
    return replace(sheet, key=key)


def _has_series(values: list[Any]) -> bool:
    """Whether they are, or hold, several series. Records with times of their own are rows."""
    if (
        not values
        or not isinstance(values[0], dict)
        or (any(map(names_a_time, values[0])) and len(values) > 1)
    ):
        return False
    return len(series_in(values[:50])) > 1


def _unbatched(values: Iterable[tuple[int, Any]]) -> list[tuple[int, Any]]:
    found = list(values)
    if all(type(value) is dict and "metrics" not in value for _, value in found):
        return found
    return [(n, row) for n, value in found for row in batch_in(value) or [value]]


def load(text: str) -> Any:
    with suppress(orjson.JSONDecodeError):
        return orjson.loads(text)
    try:
        return json.loads(text)  # It also reads the NaN and Infinity that Python writes.
    except RecursionError:
        return ValueError(TOO_DEEP)
    except ValueError as error:
        return ValueError(f"it is not JSON ({getattr(error, 'msg', error)})")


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
    spread: Callable[[], list[tuple[int, Any]]],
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
    fields = _Fields(list(spelled.values()), header, are_objects, tell)

    def blocks(wanted: Wanted) -> Iterator[Block]:
        for run in runs():
            yield from fields.blocks([item for item in run if not header or item[0] > first[0][0]], wanted)

    def preview() -> list[Row]:
        found: list[Row] = []
        for _, value in spread()[bool(header) :]:
            with suppress(ValueError):
                found.append(fields.cells(_flatten(value)))
        return found

    return Sheet(fields.names, [fields.cells(row) for row in rows], blocks, place, preview=preview)


def _header_of(first: list[tuple[int, Any]]) -> list[Name]:
    """The names, where rows are lists and the first one is all text."""
    if len(first) > 1 and all(isinstance(value, list) for _, value in first[:2]):
        names, row = first[0][1], first[1][1]
        is_text = [all(isinstance(cell, str) for cell in cells) for cells in (names, row)]
        if is_text == [True, False] and len(set(names)) == len(row):
            return names
    return []


class _Fields:
    """The columns of the records so far. In objects, a new field joins with its first reading."""

    def __init__(
        self, fields: list[Name], header: list[Name], may_grow: bool, tell: Callable[[str], None]
    ) -> None:
        self.names = header or list(map(_tidy, fields))
        self._fields, self._may_grow, self._tell = fields, may_grow, tell
        self._founders, self._known = len(fields), set(fields)
        self._spelled = {fold(name): name for name in fields}

    def cells(self, row: dict[Name, Any]) -> list[Any]:
        if not self._known.issuperset(row):
            row = {self._spelled.get(fold(name), name): cell for name, cell in row.items()}
        return [row.get(name) for name in self._fields]

    def blocks(self, run: list[tuple[int, Any]], wanted: Wanted) -> Iterator[Block]:
        """A row that brings a new field begins a block."""
        rows: list[tuple[int, Row]] = []
        faults: list[tuple[int, str]] = []
        for number, value in run:
            try:
                row = _flatten(value)
                if self._may_grow and not self._known.issuperset(row) and (new := self._joiners(value, row)):
                    yield self._block(rows, wanted, faults)
                    rows, faults = [], []
                    self._add(new)
                self._check(value, row)
                rows.append((number, self.cells(row)))
            except ValueError as error:
                faults.append((number, str(error)))
        yield self._block(rows, wanted, faults)

    def _block(self, rows: list[tuple[int, Row]], wanted: Wanted, faults: list[tuple[int, str]]) -> Block:
        return Block.of(rows, {**wanted, **dict.fromkeys(range(self._founders, len(self._fields)))}, faults)

    def _check(self, value: Any, row: dict[Name, Any]) -> None:
        if isinstance(value, list) and len(row) != len(self.names):
            raise ValueError(f"it has {len(row):,} of {len(self.names):,} cells")
        if self._known.isdisjoint(row) and not any(fold(name) in self._spelled for name in row):
            raise ValueError("it has none of the fields of the other rows")

    def _joiners(self, value: Any, row: dict[Name, Any]) -> list[Name]:
        numbers = {name: as_number(cell) for name, cell in row.items() if name not in self._known}
        new = [
            name for name, number in numbers.items() if number is not None and fold(name) not in self._spelled
        ]
        if not new or not isinstance(value, dict):
            return []
        wrappers, terse = wrapping(list(map(str, row))), is_terse(row)
        return [
            name
            for name in new
            if not is_within(str(name), wrappers)
            and not why_not_channel(name, numbers[name], terse=terse and type(row[name]) is int)
        ]

    def _add(self, new: list[Name]) -> None:
        for name in new[: MAX_COLUMNS - len(self._fields)]:
            if self._spelled.setdefault(fold(name), name) == name:
                self._fields.append(name)
                self.names.append(_tidy(name))
                self._known.add(name)
        if len(self._fields) == MAX_COLUMNS:
            self._may_grow = False
            self._tell(
                f"The records have reached the limit of {MAX_COLUMNS:,} fields, so new ones are left out."
            )


def _tidy(name: Name) -> Name:
    return " ".join(name.split()) if isinstance(name, str) else name
