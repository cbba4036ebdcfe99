"""What `watch` says when its input ends."""

from collections import Counter, OrderedDict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from itertools import islice
from typing import Any

from shiftwatch.connectors.files.cells.times import DAY
from shiftwatch.connectors.files.resume.checkpoint import Checkpoint
from shiftwatch.connectors.files.rows import Rows
from shiftwatch.report.crowds import by_severity, start_text, way_text
from shiftwatch.report.wording import counted, named, readable, told_apart
from shiftwatch.stream.events import Event
from shiftwatch.stream.feed import Feed
from shiftwatch.stream.together import crowds

DAYS_IN_A_MONTH = 30.44
KINDS = {"steady": "steady", "wandering": "wandering", "price": "a price", "total": "a running total"}
NAMED_CHANNELS, NAMED_CROWDS, ASKED_KEYS = 4, 3, 200
MOST_CHANGES = 100_000


@dataclass
class Summary:
    """Counts the rows and the alarms of one run."""

    rows: int = 0
    alarms: int = 0
    _unrefined: set[str] = field(default_factory=set)
    _changes: OrderedDict[str, Event] = field(default_factory=OrderedDict)
    _span: tuple[int, int] | None = None

    def add_rows(self, rows: Rows) -> None:
        self.rows += len(rows)
        if rows.times is not None and rows.times.dtype.kind == "M":
            ends = (int(rows.ticks.min()), int(rows.ticks.max()), *(self._span or ()))
            self._span = min(ends), max(ends)

    def add_event(self, record: dict[str, Any]) -> None:
        if record["kind"] == "alarm":
            self.alarms += 1
            self._unrefined.add(record["id"])
        elif record["kind"] == "refined":
            self._unrefined.discard(record["id"])
        if record["kind"] == "alarm" or record.get("id") in self._changes:
            strongest = {name: record[name][:1] for name in ("channels", "before", "after")}
            self._changes[record["id"]] = Event.from_dict(record | strongest)
            if len(self._changes) > MOST_CHANGES:
                self._changes.popitem(last=False)

    def lines(self, saved: Checkpoint, is_resumable: bool) -> Iterator[str]:
        feeds, settings = saved.keyed.feeds, saved.keyed.settings
        monitors = [feed.monitor for feed in feeds.values()]
        rows = counted(self.rows, "new row" if is_resumable else "row")
        keys = f" of {counted(len(feeds), 'key')}" if any(feeds) else ""
        bars = (
            f", in {counted(sum(monitor.rows for monitor in monitors), 'bar')}" if settings["every"] else ""
        )
        missing = sum(monitor.missing for monitor in monitors)
        gaps = f" {counted(missing, 'value')} missing." if missing else ""
        yield f"Watched {rows}{keys}{bars}: {counted(self.alarms, 'alarm')}.{gaps}"
        if learnt := learnt_line(feeds):
            yield learnt
        if missing and settings["transform"] == "log-return":
            yield "With --transform log-return, values of 0 or below count as missing."
        if self.rows and not self.alarms and all(monitor.warming_up for monitor in monitors):
            yield "That is too few to learn from, so no alarm could be raised yet (see --warmup)."
        elif self.alarms and self._span and self._span[1] > self._span[0]:
            yield self._rate((self._span[1] - self._span[0]) / DAY, len(feeds))
        yield from crowd_lines(self._changes.values(), len(feeds))
        if self._unrefined:
            yield f"{counted(len(self._unrefined), 'alarm')} will be refined when more rows come."

    def _rate(self, days: float, keys: int) -> str:
        rate, unit = self.alarms / days, "day"
        if rate < 1:
            rate, unit = rate * DAYS_IN_A_MONTH, "month"
        span = f"{_rounded(days)} days" if days >= 2 else f"{_rounded(24 * days)} hours"
        whose = ", for all keys together" * (keys > 1)
        return f"Over {span}, these settings gave {_rounded(rate)} alarms a {unit}{whose}."


def crowd_lines(changes: Iterable[Event], keys: int) -> Iterator[str]:
    together = crowds(((event.key, event) for event in changes if event.key), keys)
    for crowd in together[:NAMED_CROWDS]:
        yield (
            f"{len(crowd.events):,} of {keys:,} keys changed together from {start_text(crowd)}: "
            f"{way_text(crowd.way)}, in {readable([named(key, 30) for key in by_severity(crowd)])}."
        )
    if more := len(together[NAMED_CROWDS:]):
        yield f"Keys changed together {counted(more, 'more time')}; --report lists them."


def learnt_line(feeds: Mapping[str, Feed]) -> str | None:
    """By name for a few channels, and as counts for many."""
    found = [
        (f"{named(name, 30)} of {named(key, 30)}" if len(feeds) > 1 else named(name, 30), own)
        for key, feed in islice(feeds.items(), ASKED_KEYS)
        if not feed.monitor.warming_up
        for name, own in feed.monitor.learnt.items()
        if own["usual"] is not None
    ]
    if len(found) <= NAMED_CHANNELS:
        parts = [f"{name} is {_habits(own)}, usually {_usual(own)}" for name, own in found]
        return f"Learnt: {'; '.join(parts)}." if parts else None
    counts = Counter(_habits(own) for _, own in found).most_common(NAMED_CHANNELS)
    whose = f" of the first {ASKED_KEYS} keys" * (len(feeds) > ASKED_KEYS)
    parts = [f"{n:,} {_counted(habits, n)}" for habits, n in counts]
    return f"Learnt, of {len(found):,} channels{whose}: {'; '.join(parts)}."


def _counted(habits: str, count: int) -> str:
    """As in "12 prices with a cycle of 1d"."""
    kind, word, cycles = habits.partition(" with ")
    return (kind[2:] + "s" * (count > 1) if kind.startswith("a ") else kind) + word + cycles


def _usual(own: Mapping[str, Any]) -> str:
    return told_apart(own["usual"], own["usual"] + (own["spread"] or 0))[0]


def _habits(own: Mapping[str, Any]) -> str:
    periods = [cycle["period"] for cycle in own["cycles"]]
    cycles = " and ".join(one if isinstance(one, str) else f"{readable(one)} rows" for one in periods)
    return KINDS[own["kind"]] + f" with a cycle of {cycles}" * bool(cycles)


def _rounded(number: float) -> str:
    return f"{number:,.0f}" if number >= 10 else f"{number:#.2g}".rstrip(".")
