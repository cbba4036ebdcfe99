"""The loop of `watch`: rows in, events out, state saved."""

import time
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any

from shiftwatch.cli.events import EventPrinter
from shiftwatch.cli.feeding import feed_rows, finish
from shiftwatch.cli.output import note
from shiftwatch.cli.summary import Summary
from shiftwatch.connectors.dropped import DropLog
from shiftwatch.connectors.files.columns.plan import Roles
from shiftwatch.connectors.files.formats.opener import Opener
from shiftwatch.connectors.files.formats.sheet import NoRows
from shiftwatch.connectors.files.resume.bookmark import Rewritten
from shiftwatch.connectors.files.resume.checkpoint import AFRESH, Checkpoint
from shiftwatch.connectors.files.rows import Rows
from shiftwatch.connectors.files.table import Table
from shiftwatch.connectors.records.keys import pivot_settings, split_fields, stray_names
from shiftwatch.connectors.records.names import fold, listed
from shiftwatch.connectors.records.zones import aware
from shiftwatch.data.panel import Name
from shiftwatch.errors import InputError
from shiftwatch.stream.events import Event
from shiftwatch.stream.keyed import Keyed, Outcome

if TYPE_CHECKING:
    from shiftwatch.connectors.metrics import Metrics
    from shiftwatch.report.live import Pages
    from shiftwatch.report.recording import Recording

SAVE_SECONDS = 2.0


