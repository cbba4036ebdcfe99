"""JSON Lines, a JSON array of rows, or a JSON document that holds a table or some series."""

import json
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import chain, islice
from typing import Any

import orjson

from shiftwatch.connectors.files.formats.jsonsheet import TOO_DEEP, Values, sheet_of
from shiftwatch.connectors.files.formats.jsontables import find_table
from shiftwatch.connectors.files.formats.sheet import PREVIEW_RUN, Sheet
from shiftwatch.connectors.files.formats.telemetry import SERIES, labelled_points, rows_of_series, series_in
from shiftwatch.connectors.files.formats.text import Lines, Text, top_of
from shiftwatch.connectors.files.options import ReadOptions
from shiftwatch.connectors.records.decode import batch_in
from shiftwatch.connectors.records.names import names_a_time
from shiftwatch.data.panel import Name
from shiftwatch.errors import InputError

SAMPLE_RECORDS = 1000
# A preview takes the first records whole, and then some runs of them up to the last.
PREVIEW_TOP, PREVIEW_RUNS, PREVIEW_RECORDS = 5000, 200, 200_000
MAX_DOCUMENT = 32_000_000

COMMENTS = r"\s*+(?:(?:```|//|#).*\n\s*+|/\*(?s:.*?)\*/\s*+)*+"
STARTS = re.compile(COMMENTS + r'(?=\{\s*["}]|\[\s*(?:[\[\]{"]|null|-?[\d.]+\s*[,\]eE]))')
# JavaScript up to its value. A bare `name = [1, 2]` with more lines below it is a setting above a table.
ASSIGNMENT = re.compile(
    COMMENTS + r"(?:export\s+default|(?:export\s+)?(?:var|let|const)\s+[\w$]+\s*="
    r"""|[A-Za-z_$][\w$.\[\]"']*\s*=(?!.*[\]}][ \t]*\n\s*[^\s\]}]))\s*(?=[\[{])"""
)
BETWEEN = re.compile(r"(?:[\s,;]+|```.*\n?|//.*\n)*")


def is_json(head: str) -> bool:
    return bool(STARTS.match(head) or ASSIGNMENT.match(head)) or is_json_lines(head)


def is_json_lines(head: str) -> bool:
    if ASSIGNMENT.match(head):
        return False
    texts = [text for text in head.split("\n", 20)[:20] if text.strip() and not text.startswith("```")]
    values = [load(text) for text in texts if text.lstrip().startswith(("{", "["))]
    whole = [value for value in values if not isinstance(value, ValueError)]
    if len(texts) == 1:
        return (
            bool(whole)
            and isinstance(whole[0], dict)
            and find_table(whole[0]) is None
            and not _has_series(whole)
        )
    return len(whole) >= min(2, len(texts)) > 0 or (len(whole) == 1 and texts[0].rstrip().endswith("}"))


def open_lines(
    text: Text,
    read: Callable[[str], Any],
    known: Sequence[Name],
    options: ReadOptions,
    tell: Callable[[str], None],
) -> Sheet:
    """A record on each line. `read` gives its value, or a ValueError."""

    def values(lines: Lines) -> list[tuple[int, Any]]:
        texts = enumerate(lines.texts(), lines.first)
        return _unbatched(
            (n, read(one)) for n, one in texts if one.strip() and not one.startswith(("```", "#", "//"))
        )

    def points(lines: Lines) -> list[tuple[int, Any]]:
        return [(n, point) for n, value in values(lines) for point in labelled_points(value)]

    top = top_of(text.head, SAMPLE_RECORDS)
    rows = points if _has_series([value for _, value in values(top)]) else values
    return sheet_of(
        rows(top), lambda: map(rows, text.lines()), lambda: rows(text.skim()), "line", known, options, tell
    )


