"""Tells the format of an input from its first bytes, whatever its name."""

import io
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain

from shiftwatch.connectors.files import binary, delimited, jsonrows
from shiftwatch.connectors.files.options import ReadOptions
from shiftwatch.connectors.files.sheet import NoRows, Sheet
from shiftwatch.connectors.files.source import CHUNK, GZIP, Chunks, Input, gunzip, peek
from shiftwatch.connectors.files.text import Lines, find_encoding, refuse_long_lines, to_utf8, whole_lines
from shiftwatch.connectors.files.times import NUMERIC_DATE
from shiftwatch.data.panel import Name
from shiftwatch.errors import InputError

MAX_HEAD = 2 * CHUNK
UNREAD = {
    b"\xd0\xcf\x11\xe0": "an old or locked Excel workbook: save it as xlsx or CSV",
    b"\xfd7zXZ": "packed with xz: unpack it into a pipe",
    b"BZh91AY": "packed with bzip2: unpack it into a pipe",
    b"\x28\xb5\x2f\xfd": "packed with zstd: unpack it into a pipe",
}


@dataclass(frozen=True)
class Opener:
    """`growing` says that more may be written later, so that a last line with no end is not yet a row."""

    source: Input
    options: ReadOptions
    tell: Callable[[str], None]
    growing: bool = False

    def open(self, chunks: Chunks, known: Sequence[Name]) -> Sheet:
        start, chunks = peek(chunks)
        if self.source.follow and self.source.is_file and start.startswith((GZIP, b"PAR1", b"PK\3\4")):
            raise InputError("--follow needs plain text, not gzip, Parquet or xlsx")
        if is_packed := start.startswith(GZIP):
            start, chunks = peek(gunzip(chunks, self.source))
        on_disk = self.source.is_file and not is_packed
        if start.startswith(b"PAR1\x15"):
            return binary.open_parquet(self.source.path if on_disk else io.BytesIO(b"".join(chunks)))
        if start.startswith(b"PK\3\4"):
            return binary.open_workbook(io.BytesIO(b"".join(chunks)), self.options, known)
        encoding = self.options.encoding or find_encoding(start)
        for mark, what in UNREAD.items():
            if start.startswith(mark):
                raise InputError(f"it is {what}")
        if encoding == "utf-8" and b"\0" in start[:200] and not start[:200].replace(b"\0", b"").isascii():
            raise InputError("it is not text, gzip, Parquet or xlsx")
        return self._open_text(to_utf8(chunks, encoding, self.tell), known)

    def later_dates(self) -> Iterator[str]:
        """Every date like 01/02/2024 in the file, for when its first rows do not show which is the day."""
        if self.source.is_file:
            again = Input(self.source.path, stopped=self.source.stopped)
            start, chunks = peek(next(again.parts()))
            if start.startswith(GZIP):
                start, chunks = peek(gunzip(chunks, again))
            for chunk in to_utf8(chunks, self.options.encoding or find_encoding(start), lambda _: None):
                whole = chunk.decode().partition("\n")[2].rpartition("\n")[0]
                yield from dict.fromkeys(NUMERIC_DATE.findall(whole))

    def _open_text(self, chunks: Chunks, known: Sequence[Name]) -> Sheet:
        """Look at the first megabyte; or, of a live feed, at what comes in its first moments."""
        head, began = b"", None
        for chunk in chunks:
            head += chunk
            if head and began is None:
                began = time.monotonic()
            if len(head) > MAX_HEAD or (len(head) >= CHUNK // 2 and head.count(b"\n") >= 30):
                break
            if not chunk and began and _has_waited(head.count(b"\n"), time.monotonic() - began, bool(known)):
                try:
                    return self._sheet(head, chunks, known, ended=False)
                except NoRows:
                    continue
        else:
            return self._sheet(head, chunks, known, ended=True)
        return self._sheet(head, chunks, known, ended=False)

    def _sheet(self, head: bytes, chunks: Chunks, known: Sequence[Name], ended: bool) -> Sheet:
        def lines() -> Iterator[Lines]:
            return whole_lines(chain([head], chunks), self._take_last)

        text = head.decode()
        if not text.strip():
            raise NoRows("it is empty")
        is_json = self.options.sep is None and jsonrows.is_json(text)
        if is_json and not jsonrows.is_json_lines(text):
            return jsonrows.open_json(map(bytes.decode, chain([head], chunks)), known, self.tell)
        refuse_long_lines(head, 1)
        # A last line with no end may be cut off, so it is judged by only when there is little else.
        if ended and (not self._may_grow or text.endswith("}")) and text.count("\n") < 3:
            text += "\n"
        if is_json:
            return jsonrows.open_json_lines(text, lines, known, self.tell)
        return delimited.open_delimited(text, lines, self.options, known)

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
