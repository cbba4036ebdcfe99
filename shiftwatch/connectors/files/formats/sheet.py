"""What every format gives: column names, the first rows to judge them by, and then blocks of cells."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date, time, timedelta
from typing import Any

import numpy as np
from numpy.typing import NDArray

from shiftwatch.connectors.files.cells.numbers import NumberStyle
from shiftwatch.connectors.files.cells.times import NUMERIC_DATE, TimeStyle
from shiftwatch.data.panel import Name
from shiftwatch.errors import InputError

MAX_COLUMNS = 10_000
BLOCK_CELLS = 100_000
PREVIEW_RUN = 30  # rows that follow one another in a preview, so that it shows their steps
# The lines of each of several files are numbered from a multiple of this.
FILE_STEP = 1 << 40

Row = Sequence[Any]
Numbered = tuple[int, Row]
# The columns to read, by position. Text has no style.
Wanted = Mapping[int, NumberStyle | TimeStyle | None]


class NoRows(InputError):
    """There is no row of data, or none yet."""


@dataclass
class Block:
    """The wanted columns of some rows: lists of cells, or arrays where the format has read them already."""

    lines: Sequence[int] | NDArray[np.int64]
    columns: dict[int, Any]
    faults: list[tuple[int, str]] = field(default_factory=list)
    offset: int = 0  # from UTC, in seconds, of times that were read already

    @classmethod
    def of(cls, rows: Sequence[Numbered], wanted: Wanted, faults: Iterable[tuple[int, str]] = ()) -> "Block":
        columns = {at: [cells[at] for _, cells in rows] for at in wanted}
        return cls([line for line, _ in rows], columns, list(faults))

    @property
    def line_numbers(self) -> NDArray[np.int64]:
        lines = self.lines
        return np.arange(lines.start, lines.stop) if isinstance(lines, range) else np.array(lines, np.int64)


@dataclass
class Sheet:
    """`names` are positions where there is no header. `place` is what a line number counts.

    `names` may grow while blocks are read, and those then hold the new columns too. `preview` gives rows from
    all through the input, where it can be read twice. `key` is the column that the format has as its key.
    With several `files`, the last column names each row's. `transforms` are FRED-MD's codes, by column.
    """

    names: list[Name]
    sample: list[Row]
    blocks: Callable[[Wanted], Iterator[Block]]
    place: str = "line"
    separator: str | None = None
    notes: list[str] = field(default_factory=list)
    preview: Callable[[], list[Row]] = list
    text: Callable[[], Iterable[bytes]] = list
    key: str | None = None
    files: Sequence[str] = ()
    transforms: Mapping[Name, int] = field(default_factory=dict)

    def where(self, line: int) -> str:
        file, line = divmod(int(line), FILE_STEP)
        return f"{self.place} {line:,}" + (f" of {self.files[file]}" if self.files else "")

    def dates(self) -> Iterator[str]:
        """Every date like 01/02/2024 in the text, for when its first rows do not show which is the day."""
        for chunk in self.text():
            whole = chunk.decode().partition("\n")[2].rpartition("\n")[0]
            yield from dict.fromkeys(NUMERIC_DATE.findall(whole))


def plain_cell(cell: Any) -> Any:
    """A value of a typed format as text or a number."""
    if isinstance(cell, date | time):
        return cell.isoformat()
    if isinstance(cell, timedelta):
        return cell.total_seconds()
    return repr(cell) if isinstance(cell, list | dict | bytes) else cell


def sample_size(width: int) -> int:
    return max(30, min(1000, 12_000 // max(width, 1)))


def check_width(width: int) -> None:
    if width > MAX_COLUMNS:
        raise InputError(f"the table has {width:,} columns, and the limit is {MAX_COLUMNS:,}")
