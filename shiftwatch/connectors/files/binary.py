"""Parquet, Feather, NumPy arrays and xlsx workbooks."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from datetime import date, time, timedelta
from itertools import chain, islice
from typing import IO, Any

import numpy as np

from shiftwatch.connectors.files.body import Body
from shiftwatch.connectors.files.layout import find_layout
from shiftwatch.connectors.files.options import ReadOptions
from shiftwatch.connectors.files.packing import reading
from shiftwatch.connectors.files.sheet import (
    BLOCK_CELLS,
    Block,
    NoRows,
    Numbered,
    Row,
    Sheet,
    Wanted,
    check_width,
    sample_size,
)
from shiftwatch.connectors.records.names import fold
from shiftwatch.data.panel import Name
from shiftwatch.errors import InputError

# A preview takes so many rows from each of some blocks among the first so many.
PREVIEW_ROWS, PREVIEW_BLOCKS = 30, 3000


def opener_of(start: bytes) -> Callable[[IO[bytes]], Sheet] | None:
    marks = {
        b"PAR1\x15": _open_parquet,
        b"ARROW1": _open_feather,
        b"FEA1": _open_feather,
        b"\x93NUMPY": _open_array,
    }
    return next((opens for mark, opens in marks.items() if start.startswith(mark)), None)


@contextmanager
def _reading(what: str) -> Iterator[None]:
    with reading(what), warnings.catch_warnings(action="ignore"):
        yield


def _open_parquet(file: IO[bytes]) -> Sheet:
    import pyarrow.parquet as pq

    with _reading("Parquet"):
        parquet = pq.ParquetFile(file, buffer_size=1 << 16, pre_buffer=False)
    return _arrow_sheet(
        "Parquet", parquet.metadata.num_columns, lambda size: parquet.iter_batches(size, use_threads=False)
    )


def _open_feather(file: IO[bytes]) -> Sheet:
    from pyarrow import feather, ipc

    with _reading("Feather"):
        if file.read(4) == b"FEA1":
            table = feather.read_table(file)
            return _arrow_sheet("Feather", table.num_columns, lambda size: iter(table.to_batches(size)))
        reader = ipc.open_file(file)

    def batches(size: int) -> Iterator[Any]:
        for batch in map(reader.get_batch, range(reader.num_record_batches)):
            yield from (batch.slice(start, size) for start in range(0, len(batch), size))

    return _arrow_sheet("Feather", len(reader.schema), batches)


def _arrow_sheet(what: str, width: int, batches: Callable[[int], Iterator[Any]]) -> Sheet:
    def rows_of(batch: Any) -> list[Row]:
        return list(zip(*(_cells(column, as_text=True) for _, column in _arrow_columns(batch)), strict=True))

    check_width(width)
    size = max(100, BLOCK_CELLS // max(width, 1))
    with _reading(what):
        if (first := next(batches(sample_size(width)), None)) is None or not width:
            raise NoRows("there are no rows of data")
        names: list[Name] = [name.strip() for name, _ in _arrow_columns(first)]
        sample = rows_of(first)

    def preview() -> list[Row]:
        with _reading(what):
            parts = islice(batches(sample_size(width)), 1, None)
            picked = (
                batch for n, batch in enumerate(islice(parts, PREVIEW_BLOCKS)) if n < 100 or n % 20 == 0
            )
            return sample + [row for batch in picked for row in rows_of(batch.slice(0, PREVIEW_ROWS))]

    def blocks(wanted: Wanted) -> Iterator[Block]:
        done, parts = 0, batches(size)
        while True:
            with _reading(what):
                if (batch := next(parts, None)) is None:
                    return
                found = _arrow_columns(batch)
                cells = {at: _cells(found[at][1], as_text=style is None) for at, style in wanted.items()}
            yield Block(range(done + 1, done + 1 + batch.num_rows), cells)
            done += batch.num_rows

    return Sheet(names, sample, blocks, "row", preview=preview)


def _open_array(file: IO[bytes]) -> Sheet:
    """Rows by columns, one series, or records with named fields. It is mapped, not loaded."""
    with _reading("a .npy array"):
        is_first_version = np.lib.format.read_magic(file) == (1, 0)
        read_header = (
            np.lib.format.read_array_header_1_0 if is_first_version else np.lib.format.read_array_header_2_0
        )
        shape, is_fortran, dtype = read_header(file)
        kinds = {dtype[name].kind for name in dtype.names} if dtype.names else {dtype.kind}
        if not kinds <= set("biufMU") or len(shape) not in ((1,) if dtype.names else (1, 2)) or 0 in shape:
            raise InputError(
                f"the array is {dtype} of shape {shape}, and not rows by columns of real numbers"
            )
        check_width(shape[1] if shape[1:] else len(dtype.names or ()))
        array: Any = np.memmap(file, dtype, "r", file.tell(), shape, "F" if is_fortran else "C")
    columns = (
        {name: array[name] for name in dtype.names}
        if dtype.names
        else dict(enumerate(array.reshape(len(array), -1).T))
    )
    parts = list(columns.values())

    def cells(at: int, rows: slice, as_text: bool) -> Any:
        part = np.asarray(parts[at][rows])
        if part.dtype.kind in "MU":
            return part.astype(str).tolist()
        return part.tolist() if as_text else part.astype(np.float64)

    def blocks(wanted: Wanted) -> Iterator[Block]:
        for start in range(0, len(array), size := max(100, BLOCK_CELLS // len(parts))):
            rows = slice(start, min(start + size, len(array)))
            yield Block(
                range(start + 1, rows.stop + 1),
                {at: cells(at, rows, style is None) for at, style in wanted.items()},
            )

    top = slice(sample_size(len(parts)))
    return Sheet(
        list(columns),
        list(zip(*(cells(at, top, True) for at in range(len(parts))), strict=True)),
        blocks,
        "row",
    )


def _arrow_columns(batch: Any) -> list[tuple[str, Any]]:
    import pyarrow as pa

    table = pa.Table.from_batches([batch]).flatten()
    return list(zip(table.column_names, table.columns, strict=True))


def _cells(column: Any, as_text: bool) -> Any:
    import pyarrow as pa

    from shiftwatch.connectors.files.arrow import cells_of

    kind = column.type
    if pa.types.is_timestamp(kind):
        times = cells_of(column)
        return (
            [f"{moment}{'Z' * bool(kind.tz)}".replace("NaTZ", "") for moment in times] if as_text else times
        )
    if not as_text and (pa.types.is_integer(kind) or pa.types.is_floating(kind)):
        return cells_of(column.cast(pa.float64(), safe=False))
    return [_simple(cell) for cell in column.to_pylist()]


def _simple(cell: Any) -> Any:
    if isinstance(cell, date | time):
        return cell.isoformat()
    if isinstance(cell, timedelta):
        return cell.total_seconds()
    return repr(cell) if isinstance(cell, list | dict | bytes) else cell


def open_workbook(
    file: IO[bytes], options: ReadOptions, known: Sequence[Name], tell: Callable[[str], None]
) -> Sheet:
    """The sheet named by --sheet, or else the one with the most rows of data."""
    try:
        import openpyxl
    except ImportError:
        raise InputError("reading a workbook needs the xlsx extra: pip install openpyxl") from None
    with _reading("an xlsx workbook"):
        pages = openpyxl.load_workbook(file, read_only=True, data_only=True).worksheets
    titles = ", ".join(repr(page.title) for page in pages)
    if options.sheet is not None:
        pages = [page for page in pages if fold(page.title) == fold(options.sheet)]
        if not pages:
            raise InputError(f"there is no sheet {options.sheet!r}; the sheets are {titles}")
    found, refusals = [], []
    for page in pages:
        try:
            found.append((_open_page(page, options, known, tell), page.title))
        except InputError as refusal:
            refusals.append(refusal)
    if not found:
        raise refusals[0] if refusals else NoRows("the workbook has no sheets")
    sheet, title = max(found, key=lambda pair: len(pair[0].sample))
    if len(pages) > 1:
        sheet.notes.insert(0, f"Reading the sheet {title!r}; --sheet picks among {titles}.")
    return sheet


def _open_page(page: Any, options: ReadOptions, known: Sequence[Name], tell: Callable[[str], None]) -> Sheet:
    page.reset_dimensions()  # Some writers state a wrong size.
    numbered = enumerate(page.iter_rows(values_only=True), 1)

    def take(count: int) -> list[Numbered]:
        with _reading("an xlsx workbook"):
            return [(number, [_simple(cell) for cell in cells]) for number, cells in islice(numbered, count)]

    top = take(1000)
    width = max((len(cells) for _, cells in top), default=0)
    check_width(width)

    def padded(rows: Sequence[Numbered]) -> list[Numbered]:
        return [(number, [*cells, *[None] * (width - len(cells))][:width]) for number, cells in rows]

    layout = find_layout(padded(top[:300]), options.header, known)

    def blocks(wanted: Wanted) -> Iterator[Block]:
        body = Body(layout, tell)
        for rows in chain([top], iter(lambda: take(1000), [])):
            yield Block.of(body.data(padded(rows), []), wanted)

    def preview() -> list[Row]:
        with _reading("an xlsx workbook"):
            rows = enumerate(islice(page.iter_rows(values_only=True), 20 * BLOCK_CELLS // max(width, 20)), 1)
            picked = [
                (n, [_simple(cell) for cell in cells])
                for n, cells in rows
                if n < 3000 or n % 500 < PREVIEW_ROWS
            ]
        return [cells for _, cells in Body(layout).data(padded(picked), [])]

    sample = [cells for _, cells in Body(layout).data(padded(top), [])[: sample_size(width)]]
    return Sheet(layout.names, sample, blocks, "row", notes=layout.notes, preview=preview)
