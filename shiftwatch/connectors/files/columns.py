"""Decides from the first rows which column is the time, which are channels, and how each is written."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from difflib import get_close_matches
from typing import Any

import numpy as np
from numpy.typing import NDArray

from shiftwatch.connectors.files.layout import kind_of
from shiftwatch.connectors.files.numbers import Evidence, NumberStyle, examine, is_missing
from shiftwatch.connectors.files.options import ReadOptions
from shiftwatch.connectors.files.sheet import Sheet, Wanted
from shiftwatch.connectors.files.times import TimeStyle, is_clock, numeric_style, text_style
from shiftwatch.connectors.records.names import DATE_WORDS, TIME_WORDS, fold, listed, names_a_time, words
from shiftwatch.data.panel import Name
from shiftwatch.errors import InputError

COUNTER_NAMES = frozenset(
    {"", "index", "idx", "i", "row", "seq", "sequence", "unnamed", "no", "nr", "record"}
)
TOTALS = frozenset({"total", "totals", "grand total", "sum", "summe", "gesamt", "average", "mean"})


@dataclass(frozen=True)
class Known:
    """What an earlier part of the same feed settled, so that a few rows are read as many would be."""

    header: Sequence[Name] = ()
    channels: Sequence[Name] = ()
    time: Sequence[Name] = ()
    decimal: str | None = None
    date_order: str | None = None


@dataclass
class Plan:
    """Columns by position. `time` may be a date and a clock, or a year, a month and a day."""

    channels: list[int] = field(default_factory=list)
    apart: list[int] = field(default_factory=list)
    time: list[int] = field(default_factory=list)
    key: int | None = None
    label: int | None = None  # where a row of totals would say that it is one
    numbers: dict[int, NumberStyle] = field(default_factory=dict)
    time_style: TimeStyle | None = None
    unseen: set[int] = field(default_factory=set)  # channels that were empty in the first rows
    left_out: dict[int, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    @property
    def wanted(self) -> Wanted:
        texts = dict.fromkeys(at for at in (self.key, self.label, *self.time) if at is not None)
        numbers = {at: self.numbers[at] for at in (*self.channels, *self.apart)}
        return texts | numbers | ({self.time[0]: self.time_style} if len(self.time) == 1 else {})


def join_time(columns: Sequence[Any]) -> Any:
    """The cells of a time that may be spread over columns."""
    if len(columns) == 1:
        return columns[0]
    rows = zip(*columns, strict=True)
    # A workbook holds a date as its midnight.
    return [" ".join(as_text(cell).removesuffix("T00:00:00") for cell in cells) for cells in rows]


def as_text(cell: Any) -> str:
    if isinstance(cell, float) and cell.is_integer():
        cell = int(cell)
    return "" if cell is None else str(cell).strip()


class Planner:
    def __init__(self, sheet: Sheet, options: ReadOptions, known: Known) -> None:
        self._sheet, self._options, self._known = sheet, options, known
        self._names = sheet.names
        self._cells = list(zip(*sheet.sample, strict=True))
        self._evidence = [examine(cells) for cells in self._cells]
        self._kinds = [_kind_of_column(cells) for cells in self._cells]
        self._groups: list[list[int]] = [list(range(len(sheet.sample)))]
        self._plan = Plan()
        self._places: dict[str, list[int]] = defaultdict(list)
        for at, name in enumerate(self._names):
            self._places[fold(name)].append(at)
        votes = Counter(found.decimal for found in self._evidence if found.decimal)
        self._usual_decimal = votes.most_common(1)[0][0] if votes else known.decimal

    def plan(
        self, key: str | None, apart: Sequence[str], apart_flag: str, later_dates: Callable[[], Iterable[str]]
    ) -> Plan:
        plan, options = self._plan, self._options
        ignored = {self._find(name, "--ignore") for name in options.ignore}
        plan.apart = [self._find(name, apart_flag) for name in apart]
        asked = list(dict.fromkeys(self._find(name, "--columns") for name in options.columns))
        if key is not None:
            plan.key = self._find(key, "--key")
            groups = defaultdict(list)
            for row, cell in enumerate(self._cells[plan.key]):
                groups[as_text(cell)].append(row)
            self._groups = list(groups.values())
        free = [
            at for at in range(len(self._names)) if at not in ignored and at not in (*plan.apart, plan.key)
        ]
        kept = [self._find(name, "the earlier rows") for name in self._known.channels] if not asked else []
        numeric = {at for at in (*asked, *kept) if self._kinds[at] != "time"}
        plan.time = self._find_time([at for at in free if at not in numeric], has_channels=bool(numeric))
        free = [at for at in free if at not in plan.time]
        plan.channels = self._choose(free, asked, kept)
        for at in (*plan.channels, *plan.apart):
            plan.numbers[at] = self._number_style(at)
        plan.unseen = {at for at in plan.channels if self._kinds[at] == "missing" and at not in asked}
        if plan.time:
            plan.time_style = self._time_style(later_dates)
        elif any(why == "text" and names_a_time(self._names[at]) for at, why in plan.left_out.items()):
            plan.notes.append("The times are in no known form: check that the rows run oldest first.")
        if 0 not in plan.wanted and TOTALS.isdisjoint(map(fold, self._cells[0][:-1])):
            plan.label = None if plan.time_style and plan.time_style.form != "number" else 0
        return plan

    def _find(self, name: Name, asker: str) -> int:
        places = self._places.get(fold(name), [])
        exact = [at for at in places if self._names[at] == name]
        if len(places) == 1 or exact:
            return (exact or places)[0]
        if places:
            raise InputError(f"several columns are called {name!r} but for case: spell it exactly in {asker}")
        texts = [str(other) for other in self._names]
        if close := get_close_matches(str(name), texts, 1):
            raise InputError(f"there is no column {name!r} (from {asker}); did you mean {close[0]!r}?")
        raise InputError(f"there is no column {name!r} (from {asker}); the columns are {listed(texts)}")

    def _choose(self, free: list[int], asked: list[int], kept: list[int]) -> list[int]:
        plan, is_free = self._plan, set(free)
        for at in (*asked, *plan.apart):
            is_used = at in is_free or at in plan.apart
            if is_used and self._kinds[at] in ("text", "time"):
                cell = next(cell for cell in self._cells[at] if kind_of(cell) == self._kinds[at])
                raise InputError(f"column {self._names[at]!r} holds text such as {cell!r:.40}, not numbers")
        if chosen := [at for at in asked or kept if at in is_free]:
            others = is_free.difference(chosen) if kept else ()
            plan.left_out = {at: "not in earlier rows" for at in others if self._kinds[at] == "number"}
            return chosen
        plan.left_out = {at: why for at in free if (why := self._why_not(at))}
        chosen = [at for at in free if at not in plan.left_out]
        if not any(self._kinds[at] == "number" for at in chosen):
            # With nothing else to watch, a column that counts up is the data.
            chosen += [at for at in free if self._kinds[at] == "number" and not plan.apart][-1:]
        if named := listed([self._names[at] for at in asked]):
            raise InputError(
                f"no column of numbers is left to use: --columns names only {named}, which is the time "
                "or is taken by another option"
            )
        if not chosen:
            raise InputError(f"no column of numbers is left to use; the columns are {listed(self._names)}")
        plan.left_out = {at: why for at, why in plan.left_out.items() if at not in chosen and why != "blank"}
        return chosen

    def _why_not(self, at: int) -> str | None:
        kind, name = self._kinds[at], self._names[at]
        if kind != "number":
            return {"text": "text", "time": "times"}.get(kind) or ("blank" if isinstance(name, int) else None)
        if self._is_numeric_time(at):
            return "times"
        values = self._values(at)
        values_seen = values[np.isfinite(values)]
        if not np.all(values_seen % 1 == 0):
            return None
        if words(name)[-1:] == ["id"]:
            return "an identifier"
        is_named = " ".join(words(name)) in COUNTER_NAMES and (at == 0 or bool(words(name)))
        for steps in (np.diff(values_seen), self._steps(values)):
            is_counter = max(np.mean(steps == 1), np.mean(steps == -1)) > 0.95 if len(steps) else False
            needed = 2 if is_named or values_seen[:3].tolist() in ([0, 1, 2], [1, 2, 3]) else 10
            if len(steps) >= needed and (is_counter or (is_named and np.all(steps > 0))):
                return "a row counter"
        return None

    def _values(self, at: int) -> NDArray[np.float64]:
        found = self._evidence[at]
        style = NumberStyle(found.decimal or self._usual_decimal or ".", found.unit, found.multiples)
        return style.read_all(self._cells[at])[0]

    def _steps(self, values: NDArray[np.float64]) -> NDArray[np.float64]:
        with np.errstate(all="ignore"):
            steps = np.concatenate([np.diff(values[rows]) for rows in self._groups])
        return steps[np.isfinite(steps)]

    def _find_time(self, free: list[int], has_channels: bool) -> list[int]:
        if (given := self._options.time) is not None:
            if fold(given) == "none":
                return []
            return [
                self._find(name, "--time")
                for name in ([given] if fold(given) in self._places else given.split(","))
            ]
        if self._known.channels:
            return [self._find(name, "the earlier rows") for name in self._known.time]
        written = [at for at in free if self._kinds[at] == "time"]
        clocks = [at for at in written if is_clock(self._first(at))]
        dates = [at for at in written if at not in clocks]
        numeric = [at for at in free if self._kinds[at] == "number"]
        if len(numeric) < 2 and not has_channels:
            numeric = []
        if not dates and clocks:
            dates = [
                at
                for at in numeric
                if "date" in words(self._names[at]) and len(as_text(self._first(at))) == 8
            ]
        if dates:
            best = max(dates, key=lambda at: (len(set(self._cells[at])) > 1, names_a_time(self._names[at])))
            has_clock = any(":" in as_text(cell).removesuffix("T00:00:00") for cell in self._cells[best])
            return [best] if has_clock else [best, *clocks[:1]]
        parts = [
            at for part in ("year", "month", "day") for at in self._places.get(part, [])[:1] if at in free
        ]
        if [fold(self._names[at]) for at in parts[:2]] == ["year", "month"]:
            return [*parts, *clocks[:1]] if len(parts) == 3 else parts
        numeric.sort(key=lambda at: "index" in words(self._names[at]))
        return [at for at in numeric if self._is_numeric_time(at)][:1] or clocks[:1]

    def _first(self, at: int) -> Any:
        return next((cell for cell in self._cells[at] if not is_missing(cell)), "")

    def _is_numeric_time(self, at: int) -> bool:
        """A response_time goes up and down; the time of a row does not."""
        name = words(self._names[at])
        is_named = names_a_time(self._names[at]) or name in (["seconds"], ["sec"], ["elapsed"])
        if not is_named and name not in ([], ["index"]):
            return False
        values = self._values(at)
        steps = self._steps(values)
        moves = np.sign(steps[steps != 0])
        is_sorted = len(moves) > 0 and abs(moves.mean()) > 0.8
        if numeric_style(values, NumberStyle(), is_date=False).form != "number":
            return is_sorted or (is_named and (not len(moves) or set(name) <= TIME_WORDS))
        if name in (["time"], ["timestamp"]):
            return is_sorted or bool(moves.sum() > len(moves) / 2)
        # T may be a temperature that happens to rise, but not by even steps.
        is_even = (
            is_sorted and np.mean(np.isclose(steps[steps != 0], np.median(steps[steps != 0]), 0.1)) > 0.9
        )
        return is_named and is_sorted and bool(is_even or not {"time", "date", "year", "ts"}.isdisjoint(name))

    def _time_style(self, later_dates: Callable[[], Iterable[str]]) -> TimeStyle:
        time = self._plan.time
        name = " and ".join(repr(self._names[at]) for at in time)
        if len(time) > 1 or self._kinds[time[0]] != "number":
            cells = join_time([self._cells[at] for at in time])
            return text_style(cells, name, self._options.date_order or self._known.date_order, later_dates)
        is_date = not (DATE_WORDS - {"day", "month"}).isdisjoint(words(self._names[time[0]]))
        values = self._values(time[0])
        style = numeric_style(values, self._number_style(time[0]), is_date)
        if style.origin:
            self._plan.notes.append(f"Column {name} is read as a spreadsheet's count of days from 1900.")
        elif np.all((values > 36_000) & (values < 55_000)):
            self._plan.notes.append(f"Column {name} is kept as numbers; name it 'date' if it counts days.")
        return style

    def _number_style(self, at: int) -> NumberStyle:
        found = self._evidence[at]
        decimal = (
            self._options.decimal or found.decimal or self._usual_decimal or self._guess_decimal(at, found)
        )
        return NumberStyle(decimal, found.unit, found.multiples)

    def _guess_decimal(self, at: int, found: Evidence) -> str | None:
        """Nothing in the file shows its decimal mark. 987 next to 1,012 looks like a thousands mark."""
        separator = self._sheet.separator
        if found.doubtful is None:
            return "." if separator == "," else None
        mark = "," if "," in found.doubtful else "."
        if mark == "." and separator != ";":
            return "."
        if separator != "," and (separator != ";" or found.has_bare):
            raise InputError(
                f"{found.doubtful!r} in column {self._names[at]!r} may have a decimal mark or a thousands "
                "mark: give --decimal . or --decimal ,"
            )
        self._usual_decimal = decimal = "." if separator == "," else mark
        role = "decimal" if decimal == mark else "thousands"
        self._plan.notes.append(f"{found.doubtful} is read as having a {role} mark; --decimal changes that.")
        return decimal


def _kind_of_column(cells: Sequence[Any]) -> str:
    filled = [cell for cell in cells if not is_missing(cell)]
    kinds = Counter(map(kind_of, filled[:: len(filled) // 60 + 1]))
    return max(("time", "number", "text"), key=lambda kind: kinds[kind]) if kinds else "missing"