@dataclass
class Watch:
    """One run. Without `every`, a key's forecast is made when the input pauses or ends."""

    opener: Opener
    saved: Checkpoint
    printer: EventPrinter
    max_keys: int
    state: Path | None = None
    horizon: int | None = None
    every: int | None = None
    metrics: "Metrics | None" = None
    pages: "Pages | None" = None
    recording: "Recording | None" = None

    _summary: Summary = field(default_factory=Summary, init=False)
    _drops: DropLog = field(default_factory=DropLog, init=False)
    _unforecast: dict[str, None] = field(default_factory=dict, init=False)
    _zoned: bool = field(default=False, init=False)
    # The state is saved only between batches, where the monitors and the bookmark agree.
    _is_whole: bool = field(default=True, init=False)
    _has_changed: bool = field(default=False, init=False)
    _saved_at: float = field(default_factory=time.monotonic, init=False)
    _save_took: float = field(default=0.0, init=False)

    def run(self) -> None:
        try:
            self._publish([])
            for part, table in enumerate(self._tables()):
                self._watch(table, is_first=part == 0)
            # With saved state the end of the input is only a pause, and later rows will refine an alarm.
            if self.state is None:
                self._publish(finish(self.saved, **self._forecasting))
                self._count_dropped(self.saved.keyed.feeds)
            self._forecast()
        finally:
            self._save()
        for line in self._summary.lines(self.saved, is_resumable=self.state is not None):
            note(line)
        for line in self._drops.lines():
            note(line)

    @property
    def _forecasting(self) -> dict[str, Any]:
        return {"horizon": self.horizon if self.every else None, "every": self.every or 1}

    def _tables(self) -> Iterator[Table]:
        source, saved = self.opener.source, self.saved
        for part, chunks in enumerate(source.parts()):
            if part:
                note(f"{source.name} was replaced or truncated: reading it from the top.")
            apart = () if saved.target is None or split_fields(saved.pivot) else (saved.target,)
            try:
                table = Table(
                    self.opener, chunks, Roles(saved.key, saved.pivot, apart, find_key=True), saved.known
                )
            except NoRows as error:
                if not (self.opener.growing or source.stopped()):
                    raise
                note(f"{error}.")
                continue
            self._adopt(table)
            if not part or not self._summary.rows:
                table.describe("Watching")
                self._doubt_names(table.panel_names)
            yield table

    def _adopt(self, table: Table) -> None:
        """The first table settles how the feed is read, and later ones must agree with it."""
        saved, keyed, known = self.saved, self.saved.keyed, table.known
        if keyed.settings["every"]:
            table.expect_bars()
        if not saved.known.channels:
            if table.pivot and not keyed.settings["every"] and not table.shares_times:
                raise InputError("the series of --pivot have few times in common: give --every, such as 1min")
            saved.key, saved.sole = saved.key or table.key, table.sole
            keyed.settings = Keyed(pivot_settings(keyed.settings, table.sole)).settings
        else:
            # Channels may have joined since.
            channels = known.channels[: len(saved.known.channels) if known.late else None]
            for what, old, new in (
                ("channels", saved.known.channels, channels),
                ("time", saved.known.time, known.time),
            ):
                if list(map(fold, old)) != list(map(fold, new)):
                    raise InputError(
                        f"the earlier rows had the {what} {listed(old) or 'none'}, and these have "
                        f"{listed(new) or 'none'}. {AFRESH}"
                    )
        self._remember(table)

    def _doubt_names(self, names: list[Name]) -> None:
        """A channel may yet join, so a name that matches none is no error."""
        settings, target = self.saved.keyed.settings, self.saved.target
        strays = stray_names(settings, names)
        if split_fields(self.saved.pivot) and target is not None and target not in names:
            strays.append(("target", target))
        for option, name in strays:
            flag = option.replace("_", "-")
            note(f"--{flag} names {name!r:.60}, which matches none of the channels so far: {listed(names)}.")

    def _remember(self, table: Table) -> None:
        """The monitors go on knowing each channel by its first spelling."""
        earlier = self.saved.known.channels
        self.saved.known = replace(table.known, channels=(*earlier, *table.channels[len(earlier) :]))

    def _watch(self, table: Table, is_first: bool) -> None:
        source = self.opener.source
        self._zoned = table.zoned
        if self.recording and table.zoned:
            self.recording.zone = UTC
        if self.pages:
            self.pages.zoned = table.zoned
        batches = self._within_key_limit(table)
        if self.opener.growing:
            path = str(Path(source.path).resolve()) if source.is_file else ""
            batches = self.saved.bookmark.unseen(batches, path, note, is_new_file=not is_first)
        pauses = 0  # one may be only the end of a read; two in a row are a rest in the feed
        try:
            for rows in batches:
                pauses = 0 if len(rows) else pauses + 1
                if len(rows):
                    if rows.late > self.saved.known.late:
                        self._remember(table)
                    self._take(rows)
                elif pauses == 2:
                    self._forecast()
                self._save(after=SAVE_SECONDS)
        except Rewritten as error:
            if not source.stopped():
                raise InputError(f"{source.name}: {error}. {AFRESH}") from None
        table.sum_up()

    def _counting(self, table: Table) -> Iterator[Rows]:
        bad = backward = 0
        for rows in table.batches():
            if self.metrics:
                self.metrics.bad_rows("unreadable", table.bad_rows - bad)
                now_backward = table.timeline.counts["backward"] if table.timeline else 0
                self.metrics.backward_rows += now_backward - backward
                bad, backward = table.bad_rows, now_backward
            yield rows

    def _within_key_limit(self, table: Table) -> Iterator[Rows]:
        keys = set(self.saved.keyed.feeds)
        spellings, told = {_spelling(key): key for key in keys}, False
        for rows in self._counting(table):
            for key in (key for key in rows.by_key if key not in keys):
                if len(keys) >= self.max_keys:
                    yield rows[: (first := rows.by_key[key][0])]
                    raise InputError(
                        f"{self.opener.source.name}: the key {key!r} on {table.where(rows.lines[first])} "
                        f"is past the limit of {self.max_keys:,} keys: check --key, or raise --max-keys"
                    )
                if (twin := spellings.setdefault(_spelling(key), key)) != key and not told:
                    note(f"The keys {twin!r:.60} and {key!r:.60} differ in spelling, so they are two feeds.")
                    told = True
                keys.add(key)
            yield rows

    def _take(self, rows: Rows) -> None:
        began = time.monotonic()
        self._is_whole = False
        outcomes = feed_rows(self.saved, rows, labels=rows.labels, **self._forecasting)
        self._is_whole = self._has_changed = True
        self._summary.add_rows(rows)
        self._count_dropped(rows.by_key)
        if self.opener.growing:
            self._drops.tell_if_due(note)
        if self.horizon and not self.every:
            self._unforecast |= dict.fromkeys(rows.by_key)
        self._publish(outcomes)
        if events := [outcome for outcome in outcomes if isinstance(outcome, Event)]:
            if self.metrics:
                for _ in events:
                    self.metrics.latency.observe(time.monotonic() - began)
            self._save(after=0)

    def _count_dropped(self, keys: Iterable[str]) -> None:
        keyed = self.saved.keyed
        for key in keys if keyed.settings["every"] else ():
            self._drops.add(key, keyed.feeds[key].monitor, self.metrics)

    def _forecast(self) -> None:
        keys, self._unforecast = self._unforecast, {}
        if self.horizon:
            keyed = self.saved.keyed
            self._publish(
                [step for key in keys if key in keyed.feeds for step in keyed.forecast(key, self.horizon)]
            )

    def _publish(self, outcomes: list[Outcome]) -> None:
        """What cannot be printed, as when the pipe has closed, stays in the state for the next run."""
        outcomes = [self._with_plain_times(one) if isinstance(one, Event) else one for one in outcomes]
        if self.recording:
            self.recording.add(outcomes)
        unsent, sent = self.saved.unsent, 0
        unsent += [one.to_dict() if isinstance(one, Event) else one for one in outcomes]
        try:
            for record in unsent:
                self.printer.print(record)
                sent, self._has_changed = sent + 1, True
                self._summary.add_event(record)
        finally:
            self.saved.unsent = [record for record in unsent[sent:] if record["kind"] != "forecast"]

    def _with_plain_times(self, event: Event) -> Event:
        def plain(moment: Any) -> Any:
            if isinstance(moment, datetime) and self._zoned:
                return aware(moment).astimezone(UTC)
            return int(moment) if isinstance(moment, float) and moment.is_integer() else moment

        return replace(event, time=plain(event.time), change_time=plain(event.change_time))

    def _save(self, after: float | None = None) -> None:
        """Save now; or, given `after`, once that many seconds have passed since the last save."""
        began = time.monotonic()
        # A large state, as of thousands of keys, may take a tenth of the time to save and no more.
        rest = 10 * self._save_took if self._save_took > 0.05 else 0
        is_due = after is None or began - self._saved_at >= max(after, rest)
        if self.state is not None and self._has_changed and self._is_whole and is_due:
            self.saved.save(self.state)
            self._has_changed, self._saved_at = False, time.monotonic()
            self._save_took = self._saved_at - began


def _spelling(key: str) -> str:
    return fold(key).rstrip(".")
