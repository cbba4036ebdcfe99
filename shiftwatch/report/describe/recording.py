"""The picture of a live run."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from shiftwatch.data.panel import Name
from shiftwatch.report.condense import MOST_VALUES, Buckets, changed_first, channels_note, drawable
from shiftwatch.report.crowds import by_severity, gravest, start_text, way_text
from shiftwatch.report.describe.tables import (
    MOST_LINES,
    NAMED,
    SEVERE,
    Change,
    Move,
    change_table,
    move_label,
    sentences,
    table_of,
)
from shiftwatch.report.picture import COLOURS, Curve, Mark, Picture, Section, Strip, Timeline
from shiftwatch.report.recording import MAX_TRACES, Recording
from shiftwatch.report.silences import passed_over_text
from shiftwatch.report.taken import LOWER, UPPER, Channels, Points
from shiftwatch.report.wording import counted, named, printable, readable, severity_text
from shiftwatch.stream.events import Event
from shiftwatch.stream.key_stats import is_return, regime_after
from shiftwatch.stream.together import Crowd, crowds

Step = Mapping[str, Any]
Found = tuple[Event, Change]

TRANSFORMED = {"diff": "differences from row to row", "log-return": "log-returns"}


def describe_recording(recording: Recording) -> Picture:
    alarms = sum(event.kind == "alarm" for event in recording.events)
    events: dict[str | None, list[Event]] = defaultdict(list)
    for event in recording.events:
        events[event.key].append(event)
    changes = defaultdict(list, {key: changes_of(own) for key, own in events.items()})
    traces = {key: trace for key, trace in recording.traces.items() if trace.count}
    zoned = recording.zone is not None
    together = crowds(
        ((key, event) for key, own in changes.items() if key for event, _ in own), recording.keys
    )
    sections = _crowd_sections(together, recording.keys, zoned) + [
        _section(recording, key, changes[key], MOST_VALUES // len(traces))
        for key in sorted(traces, key=lambda key: -gravest(event for event, _ in changes[key]))
    ]
    crowded = {event.id for crowd in together for event in crowd.events.values()}
    others = [
        change._replace(key=named(key or ""))
        for key, found in changes.items()
        if key not in traces
        for event, change in found
        if event.id not in crowded
    ]
    if others:
        table = change_table(others[-MOST_LINES:], len(others), which="last", zooms=False, zoned=zoned)
        sections.append(Section(f"Other keys: {counted(len(others), 'change')}", table=table))
    rows = counted(sum(trace.count for trace in traces.values()), "row")
    keys = "" if None in traces or not traces else f" of {counted(len(traces), 'key')}"
    severe = sum((event.severity or 0) >= SEVERE for own in changes.values() for event, _ in own)
    alarmed = counted(recording.alarms, "alarm")
    summary = sentences(
        f"{alarmed} in {rows}{keys}."
        if len(traces) < MAX_TRACES
        else f"{alarmed} in all. Only the first {MAX_TRACES} keys are drawn.",
        f"{severe:,} {'was' if severe == 1 else 'were'} severe."
        if severe and recording.alarms == alarms
        else "",
        f"The latest {alarms:,} alarms are shown." if recording.alarms > alarms else "",
    )
    return Picture(printable(recording.title) or "Changes in a feed", summary, sections)


def _crowd_sections(together: Sequence[Crowd], keys: int, zoned: bool) -> list[Section]:
    lines = (
        {
            "What changed": way_text(crowd.way),
            "Keys": f"{len(crowd.events):,} of {keys:,}",
            "From": start_text(crowd, zoned=zoned),
            "Severity": severity_text(next(iter(by_severity(crowd).values())).severity),
            "Most severe first": readable([named(key, 30) for key in by_severity(crowd)]),
        }
        for crowd in together
    )
    table = table_of(lines, len(together), ("Keys", "Severity"), which="largest")
    return [Section("Keys that changed together", table=table)] if table else []


def changes_of(events: Iterable[Event]) -> list[Found]:
    """One for each change of one key: its refined event, or its alarm while there is no other."""
    alarms: dict[str, int] = {}
    found: dict[str, Found] = {}
    regime, newest, brief = 0, 0, set[int | None]()
    for event in events:
        if event.kind == "alarm":
            alarms[event.id] = event.at
        # A regime that the feed only passed through is nothing to come back to.
        returns = is_return(event, regime) and event.regime not in brief
        found[event.id] = event, _change(event, alarms.get(event.id), returns)
        if event.until is None:
            brief.discard(event.regime)
        elif (event.regime or 0) > newest:
            brief.add(event.regime)
        regime, newest = regime_after(event, regime), max(newest, event.regime or 0)
    sizes = Counter(event.incident for event, _ in found.values() if event.incident)
    numbers = {incident: n for n, incident in enumerate((own for own in sizes if sizes[own] > 1), 1)}
    return [
        (event, own._replace(incident=numbers.get(event.incident or ""))) for event, own in found.values()
    ]


def _change(event: Event, alarm: int | None, returns: bool) -> Change:
    whats = (
        [event.aspect] * NAMED if event.terms is None else [f"coefficient of {named(t)}" for t in event.terms]
    )
    before, after = ((*values, *[None] * NAMED) for values in (event.before, event.after))
    moves = list(map(Move, map(named, event.channels[:NAMED]), whats, before, after))
    refined = event.kind == "refined"
    interval = event.interval if refined else None
    mark = Mark(event.change, interval, alarm, move_label(moves), refined, event.until, returns)
    return Change(
        mark, event.change_time, moves, len(event.channels), regime=event.regime, severity=event.severity
    )


def _section(recording: Recording, key: str | None, found: list[Found], values: int) -> Section:
    trace, heading = recording.traces[key], counted(len(found), "change")
    steps = _latest_steps([step for step in recording.forecasts if step.get("key") == key])
    heading, stop = heading if key is None else f"{named(key)}: {heading}", trace.first + trace.count
    zoned = recording.zone is not None
    return feed_section(heading, trace.channels, trace.points(), stop, found, steps, values, zoned=zoned)


def feed_section(
    heading: str,
    channels: Channels,
    points: Points,
    stop: int,
    found: list[Found],
    steps: Mapping[int, Step | None],
    values: int,
    *,
    zoned: bool,
) -> Section:
    """The `points` up to row `stop`, with their changes and forecasts, in about so many `values`."""
    names, first = channels.names[: points.low.shape[1]], int(points.rows[0])
    known = {str(name): name for name in names}
    mentions = [_channels_of(event, known) for event, _ in found]
    mentions = [[*names[: channels.targets], *own] if own else [] for own in mentions]
    passed = [one for one in channels.silences.passed if first <= one.row < stop]
    order = changed_first(names, mentions, [event.severity or 1.0 for event, _ in found])
    marks = [change.mark for _, change in found]
    focus = [mark.change for mark in marks]
    buckets = Buckets(np.append(points.rows, stop), 2 * len(order) + 1, [*focus, stop - 1], values)
    strips = [
        Strip(
            named(name := names[channel]),
            [
                buckets.curve(points.low[:, channel], points.high[:, channel]),
                *_band(buckets, points, channel),
                *_forecasts(steps, str(name)),
            ],
            [k for k, own in enumerate(mentions) if name in own or not own],
            passed=[one.row for one in passed if name in one.channels],
        )
        for channel in order
    ]
    score = buckets.peaks(points.scores, colour=COLOURS["score"])
    rings = [one.row for one in passed]
    strips.append(Strip("alarm score", [score], list(range(len(marks))), 1.0, pinned=True, passed=rings))
    watching = stop if channels.silences.watching is None else min(channels.silences.watching, stop)
    timeline = Timeline(
        strips,
        (first, max(stop - 1, *steps, 0)),
        marks,
        buckets.clock(points.times, zoned=zoned),
        warmup=(first, watching) if watching > first else None,
        reasons=[(one.row, str(one)) for one in passed],
    )
    table = change_table([change for _, change in found[-MOST_LINES:]], len(found), which="last", zoned=zoned)
    transform = channels.transform
    note = sentences(
        f"{counted(stop - first, 'row')} of {counted(len(names), 'channel')}.",
        f"Before and after describe the {TRANSFORMED[transform]}."
        if transform in TRANSFORMED and found
        else "",
        passed_over_text("Rings mark what was passed over", Counter(one.reason for one in passed)),
        channels_note(len(names)),
        buckets.note(),
    )
    return Section(heading, note, timeline, table=table)


def _band(buckets: Buckets, points: Points, channel: int) -> list[Curve]:
    lower, upper = points.least[:, LOWER][:, channel], points.greatest[:, UPPER][:, channel]
    return [] if np.isnan(lower).all() else [buckets.band(lower, upper, COLOURS["usual"], "usual")]


def _channels_of(event: Event, known: Mapping[str, Name]) -> list[Name]:
    """An edge "a~b" stands for both its ends. A factor is no channel."""
    channels = []
    for text in map(str, event.channels):
        pairs = ((text[:at], text[at + 1 :]) for at, letter in enumerate(text) if letter == "~")
        parts = next((parts for parts in ((text,), *pairs) if all(part in known for part in parts)), ())
        channels += [known[part] for part in parts]
    return channels


def _latest_steps(steps: Sequence[Step]) -> dict[int, Step | None]:
    """Each row's latest forecast, in the order of the rows, with a None in each gap."""
    latest: dict[int, Step | None] = {step["at"] + step["step"]: step for step in steps}
    gaps = {row + 1: None for row in sorted(latest)[:-1] if row + 1 not in latest}
    return dict(sorted((latest | gaps).items()))


def _forecasts(steps: Mapping[int, Step | None], name: str) -> list[Curve]:
    values, lower, upper = (
        drawable([step and step[part].get(name) for step in steps.values()])
        for part in ("values", "lower", "upper")
    )
    if np.isnan(values).all():
        return []
    rows = np.array(list(steps), np.float64)
    return [
        Curve(rows, lower, upper, COLOURS["band"], "95% band", band=True),
        Curve(rows, values, None, COLOURS["forecast"], "forecast"),
    ]
