"""The pictures of a running feed's keys."""

import heapq
import time
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from urllib.parse import quote

from shiftwatch.report.crowds import gravest, start_text, way_text
from shiftwatch.report.describe.recording import changes_of, feed_section
from shiftwatch.report.describe.tables import SEVERITY, change_table, move_label, sentences, table_of
from shiftwatch.report.picture import Picture, Section, Table
from shiftwatch.report.view import View
from shiftwatch.report.wording import counted, moment, named, severity_text
from shiftwatch.stream.events import Event
from shiftwatch.stream.key_stats import KeyStats, changed_together

MOST_KEYS, MOST_CROWDS, KEYS_OF_A_CROWD = 200, 5, 10
MOST_VALUES = 100_000
AGES = ((86_400, "d"), (3600, "h"), (60, "min"), (1, "s"))


def describe_keys(title: str, keys: Mapping[str, KeyStats], search: str, *, zoned: bool) -> Picture:
    wanted, now = search.strip().casefold(), time.time()

    def table(changes: Mapping[str, Event | None], most: int) -> Table | None:
        def rank(key: str) -> tuple[float, float, str]:
            recent = (change.event for change in keys[key].standing if change.age(now) != "old")
            return -gravest(recent), -keys[key].last_recorded, key

        shown = heapq.nsmallest(most, changes, key=rank)
        lines = (_line(key or title, keys[key], changes[key], zoned) for key in shown)
        made = table_of(lines, len(changes), ("Severity", "Alarms", "Score", "Rows"))
        links = [f"key?name={quote(key, safe='', errors='backslashreplace')}" for key in shown]
        return made and replace(made, links=links)

    together = [] if wanted else [crowd for crowd, _ in changed_together(keys, now)[:MOST_CROWDS]]
    sections = [
        Section(
            f"{len(crowd.events):,} of {len(keys):,} keys changed together: {way_text(crowd.way)}",
            f"The first changed at {start_text(crowd, zoned=zoned)}.",
            table=table(crowd.events, KEYS_OF_A_CROWD),
        )
        for crowd in together
    ]
    crowded = {key for crowd in together for key in crowd.events}
    rest = {key: _shown(keys[key]) for key in keys if key not in crowded and wanted in key.casefold()}
    if rest or not together:
        heading = counted(len(rest), "other key" if together else "key")
        heading += f" with “{named(search.strip())}”" if wanted else ""
        sections.append(Section(heading, table=table(rest, MOST_KEYS)))
    summary = sentences(
        f"{counted(len(keys), 'key')} in this process: recent changes by severity, then the latest alarms.",
        SEVERITY,
        "A score of 1 raises an alarm.",
    )
    return Picture(named(title) or "Keys", summary, sections)


def _line(name: str, stats: KeyStats, event: Event | None, zoned: bool) -> dict[str, str]:
    return {
        "Key": named(name),
        "State": _state(stats),
        "Severity": severity_text(event.severity if event else None),
        "What changed": _what_changed(event) if event else "-",
        "Changed at": moment(event and event.change_time, zoned=zoned),
        "Latest alarm": _ago(stats.last_recorded),
        "Alarms": f"{stats.alarms:,}",
        "Score": f"{stats.score:.2f}",
        "Rows": f"{stats.rows:,}",
        "Latest row": _ago(stats.last_row),
    }


def describe_key(
    name: str,
    stats: KeyStats,
    events: Sequence[Event],
    earlier: Iterable[View],
    latest: View | None,
    *,
    zoned: bool,
) -> Picture:
    found, sections = changes_of(events), []
    views = {"Latest rows": latest} if latest else {}
    if found and not (latest and latest.points.rows[0] < found[-1][0].change):
        around = next((view for view in earlier if view.shows(found[-1][0])), None)
        views = {"Around the latest change": around} | views if around else views
    if not views:
        sections.append(Section("No rows to draw", "None has come since this process took the key."))
    for heading, view in views.items():
        inside = [pair for pair in found if view.shows(pair[0])]
        stop = int(view.points.rows[-1]) + 1
        sections.append(feed_section(heading, *view, stop, inside, {}, MOST_VALUES, zoned=zoned))
        found = [pair for pair in found if pair not in inside]
    if found:
        table = change_table([change for _, change in found], len(found), zooms=False, zoned=zoned)
        sections.append(Section(f"Earlier: {counted(len(found), 'change')}", table=table))
    event = _shown(stats)
    summary = sentences(
        f"{_state(stats).capitalize()}.",
        f"Latest alarm {_ago(stats.last_recorded)}." if stats.alarms else "No alarm yet.",
        f"{_what_changed(event)}." if event else "",
        f"Severity {severity_text(event.severity)}." if event and event.severity is not None else "",
        f"Latest row {_ago(stats.last_row)}." if stats.last_row else "",
        f"{counted(stats.late, 'reading')} came too late." if stats.late else "",
    )
    return Picture(named(name) or "The feed", summary, sections)


def describe_absent(key: str, *, has_moved: bool) -> Picture:
    moved = "This key has moved to another member of the group, which now has its page."
    unknown = (
        "There is no such key here. It may have sent no rows yet, have expired, or be with another member."
    )
    return Picture(named(key) or "No key", moved if has_moved else unknown, [])


def _state(stats: KeyStats) -> str:
    if stats.refining:
        return "alarm"
    if stats.changed or stats.returns:
        return "changed" if stats.changed else "returned"
    return "warming up" if stats.warming_up else "watching"


def _shown(stats: KeyStats) -> Event | None:
    return stats.standing[-1].event if stats.standing else stats.latest


def _what_changed(event: Event) -> str:
    return move_label(changes_of([event])[0][1].moves[:1])


def _ago(then: float) -> str:
    age = time.time() - then
    ages = (f"{age // length:.0f} {unit} ago" for length, unit in AGES if age >= 2 * length)
    return next(ages, "just now") if then else "-"
