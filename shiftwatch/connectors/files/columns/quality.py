"""Columns that say whether a reading is good."""

import re
from collections.abc import Sequence
from typing import Any

from shiftwatch.connectors.files.columns.sample import Sample
from shiftwatch.connectors.records.names import words
from shiftwatch.connectors.records.roles import as_number, is_missing
from shiftwatch.data.panel import Name

QUALITY_WORDS = frozenset({"quality", "qual", "q", "qc", "status", "statuscode", "validity"})
QUALIFIERS = frozenset({"opc", "data", "value", "code", "flag"})
GRADE = re.compile(r"good|bad|uncertain|questionable|ok$", re.IGNORECASE)
OPC_GOOD, OPC_UNCERTAIN = 192, 64


def quality_columns(sample: Sample, free: Sequence[int]) -> list[int]:
    """Those that are named so, and hold grades such as Good and Bad, OPC's numbers, or 1 and 0."""

    def holds_grades(at: int) -> bool:
        cells = [str(cell).strip() for cell in sample.cells[at] if not is_missing(cell)]
        if sample.kinds[at] == "number":
            numbers = [as_number(cell) or 0 for cell in cells]
            if "validity" in words(sample.names[at]):
                return set(numbers) <= {0, 1}
            return 2 * numbers.count(OPC_GOOD) > len(cells) and "quality" in words(sample.names[at])
        return bool(cells) and all(map(GRADE.match, cells))

    return [at for at in free if not QUALITY_WORDS.isdisjoint(words(sample.names[at])) and holds_grades(at)]


def graded_by(name: Name, channels: dict[int, Name]) -> list[int]:
    """The channel that a quality column speaks of: the one that it is named after, or the only one."""

    def subject(of: Name) -> list[str]:
        parts = re.findall(r"\d+", str(of)) + words(of)
        return [part for part in parts if part not in QUALITY_WORDS | QUALIFIERS]

    named = [at for at, other in channels.items() if subject(other) == subject(name)]
    return named or (list(channels) if len(channels) == 1 and not subject(name) else [])


def is_bad(grade: Any) -> bool:
    number = as_number(grade)
    return (
        str(grade).strip()[:3].lower() == "bad" if number is None else number < OPC_UNCERTAIN and number != 1
    )
