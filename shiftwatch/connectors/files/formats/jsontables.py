"""The table in a JSON document."""

from collections.abc import Callable, Iterator
from itertools import islice
from typing import Any

from shiftwatch.connectors.files.formats.jsonsheet import MAX_DEPTH, TOO_DEEP
from shiftwatch.connectors.records.names import listed
from shiftwatch.data.panel import Name
from shiftwatch.errors import InputError

LEAST_ROWS = 10  # a shorter list is a field of one record


def find_table(document: Any, tell: Callable[[str], None] = lambda _: None) -> list[Any] | None:
    """The rows of a document: its longest list of rows, or its longest lists of cells side by side."""
    if not isinstance(document, dict):
        return None
    try:
        lists = dict(_leaves(document, _is_series))
        labels = _own_names(document)
    except ValueError as error:
        raise InputError(f"the JSON document cannot be read: {error}") from None
    longest = max(map(len, lists.values()), default=0)
    tables = [
        name for name, rows in lists.items() if isinstance(rows, list) and isinstance(rows[0], dict | list)
    ]
    lists = {name: cells for name, cells in lists.items() if len(cells) == longest}
    if not lists:
        return None
    for name, rows in lists.items():
        if name in tables:
            others = listed([other for other in tables if other != name])
            tell(f"The rows are taken from the list {name!r:.60}{others and ', and not from '}{others}.")
            names = document.get("columns")
            if isinstance(names, list) and all(isinstance(row, list) for row in rows):
                return [dict(zip(map(str, names), row, strict=False)) for row in rows]
            return rows
    if all(isinstance(cells, dict) for cells in lists.values()):
        index = next(iter(lists.values()))
        return [{"index": at} | {name: cells.get(at) for name, cells in lists.items()} for at in index]
    columns = {labels.get(name.rpartition(".")[0], name): cells for name, cells in lists.items()}
    columns = columns if len(columns) == len(lists) else lists
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def _is_series(value: Any) -> bool:
    """A list of rows or cells, or what pandas writes for a column: cells by their index."""
    if isinstance(value, dict):
        return len(value) >= LEAST_ROWS and all(key[:1].isdigit() for key in islice(value, LEAST_ROWS))
    return isinstance(value, list) and len(value) >= LEAST_ROWS


def _own_names(document: Any) -> dict[str, str]:
    """The names that objects give themselves: {"label": "Flow", "values": [...]}."""
    found = _leaves(document, lambda item: isinstance(item, str) or _is_series(item))
    split = ((path.rpartition("."), text) for path, text in found if isinstance(text, str))
    return {parent: text for (parent, _, field), text in split if parent and field in ("label", "name")}


def _leaves(
    value: Any, is_leaf: Callable[[Any], bool], path: tuple[Name, ...] = ()
) -> Iterator[tuple[str, Any]]:
    if is_leaf(value):
        yield ".".join(map(str, path or (0,))), value
    elif len(path) >= MAX_DEPTH:
        raise ValueError(TOO_DEEP)
    elif isinstance(value, dict | list):
        for name, item in value.items() if isinstance(value, dict) else enumerate(value):
            yield from _leaves(item, is_leaf, (*path, name))
