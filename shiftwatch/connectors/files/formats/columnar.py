"""Files of typed columns: Parquet, Feather and NumPy arrays."""

from collections.abc import Callable, Iterator
from itertools import islice
from typing import IO, Any

import numpy as np

from shiftwatch.connectors.files.formats.packing import reading_quietly
from shiftwatch.connectors.files.formats.sheet import (
    BLOCK_CELLS,
    PREVIEW_RUN,
    Block,
    NoRows,
    Row,
    Sheet,
    Wanted,
    check_width,
    plain_cell,
    sample_size,
)
from shiftwatch.data.panel import Name
from shiftwatch.errors import InputError

# The batches that a preview takes rows from: all the first, and then a few.
PREVIEWED = frozenset([*range(1, 101), *range(101, 3001, 20)])


def opener_of(start: bytes) -> Callable[[IO[bytes]], Sheet] | None:
    marks = {
        b"PAR1\x15": _open_parquet,
        b"ARROW1": _open_feather,
        b"FEA1": _open_feather,
        b"\x93NUMPY": _open_array,
    }
    return next((opens for mark, opens in marks.items() if start.startswith(mark)), None)


def _open_parquet(file: IO[bytes]) -> Sheet:
    import pyarrow.parquet as pq

    with reading_quietly("Parquet"):
        parquet = pq.ParquetFile(file, buffer_size=1 << 16, pre_buffer=False)
    return _arrow_sheet(
        "Parquet", parquet.metadata.num_columns, lambda size: parquet.iter_batches(size, use_threads=False)
    )


def _open_feather(file: IO[bytes]) -> Sheet:
    from pyarrow import feather, ipc

    with reading_quietly("Feather"):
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
    with reading_quietly(what):
        if (first := next(batches(sample_size(width)), None)) is None or not width:
            raise NoRows("there are no rows of data")
        names: list[Name] = [name.strip() for name, _ in _arrow_columns(first)]
        sample = rows_of(first)

    def preview() -> list[Row]:
        with reading_quietly(what):
            parts = enumerate(islice(batches(sample_size(width)), max(PREVIEWED) + 1))
            picked = (batch for number, batch in parts if number in PREVIEWED)
            return sample + [row for batch in picked for row in rows_of(batch.slice(0, PREVIEW_RUN))]

    def blocks(wanted: Wanted) -> Iterator[Block]:
        done, parts = 0, batches(size)
        while True:
            with reading_quietly(what):
                if (batch := next(parts, None)) is None:
                    return
                found = _arrow_columns(batch)
                cells = {at: _cells(found[at][1], as_text=style is None) for at, style in wanted.items()}
            yield Block(range(done + 1, done + 1 + batch.num_rows), cells)
            done += batch.num_rows

    return Sheet(names, sample, blocks, "row", preview=preview)


def _open_array(file: IO[bytes]) -> Sheet:
    """Rows by columns, one series, or records with named fields. It is mapped, not loaded."""
    with reading_quietly("a .npy array"):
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

    from shiftwatch.connectors.files.formats.arrow import cells_of

    kind = column.type
    if pa.types.is_timestamp(kind):
        times = cells_of(column)
        return (
            [f"{moment}{'Z' * bool(kind.tz)}".replace("NaTZ", "") for moment in times] if as_text else times
        )
    if not as_text and (pa.types.is_integer(kind) or pa.types.is_floating(kind)):
        return cells_of(column.cast(pa.float64(), safe=False))
    return [plain_cell(cell) for cell in column.to_pylist()]
