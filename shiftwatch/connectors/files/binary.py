"""Parquet files and xlsx workbooks."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import date, time, timedelta
from itertools import chain, islice
from typing import IO, Any

from shiftwatch.connectors.files.layout import find_layout, is_blank, is_comment
from shiftwatch.connectors.files.options import ReadOptions
from shiftwatch.connectors.files.sheet import (
    BLOCK_CELLS,
    Block,
    NoRows,
    Numbered,
    Sheet,
    Wanted,
    check_width,
    sample_size,
)
from shiftwatch.connectors.records.names import fold
from shiftwatch.data.panel import Name
from shiftwatch.errors import InputError


@contextmanager
def _reading(what: str) -> Iterator[None]:
    """These libraries meet a damaged file with errors of many types."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"it cannot be read as {what}: {error}") from None


def open_parquet(file: str | IO[bytes]) -> Sheet:
    import pyarrow.parquet as pq

    with _reading("Parquet"):
        parquet = pq.ParquetFile(file, buffer_size=1 << 16, pre_buffer=False)
        check_width(parquet.metadata.num_columns)
        first = next(parquet.iter_batches(sample_size(parquet.metadata.num_columns)), None)
        if first is None:
            raise NoRows("there are no rows of data")
        names, columns = zip(*_arrow_columns(first), strict=True)
        sample = list(zip(*(_cells(column, as_text=True) for column in columns), strict=True))

    def blocks(wanted: Wanted) -> Iterator[Block]:
        done = 0
        batches = parquet.iter_batches(max(100, BLOCK_CELLS // len(names)), use_threads=False)
        while True:
            with _reading("Parquet"):
                if (batch := next(batches, None)) is None:
                    return
                found = _arrow_columns(batch)
                cells = {at: _cells(found[at][1], as_text=style is None) for at, style in wanted.items()}
            yield Block(range(done + 1, done + 1 + batch.num_rows), cells)
            done += batch.num_rows

    return Sheet([name.strip() for name in names], sample, blocks, "row")  # type: ignore[arg-type]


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


def open_workbook(file: IO[bytes], options: ReadOptions, known: Sequence[Name]) -> Sheet:
    """The sheet named by --sheet, or else the one with the most rows of data."""
    try:
        import openpyxl
    except ImportError:
        raise InputError("reading a workbook needs the xlsx extra: pip install openpyxl") from None
    with _reading("an xlsx workbook (unpack other zip files first)"):
        pages = openpyxl.load_workbook(file, read_only=True, data_only=True).worksheets
    titles = ", ".join(repr(page.title) for page in pages)
    if options.sheet is not None:
        pages = [page for page in pages if fold(page.title) == fold(options.sheet)]
        if not pages:
            raise InputError(f"there is no sheet {options.sheet!r}; the sheets are {titles}")
    found, refusals = [], []
    for page in pages:
        try:
            found.append((_open_page(page, options, known), page.title))
        except InputError as refusal:
            refusals.append(refusal)
    if not found:
        raise refusals[0] if refusals else NoRows("the workbook has no sheets")
    sheet, title = max(found, key=lambda pair: len(pair[0].sample))
    if len(pages) > 1:
        sheet.notes.insert(0, f"Reading the sheet {title!r}; --sheet picks among {titles}.")
    return sheet


def _open_page(page: Any, options: ReadOptions, known: Sequence[Name]) -> Sheet:
    page.reset_dimensions()  # Some writers state a wrong size.
    numbered = enumerate(page.iter_rows(values_only=True), 1)

    def take(count: int) -> list[Numbered]:
        with _reading("an xlsx workbook"):
            return [(number, [_simple(cell) for cell in cells]) for number, cells in islice(numbered, count)]

    top = take(1000)
    width = max((len(cells) for _, cells in top), default=0)
    check_width(width)

    def padded(rows: list[Numbered]) -> list[Numbered]:
        return [(number, [*cells, *[None] * (width - len(cells))][:width]) for number, cells in rows]

    layout = find_layout(padded(top[:300]), options.header, known)

    def data(rows: list[Numbered]) -> list[Numbered]:
        return [
            (n, row)
            for n, row in padded(rows)
            if n >= layout.start and not (is_blank(row) or is_comment(row))
        ]

    def blocks(wanted: Wanted) -> Iterator[Block]:
        for rows in chain([top], iter(lambda: take(1000), [])):
            yield Block.of(data(rows), wanted)

    sample = [cells for _, cells in data(top)[: sample_size(width)]]
    return Sheet(layout.names, sample, blocks, "row", notes=layout.notes)
