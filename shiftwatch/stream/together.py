"""Keys that changed together: in one channel, the same way, at about the same time."""

from collections import defaultdict
from collections.abc import Iterable
from datetime import UTC, datetime
from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from shiftwatch.stream.events import Event

# False alarms alone make a few keys of a large fleet coincide, so a crowd is also a share of them.
FEWEST_KEYS, LEAST_SHARE = 3, 0.01
NEAR_SECONDS, NEAR_ROWS = 600, 4


class Way(NamedTuple):
    """How an event's strongest channel moved. `direction` is "up", "down", or "" if it is not known."""

    channel: str = ""
    aspect: str = ""
    direction: str = ""


class Crowd(NamedTuple):
    """`events` has the first change of each key, earliest first."""

    way: Way
    events: dict[str, "Event"]


def way_of(event: "Event") -> Way:
    before, after = (values[0] if values else None for values in (event.before, event.after))
    direction = "" if before is None or after is None else "up" if after > before else "down"
    return Way(str(event.channels[0]) if event.channels else "", event.aspect, direction)


def unix_time(moment: object) -> float | None:
    """A date without a zone is taken to be in UTC."""
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp() if isinstance(moment, datetime) else None


def row_seconds(event: "Event") -> float:
    """The time from one row to the next, between the change and the event; 0 without dates."""
    start, end = unix_time(event.change_time), unix_time(event.time)
    return 0.0 if start is None or end is None else max(end - start, 0) / max(event.at - event.change, 1)


def crowds(changes: Iterable[tuple[str, "Event"]], keys: int) -> list[Crowd]:
    """The crowds among these changes of some of so many `keys`, largest first."""
    least = max(FEWEST_KEYS, round(LEAST_SHARE * keys))
    alike: dict[Way, list[tuple[float, float, str, Event]]] = defaultdict(list)
    for key, event in changes:
        alike[way_of(event)].append((*_span(event), key, event))
    found: list[Crowd] = []
    for way, own in alike.items():
        own.sort(key=lambda change: change[0])
        for start, stop in _dense_runs([change[:2] for change in own], least):
            events: dict[str, Event] = {}
            for _, _, key, event in own[start:stop]:
                events.setdefault(key, event)
            if len(events) >= least:
                found.append(Crowd(way, events))
    return sorted(found, key=lambda crowd: -len(crowd.events))


def _span(event: "Event") -> tuple[float, float]:
    """When the change began, and until when another's start is near it. In rows where there are no dates."""
    if (start := unix_time(event.change_time)) is None:
        return event.change, event.change + NEAR_ROWS
    return start, start + max(NEAR_SECONDS, NEAR_ROWS * row_seconds(event))


def _dense_runs(spans: list[tuple[float, float]], least: int) -> list[list[int]]:
    """The start and stop of each stretch in which every `least` spans in a row begin within the first."""
    runs: list[list[int]] = []
    for first in range(len(spans) - least + 1):
        if spans[first + least - 1][0] <= spans[first][1]:
            if not runs or runs[-1][1] <= first:
                runs.append([first, first])
            runs[-1][1] = first + least
    return runs
