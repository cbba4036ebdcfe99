"""Records as CSV in which text stays text when a spreadsheet opens it."""

import csv
import io
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from shiftwatch.cli.output import Record
from shiftwatch.writing import write_whole

# What a spreadsheet would run as a formula, or turn into a number, a date or a truth value.
NOT_TEXT = re.compile(
    r"[-=+@'\s\uff1d\uff0b\uff0d\uff20] | [\d\s.,:/%$()+-]+ (e[+-]?\d+)? $ | (true|false) $"
    r"| (\d{1,2}[-/\ ]?)? (jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec) (ch|t)? [-/\ ]? \d{0,4} $",
    re.IGNORECASE | re.VERBOSE,
)


def write_csv(path: Path, records: Sequence[Record], fields: Sequence[str]) -> None:
    text = io.StringIO()
    writer = csv.writer(text, quoting=csv.QUOTE_NONNUMERIC)
    writer.writerow(fields)
    writer.writerows([_as_text(record[field]) for field in fields] for record in records)
    write_whole(path, text.getvalue().encode("utf-8-sig"))  # the mark tells Excel the encoding


def _as_text(cell: Any) -> Any:
    return f"'{cell}" if isinstance(cell, str) and NOT_TEXT.match(cell) else cell
