"""The loop of `watch`: rows in, events out, state saved."""

import time
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from shiftwatch.cli.events import EventPrinter
from shiftwatch.cli.output import note
from shiftwatch.connectors.files.bookmark import Rewritten
from shiftwatch.connectors.files.checkpoint import AFRESH, Checkpoint
from shiftwatch.connectors.files.formats import Opener
from shiftwatch.connectors.files.rows import Rows
from shiftwatch.connectors.files.sheet import NoRows
from shiftwatch.connectors.files.table import Table
from shiftwatch.connectors.records.names import fold, listed
from shiftwatch.data.panel import Panel
from shiftwatch.errors import InputError
from shiftwatch.report.wording import counted
from shiftwatch.stream.events import Event
from shiftwatch.stream.keyed import Outcome

if TYPE_CHECKING:
    from shiftwatch.connectors.metrics import Metrics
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
    recording: "Recording | None" = None

    rows: int = field(default=0, init=False)
    alarms: int = field(default=0, init=False)
    _unrefined: set[str] = field(default_factory=set, init=False)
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
            self._forecast()
            # With saved state the end of the input is only a pause, and later rows will refine an alarm.
            if self.state is None:
                self._publish(self.saved.keyed.flush())
        finally:
            self._save()
        self._sum_up()

    def _tables(self) -> Iterator[Table]:
        source, saved = self.opener.source, self.saved
        for part, chunks in enumerate(source.parts()):
            if part:
                note(f"{source.name} was replaced or truncated: reading it from the top.")
            apart = () if saved.target is None else (saved.target,)
            try:
                table = Table(self.opener, chunks, key=saved.key, apart=apart, known=saved.known)
            except NoRows as error:
                if not (self.opener.growing or source.stopped()):
                    raise
                note(f"{error}.")
                continue
            for what in ("channels", "time"):
                old, new = getattr(saved.known, what), getattr(table.known, what)
                if saved.known.channels and list(map(fold, old)) != list(map(fold, new)):
                    raise InputError(
                        f"the earlier rows had the {what} {listed(old) or 'none'}, and these have "
                        f"{listed(new) or 'none'}. {AFRESH}"
                    )
            saved.known = replace(table.known, channels=saved.known.channels or table.channels)
            if not part or not self.rows:
                table.describe("Watching")
            yield table

    def _watch(self, table: Table, is_first: bool) -> None:
        source = self.opener.source
        self._zoned = table.zoned
        if self.recording and table.zoned:
            self.recording.zone = UTC
        batches = self._within_key_limit(self._counting(table))
        if self.opener.growing:
            path = str(Path(source.path).resolve()) if source.is_file else ""
            batches = self.saved.bookmark.unseen(batches, path, note, is_new_file=not is_first)
        pauses = 0  # one may be only the end of a read; two in a row are a rest in the feed
        try:
            for rows in batches:
                pauses = 0 if len(rows) else pauses + 1
                if len(rows):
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

    def _within_key_limit(self, batches: Iterator[Rows]) -> Iterator[Rows]:
        keys = set(self.saved.keyed.feeds)
        for rows in batches:
            for key, index in rows.by_key.items():
                if key not in keys and len(keys) >= self.max_keys:
                    yield rows[: index[0]]
                    raise InputError(
                        f"{self.opener.source.name}: the key {key!r} on line {rows.lines[index[0]]:,} is "
                        f"past the limit of {self.max_keys:,} keys: check --key, or raise --max-keys"
                    )
                keys.add(key)
            yield rows

    def _take(self, rows: Rows) -> None:
        began, names = time.monotonic(), tuple(self.saved.known.channels)
        target = self.saved.target
        self._is_whole = False
        outcomes = self.saved.keyed.update_many(
            rows.by_key,
            Panel(np.ascontiguousarray(rows.values[:, : len(names)]), names, rows.times),
            None if target is None else Panel(rows.values[:, -1:].copy(), (target,)),
            horizon=self.horizon if self.every else None,
            every=self.every or 1,
        )
        self._is_whole = self._has_changed = True
        self.rows += len(rows)
        if self.horizon and not self.every:
            self._unforecast |= dict.fromkeys(rows.by_key)
        self._publish(outcomes)
        if events := [outcome for outcome in outcomes if isinstance(outcome, Event)]:
            if self.metrics:
                for _ in events:
                    self.metrics.latency.observe(time.monotonic() - began)
            self._save(after=0)

    def _forecast(self) -> None:
        keys, self._unforecast = self._unforecast, {}
        if self.horizon:
            self._publish([step for key in keys for step in self.saved.keyed.forecast(key, self.horizon)])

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
                if record["kind"] == "alarm":
                    self.alarms += 1
                    self._unrefined.add(record["id"])
                elif record["kind"] == "refined":
                    self._unrefined.discard(record["id"])
        finally:
            self.saved.unsent = [record for record in unsent[sent:] if record["kind"] != "forecast"]

    def _with_plain_times(self, event: Event) -> Event:
        def plain(moment: Any) -> Any:
            if isinstance(moment, datetime):
                return moment.replace(tzinfo=UTC) if self._zoned else moment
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

    def _sum_up(self) -> None:
        feeds = self.saved.keyed.feeds
        monitors = [feed.monitor for feed in feeds.values()]
        keys = f" of {counted(len(feeds), 'key')}" if self.saved.key else ""
        rows = counted(self.rows, "new row" if self.state else "row")
        missing = sum(monitor.missing for monitor in monitors)
        gaps = f" {counted(missing, 'value')} missing." if missing else ""
        note(f"Watched {rows}{keys}: {counted(self.alarms, 'alarm')}.{gaps}")
        if missing and self.saved.keyed.settings["transform"] == "log-return":
            note("With --transform log-return, values of 0 or below count as missing.")
        if self.rows and not self.alarms and all(monitor.warming_up for monitor in monitors):
            note("That is too few to learn from, so no alarm could be raised yet (see --warmup).")
        if self._unrefined:
            note(f"{counted(len(self._unrefined), 'alarm')} will be refined when more rows come.")
