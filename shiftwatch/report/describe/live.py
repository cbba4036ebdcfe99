"""The pictures of a running feed's keys."""

import heapq
import time
from collections.abc import Mapping, Sequence
from dataclasses import replace
from urllib.parse import quote

from shiftwatch.report.describe.recording import changes_of, feed_section
from shiftwatch.report.describe.tables import change_table, move_label, sentences, table_of
from shiftwatch.report.picture import Picture, Section
from shiftwatch.report.taken import Channels, Points
from shiftwatch.report.wording import counted, named
from shiftwatch.stream.events import Event
from shiftwatch.stream.key_stats import KeyStats

MOST_KEYS = 200
MOST_VALUES = 100_000
AGES = ((86_400, "d"), (3600, "h"), (60, "min"), (1, "s"))


def describe_keys(title: str, keys: Mapping[str, KeyStats], search: str) -> Picture:
    wanted = search.strip().casefold()
    found = [key for key in keys if wanted in key.casefold()] if wanted else list(keys)
    shown = heapq.nsmallest(MOST_KEYS, found, key=lambda key: (-keys[key].last_alarm, key))
    lines = [
        {
            "Key": named(key or title),
            "State": _state(stats := keys[key]),
            "Latest alarm": _ago(stats.last_alarm),
            "What changed": _what_changed(stats),
            "Alarms": f"{stats.alarms:,}",
            "Score": f"{stats.score:.2f}",
            "Rows": f"{stats.rows:,}",
            "Latest row": _ago(stats.last_row),
        }
        for key in shown
    ]
    table = table_of(lines, len(found), ("Alarms", "Score", "Rows"))
    links = [f"key?name={quote(key, safe='', errors='backslashreplace')}" for key in shown]
    heading = counted(len(found), "key") + (f" with “{named(search.strip())}”" if wanted else "")
    summary = (
        f"{counted(len(keys), 'key')} in this process, latest alarm first. A score of 1 raises an alarm."
    )
    return Picture(
        named(title) or "Keys", summary, [Section(heading, table=table and replace(table, links=links))]
    )


def describe_key(
    name: str,
    stats: KeyStats,
    events: Sequence[Event],
    channels: Channels | None,
    latest: Points | None,
    excerpt: Points | None,
    *,
    zoned: bool,
) -> Picture:
    found, sections = changes_of(events), []
    if channels is None or latest is None:
        sections.append(Section("No rows to draw", "None has come since this process took the key."))
    else:
        views = {"Latest rows": latest}
        if excerpt and found and excerpt.rows[0] <= found[-1][0].change < latest.rows[0]:
            views = {"Around the latest change": excerpt} | views
        for heading, points in views.items():
            inside = [pair for pair in found if points.rows[0] <= pair[0].change <= points.rows[-1]]
            stop = int(points.rows[-1]) + 1
            section = feed_section(heading, channels, points, stop, inside, {}, MOST_VALUES, zoned=zoned)
            sections.append(section)
            found = [pair for pair in found if pair not in inside]
    if found:
        table = change_table([change for _, change in found], len(found), zooms=False)
        sections.append(Section(f"Earlier: {counted(len(found), 'change')}", table=table))
    summary = sentences(
        f"{_state(stats).capitalize()}.",
        f"Latest alarm {_ago(stats.last_alarm)}." if stats.last_alarm else "No alarm yet.",
        f"{_what_changed(stats)}." if stats.latest else "",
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
    if stats.alarms:
        return "changed" if stats.changed else "returned"
    return "warming up" if stats.warming_up else "watching"


def _what_changed(stats: KeyStats) -> str:
    return move_label(changes_of([stats.latest])[0][1].moves[:1]) if stats.latest else "-"


def _ago(moment: float) -> str:
    age = time.time() - moment
    ages = (f"{age // length:.0f} {unit} ago" for length, unit in AGES if age >= 2 * length)
    return next(ages, "just now") if moment else "-"
