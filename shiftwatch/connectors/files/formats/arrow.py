"""Arrow's parser, for long runs of clean text; and Arrow's arrays as numpy ones."""

from collections import deque
from collections.abc import Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray
from pyarrow import csv

from shiftwatch.connectors.files.cells.numbers import NumberStyle
from shiftwatch.connectors.files.cells.times import OFFSET, TimeStyle, offset_of
from shiftwatch.connectors.files.formats.sheet import Block, Wanted
from shiftwatch.connectors.files.formats.text import Lines, count_lines
from shiftwatch.errors import InputError

THREADS = 2
PART = 32_768
NULLS = ["", "NA", "N/A", "n/a", "#N/A", "NaN", "nan", "null", "NULL", "None"]

Parsed = tuple[Lines, Block | None]


class CleanParser:
    """Reads lines only if every one is a full, plain row. The rest is left to the careful parser."""

    def __init__(self, wanted: Wanted, separator: str, width: int) -> None:
        styles = {at: getattr(style, "numbers", None) or style for at, style in wanted.items()}
        has_commas = any(getattr(style, "decimal", None) == "," for style in styles.values())
        decimal = "," if has_commas else "."
        self._wanted = list(wanted)
        self._has_offsets = any(getattr(style, "has_offsets", False) for style in wanted.values())
        self._quoted, self._unquoted = (
            csv.ParseOptions(delimiter=separator, quote_char=quote, ignore_empty_lines=False)
            for quote in ('"', False)
        )
        self._options = {
            "read_options": csv.ReadOptions(
                column_names=[str(at) for at in range(width)], use_threads=False, block_size=1 << 24
            ),
            "convert_options": csv.ConvertOptions(
                column_types={str(at): _type_of(style, decimal) for at, style in styles.items()},
                include_columns=[str(at) for at in wanted],
                null_values=NULLS,
                decimal_point=decimal,
                check_utf8=False,
            ),
        }

    def read_ahead(self, runs: Iterable[Lines]) -> Iterator[Parsed]:
        """Parse the next runs on other threads while this one is used. A pause hands over all that wait."""
        waiting: deque[Future[list[Parsed]]] = deque()

        def hand_over(keep: int) -> Iterator[Parsed]:
            while len(waiting) > keep:
                yield from waiting.popleft().result()

        with ThreadPoolExecutor(THREADS) as pool:
            try:
                for lines in runs:
                    waiting.append(pool.submit(self._read_parts, lines))
                    yield from hand_over(THREADS if lines.data else 0)
            except InputError:
                yield from hand_over(0)
                raise
            yield from hand_over(0)

    def _read_parts(self, lines: Lines) -> list[Parsed]:
        """Careful parsing takes much time and memory, so it is left only the parts that need it."""
        if (block := self._read(lines)) is not None or len(lines.data) <= PART:
            return [(lines, block)]
        return [(part, self._read(part)) for part in lines.in_parts(PART)]

    def _read(self, lines: Lines) -> Block | None:
        data = lines.data
        has_quotes = b'"' in data
        # An odd count may be a quoted cell that goes on in the next run of lines.
        if (has_quotes and data.count(b'"') % 2) or (b"#" in data and b"\n#" in b"\n" + data):
            return None
        try:
            quoting = self._quoted if has_quotes else self._unquoted
            table = csv.read_csv(pa.py_buffer(data), parse_options=quoting, **self._options)
        except pa.ArrowInvalid:
            return None
        if has_quotes and table.num_rows != count_lines(data):
            return None
        offset = _only_offset(data, table.num_rows) if self._has_offsets else 0
        if offset is None:
            return None
        columns = {at: cells_of(column) for at, column in zip(self._wanted, table.columns, strict=True)}
        typed = [cells for cells in columns.values() if isinstance(cells, np.ndarray)]
        blank = np.ones(table.num_rows, bool)
        for cells in typed:
            if not (blank := blank & np.isnan(cells)).any():
                return Block(range(lines.first, lines.first + table.num_rows), columns, offset=offset)
        return None


def _only_offset(data: bytes, rows: int) -> int | None:
    """Arrow turns times into UTC, so their offset is kept only where all lines have that of the first."""
    first = data[: data.find(b"\n")]
    if not (found := OFFSET.search(first.decode())):
        return None
    mark = found[1].encode()
    return offset_of(found[0]) if data.count(mark) == rows * first.count(mark) else None


def _type_of(style: NumberStyle | TimeStyle | None, decimal: str) -> Any:
    if isinstance(style, TimeStyle) and style.form == "iso":
        return pa.timestamp("us", "UTC" if style.zoned else None)
    if (
        isinstance(style, NumberStyle)
        and not (style.unit or style.flagged)
        and (style.decimal or ".") == decimal
    ):
        return pa.float64()
    return pa.string()


def cells_of(column: Any) -> NDArray[Any] | list[Any]:
    """Floats and times as an array, anything else as a list. `to_numpy` would load pandas, which is slow."""
    kind = column.type
    is_time = pa.types.is_timestamp(kind)
    if not is_time and not pa.types.is_float64(kind):
        return column.to_pylist()
    if isinstance(column, pa.ChunkedArray):
        column = column.chunk(0) if column.num_chunks == 1 else column.combine_chunks()
    present, data = column.buffers()
    rows = slice(column.offset, column.offset + len(column))
    values = np.frombuffer(data, f"M8[{kind.unit}]" if is_time else "f8", rows.stop)[rows]
    if column.null_count:
        bits = np.unpackbits(np.frombuffer(present, np.uint8), bitorder="little")[rows]
        values = np.where(bits, values, np.datetime64("NaT", "us") if is_time else np.nan)
    return values.astype("M8[us]", copy=False) if is_time else values
