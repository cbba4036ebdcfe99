"""Decides from the first rows which columns are the key, the time and the channels."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from shiftwatch.connectors.files.cells import (
    kind_of,
)
from shiftwatch.connectors.files.codes import graded_by, quality_columns
from shiftwatch.connectors.files.keycolumns import find_key
from shiftwatch.connectors.files.numbers import NumberStyle, examine, has_flags
from shiftwatch.connectors.files.options import ReadOptions
from shiftwatch.connectors.files.sample import Sample, groups_of, kind_of_column
from shiftwatch.connectors.files.sheet import Row, Sheet, Wanted
from shiftwatch.connectors.files.timecolumns import TimeColumns, find_time, is_numeric_time, time_columns
from shiftwatch.connectors.files.times import SECOND
from shiftwatch.connectors.records.decode import is_within, wrapping
from shiftwatch.connectors.records.names import fold, listed, names_a_time, words
from shiftwatch.connectors.records.roles import COUNTER, TIMES, is_terse, why_not_channel
from shiftwatch.data.panel import Name
from shiftwatch.errors import InputError

COUNTER_NAMES = frozenset({"", "index", "i", "unnamed", "no", "nr", "record"})
VALUE_WORDS = frozenset({"value", "val", "state", "reading", "payload", "wert"})
TOTALS = frozenset({"total", "totals", "grand total", "sum", "summe", "gesamt", "average", "mean"})


@dataclass(frozen=True)
class Known:
    """What an earlier part of the same feed settled, so that a few rows are read as many would be.

    `late` counts the last channels, which joined after the first rows; none may where the feed is not `open`.
    `codes` are the doubtful codes that were found, and `missing` is --missing. The defaults read as
    state of the first release was read.
    """

    header: Sequence[Name] = ()
    channels: Sequence[Name] = ()
    time: Sequence[Name] = ()
    decimal: str | None = None
    date_order: str | None = None
    late: int = 0
    open: bool = False
    units: Sequence[str] = ()
    codes: Sequence[float] = ()
    missing: Sequence[str] = ("none",)
    packed_hours: bool = False  # whether 2024051906 may be a date


@dataclass(frozen=True)
class Roles:
    """The columns that a command takes for a part of their own. `find_key` looks for a key not given."""

    key: str | None = None
    pivot: str | None = None
    apart: Sequence[str] = ()
    apart_flag: str = "--target"
    find_key: bool = False


@dataclass
class Plan:
    """Columns by position."""

    channels: list[int] = field(default_factory=list)
    apart: list[int] = field(default_factory=list)
    late: list[int] = field(default_factory=list)
    time: TimeColumns | None = None
    key: list[int] = field(default_factory=list)
    pivot: list[int] = field(default_factory=list)
    series: list[int] = field(default_factory=list)  # a key that was found, whether or not it is used
    label: int | None = None  # where a row of totals would say that it is one
    quality: dict[int, list[int]] = field(default_factory=dict)  # the channels that each speaks of
    numbers: dict[int, NumberStyle] = field(default_factory=dict)
    missing: Sequence[str] = ()
    unseen: set[int] = field(default_factory=set)  # channels in which any text is a missing value
    left_out: dict[int, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    @property
    def read(self) -> list[int]:
        """The columns of `Rows.values`."""
        return [*self.channels, *self.apart, *self.late]

    @property
    def wanted(self) -> Wanted:
        time = self.time.places if self.time else ()
        texts = (*self.key, *self.pivot, *self.quality, self.label, *time)
        styles: Wanted = {at: None for at in texts if at is not None}
        numbers = {at: self.numbers[at] for at in self.read}
        return {**styles, **numbers, **({time[0]: self.time.style} if self.time and len(time) == 1 else {})}


class Planner:
    def __init__(self, sheet: Sheet, options: ReadOptions, known: Known) -> None:
        self._sheet, self._options, self._known = sheet, options, known
        self._names = sheet.names
        self._sample = Sample(sheet.names, sheet.sample, known.decimal)
        self._plan = Plan(missing=options.missing or tuple(known.missing if known.channels else ()))
        self._file = len(sheet.names) - 1 if sheet.files else None

    @cached_property
    def wider(self) -> Sequence[Row]:
        """Rows from all through the input, since the first may be of one series only."""
        return max(self._sheet.preview(), self._sheet.sample, key=len)

    def plan(self, roles: Roles) -> Plan:
        plan, options, sample, known = self._plan, self._options, self._sample, self._known
        ignored = {sample.find(name, "--ignore") for name in options.ignore}
        plan.apart = [sample.find(name, roles.apart_flag) for name in roles.apart]
        asked = list(dict.fromkeys(sample.find(name, "--columns") for name in options.columns))
        plan.key, plan.pivot = sample.find_all(roles.key, "--key"), sample.find_all(roles.pivot, "--pivot")
        sample.group_by(plan.key + plan.pivot)
        taken = {*ignored, *plan.apart, *plan.key, *plan.pivot}
        free = [at for at in range(len(self._names)) if at not in taken]
        kept = [] if asked else [sample.find(name, "the earlier rows") for name in known.channels]
        numeric = {at for at in (*asked, *kept) if sample.kinds[at] != "time"}
        wrappers = wrapping([str(name) for name in self._names])
        wrapped = {at for at in free if at not in numeric and is_within(str(self._names[at]), wrappers)}
        time = self._find_time([at for at in free if at not in numeric | wrapped], has_channels=bool(numeric))
        free = [at for at in free if at not in time]
        if roles.key is None and roles.pivot is None and not known.channels:
            plan.series = self._find_series([at for at in free if at not in asked], asked, wrapped)
            if roles.find_key:
                plan.key = plan.series
                sample.group_by(plan.key)
        free = [at for at in free if at not in plan.key and at != self._file]
        graders = (
            []
            if plan.missing == ("none",)
            else quality_columns(sample, [at for at in free if at not in numeric])
        )
        self._find_mixed(free, asked + kept)
        plan.left_out = {at: "a record's envelope" for at in free if at in wrapped} | dict.fromkeys(
            graders, "quality"
        )
        self._choose([at for at in free if at not in plan.left_out], asked, kept)
        self._style_channels(asked)
        named = {
            at: self._names[at] for at in plan.read if at not in plan.unseen or sample.kinds[at] == "number"
        }
        plan.quality = {at: graded for at in graders if (graded := graded_by(self._names[at], named))}
        if not time and any(
            why == "text" and names_a_time(self._names[at]) for at, why in plan.left_out.items()
        ):
            plan.notes.append("The times are in no known form: check that the rows run oldest first.")
        if 0 not in plan.wanted and TOTALS.isdisjoint(map(fold, sample.cells[0][:-1])):
            plan.label = None if plan.time and plan.time.style.form != "number" else 0
        return plan

    def _find_time(self, free: list[int], has_channels: bool) -> list[int]:
        sample, known, plan = self._sample, self._known, self._plan
        if self._options.time is not None:
            places = sample.find_all(self._options.time, "--time")
        elif known.channels:
            places = [sample.find(name, "the earlier rows") for name in known.time]
        else:
            places = find_time(sample, free, has_channels)
        if places:
            order = self._options.date_order or known.date_order
            plan.time = time_columns(sample, places, order, self._number_style, self._sheet.dates, plan.notes)
            style = plan.time.style
            if known.channels and not known.packed_hours and len(str(sample.first(places[0])).strip()) == 10:
                as_before = replace(style, form="count", zoned=True, ticks=SECOND)
                plan.time = replace(plan.time, style=as_before if style.form == "packed" else style)
        return places

    def _find_series(self, free: list[int], asked: list[int], wrapped: set[int]) -> list[int]:
        if self._sheet.key is not None:
            return [at for at in free if self._names[at] == self._sheet.key]
        # Telegraf's tags name its series, but Debezium's old values do not.
        free = [at for at in free if at not in wrapped or str(self._names[at]).startswith("tags.")]
        time = self._plan.time
        file = None if time and time.style.form == "clock" else self._file
        free = [at for at in free if at != self._file or at == file]
        return find_key(self._sample, free + asked, asked, time, lambda: self.wider, file)

    def _find_mixed(self, free: list[int], named: list[int]) -> None:
        """A column of values may hold words for some series, and numbers for the others."""
        plan, sample = self._plan, self._sample
        if not (labels := plan.key + plan.pivot):
            return
        has_numbers = any(sample.kinds[at] == "number" and not self._why_not(at) for at in free)
        mixed = [
            at
            for at in free
            if at in named or not has_numbers or not VALUE_WORDS.isdisjoint(words(self._names[at]))
        ]
        if not mixed:
            return
        columns = list(zip(*self.wider, strict=True))
        groups = groups_of([columns[at] for at in labels])[:2000]
        for at in mixed:
            parts = [[columns[at][row] for row in rows[:30]] for rows in groups]
            kinds = list(map(kind_of_column, parts))
            if "number" in kinds and not {"text", "time"}.isdisjoint(kinds):
                numbers = [
                    cell for kind, part in zip(kinds, parts, strict=True) if kind == "number" for cell in part
                ]
                sample.kinds[at], sample.evidence[at] = "number", examine(numbers)
                plan.unseen.add(at)

    def _choose(self, free: list[int], asked: list[int], kept: list[int]) -> None:
        plan, sample, known, is_free = self._plan, self._sample, self._known, set(free)
        for at in (*asked, *plan.apart):
            if (at in is_free or at in plan.apart) and sample.kinds[at] in ("text", "time"):
                cell = next(cell for cell in sample.cells[at] if kind_of(cell) == sample.kinds[at])
                raise InputError(f"column {self._names[at]!r} holds text such as {cell!r:.40}, not numbers")
        if chosen := [at for at in asked or kept if at in is_free]:
            founders = len(chosen) - known.late * (len(chosen) > known.late)
            plan.channels, plan.late = chosen[:founders], chosen[founders:]
            others = [at for at in free if kept and at not in chosen and sample.kinds[at] == "number"]
            earlier = set(map(fold, known.header))
            plan.late += [
                at
                for at in others
                if known.open and fold(self._names[at]) not in earlier and not self._why_not(at)
            ]
            plan.left_out |= {at: "not in earlier rows" for at in others if at not in plan.late}
            return
        if named := listed([self._names[at] for at in asked]):
            raise InputError(
                f"no column of numbers is left to use: --columns names only {named}, which is the time "
                "or is taken by another option"
            )
        reasons = {at: why for at in free if (why := self._why_not(at))}
        chosen = [at for at in free if at not in reasons]
        if not any(sample.kinds[at] == "number" for at in chosen):
            # With nothing else to watch, a column that counts up is the data.
            chosen += [at for at in free if sample.kinds[at] == "number" and not plan.apart][-1:]
        if not chosen:
            raise InputError(f"no column of numbers is left to use; the columns are {listed(self._names)}")
        plan.left_out |= {at: why for at, why in reasons.items() if at not in chosen and why != "blank"}
        plan.channels = chosen

    def _why_not(self, at: int) -> str | None:
        sample = self._sample
        kind, name = sample.kinds[at], self._names[at]
        if kind != "number":
            return {"text": "text", "time": TIMES}.get(kind) or ("blank" if isinstance(name, int) else None)
        if is_numeric_time(sample, at):
            return TIMES
        values = sample.values(at)
        if not len(seen := values[np.isfinite(values)]):
            return None
        is_whole = bool(np.all(seen % 1 == 0))
        terse = type(sample.first(at)) is int and self._is_terse
        why = why_not_channel(name, int(seen[0]) if is_whole else float(seen[0]), terse=terse)
        if not is_whole or why not in (None, COUNTER):
            return why
        if self._plan.key + self._plan.pivot and name == "table" and not sample.steps(values).any():
            return "the number of its series"
        is_named = why == COUNTER or (
            " ".join(words(name)) in COUNTER_NAMES and (at == 0 or bool(words(name)))
        )
        for steps in (np.diff(seen), sample.steps(values)):
            is_counter = max(np.mean(steps == 1), np.mean(steps == -1)) > 0.95 if len(steps) else False
            needed = 2 if is_named or seen[:3].tolist() in ([0, 1, 2], [1, 2, 3]) else 10
            if len(steps) >= needed and (
                is_counter or (is_named and np.mean(steps > 0) > (0.8 if why else 0.999))
            ):
                return COUNTER
        return None

    @cached_property
    def _is_terse(self) -> bool:
        return is_terse(dict(zip(self._names, self._sheet.sample[0], strict=False)))

    def _style_channels(self, asked: list[int]) -> None:
        plan, sample, known = self._plan, self._sample, self._known
        flagged = (
            []
            if self._options.decimal or plan.missing == ("none",)
            else has_flags({at: sample.cells[at] for at in plan.read})
        )
        units = dict(zip(map(fold, known.channels), known.units, strict=False))
        for at in plan.read:
            style = NumberStyle(".", flagged=True) if at in flagged else self._number_style(at)
            unit = units.get(fold(self._names[at])) or style.unit
            plan.numbers[at] = replace(style, unit=unit, missing=frozenset(map(fold, plan.missing)))
        if flagged:
            plan.notes.append(
                f"In {listed([self._names[at] for at in flagged])}, a cell such as "
                f"{sample.first(flagged[0])} is a whole number and its flag; --decimal , makes it a fraction."
            )
        plan.unseen |= {at for at in plan.channels if sample.kinds[at] == "missing" and at not in asked}
        plan.unseen |= set(plan.late)

    def _number_style(self, at: int) -> NumberStyle:
        found = self._sample.evidence[at]
        decimal = self._options.decimal or found.decimal or self._sample.decimal or self._guess_decimal(at)
        return NumberStyle(decimal, found.unit, found.multiples)

    def _guess_decimal(self, at: int) -> str | None:
        """Nothing in the file shows its decimal mark. 987 next to 1,012 looks like a thousands mark."""
        separator, found = self._sheet.separator, self._sample.evidence[at]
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
        self._sample.decimal = decimal = "." if separator == "," else mark
        role = "decimal" if decimal == mark else "thousands"
        self._plan.notes.append(f"{found.doubtful} is read as having a {role} mark; --decimal changes that.")
        return decimal
