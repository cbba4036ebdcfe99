"""Decoded records as a sheet, whose columns grow as fields join."""

from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import suppress
from typing import Any

from shiftwatch.connectors.files.formats.sheet import (
    MAX_COLUMNS,
    Block,
    NoRows,
    Row,
    Sheet,
    Wanted,
    check_width,
    sample_size,
)
from shiftwatch.connectors.files.options import ReadOptions
from shiftwatch.connectors.records.decode import is_within, wrapping
from shiftwatch.connectors.records.lists import items_of, lists_by_position
from shiftwatch.connectors.records.names import fold
from shiftwatch.connectors.records.roles import as_number, is_terse, why_not_channel
from shiftwatch.data.panel import Name
from shiftwatch.stream.labels import categories_in

NESTED = frozenset({dict, list})
MAX_DEPTH = 32

TOO_DEEP = f"it is nested deeper than the limit of {MAX_DEPTH} levels"

# Runs of numbered values. A ValueError stands for one that could not be read.
Values = Iterator[list[tuple[int, Any]]]


def _flatten(value: Any, by_position: Collection[str]) -> dict[Name, Any]:
    """A row as named cells: {"a": {"b": 1}} has the cell a.b, and [4, 5] has the cells 0 and 1."""
    if type(value) is dict and NESTED.isdisjoint(map(type, value.values())):
        return value
    if isinstance(value, ValueError):
        raise value
    cells: dict[Name, Any] = {}
    _gather(value if type(value) in NESTED else [value], "", 1, by_position, cells)
    return cells


def _gather(
    nested: Any, prefix: str, depth: int, by_position: Collection[str], cells: dict[Name, Any]
) -> None:
    if depth > MAX_DEPTH:
        raise ValueError(TOO_DEEP)
    for name, item in nested.items() if type(nested) is dict else items_of(nested, prefix, by_position):
        if type(item) in NESTED:
            _gather(item, f"{prefix}{name}.", depth + 1, by_position, cells)
        else:
            cells[f"{prefix}{name}" if prefix else name] = item


def sheet_of(
    first: list[tuple[int, Any]],
    runs: Callable[[], Values],
    spread: Callable[[], list[tuple[int, Any]]],
    place: str,
    known: Sequence[Name],
    options: ReadOptions,
    tell: Callable[[str], None],
) -> Sheet:
    header = _header_of(first)
    by_position = {""} | lists_by_position((*known, *options.named_columns))  # a row that is a list too
    rows: list[dict[Name, Any]] = []
    faults: list[str] = []
    spelled: dict[str, Name] = {}
    are_objects = 2 * sum(isinstance(value, dict) for _, value in first) > len(first)
    for number, value in first[bool(header) :]:
        if are_objects and not isinstance(value, dict):
            continue
        try:
            rows.append(_flatten(value, by_position))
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
    fields = _Fields(list(spelled.values()), header, are_objects, by_position, tell, options.kinds)

    def blocks(wanted: Wanted) -> Iterator[Block]:
        for run in runs():
            yield from fields.blocks([item for item in run if not header or item[0] > first[0][0]], wanted)

    def preview() -> list[Row]:
        found: list[Row] = []
        for _, value in spread()[bool(header) :]:
            with suppress(ValueError):
                found.append(fields.cells(_flatten(value, by_position)))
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
        self,
        fields: list[Name],
        header: list[Name],
        may_grow: bool,
        by_position: Collection[str],
        tell: Callable[[str], None],
        kinds: Any,
    ) -> None:
        self._is_category = categories_in(kinds) or (lambda _: False)
        self.names = header or list(map(_tidy, fields))
        self._fields, self._may_grow, self._tell = fields, may_grow, tell
        self._by_position = by_position
        self._founders, self._known = len(fields), set(fields)
        self._spelled = {fold(name): name for name in fields}

    def cells(self, row: dict[Name, Any]) -> list[Any]:
        if not self._known.issuperset(row):
            row = {self._spelled.get(fold(name), name): cell for name, cell in row.items()}
        return list(map(row.get, self._fields))

    def blocks(self, run: list[tuple[int, Any]], wanted: Wanted) -> Iterator[Block]:
        """A row that brings a new field begins a block."""
        rows: list[tuple[int, Row]] = []
        faults: list[tuple[int, str]] = []
        for number, value in run:
            try:
                row = _flatten(value, self._by_position)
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
        labelled = [name for name in numbers if self._is_category(name) and row[name] is not None]
        new = [
            name
            for name, number in numbers.items()
            if (number is not None or name in labelled) and fold(name) not in self._spelled
        ]
        if not new or not isinstance(value, dict):
            return []
        wrappers, terse = wrapping(list(map(str, row))), is_terse(row)
        return [
            name
            for name in new
            if name in labelled
            or (
                not is_within(str(name), wrappers)
                and not why_not_channel(name, numbers[name], terse=terse and type(row[name]) is int)
            )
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