def open_json(text: Text, known: Sequence[Name], options: ReadOptions, tell: Callable[[str], None]) -> Sheet:
    runs = _stream_values(map(bytes.decode, text.chunks))
    first: list[tuple[int, Any]] = []
    for run in runs:
        first += run
        if len(first) >= SAMPLE_RECORDS or (not run and len(first) > 20):
            break
    values, key = [value for _, value in first], None
    if _has_series(values):
        values += [value for run in runs for _, value in run]
        first, key = list(enumerate(rows_of_series(series_in(values)), 1)), SERIES
    elif list(map(type, values)) == [dict, list] and batch_in(values[1]):
        first = list(enumerate(values[1], 1))  # A page of an answer, after a word on its paging.
    elif _is_one_value(values) and (table := find_table(values[0], tell)) is not None:
        first = list(enumerate([*table, *values[1:]], 1))

    def spread() -> list[tuple[int, Any]]:
        more: list[tuple[int, Any]] = []
        if len(first) == len(values) >= SAMPLE_RECORDS:
            with suppress(InputError):
                again = _stream_values(map(bytes.decode, text.again()))
                more += islice(chain.from_iterable(again), PREVIEW_RECORDS)
        rows = _unbatched(more or first)
        stride = max(10 * PREVIEW_RUN, len(rows) // PREVIEW_RUNS)
        return [row for n, row in enumerate(rows) if n < PREVIEW_TOP or n % stride < PREVIEW_RUN]

    sheet = sheet_of(
        _unbatched(first),
        lambda: map(_unbatched, chain([first], runs)),
        spread,
        "record",
        known,
        options,
        tell,
    )
    return replace(sheet, key=key)


def _is_one_value(values: list[Any]) -> bool:
    """Whatever cannot be read after it is a bad row."""
    return bool(values) and all(isinstance(rest, ValueError) for rest in values[1:])


def _has_series(values: list[Any]) -> bool:
    """Whether they are, or hold, several series. Records with times of their own are rows."""
    if (
        not values
        or not isinstance(values[0], dict)
        or (any(map(names_a_time, values[0])) and len(values) > 1)
    ):
        return False
    return len(series_in(values[:50])) > 1


def _unbatched(values: Iterable[tuple[int, Any]]) -> list[tuple[int, Any]]:
    found = list(values)
    if all(type(value) is dict and "metrics" not in value for _, value in found):
        return found
    return [(n, row) for n, value in found for row in batch_in(value) or [value]]


def load(text: str) -> Any:
    try:
        return orjson.loads(text)
    except orjson.JSONDecodeError:
        pass
    try:
        return json.loads(text)  # It also reads the NaN and Infinity that Python writes.
    except RecursionError:
        return ValueError(TOO_DEEP)
    except ValueError as error:
        return ValueError(f"it is not JSON ({getattr(error, 'msg', error)})")


def _stream_values(pieces: Iterator[str]) -> Values:
    """The items of a top-level array, or top-level values one after another, as their text arrives."""
    decoder, text, count, problem = json.JSONDecoder(), "", 0, "it is cut off"
    is_open, is_script = None, False
    for piece in chain(pieces, [None]):
        text, at, run = text + (piece or ""), 0, []
        if is_open is None and (start := STARTS.match(text) or ASSIGNMENT.match(text)):
            is_script = start.re is ASSIGNMENT
            is_open = text[start.end()] == "["
            at = start.end() + is_open
        while piece != "" and (at := BETWEEN.match(text, at).end()) < len(text):  # type: ignore[union-attr]
            if is_open and text[at] == "]":
                is_open, at = False, at + 1
                continue
            try:
                value, end = decoder.raw_decode(text, at)
            except RecursionError:
                raise InputError(f"record {count + 1:,}: {TOO_DEEP}") from None
            except ValueError as error:
                problem = str(getattr(error, "msg", error))
                break
            if piece is not None and not text[end : end + 3].strip("eE.+-") and text[end - 1].isdigit():
                break  # The number may go on in the next piece.
            count, at = count + 1, end
            run.append((count, value))
        text = text[at:]
        yield run
        if len(text) > MAX_DOCUMENT:
            raise InputError(f"record {count + 1:,} is not JSON, or is over {MAX_DOCUMENT:,} characters long")
    if is_script and text.strip() and (not count or ASSIGNMENT.match(text)):
        cause = "has more than one statement" if count else f"its value is not JSON ({problem})"
        raise InputError(f"it is JavaScript, and {cause}, near {text.strip()[:40]!r}: save one value as JSON")
    if text.count("\n") > 200 or text.count("{") > 20 or (text.strip() and not count):
        raise InputError(f"the JSON is broken in record {count + 1:,} ({problem}), near {text[:40]!r}")
    if text.strip() or is_open:
        yield [(count + 1, ValueError("the JSON is cut off or broken from here to its end"))]
