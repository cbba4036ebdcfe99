"""Which columns hold the time of a row, and how they write it."""

import re
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import date, timedelta
from typing import Any

import numpy as np
from numpy.typing import NDArray

from shiftwatch.connectors.files.cells.numbers import NumberStyle
from shiftwatch.connectors.files.cells.times import (
    DOTTED_CLOCK,
    TimeStyle,
    are_dotted_clocks,
    is_clock,
    is_time,
    numeric_style,
    text_style,
)
from shiftwatch.connectors.files.columns.sample import Sample, as_text
from shiftwatch.connectors.records.fields import TIME_NAMES
from shiftwatch.connectors.records.names import DATE_WORDS, TIME_WORDS, fold, names_a_time, words
from shiftwatch.connectors.records.roles import TIMES, epoch_unit, is_missing, why_not_channel

# The names and the range of each part. MM is a month after a year, and a minute after an hour.
PARTS = {
    "year": ("year|yr|yy|yyyy|jahr|année|annee|año|ano|anno", 0, 2200),
    "month": ("month|mon|mo|mm|monat|mois|mes|mês|mese|period|quarter", 1, 12),
    "day": ("day|dy|dd|da|tag|jour|día|dia|giorno", 1, 31),
    "hour": ("hour|hr|hh|stunde|heure|hora|ora", 0, 24),
    "minute": ("minute|min|mi|mm|mn|minuto", 0, 59),
    "second": ("second|sec|ss|sekunde|seconde|segundo", 0, 60),
    "doy": ("doy|day of year|yday|jday", 1, 366),
}
NESTED = re.compile(r"\w\.\w")
PACKED_CLOCK = re.compile(r"\d{1,6}|\d\d?\.[0-5]\d")
CLOCK_NAMES = frozenset({"time", "hhmm", "hhmmss", "zeit", "uhrzeit", "heure", "hora"})
CLOCK_PARTS = ("hour", "minute", "second")
RECENT_SPREADSHEET_DAYS = 36_000, 55_000  # 1998 to 2050


@dataclass(frozen=True)
class TimeColumns:
    """`roles` names the part that each column holds: one of PARTS, "hhmm", "hhmmss", or "text"."""

    places: Sequence[int]
    roles: Sequence[str]
    style: TimeStyle

    def read(self, columns: Any) -> tuple[Any, NDArray[Any], dict[int, str]]:
        """The cells as one column, their times, and what is wrong with those that have none."""
        cells = _joined([columns[at] for at in self.places], self.roles)
        return cells, *self.style.read_all(cells)


def find_time(sample: Sample, free: list[int], has_channels: bool) -> list[int]:
    names, kinds = sample.names, sample.kinds
    clocks = [at for at in free if _holds_clocks(sample, at)]
    dates = [at for at in free if kinds[at] == "time" and at not in clocks]
    numeric = [at for at in free if kinds[at] == "number" and at not in clocks]
    if len(numeric) < 2 and not has_channels:
        numeric = []
    hours = _parts(sample, numeric, CLOCK_PARTS) or [at for at in numeric if _is_packed_clock(sample, at)][:1]
    if not dates and (clocks or hours):
        dates = [at for at in numeric if _names_dates(names[at]) and len(as_text(sample.first(at))) == 8]
    # A record's own Unix time comes before the date of something nested in it, such as a commit.
    if dates and all(NESTED.search(str(names[at])) for at in dates):
        own = (at for at in numeric if fold(names[at]) in TIME_NAMES and is_numeric_time(sample, at))
        if unix := [at for at in own if epoch_unit(np.nanmax(sample.values(at)))]:
            return unix[:1]
    if dates:
        best = max(dates, key=lambda at: (len(set(sample.cells[at])) > 1, names_a_time(names[at])))
        if any(":" in as_text(cell).removesuffix("T00:00:00") for cell in sample.cells[best]):
            return [best]
        # Hours beside dates that never repeat are hours of sunshine, or of work.
        repeats = len(set(sample.cells[best])) < len(sample.cells[best]) / len(sample.groups)
        return [best, *(clocks[:1] or (hours if repeats else []))]
    # Days and months may be words, so these need not be numbers.
    for order in (("year", "doy"), ("year", "month", "day")):
        if len(parts := _parts(sample, free, order)) > 1:
            if len(parts) < len(order):
                return parts
            return parts + (
                clocks[:1] or _parts(sample, [at for at in numeric if at not in parts], CLOCK_PARTS)
            )
    if parts := _unnamed_parts(sample, numeric):
        return parts
    numeric.sort(key=lambda at: "index" in words(names[at]))
    return [at for at in numeric if is_numeric_time(sample, at)][:1] or clocks[:1]


