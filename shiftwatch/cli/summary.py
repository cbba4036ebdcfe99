"""What `watch` says when its input ends."""

import shlex
from collections import Counter, OrderedDict, defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import timedelta
from itertools import islice
from statistics import median
from typing import Any

from shiftwatch.connectors.files.cells.times import DAY
from shiftwatch.connectors.files.resume.checkpoint import Checkpoint
from shiftwatch.connectors.files.rows import Rows
from shiftwatch.data.durations import duration, is_duration, spoken_duration
from shiftwatch.data.panel import Name
from shiftwatch.report.crowds import by_severity, start_text, way_text
from shiftwatch.report.silences import passed_over_text
from shiftwatch.report.wording import counted, named, readable, told_apart
from shiftwatch.stream.events import Event
from shiftwatch.stream.feed import Feed
from shiftwatch.stream.together import crowds

DAYS_IN_A_MONTH = 30.44
KINDS = {"price": "a price", "total": "a running total", "angle": "an angle", "category": "a category"}
PLURALS = {
    "a price": "prices",
    "a running total": "running totals",
    "an angle": "angles",
    "a category": "categories",
}
NAMED_CHANNELS, NAMED_CROWDS, ASKED_KEYS = 4, 3, 200
MOST_CHANGES = 100_000
SEVERITIES = (2, 3, 5, 10)
FEWEST_ALARMS, NOISY_SHARE = 5, 0.25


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
            strongest = {name: record[name][:2] for name in ("channels", "before", "after")}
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
        days = (self._span[1] - self._span[0]) / DAY if self._span else 0
        if self.alarms and days:
            yield self._rate(days, len(feeds))
        changes = list(self._changes.values())
        if line := self._severity_line(changes, days):
            yield line
        yield from noisy_channel_lines(changes, {name for one in monitors for name in one.channels})
        passed: Counter[str] = Counter()
        for monitor in monitors:
            passed.update(monitor.passed_over)
        if line := passed_over_text("Passed over" + ", in all runs" * is_resumable, passed):
            yield line
        yield from crowd_lines(changes, len(feeds))
        if self._unrefined:
            yield f"{counted(len(self._unrefined), 'alarm')} will be refined when more rows come."

    def _rate(self, days: float, keys: int) -> str:
        periods, unit = self._periods(days)
        span = f"{_rounded(days)} days" if 2 <= days < 1000 else f"{_rounded(24 * days)} hours"
        span = span if 1 / 24 <= days < 1000 else spoken_duration(timedelta(days))
        whose = ", for all keys together" * (keys > 1)
        return f"Over {span}, these settings gave {_rounded(self.alarms / periods)} alarms a {unit}{whose}."

    def _periods(self, days: float) -> tuple[float, str]:
        if self.alarms < days / 365.25:
            return days / 365.25, "year"
        return (days / DAYS_IN_A_MONTH, "month") if self.alarms < days else (days, "day")

    def _severity_line(self, changes: Sequence[Event], days: float) -> str | None:
        """In the unit of the rate. Of a very long run, the latest changes speak for all."""
        severities = [event.severity for event in changes if event.severity is not None]
        lowest: dict[int, int] = {}
        for least in SEVERITIES:
            lowest.setdefault(sum(one >= least for one in severities), least)
        lowest.pop(len(severities), None)
        if not lowest:
            return None
        periods, unit = self._periods(days)
        parts = []
        for count, least in lowest.items():
            alarms = count * self.alarms / len(severities)
            rate = f"{_rounded(alarms / periods)} a {unit}" if days else f"{alarms:,.0f}"
            parts.append(f"{least} would give {rate if count else 'none'}")
        return f"--min-severity {'; '.join(parts)}."


def noisy_channel_lines(changes: Sequence[Event], channels: Collection[Name]) -> Iterator[str]:
    """The channels that raised far more than their share of the alarms, with nothing else changing."""
    alone: dict[Name, list[float]] = defaultdict(list)
    for event in changes:
        if len(event.channels) == 1 and event.channels[0] in channels and event.severity is not None:
            alone[event.channels[0]].append(event.severity)
    for name, own in sorted(alone.items(), key=lambda pair: -len(pair[1])):
        if len(own) < FEWEST_ALARMS or len(own) <= len(changes) * max(NOISY_SHARE, 1.2 / len(channels)):
            return
        least = next((least for least in SEVERITIES if least > median(own)), int(median(own)) + 1)
        flag, quieted = shlex.quote(f"{name}={least}"), sum(one < least for one in own)
        yield (
            f"{named(name)} alone raised {len(own):,} of the {len(changes):,} alarms: "
            f"--min-severity {flag} would quiet {quieted:,} of those."
        )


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
    """By name for a few channels, and as counts, which add up to all of them, for many."""
    asked = list(islice(feeds.items(), ASKED_KEYS))
    found = [
        (f"{named(name, 30)} of {named(key, 30)}" if len(feeds) > 1 else named(name, 30), own)
        for key, feed in asked
        if not feed.monitor.warming_up
        for name, own in feed.monitor.learnt.items()
        if own["usual"] is not None
    ]
    total = sum(max(len(feed.monitor.channels), len(feed.monitor.learnt)) for _, feed in asked)
    if not found or total <= NAMED_CHANNELS:
        parts = [f"{name} is {''.join(_habits(own))}, usually {_usual(own)}" for name, own in found]
        return f"Learnt: {'; '.join(parts)}." if parts else None
    counts = Counter(_habits(own) for _, own in found).most_common(NAMED_CHANNELS)
    parts = [
        f"{n:,} {PLURALS[kind] if n > 1 else kind.partition(' ')[2]}{cycles}"
        if kind in PLURALS
        else f"{n:,} {kind}{cycles}"
        for (kind, cycles), n in counts
    ]
    rest = {"of other kinds": len(found) - sum(n for _, n in counts), "not yet known": total - len(found)}
    parts += [f"{n:,} {what}" for what, n in rest.items() if n]
    whose = f" of the first {ASKED_KEYS} keys" * (len(feeds) > ASKED_KEYS)
    return f"Learnt, of {total:,} channels{whose}: {'; '.join(parts)}."


def _usual(own: Mapping[str, Any]) -> str:
    return told_apart(own["usual"], own["usual"] + (own["spread"] or 0))[0]


def _habits(own: Mapping[str, Any]) -> tuple[str, str]:
    """As in "a price" and " with a cycle of 1 day"."""
    periods = [
        spoken_duration(duration("period", one))
        if is_duration(one)
        else one
        if isinstance(one, str)
        else f"{readable(one)} rows"
        for one in (cycle["period"] for cycle in own["cycles"])
    ]
    cycles = f" with {'cycles' if len(periods) > 1 else 'a cycle'} of {' and '.join(periods)}"
    return KINDS.get(own["kind"], own["kind"]), cycles * bool(periods)


def _rounded(number: float) -> str:
    return f"{number:,.0f}" if number >= 10 else f"{number:#.2g}".rstrip(".")
