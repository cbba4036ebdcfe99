"""Workbooks in xlsx."""

from collections.abc import Callable, Iterator, Sequence
from itertools import chain, islice
from typing import IO, Any

from shiftwatch.connectors.files.formats.body import Body
from shiftwatch.connectors.files.formats.layout import TOP_LINES, find_layout
from shiftwatch.connectors.files.formats.packing import reading_quietly
from shiftwatch.connectors.files.formats.sheet import (
    BLOCK_CELLS,
    PREVIEW_RUN,
    Block,
    NoRows,
    Numbered,
    Row,
    Sheet,
    Wanted,
    check_width,
    plain_cell,
    sample_size,
)
from shiftwatch.connectors.files.options import ReadOptions
from shiftwatch.connectors.records.names import fold
from shiftwatch.data.panel import Name
from shiftwatch.errors import InputError

WHAT = "an xlsx workbook"
BLOCK_ROWS = 1000
# A preview takes the first rows whole, and then a run of them at each stride.
PREVIEW_TOP, PREVIEW_STRIDE = 3000, 500


def open_workbook(
    file: IO[bytes], options: ReadOptions, known: Sequence[Name], tell: Callable[[str], None]
) -> Sheet:
    """The sheet named by --sheet, or else the one with the most rows of data."""
    try:
        import openpyxl
    except ImportError:
        raise InputError("reading a workbook needs the xlsx extra: pip install openpyxl") from None
    with reading_quietly(WHAT):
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
        with reading_quietly(WHAT):
            return [
                (number, [plain_cell(cell) for cell in cells]) for number, cells in islice(numbered, count)
            ]

    top = take(BLOCK_ROWS)
    width = max((len(cells) for _, cells in top), default=0)
    check_width(width)

    def padded(rows: Sequence[Numbered]) -> list[Numbered]:
        return [(number, [*cells, *[None] * (width - len(cells))][:width]) for number, cells in rows]

    layout = find_layout(padded(top[:TOP_LINES]), options.header, known)

    def blocks(wanted: Wanted) -> Iterator[Block]:
        body = Body(layout, tell)
        for rows in chain([top], iter(lambda: take(BLOCK_ROWS), [])):
            yield Block.of(body.data(padded(rows), []), wanted)

    def preview() -> list[Row]:
        with reading_quietly(WHAT):
            rows = enumerate(islice(page.iter_rows(values_only=True), 20 * BLOCK_CELLS // max(width, 20)), 1)
            picked = [
                (n, [plain_cell(cell) for cell in cells])
                for n, cells in rows
                if n < PREVIEW_TOP or n % PREVIEW_STRIDE < PREVIEW_RUN
            ]
        return [cells for _, cells in Body(layout).data(padded(picked), [])]

    sample = [cells for _, cells in Body(layout).data(padded(top), [])[: sample_size(width)]]
    return Sheet(
        layout.names, sample, blocks, "row", notes=layout.notes, preview=preview, transforms=layout.transforms
    )