def is_numeric_time(sample: Sample, at: int) -> bool:
    """A response_time goes up and down; the time of a row does not."""
    name, first = words(sample.names[at]), as_text(sample.first(at))
    is_named = (
        names_a_time(sample.names[at])
        or _names_dates(sample.names[at])
        or name in (["seconds"], ["sec"], ["elapsed"])
    )
    is_named = is_named or (first.isdecimal() and why_not_channel(sample.names[at], int(first[:20])) == TIMES)
    is_unnamed = name in ([], ["index"])
    if not (is_named or is_unnamed or (at == 0 and first.isdecimal())):
        return False
    values = sample.values(at)
    steps = sample.steps(values)
    moves = np.sign(steps[steps != 0])
    is_sorted = len(moves) > 0 and abs(moves.mean()) > 0.8
    form = numeric_style(values, NumberStyle(), is_date=False).form
    if not (is_named or is_unnamed):
        return is_sorted and form == "packed" and len(set(values)) > 24
    if form != "number":
        return is_sorted or (is_named and (not len(moves) or set(name) <= TIME_WORDS))
    if name in (["time"], ["timestamp"]):
        return is_sorted or bool(moves.sum() > len(moves) / 2)
    # T may be a temperature that happens to rise, but not by even steps.
    is_even = is_sorted and np.mean(np.isclose(steps[steps != 0], np.median(steps[steps != 0]), 0.1)) > 0.9
    is_plain = not {"time", "date", "year", "ts"}.isdisjoint(name) or _names_dates(sample.names[at])
    return is_named and is_sorted and bool(is_even or is_plain)


def time_columns(
    sample: Sample,
    places: list[int],
    order: str | None,
    numbers: Callable[[int], NumberStyle],
    later_dates: Callable[[], Iterable[str]],
    notes: list[str],
) -> TimeColumns:
    name = " and ".join(repr(sample.names[at]) for at in places)
    roles = _roles(sample, places)
    if len(places) > 1 or sample.kinds[places[0]] != "number":
        cells = _joined([sample.cells[at] for at in places], roles)
        return TimeColumns(
            places, roles, text_style(cells, name, "ymd" if "year" in roles else order, later_dates)
        )
    values = sample.values(places[0])
    style = numeric_style(values, numbers(places[0]), _names_dates(sample.names[places[0]]))
    if style.origin:
        notes.append(f"Column {name} is read as a spreadsheet's count of days from 1900.")
    elif np.all((values > RECENT_SPREADSHEET_DAYS[0]) & (values < RECENT_SPREADSHEET_DAYS[1])):
        notes.append(f"Column {name} is kept as numbers; name it 'date' if it counts days.")
    return TimeColumns(places, roles, style)


def _names_dates(name: Any) -> bool:
    return not (DATE_WORDS - {"day", "month"}).isdisjoint(words(name)) or "yyyymm" in fold(name)


def _holds_clocks(sample: Sample, at: int) -> bool:
    first = sample.first(at)
    if not (isinstance(first, str) and DOTTED_CLOCK.fullmatch(first.strip())):
        return sample.kinds[at] == "time" and is_clock(first)
    return are_dotted_clocks({str(cell).strip() for cell in sample.cells[at] if not is_missing(cell)})


