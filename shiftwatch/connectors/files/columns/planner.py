"""Decides from the first rows which columns are the key, the time and the channels."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

from shiftwatch.connectors.files.cells.kinds import kind_of
from shiftwatch.connectors.files.cells.numbers import NumberStyle, examine, has_flags
from shiftwatch.connectors.files.cells.times import SECOND
from shiftwatch.connectors.files.columns.channels import BLANK, why_left_out
from shiftwatch.connectors.files.columns.keys import find_key
from shiftwatch.connectors.files.columns.plan import TOTALS, Known, Plan, Roles
from shiftwatch.connectors.files.columns.quality import graded_by, quality_columns
from shiftwatch.connectors.files.columns.sample import Sample, groups_of, kind_of_column
from shiftwatch.connectors.files.columns.times import find_time, time_columns
from shiftwatch.connectors.files.formats.sheet import Row, Sheet
from shiftwatch.connectors.files.options import ReadOptions
from shiftwatch.connectors.records.decode import is_within, wrapping
from shiftwatch.connectors.records.keys import refuse_categories
from shiftwatch.connectors.records.names import fold, listed, names_a_time, words
from shiftwatch.errors import InputError
from shiftwatch.stream.labels import categories_in

VALUE_WORDS = frozenset({"value", "val", "state", "reading", "payload", "wert"})
WATCHED = ("number", "category")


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
        if plan.pivot:
            refuse_categories(options.kinds)
        is_category = categories_in(options.kinds)
        declared = {at for at in free if is_category and is_category(self._names[at])}
        time = self._find_time([at for at in free if at not in numeric | wrapped], bool(numeric | declared))
        free = [at for at in free if at not in time]
        plan.categories, wrapped = declared.difference(time), wrapped - declared
        numeric |= plan.categories
        for at in plan.categories:
            sample.kinds[at] = "category"
        if roles.key is None and roles.pivot is None and not known.channels:
            plan.series = self._find_series([at for at in free if at not in numeric], asked, wrapped)
            if roles.find_key:
                plan.key = plan.series
                sample.group_by(plan.key)
        free = [at for at in free if at not in plan.key and at != self._file]
        unasked = [at for at in free if at not in numeric]
        graders = quality_columns(sample, unasked) if plan.guesses_missing else []
        self._find_mixed([at for at in free if at not in plan.categories], asked + kept)
        plan.left_out = dict.fromkeys(wrapped.intersection(free), "a record's envelope")
        plan.left_out |= dict.fromkeys(graders, "quality")
        self._choose([at for at in free if at not in plan.left_out], asked, kept)
        self._style_channels(asked)
        named = {
            at: self._names[at] for at in plan.read if at not in plan.unseen or sample.kinds[at] == "number"
        }
        plan.quality = {at: graded for at in graders if (graded := graded_by(self._names[at], named))}
        texts = (self._names[at] for at, why in plan.left_out.items() if why == "text")
        if not time and any(map(names_a_time, texts)):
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
            is_hour = plan.time.style.form == "packed" and len(str(sample.first(places[0])).strip()) == 10
            if is_hour and known.channels and not known.packed_hours:
                as_before = replace(plan.time.style, form="count", zoned=True, ticks=SECOND)
                plan.time = replace(plan.time, style=as_before)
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
            others = [at for at in free if kept and at not in chosen and sample.kinds[at] in WATCHED]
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
        if not any(sample.kinds[at] in WATCHED for at in chosen):
            # With nothing else to watch, a column that counts up is the data.
            chosen += [at for at in free if sample.kinds[at] == "number" and not plan.apart][-1:]
        if not chosen:
            raise InputError(f"no column of numbers is left to use; the columns are {listed(self._names)}")
        plan.left_out |= {at: why for at, why in reasons.items() if at not in chosen and why != BLANK}
        plan.channels = chosen

    def _why_not(self, at: int) -> str | None:
        if at in self._plan.categories:
            return None
        return why_left_out(self._sample, at, is_keyed=bool(self._plan.key + self._plan.pivot))

    def _style_channels(self, asked: list[int]) -> None:
        plan, sample, known = self._plan, self._sample, self._known
        may_flag = plan.guesses_missing and not self._options.decimal
        numbers = [at for at in plan.read if at not in plan.categories]
        plan.numbers |= dict.fromkeys(plan.categories, NumberStyle("."))
        flagged = has_flags({at: sample.cells[at] for at in numbers}) if may_flag else []
        units = dict(zip(map(fold, known.channels), known.units, strict=False))
        for at in numbers:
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
