"""What every format gives: column names, the first rows to judge them by, and then blocks of cells."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from shiftwatch.connectors.files.numbers import NumberStyle
from shiftwatch.connectors.files.times import TimeStyle
from shiftwatch.data.panel import Name
from shiftwatch.errors import InputError

MAX_COLUMNS = 10_000
BLOCK_CELLS = 100_000

Row = Sequence[Any]
Numbered = tuple[int, Row]
# The columns to read, by position. Text has no style.
Wanted = Mapping[int, NumberStyle | TimeStyle | None]


class NoRows(InputError):
    """There is no row of data, or none yet."""


@dataclass
class Block:
    """The wanted columns of some rows: lists of cells, or arrays where the format has read them already."""

    lines: Sequence[int]
    columns: dict[int, Any]
    faults: list[tuple[int, str]] = field(default_factory=list)

    @classmethod
    def of(cls, rows: Sequence[Numbered], wanted: Wanted, faults: Iterable[tuple[int, str]] = ()) -> "Block":
        columns = {at: [cells[at] for _, cells in rows] for at in wanted}
        return cls([line for line, _ in rows], columns, list(faults))


@dataclass
class Sheet:
    """`names` are positions where there is no header. `place` is what a line number counts."""

    names: list[Name]
    sample: list[Row]
    blocks: Callable[[Wanted], Iterator[Block]]
    place: str = "line"
    separator: str | None = None
    notes: list[str] = field(default_factory=list)


def sample_size(width: int) -> int:
    return max(30, min(1000, 12_000 // max(width, 1)))


def check_width(width: int) -> None:
    if width > MAX_COLUMNS:
        raise InputError(f"the table has {width:,} columns, and the limit is {MAX_COLUMNS:,}")