def _is_part(sample: Sample, at: int, role: str) -> bool:
    pattern, least, most = PARTS[role]
    name = " ".join(word for word in words(sample.names[at]) if word not in ("utc", "local", "lst", "gmt"))
    if not re.fullmatch(pattern, name):
        return False
    if name == role and role in ("year", "month", "day"):
        return True
    if role == "month" and sample.kinds[at] == "text":
        return is_time(f"2000 {as_text(sample.first(at))}")  # Mai, M05 or Q2
    if name in ("period", "quarter"):
        return False
    values = sample.values(at)
    is_whole = (values % 1 == 0) | (role == "second")
    return bool(np.mean(is_whole & (least <= values) & (values <= most)) > 0.9)


def _parts(sample: Sample, free: list[int], roles: Sequence[str]) -> list[int]:
    """A column for each of these parts in turn, for as long as there is one."""
    found: list[int] = []
    for role in roles:
        if (at := next((at for at in free if at not in found and _is_part(sample, at, role)), None)) is None:
            break
        found.append(at)
    return found


def _unnamed_parts(sample: Sample, numeric: list[int]) -> list[int]:
    """The first columns of a table with no header, from the year down to what tells the rows apart."""
    places: list[int] = []
    for at, (_, least, most) in zip(numeric, list(PARTS.values())[:6], strict=False):
        values = sample.values(at)
        is_part = np.all((values % 1 == 0) & (values >= (least if places else 1800)) & (values <= most))
        if sample.names[at] != len(places) or not is_part or at == numeric[-1]:
            break
        rows = list(zip(*(sample.values(one).tolist() for one in (*places, at)), strict=True))
        if len(places) >= 3 and len({row[:-1] for row in rows}) == len(rows) and values.any():
            break
        if rows not in (sorted(rows), sorted(rows, reverse=True)):
            break
        places.append(at)
    return places if len(places) >= 3 else []


def _is_packed_clock(sample: Sample, at: int) -> bool:
    """930, 0930, 09.30 or 093000."""
    is_named = fold(sample.names[at]).strip("<>") in CLOCK_NAMES
    return is_named and all(PACKED_CLOCK.fullmatch(as_text(cell)) for cell in sample.cells[at])


def _roles(sample: Sample, places: list[int]) -> list[str]:
    """By their names; or, for three or more columns of numbers, by their order from the year down."""
    roles: list[str] = []
    for at in places if len(places) > 1 else ():
        left = [role for role in PARTS if role not in roles and (role != "month" or "hour" not in roles)]
        roles.append(next((role for role in left if _is_part(sample, at, role)), "text"))
    if len(places) == 2 and _is_packed_clock(sample, places[1]) and roles[1] == "text":
        longest = max(len(as_text(cell).replace(".", "")) for cell in sample.cells[places[1]])
        roles[1] = "hhmmss" if longest > 4 else "hhmm" if longest > 2 else "hour"
    if len(places) >= 3 and "year" not in roles and all(sample.kinds[at] == "number" for at in places):
        return list(PARTS)[: len(places)]
    return roles


def _joined(columns: Sequence[Any], roles: Sequence[str]) -> Any:
    if len(columns) == 1:
        return columns[0]
    # A workbook holds a date as its midnight.
    texts = [[as_text(cell).removesuffix("T00:00:00") for cell in cells] for cells in columns]
    parts = dict(zip(roles, texts, strict=True))
    if "doy" in parts and "year" in parts:
        dates = [list(map(_day_of_year, parts["year"], parts["doy"]))]
    else:
        dates = [parts[role] for role in ("year", "month", "day") if role in parts]
    dates += [cells for role, cells in zip(roles, texts, strict=True) if role == "text"]
    for role in {"hhmm", "hhmmss"} & parts.keys():
        dates.append(
            [":".join(re.findall("..", cell.replace(".", "").zfill(len(role)))) for cell in parts[role]]
        )
    if "hour" in parts:
        clock = (parts.get(role, ["0"] * len(texts[0])) for role in CLOCK_PARTS)
        dates.append(
            [f"{h}:{m:0>2}:{'0' * (len(s.partition('.')[0]) < 2)}{s}" for h, m, s in zip(*clock, strict=True)]
        )
    return [" ".join(cells) for cells in zip(*dates, strict=True)]


def _day_of_year(year: str, day: str) -> str:
    with suppress(ValueError, OverflowError):
        return str(date(int(year), 1, 1) + timedelta(int(day) - 1))
    return ""
