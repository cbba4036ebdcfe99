"""The picture of a live run."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from shiftwatch.data.panel import Name
from shiftwatch.report.condense import MOST_VALUES, Buckets, changed_first, channels_note, drawable
from shiftwatch.report.describe.tables import (
    MOST_LINES,
    NAMED,
    Change,
    Move,
    change_table,
    move_label,
    sentences,
)
from shiftwatch.report.picture import COLOURS, Curve, Mark, Picture, Section, Strip, Timeline
from shiftwatch.report.recording import MAX_TRACES, Recording
from shiftwatch.report.wording import counted, named, printable
from shiftwatch.stream.events import Event

Step = Mapping[str, Any]

TRANSFORMED = {"diff": "differences from row to row", "log-return": "log-returns"}


def describe_recording(recording: Recording) -> Picture:
    alarms = {event.id: event.at for event in recording.events if event.kind == "alarm"}
    changes: dict[str | None, list[tuple[Event, Change]]] = defaultdict(list)
    for event in recording.changes:
        changes[event.key].append((event, _change(event, alarms.get(event.id))))
    traces = {key: trace for key, trace in recording.traces.items() if trace.count}
    sections = [
        _section(recording, key, changes[key], MOST_VALUES // len(traces))
        for key in sorted(traces, key=lambda key: not changes[key])
    ]
    others = [
        change._replace(key=named(key or ""))
        for key, found in changes.items()
        if key not in traces
        for _, change in found
    ]
    if others:
        table = change_table(others[-MOST_LINES:], len(others), which="last", zooms=False)
        sections.append(Section(f"Other keys: {counted(len(others), 'change')}", table=table))
    rows = counted(sum(trace.count for trace in traces.values()), "row")
    keys = "" if None in traces or not traces else f" of {counted(len(traces), 'key')}"
    alarmed = counted(recording.alarms, "alarm")
    summary = sentences(
        f"{alarmed} in {rows}{keys}."
        if len(traces) < MAX_TRACES
        else f"{alarmed} in all. Only the first {MAX_TRACES} keys are drawn.",
        f"The latest {len(alarms):,} alarms are shown." if recording.alarms > len(alarms) else "",
    )
    return Picture(printable(recording.title) or "Changes in a feed", summary, sections)


def _change(event: Event, alarm: int | None) -> Change:
    whats = (
        [event.aspect] * NAMED if event.terms is None else [f"coefficient of {named(t)}" for t in event.terms]
    )
    before, after = ((*values, *[None] * NAMED) for values in (event.before, event.after))
    moves = list(map(Move, map(named, event.channels[:NAMED]), whats, before, after))
    refined = event.kind == "refined"
    mark = Mark(event.change, event.interval if refined else None, alarm, move_label(moves), refined)
    return Change(mark, event.change_time, moves, len(event.channels))


def _section(
    recording: Recording, key: str | None, found: list[tuple[Event, Change]], values: int
) -> Section:
    trace = recording.traces[key]
    known = {str(name): name for name in trace.names}
    mentions = [_channels_of(event, known) for event, _ in found]
    targets = list(trace.names[: trace.targets])
    mentions = [[*targets, *channels] if channels else [] for channels in mentions]
    order = changed_first(trace.names, mentions)
    marks = [change.mark for _, change in found]
    focus = [mark.change for mark in marks]
    points, last = trace.points(), trace.first + trace.count - 1
    buckets = Buckets(np.append(points.rows, last + 1), len(order) + 1, [*focus, last], values)
    steps = _latest_steps([step for step in recording.forecasts if step.get("key") == key])
    strips = [
        Strip(
            named(name := trace.names[channel]),
            [buckets.curve(points.low[:, channel], points.high[:, channel]), *_forecasts(steps, str(name))],
            [k for k, channels in enumerate(mentions) if name in channels or not channels],
        )
        for channel in order
    ]
    score = buckets.peaks(points.scores, colour=COLOURS["score"])
    strips.append(Strip("alarm score", [score], list(range(len(marks))), threshold=1.0, pinned=True))
    clock = buckets.clock(points.times, zoned=recording.zone is not None)
    timeline = Timeline(strips, (trace.first, max(last, *steps, 0)), marks, clock)
    table = change_table([change for _, change in found[-MOST_LINES:]], len(found), which="last")
    note = sentences(
        f"{counted(trace.count, 'row')} of {counted(len(trace.names), 'channel')}.",
        f"Before and after describe the {TRANSFORMED[trace.transform]}." if trace.transform and found else "",
        channels_note(len(trace.names)),
        buckets.note(),
    )
    heading = counted(len(found), "change")
    return Section(heading if key is None else f"{named(key)}: {heading}", note, timeline, table=table)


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
