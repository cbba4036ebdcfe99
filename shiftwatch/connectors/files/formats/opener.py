"""Tells the format of an input from its first bytes, whatever its name."""

import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain
from pathlib import PurePosixPath
from typing import IO

from shiftwatch.connectors.files.formats import columnar, delimited, jsontext, packing, telemetry, workbook
from shiftwatch.connectors.files.formats.joining import Member, join_sheets
from shiftwatch.connectors.files.formats.sheet import NoRows, Sheet
from shiftwatch.connectors.files.formats.text import Text, find_encoding, refuse_long_lines, to_utf8
from shiftwatch.connectors.files.options import ReadOptions
from shiftwatch.connectors.files.source import CHUNK, Chunks, Input, peek
from shiftwatch.data.panel import Name
from shiftwatch.errors import InputError

MAX_HEAD = 2 * CHUNK
MAX_NESTING = 3
MAX_MEMBERS = 10_000
ZIP = b"PK\3\4"

Again = Callable[[], Chunks] | None  # reads the same bytes once more, where that can be done


@dataclass(frozen=True)
class Opener:
    """`growing` says that more may be written later, so that a last line with no end is not yet a row."""

    source: Input
    options: ReadOptions
    tell: Callable[[str], None]
    growing: bool = False

    def open(self, chunks: Chunks, known: Sequence[Name]) -> Sheet:
        source = self.source
        if not source.more:
            return self._open(chunks, source.again if source.is_file else None, known)
        paths = (source.path, *source.more)
        members = [Member(path, partial(self._open_file, path)) for path in paths]
        return join_sheets(members, known, self.tell)

    def _open_file(self, path: str, known: Sequence[Name], tell: Callable[[str], None]) -> Sheet:
        one = replace(self.source, path=path, more=())
        if not one.is_file:
            raise InputError("there is no such file, and a pipe cannot be one of several")
        return replace(self, source=one, tell=tell).open(next(one.parts()), known)

    def _open(self, chunks: Chunks, again: Again, known: Sequence[Name], depth: int = 0) -> Sheet:
        start, chunks = peek(chunks)
        source, packed = self.source, packing.packing_of(start)
        opens = columnar.opener_of(start)
        if not (packed or opens or start.startswith(ZIP)):
            return self._open_text(start, chunks, again, known)
        if source.follow and source.is_file:
            raise InputError("--follow needs plain text, not a packed or binary file")
        if depth > MAX_NESTING:
            raise InputError(f"it is packed more than {MAX_NESTING} times over")
        if packed:
            unpacked = again and (lambda: packing.unpack(again(), packed, source))
            return self._open(packing.unpack(chunks, packed, source), unpacked, known, depth + 1)
        on_disk = source.is_file and not depth
        file = open(source.path, "rb") if on_disk else packing.spooled(chunks)  # noqa: SIM115
        return opens(file) if opens else self._open_zip(file, known, depth)

    def _open_zip(self, file: IO[bytes], known: Sequence[Name], depth: int) -> Sheet:
        """A workbook; or else the largest file in it, with those that have the same columns."""
        import zipfile

        with packing.reading("an xlsx workbook or a zip archive"):
            archive = zipfile.ZipFile(file)
        if "[Content_Types].xml" in archive.namelist():
            return workbook.open_workbook(file, self.options, known, self.tell)
        if "META-INF/manifest.xml" in archive.namelist():
            raise InputError("it is an OpenDocument file: save it as xlsx or CSV")
        entries = [
            entry
            for entry in archive.infolist()
            if entry.file_size and not PurePosixPath(entry.filename).name.startswith(".")
        ]
        if len(entries) > MAX_MEMBERS:
            raise InputError(f"it holds {len(entries):,} files, and the limit is {MAX_MEMBERS:,}")

        def open_entry(entry: zipfile.ZipInfo, known: Sequence[Name], tell: Callable[[str], None]) -> Sheet:
            read = partial(packing.read_stream, partial(archive.open, entry), "a zip archive", self.source)
            return replace(self, tell=tell, growing=False)._open(read(), read, known, depth + 1)

        members = [Member(entry.filename, partial(open_entry, entry), entry.file_size) for entry in entries]
        return join_sheets(members, known, self.tell, alike_only=True)

    def _open_text(self, start: bytes, chunks: Chunks, again: Again, known: Sequence[Name]) -> Sheet:
        """Look at the first megabyte; or, of a live feed, at what comes in its first moments."""
        packing.refuse_by_name(start)
        encoding = self.options.encoding or find_encoding(start)
        if encoding == "utf-8" and b"\0" in start[:200] and not start[:200].replace(b"\0", b"").isascii():
            raise InputError("it is not text, or a packed or binary format that is known")
        chunks = to_utf8(chunks, encoding, self.tell)
        head, began = b"", None

        def sheet(ended: bool) -> Sheet:
            def once_more() -> Iterator[bytes]:
                return to_utf8(again(), encoding, lambda _: None) if again else iter([head])

            text = Text(head.decode(), chain([head], chunks), self._take_last, once_more)
            return replace(self._sheet(text, known, ended), text=once_more)

        for chunk in chunks:
            head += chunk
            if head and began is None:
                began = time.monotonic()
            if len(head) > MAX_HEAD or (len(head) >= CHUNK // 2 and head.count(b"\n") >= 30):
                return sheet(ended=False)
            if not chunk and began and _has_waited(head.count(b"\n"), time.monotonic() - began, bool(known)):
                try:
                    return sheet(ended=False)
                except NoRows:
                    continue
        return sheet(ended=True)

    def _sheet(self, text: Text, known: Sequence[Name], ended: bool) -> Sheet:
        head = text.head
        if not head.strip():
            raise NoRows("it is empty")
        is_json = self.options.sep is None and jsontext.is_json(head)
        if is_json and not jsontext.is_json_lines(head):
            return jsontext.open_json(text, known, self.options, self.tell)
        refuse_long_lines(head.encode(), 1)
        # A last line with no end may be cut off, so it is judged by only when there is little else.
        if ended and (not self._may_grow or head.endswith("}")) and head.count("\n") < 3:
            text = replace(text, head=head + "\n")
        if is_json:
            return jsontext.open_lines(text, jsontext.load, known, self.options, self.tell)
        if self.options.sep is None and (read := telemetry.line_reader(text.head)):
            sheet = jsontext.open_lines(text, read, known, self.options, self.tell)
            return replace(sheet, key=telemetry.SERIES)
        return delimited.open_delimited(text, self.options, known, self.tell)

    @property
    def _may_grow(self) -> bool:
        return self.source.stopped() or (self.growing and self.source.is_file)

    def _take_last(self, line: int, text: bytes) -> bool:
        if text.startswith(b"{") and text.endswith(b"}"):
            return True
        if not self._may_grow:
            self.tell(f"Line {line:,}, the last, has no line end: check that it is not cut off.")
        elif not (self.source.stopped() and self.source.is_file):
            self.tell(f"Line {line:,} has no line end yet, so it is left unread.")
        return not self._may_grow


def _has_waited(lines: int, seconds: float, is_known: bool) -> bool:
    """More rows make a safer guess at the columns, but a slow feed must not be kept waiting."""
    return (seconds > 0.2 and lines >= (1 if is_known else 20)) or (seconds > 2 and lines >= 4)
