"""The first rows of a sheet, by column: what each holds, and how it writes its numbers."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from difflib import get_close_matches
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from shiftwatch.connectors.files.cells.kinds import kind_of
from shiftwatch.connectors.files.cells.numbers import NumberStyle, examine
from shiftwatch.connectors.files.formats.sheet import Row
from shiftwatch.connectors.records.names import fold, listed
from shiftwatch.connectors.records.roles import STAND_INS, is_missing, is_terse, is_word
from shiftwatch.data.panel import Name
from shiftwatch.errors import InputError

FLUX_COLUMNS = ("_field", "_measurement", "_time", "_value")


class Sample:
    """`groups` lists the rows of each series, and `decimal` is the mark of most columns that show one."""

    def __init__(self, names: Sequence[Name], rows: Sequence[Row], decimal: str | None) -> None:
        self.names = names
        self.cells = list(zip(*rows, strict=True))
        self.evidence = [examine(cells) for cells in self.cells]
        self.kinds = [kind_of_column(cells) for cells in self.cells]
        self.groups: list[list[int]] = [list(range(len(rows)))]
        votes = Counter(found.decimal for found in self.evidence if found.decimal)
        self.decimal = votes.most_common(1)[0][0] if votes else decimal
        self.places: dict[str, list[int]] = defaultdict(list)
        for at, name in enumerate(names):
            self.places[fold(name)].append(at)

    def find(self, name: Name, asker: str) -> int:
        places = self.places.get(fold(name), [])
        exact = [at for at in places if self.names[at] == name]
        if len(places) == 1 or exact:
            return (exact or places)[0]
        if places:
            raise InputError(f"several columns are called {name!r} but for case: spell it exactly in {asker}")
        texts = [str(other) for other in self.names]
        if close := get_close_matches(str(name), texts, 1):
            raise InputError(f"there is no column {name!r} (from {asker}); did you mean {close[0]!r}?")
        raise InputError(f"there is no column {name!r} (from {asker}); the columns are {listed(texts)}")

    def find_all(self, given: str | None, asker: str) -> list[int]:
        """The columns that a list such as `Date,Time` names. A name may itself hold a comma."""
        if given is None or fold(given) == "none":
            return []
        return [
            self.find(name, asker) for name in ([given] if fold(given) in self.places else given.split(","))
        ]

    def group_by(self, columns: Sequence[int]) -> None:
        if columns:
            self.groups = groups_of([self.cells[at] for at in columns])

    def first(self, at: int) -> Any:
        return next((cell for cell in self.cells[at] if not is_missing(cell)), "")

    @cached_property
    def is_terse(self) -> bool:
        return is_terse({name: cells[0] for name, cells in zip(self.names, self.cells, strict=False)})

    @property
    def is_flux(self) -> bool:
        """Whether it is InfluxDB's answer to a query, where `table` numbers the series."""
        return "table" in self.places and not self.places.keys().isdisjoint(FLUX_COLUMNS)

    def is_idle_share(self, at: int) -> bool:
        """Beside `us` and `sy`, as vmstat and iostat print them, `id` is no identifier."""
        return fold(self.names[at]) == "id" and "us" in self.places and "sy" in self.places

    def style(self, at: int) -> NumberStyle:
        """As far as the cells show it."""
        found = self.evidence[at]
        return NumberStyle(found.decimal or self.decimal or ".", found.unit, found.multiples)

    def values(self, at: int) -> NDArray[np.float64]:
        values = self.style(at).read_all(self.cells[at])[0]
        return np.where(np.isinf(values), np.nan, values)

    def steps(self, values: NDArray[np.float64]) -> NDArray[np.float64]:
        with np.errstate(all="ignore"):
            steps = np.concatenate([np.diff(values[rows]) for rows in self.groups])
        return steps[np.isfinite(steps)]


def as_text(cell: Any) -> str:
    if isinstance(cell, float) and cell.is_integer():
        cell = int(cell)
    return "" if cell is None else str(cell).strip()


def groups_of(columns: Sequence[Sequence[Any]]) -> list[list[int]]:
    groups = defaultdict(list)
    for row, cells in enumerate(zip(*columns, strict=True)):
        groups[tuple(map(as_text, cells))].append(row)
    return list(groups.values())


def kind_of_column(cells: Sequence[Any]) -> str:
    filled = [cell for cell in cells if not is_missing(cell)]
    kinds = Counter(map(kind_of, filled[:: len(filled) // 60 + 1]))
    kind = max(("time", "number", "text"), key=lambda kind: kinds[kind]) if kinds else "missing"
    if kind != "text":
        return kind
    # A river may be Ice for most of the first rows.
    distinct = set(filled)
    texts = {fold(cell) for cell in distinct if is_word(cell)}
    if len(texts) == len(distinct):
        return "missing" if texts <= STAND_INS else "text"
    are_readings = len(texts) <= 3 and len(distinct) - len(texts) >= 10
    return (
        "number"
        if are_readings and all(kind_of(c) == "number" for c in distinct if not is_word(c))
        else "text"
    )
