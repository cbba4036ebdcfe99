"""Tables of bounded length, and the one of what changed from what to what."""

import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import islice
from typing import Any, NamedTuple

from shiftwatch.report.picture import Mark, Table
from shiftwatch.report.wording import moment, readable, severity_text, told_apart

MOST_LINES = 1000
NAMED = 3
MEANINGS = {
    "spread": "Spread is a standard deviation.",
    "dynamics": "Dynamics is the correlation of a row with the one before.",
    "dependence": "Dependence is the correlation of two channels, given all the others.",
    "missing": "For missing, the values are the shares of rows that had one.",
}
SEVERE = 3
SEVERITY = f"A severity of 1 is as large as the channel's ordinary moves get; {SEVERE} and over is severe."


class Move(NamedTuple):
    channel: str
    what: str
    before: float | None
    after: float | None


class Change(NamedTuple):
    """`moves` are those of the strongest channels, out of `channels`.

    `incident` is a number that the changes of one fault share.
    """

    mark: Mark
    time: Any
    moves: Sequence[Move]
    channels: int
    key: str = ""
    regime: int | None = None
    severity: float | None = None
    incident: int | None = None


def table_of(
    lines: Iterable[Mapping[str, str]],
    total: int,
    numeric: Collection[str],
    *,
    which: str = "first",
    most: int = MOST_LINES,
    spans: list[tuple[int, int]] | None = None,
) -> Table | None:
    """Columns with nothing in them are left out."""
    kept = list(islice(lines, most))
    if not kept:
        return None
    columns = [name for name in kept[0] if any(line[name].strip("-\n") for line in kept)]
    note = f"These are the {which} {len(kept):,} of {total:,}."
    rows = [[line[name] for name in columns] for line in kept]
    return Table(columns, rows, frozenset(numeric), spans, note if total > len(kept) else "")


def change_table(
    changes: Sequence[Change], total: int, *, which: str = "first", zooms: bool = True, zoned: bool = False
) -> Table | None:
    spans = [_span(change.mark) for change in changes] if zooms else None
    numeric = (
        "Row",
        "Severity",
        "Incident",
        "Before",
        "After",
        "95% interval",
        "Alarm at row",
        "Over at row",
    )
    times = [moment(change.time, zoned=zoned) for change in changes]
    if any(":" in time for time in times):
        times = [re.sub(r"^(\d+-\d+-\d+)$", r"\1 00:00:00", time) for time in times]
    table = table_of(map(_line, changes, times), total, numeric, which=which, spans=spans)
    seen = {move.what for change in changes for move in change.moves}
    meanings = (meaning for what, meaning in MEANINGS.items() if what in seen)
    severity = SEVERITY * any(change.severity is not None for change in changes)
    incident = "Changes of one fault share an incident." * any(change.incident for change in changes)
    return table and replace(table, note=sentences(severity, incident, *meanings, table.note))


def move_label(moves: Sequence[Move]) -> str:
    return "\n".join(
        "{}: {}, {} → {}".format(move.channel, move.what, *told_apart(move.before, move.after))
        for move in moves
    )


def sentences(*parts: str) -> str:
    return " ".join(filter(None, parts))


def _line(change: Change, time: str) -> dict[str, str]:
    mark, moves = change.mark, change.moves
    values = [told_apart(move.before, move.after) for move in moves]
    more = [f"and {change.channels - len(moves):,} more"] if change.channels > len(moves) else []
    interval = "{:,} to {:,}".format(*mark.interval) if mark.interval else "not yet refined"
    when = {"Row": ""} if change.time is None else {}  # the first column says when, one way or the other
    return when | {
        "Key": change.key,
        "Time": time,
        "Severity": severity_text(change.severity),
        "Channel": "\n".join([*(move.channel for move in moves), *more]),
        "What changed": "\n".join(move.what for move in moves),
        "Before": "\n".join(before for before, _ in values),
        "After": "\n".join(after for _, after in values),
        "Regime": "-" if change.regime is None else f"{'back to ' * mark.returns}{change.regime}",
        "Incident": readable(change.incident),
        "Row": f"{mark.change:,}",
        "95% interval": interval,
        "Alarm at row": "-" if mark.alarm is None else f"{mark.alarm:,}",
        "Over at row": "-" if mark.until is None else f"{mark.until:,}",
    }


def _span(mark: Mark) -> tuple[int, int]:
    low, high = mark.interval or (mark.change, mark.change)
    return low, max(high, mark.alarm or 0, mark.until or 0)
