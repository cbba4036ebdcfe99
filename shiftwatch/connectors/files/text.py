"""Bytes to text, and text to runs of whole lines."""

import codecs
import io
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

from shiftwatch.connectors.files.source import Chunks
from shiftwatch.errors import InputError

MAX_LINE = 1_000_000

MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


class Lines(NamedTuple):
    """Lines that each end in a newline, and the number of the first. No text means a pause in the input."""

    first: int
    text: str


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


def decode(chunks: Chunks, encoding: str, tell: Callable[[str], None]) -> Iterator[str]:
    """Text with every kind of line end as a newline. Empty chunks, the pauses, stay empty."""
    try:
        "".encode(encoding)
        is_utf8 = codecs.lookup(encoding).name == "utf-8"
        decoder = codecs.getincrementaldecoder(encoding)("strict" if is_utf8 else "replace")
    except LookupError:
        raise InputError(f"--encoding {encoding} is not known; try utf-8, utf-16 or cp1252") from None
    newlines = io.IncrementalNewlineDecoder(None, translate=True)
    for chunk in chunks:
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
            yield text
    if rest := newlines.decode("", final=True):
        yield rest


def whole_lines(pieces: Iterable[str], take_last: Callable[[int], bool]) -> Iterator[Lines]:
    """`take_last` is given the number of a last line that has no end, and says whether to read it."""
    number, rest = 1, ""
    for piece in pieces:
        text = rest + piece
        refuse_long_lines(text, number)
        end = text.rfind("\n") + 1
        rest = text[end:]
        if end or not piece:
            yield Lines(number, text[:end])
            number += text.count("\n")
    if rest.strip() and take_last(number):
        yield Lines(number, rest + "\n")


def refuse_long_lines(text: str, first: int) -> None:
    start = 0
    while len(text) - start > MAX_LINE:
        end = text.rfind("\n", start, start + MAX_LINE + 1)
        if end < 0:
            line = first + text.count("\n", 0, start)
            raise InputError(f"line {line:,} is longer than the limit of {MAX_LINE:,} characters")
        start = end + 1
