"""Text in any encoding as UTF-8, and then as runs of whole lines.

It stays in bytes until its cells are needed, as copying it costs a third of what parsing it does.
"""

import codecs
import io
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from shiftwatch.connectors.files.source import Chunks
from shiftwatch.errors import InputError

MAX_LINE = 1_000_000
# A skim takes the top of a text whole, and then a few lines at ever longer strides.
SKIM_TOP, SKIM_STRIDE, SKIM_WINDOW, SKIM_END = 1 << 18, 1 << 14, 1 << 10, 1 << 30

MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


class Lines(NamedTuple):
    """Lines that each end in a newline, and the number of the first. No data means a pause in the input."""

    first: int
    data: bytes

    @classmethod
    def of(cls, texts: Iterable[str], first: int = 1) -> "Lines":
        return cls(first, "".join(text + "\n" for text in texts).encode())

    def texts(self) -> list[str]:
        return self.data.decode().split("\n")[:-1]

    def in_parts(self, size: int) -> Iterator["Lines"]:
        """Runs of about `size` bytes."""
        first, start = self.first, 0
        while start < len(self.data):
            stop = self.data.find(b"\n", start + size) + 1 or len(self.data)
            yield Lines(first, part := self.data[start:stop])
            first, start = first + count_lines(part), stop


@dataclass(frozen=True)
class Text:
    """`head` is what was seen so far, `chunks` all from the start, and `again` what can be read twice."""

    head: str
    chunks: Iterable[bytes]
    take_last: Callable[[int, bytes], bool]
    again: Callable[[], Chunks]

    def lines(self) -> Iterator[Lines]:
        return whole_lines(self.chunks, self.take_last)

    def skim(self) -> Lines:
        """Some whole lines from all through the text, numbered as if they followed one another."""
        parts, offset, due = [], 0, 0
        for chunk in self.again():
            while due < offset + len(chunk):
                start = due and (chunk.find(b"\n", due - offset) + 1 or len(chunk))
                stop = chunk.rfind(b"\n", start, start + (SKIM_WINDOW if due else SKIM_TOP)) + 1
                parts.append(chunk[start : chunk.find(b"\n", max(start, stop)) + 1 or stop])
                due = max(due, offset + stop) + max(SKIM_STRIDE, due // 24)
            if (offset := offset + len(chunk)) > SKIM_END:
                break
        return Lines(1, b"".join(parts))


def _as_windows_1252(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("shiftwatch.cp1252", _as_windows_1252)


def find_encoding(start: bytes) -> str:
    for mark, encoding in MARKS.items():
        if start.startswith(mark):
            return encoding
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 > 5 * min(even, odd):
        return "utf-16-le" if odd > even else "utf-16-be"
    return "utf-8"


def to_utf8(chunks: Chunks, encoding: str, tell: Callable[[str], None]) -> Chunks:
    """Chunks of whole characters, with every kind of line end as a newline. Pauses stay pauses."""
    try:
        "".encode(encoding)
        is_utf8 = codecs.lookup(encoding).name == "utf-8"
        decoder = codecs.getincrementaldecoder(encoding)("strict" if is_utf8 else "replace")
    except (LookupError, ValueError):
        raise InputError(f"--encoding {encoding} is not known; try utf-8, utf-16 or cp1252") from None
    newlines = io.IncrementalNewlineDecoder(None, translate=True)
    for chunk in chunks:
        holds_nothing = not decoder.getstate()[0] and not newlines.getstate()[1]
        if is_utf8 and holds_nothing and chunk.isascii() and b"\r" not in chunk and b"\x1a" not in chunk:
            yield chunk
            continue
        try:
            text = decoder.decode(chunk)
        except UnicodeError as error:
            if not is_utf8:
                raise InputError(f"the input is not {encoding} text ({error}): check --encoding") from None
            tell("The text is not UTF-8, so it is read as cp1252. If names look wrong, give --encoding.")
            decoder.errors = "shiftwatch.cp1252"
            text = decoder.decode(chunk)
        # Files joined end to end have a byte-order mark each, and DOS ends a file with Ctrl-Z.
        text = newlines.decode(text).replace("\ufeff", "").replace("\x1a", "")
        if text or not chunk:
            yield text.encode(errors="replace")
    if rest := newlines.decode("", final=True):
        yield rest.encode()


def whole_lines(chunks: Iterable[bytes], take_last: Callable[[int, bytes], bool]) -> Iterator[Lines]:
    """`take_last` is given a last line that has no end, with its number, and says whether to read it."""
    number, rest = 1, b""
    for chunk in chunks:
        end = chunk.rfind(b"\n") + 1
        data = b"".join([rest, memoryview(chunk)[:end]]) if end else b""
        rest = chunk[end:] if end else rest + chunk
        refuse_long_lines(data, number)
        if data or not chunk:
            yield Lines(number, data)
        number += count_lines(data)
        refuse_long_lines(rest, number)
    if rest.strip() and take_last(number, rest):
        yield Lines(number, rest + b"\n")


def count_lines(data: bytes) -> int:
    """Three times as fast as `bytes.count` on long text."""
    return int(np.count_nonzero(np.frombuffer(data, np.uint8) == ord("\n")))


def top_of(head: str, count: int) -> Lines:
    """The first whole lines."""
    return Lines.of(head.split("\n", count)[:-1])


def refuse_long_lines(data: bytes, first: int) -> None:
    start = 0
    while len(data) - start > MAX_LINE:
        end = data.rfind(b"\n", start, start + MAX_LINE + 1)
        if end < 0:
            line = first + count_lines(data[:start])
            raise InputError(f"line {line:,} is longer than the limit of {MAX_LINE:,} bytes")
        start = end + 1
