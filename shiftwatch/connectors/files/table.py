"""The one table reader: files or a pipe in, rows of numbers out."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from shiftwatch.connectors.files.cells.numbers import NumberStyle
from shiftwatch.connectors.files.columns.convert import Converter
from shiftwatch.connectors.files.columns.plan import Known, Roles
from shiftwatch.connectors.files.columns.planner import Planner
from shiftwatch.connectors.files.columns.sentinels import Codes
from shiftwatch.connectors.files.formats.opener import Opener
from shiftwatch.connectors.files.formats.sheet import Block, NoRows
from shiftwatch.connectors.files.ordering import by_time, reverse
from shiftwatch.connectors.files.rows import Rows
from shiftwatch.connectors.files.source import Chunks
from shiftwatch.connectors.files.timeline import Timeline, directions, is_stacked
from shiftwatch.connectors.files.transforms import AS_IT_IS, Transforms
from shiftwatch.connectors.records.keys import pivot_names, split_fields
from shiftwatch.connectors.records.names import listed
from shiftwatch.data.panel import Name
from shiftwatch.errors import InputError
from shiftwatch.stream.labels import categories_in

# A feed that is all bad must not flood the log: past this many, only the 100th, 1,000th, ... is named.
NAMED_BAD_ROWS = 20
NAMED_JOINERS = 10
NO_ROLES, NOTHING = Roles(), Known()


class Table:
    """One input. Making it reads the first rows, and says what was found in them.

    With a pivot, `sole` is the only channel that has values, whose name the panel leaves out.
    """

    def __init__(
        self, opener: Opener, chunks: Chunks, roles: Roles = NO_ROLES, known: Known = NOTHING
    ) -> None:
        self._opener, self._tell = opener, opener.tell
        self.bad_rows = 0
        with self._naming_the_file():
            others = (*split_fields(roles.key), *split_fields(roles.pivot), *roles.apart)
            opener = replace(opener, options=replace(opener.options, others=others))
            self._sheet = sheet = opener.open(chunks, known.header)
            if not sheet.sample:
                raise NoRows("there are no rows of data")
            planner = Planner(sheet, opener.options, known)
            self._plan = plan = planner.plan(roles)
            if plan.pivot and not plan.time:
                raise InputError("--pivot needs the time of each row, and there is none (see --time)")
            rows = planner.wider if plan.key or plan.pivot else sheet.sample
            quiet = Converter(plan, sheet.names, False, lambda _: None)
            sample, _ = quiet.convert(Block.of(list(enumerate(rows)), plan.wanted))
            self._reorder, self._order_note = self._order_of(sample)
            if self._reorder and opener.source.follow:
                raise InputError("its rows do not run oldest first, so it cannot be followed (see --time)")
        self.timeline = Timeline(sample, sheet.where, self._tell) if plan.time else None
        self._codes = None
        if plan.guesses_missing:
            self._codes = Codes(sample, self._names(plan.read), known.codes, self._tell)
        self._transforms = list(known.transforms)
        if sheet.transforms and opener.options.applies_transforms and not known.channels:
            self._transforms = [sheet.transforms.get(name, AS_IT_IS) for name in self._names(plan.read)]
        self.apart = self._names(plan.apart)
        self.key, self.pivot = (
            ",".join(map(str, self._names(own))) or None for own in (plan.key, plan.pivot)
        )
        self.zoned = plan.time is not None and plan.time.style.zoned
        seen = [at for place, at in enumerate(plan.channels) if not np.isnan(sample.values[:, place]).all()]
        self.sole = sheet.names[seen[0]] if plan.pivot and len(seen) == 1 else None
        self.shares_times = bool(plan.pivot) and _shares_times(sample)
        self._series = [] if sample.series is None else list(dict.fromkeys(sample.series.tolist()))
        self._is_open = known.open if known.channels else not opener.options.columns
        self._has_found_key = roles.key is None and bool(plan.key)

    @property
    def channels(self) -> tuple[Name, ...]:
        """Those so far: a JSON field joins with its first number."""
        return self._names(self._plan.channels + self._plan.late)

    @property
    def panel_names(self) -> list[Name]:
        """What a monitor will call the channels and the columns set apart, as far as the first rows show."""
        if not self.pivot:
            return [*self.channels, *self.apart]
        return [name for series in self._series for name in pivot_names(series, self.channels, self.sole)]

    @property
    def known(self) -> Known:
        plan = self._plan
        decimals = {
            plan.numbers[at].decimal for at in plan.channels + plan.apart if at not in plan.categories
        }
        return Known(
            header=list(self._sheet.names),
            channels=self.channels,
            time=self._names(plan.time.places) if plan.time else (),
            decimal=decimals.pop() if len(decimals) == 1 else None,
            date_order=plan.time.style.order if plan.time else None,
            late=len(plan.late),
            open=self._is_open,
            units=[plan.numbers[at].unit for at in plan.channels + plan.late],
            codes=self._codes.found if self._codes else (),
            missing=plan.missing,
            packed_hours=plan.time is not None and plan.time.style.form == "packed",
            transforms=self._transforms,
        )

    def describe(self, verb: str) -> None:
        """Say which columns are used, and every guess that was made."""
        plan, names, tell = self._plan, self._sheet.names, self._tell
        times = f"times from {' and '.join(map(str, self.known.time))}" if plan.time else "no times"
        count = f"{len(self.channels):,} column{'s' * (len(self.channels) > 1)}"
        each = f" for each {self.key}" if self.key else ""
        panel = f" of each {self.pivot}, as one panel" if self.pivot else ""
        tell(f"{verb} {count}{panel}{each}, with {times}{' (in UTC)' * self.zoned}: {listed(self.channels)}.")
        if self._has_found_key:
            tell(
                f"Each {self.key} is a series of its own. --key none turns that off, "
                f"and --pivot {self.key} joins them into one panel."
            )
        elif plan.series:
            series = ",".join(map(str, self._names(plan.series)))
            tell(f"The rows are of several series, which are mixed up here: give --pivot {series}.")
        if plan.left_out:
            left_out = sorted(plan.left_out.items())
            tell(f"Left out: {listed([f'{names[at]} ({why})' for at, why in left_out])}.")
        if self._transforms:
            tell(
                "The file's transform codes are applied, so results are of differences and logarithms. "
                "For the values as they are, give --transform none, or --header with the line of the names."
            )
        on_codes = self._codes.notes if self._codes else ()
        for line in filter(None, (*self._sheet.notes, *plan.notes, *on_codes, self._order_note)):
            tell(line)

    def batches(self) -> Iterator[Rows]:
        """Rows as they arrive, oldest first. An empty batch means a pause in the input."""
        batches = self._reorder(self._good_rows()) if self._reorder else self._good_rows()
        if self._transforms:
            batches = map(
                Transforms(self._transforms, self._names(self._plan.read), self._tell).apply, batches
            )
        with self._naming_the_file():
            for rows in batches:
                # Text ends by itself after the lines already read, which a pipe could not give again.
                if self._opener.source.stopped() and (self._reorder or self._opener.source.is_file):
                    return
                if self.timeline and len(rows):
                    self.timeline.check(rows)
                late = len(self._plan.late)
                yield replace(rows, values=rows.widened(late), late=late) if rows.late < late else rows

    def sum_up(self) -> None:
        if self.timeline and (summary := self.timeline.summary()):
            self._tell(summary)
        if self.bad_rows:
            self._tell(f"Skipped {self.bad_rows:,} bad row{'s' * (self.bad_rows > 1)}.")

    def expect_bars(self) -> None:
        if self.timeline is None:
            name = self._opener.source.name
            raise InputError(f"{name}: --every needs the time of each row, and there is none (see --time)")
        self.timeline.is_for_bars = True

    def where(self, line: int) -> str:
        return self._sheet.where(line)

    def _order_of(self, sample: Rows) -> tuple[Callable[[Iterator[Rows]], Iterator[Rows]] | None, str | None]:
        plan, files = self._plan, self._sheet.files
        if files and (plan.time is None or plan.time.style.form == "clock"):
            return None, f"The {len(files):,} files have no dates, so they are read in the order given."
        if plan.time is None:
            return None, None
        if files:
            return by_time, f"The {len(files):,} files are read as one feed, in order of time."
        ways = directions(sample)
        if ways == {"backward", "forward"} or (plan.pivot and ("backward" in ways or is_stacked(sample))):
            return by_time, "The rows are put in order of time."
        if "backward" in ways:
            return reverse, "The rows run newest first, so they are read from the last to the first."
        return None, None

    def _names(self, places: Sequence[int]) -> tuple[Name, ...]:
        return tuple(self._sheet.names[at] for at in places)

    @contextmanager
    def _naming_the_file(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            if self._opener.source.more:
                raise
            raise type(error)(f"{self._opener.source.name}: {error}") from None

    def _good_rows(self) -> Iterator[Rows]:
        plan, sheet, strict = self._plan, self._sheet, self._opener.options.strict
        converter, width, good = Converter(plan, sheet.names, strict, self._tell), len(sheet.names), 0
        for block in sheet.blocks(plan.wanted):
            for at in range(width, width := len(sheet.names)):
                self._join(at, int(block.lines[0]))
            rows, faults = converter.convert(block)
            if self._codes and len(rows):
                self._codes.blank(rows, self._names(plan.read))
            for line, fault in faults:
                if strict:
                    yield rows[rows.lines < line]
                    raise InputError(f"{sheet.where(line)}: {fault}")
                self._skip(line, fault)
            good += len(rows)
            yield rows
        if self.bad_rows and not good and not self._opener.source.stopped():
            raise InputError("every row is bad")

    def _skip(self, line: int, fault: str) -> None:
        self.bad_rows += 1
        if self.bad_rows <= NAMED_BAD_ROWS or str(self.bad_rows).rstrip("0") == "1":
            count = f" (bad row {self.bad_rows:,}; not all are named)" * (self.bad_rows >= NAMED_BAD_ROWS)
            self._tell(f"Skipped {self.where(line)}: {fault}{count}.")

    def _join(self, at: int, line: int) -> None:
        plan = self._plan
        if self._is_open:
            plan.late.append(at)
            plan.unseen.add(at)
            if (is_category := categories_in(self._opener.options.kinds)) and is_category(
                self._sheet.names[at]
            ):
                plan.categories.add(at)
            plan.numbers[at] = NumberStyle(".")
            if len(plan.late) <= NAMED_JOINERS:
                self._tell(
                    f"The field {self._sheet.names[at]!r:.60} first appears at {self.where(line)}, and joins."
                )


def _shares_times(sample: Rows) -> bool:
    """Whether series have rows at the same times, or there are too few rows to tell."""
    return len(sample.by_series) in (1, len(sample)) or len(np.unique(sample.ticks)) < 0.9 * len(sample)
