"""Keys that changed together, in words."""

from collections.abc import Iterable

from shiftwatch.report.wording import moment, named
from shiftwatch.stream.events import Event
from shiftwatch.stream.together import Crowd, Way


def way_text(way: Way) -> str:
    return f"{way.aspect} of {named(way.channel)} {way.direction}".rstrip()


def start_text(crowd: Crowd, *, zoned: bool = False) -> str:
    first = next(iter(crowd.events.values()))
    return f"row {first.change:,}" if first.change_time is None else moment(first.change_time, zoned=zoned)


def by_severity(crowd: Crowd) -> dict[str, Event]:
    return dict(sorted(crowd.events.items(), key=lambda pair: -gravest(pair[1:])))


def gravest(events: Iterable[Event]) -> float:
    """For sorting: the greatest severity, 0 if none is known, and less without any event."""
    return max((event.severity or 0.0 for event in events), default=-1.0)
