"""What the user can say about a file. Whatever is left unsaid is found from the file itself."""

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    columns: tuple[str, ...] = ()
    ignore: tuple[str, ...] = ()
    time: str | None = None
    sep: str | None = None
    decimal: str | None = None
    date_order: str | None = None
    encoding: str | None = None
    header: int | None = None
    sheet: str | None = None
    missing: tuple[str, ...] = ()
    strict: bool = False
    kinds: Any = None  # the monitor's option, which says what columns are categories
    applies_transforms: bool = True  # the codes of a FRED file
    others: tuple[str, ...] = ()  # the columns that a command takes for a part of their own

    @property
    def named_columns(self) -> tuple[str, ...]:
        return (*self.columns, *self.ignore, *(self.time or "").split(","), *self.others)


@dataclass(frozen=True, kw_only=True)
class Shaping:
    """How the rows of a whole table become those of a panel."""

    pivot: str | None = None
    every: str | None = None
    aggregate: Any = None
    timezone: str | None = None
