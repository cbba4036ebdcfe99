"""Where one key stands: what its metrics, its alerts and its page say. It loads without numpy."""

import time
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, NamedTuple

from shiftwatch.stream.together import Crowd, crowds, row_seconds, unix_time, way_of

if TYPE_CHECKING:
    from shiftwatch.stream.events import Event
    from shiftwatch.stream.monitor import Monitor

KEPT_CHANNELS, KEPT_CHANGES = 8, 4
WHOLE_ROWS = 3
HOUR, DAY = 3600, 86_400
LABEL_ROWS = 3  # a day's or a month's figure is dated by its start, and published well after its end
SAVED = (
    *("alarms", "last_alarm", "last_change", "returns", "last_return", "regime", "changed"),
    *("last_recorded", "last_spike"),
)


class Standing(NamedTuple):
    """A change that the key has not come back from.

    It `left` that regime. Its alarm's row was `recorded`, and the alarm `found`, at these Unix times.
    """

    event: "Event"
    left: int
    recorded: float
    found: float

    def age(self, now: float) -> str:
        """It is "old" after a day, as the new normal. Before that it is "late" if found in a backlog."""
        if now - self.recorded > DAY:
            return "old"
        return "late" if self.found - self.recorded > HOUR else "new"


@dataclass(slots=True)
class KeyStats:
    """Times are Unix seconds, and 0 stands for never.

    Attributes
    ----------
    last_alarm, last_return
        By this machine's clock.
    last_recorded, last_spike
        When the row of the latest alarm, and of the latest spike, was recorded.
    changed, standing
        Whether there are changes that the key has not come back from, and the latest few of those.
    latest
        The last event that was not a spike's.
    """

    rows: int = 0
    alarms: int = 0
    score: float = 0.0
    warming_up: bool = True
    last_row: float = 0.0
    last_alarm: float = 0.0
    last_recorded: float = 0.0
    last_change: float = 0.0
    last_spike: float = 0.0
    late: int = 0
    returns: int = 0
    last_return: float = 0.0
    regime: int = 0
    changed: bool = False
    standing: tuple[Standing, ...] = ()
    latest: "Event | None" = None
    monitor: "Monitor | None" = field(default=None, compare=False, repr=False)
    _last_gap: tuple[int, int] = field(default=(-1, 0), compare=False, repr=False)

    def catch_up(self) -> None:
        """Any thread may ask. The count never falls, even in the moment when a monitor is being widened."""
        if self.monitor is not None:
            self.rows, self.score = max(self.rows, self.monitor.rows), self.monitor.score

    @property
    def refining(self) -> bool:
        return self.latest is not None and self.latest.kind == "alarm"

    def note(self, event: "Event", arrived: float | None = None) -> None:
        """`arrived` is the timestamp of the record that raised the event, if it has one."""
        if event.kind == "alarm":
            self.alarms, self.last_alarm = self.alarms + 1, time.time()
            self.last_recorded = _recorded(event, min(arrived or self.last_alarm, self.last_alarm))
        if event.aspect == "spike":
            self.last_spike = self.last_recorded if event.kind == "alarm" else self.last_spike
            return
        standing = self._after_alarm(event) if event.kind == "alarm" else self._after_refined(event)
        self.standing = standing if len(standing) <= KEPT_CHANGES else standing[:1] + standing[2:]
        self.changed, self.regime, self.latest = bool(standing), regime_after(event, self.regime), event
        self.last_change = unix_time(event.change_time) or self.last_recorded

    def note_rows(self) -> None:
        """No event says that a missing channel is back. It is, once a few rows in a row lack no value."""
        rest = tuple(change for change in self.standing if change.event.aspect != "missing")
        if len(rest) == len(self.standing) or self.monitor is None:
            return
        missing, row = self._last_gap
        if self.monitor.missing != missing:
            self._last_gap = self.monitor.missing, self.monitor.rows
        elif self.monitor.rows >= row + WHOLE_ROWS:
            self.standing, self.changed = rest, bool(rest)
            self.returns, self.last_return = self.returns + 1, time.time()

    def _after_alarm(self, event: "Event") -> tuple[Standing, ...]:
        """An alarm that may be a return changes nothing until it is refined."""
        if any(_heads_back(event, change.event) for change in self.standing):
            return self.standing
        recent = (change for change in self.standing if change.age(self.last_recorded) != "old")
        return (*recent, Standing(event, self.regime, self.last_recorded, self.last_alarm))

    def _after_refined(self, event: "Event") -> tuple[Standing, ...]:
        others = tuple(change for change in self.standing if change.event.id != event.id)
        # A channel that went missing began no regime, so no regime's return ends it.
        lasting = [change for change in others if change.event.aspect != "missing"]
        left = [change.left for change in lasting]
        if event.until is not None:
            rest = others
        elif event.regime in left or event.regime == 0 != self.regime:
            ended = lasting[left.index(event.regime) if event.regime in left else 0 :]
            rest = tuple(change for change in others if change not in ended)
        else:
            alarmed = Standing(event, self.regime, self.last_recorded, self.last_alarm)
            alarmed = next((change for change in self.standing if change.event.id == event.id), alarmed)
            return (*others, alarmed._replace(event=event))
        self.returns, self.last_return = self.returns + 1, time.time()
        return rest

    def saved(self) -> dict[str, Any]:
        """What a replay of the rows does not bring back, in the types of JSON."""
        saved = {name: getattr(self, name) for name in SAVED}
        saved["standing"] = [[_shortened(event), *rest] for event, *rest in self.standing]
        return saved | ({"latest": _shortened(self.latest)} if self.latest else {})

    @classmethod
    def restored(cls, saved: Mapping[str, Any]) -> "KeyStats":
        from shiftwatch.stream.events import Event

        stats = cls(**{name: saved[name] for name in SAVED if name in saved})
        stats.changed = saved.get("changed", stats.alarms > 0)
        stats.latest = Event.from_dict(saved["latest"]) if "latest" in saved else None
        if "standing" in saved:
            stats.standing = tuple(Standing(Event.from_dict(own), *rest) for own, *rest in saved["standing"])
            return stats
        # Versions 1 and 2 knew only the latest change, and when it was found.
        stats.last_recorded = _recorded(stats.latest, stats.last_alarm) if stats.latest else stats.last_alarm
        if stats.changed and stats.latest:
            left = stats.regime if stats.refining else max(stats.regime - 1, 0)
            stats.standing = (Standing(stats.latest, left, stats.last_recorded, stats.last_alarm),)
        return stats


def changed_together(keys: Mapping[str, KeyStats], now: float) -> list[tuple[Crowd, dict[str, Standing]]]:
    """The crowds of keys that are still changed. A key is in one at most: the largest, unless that is old."""
    changes = {(key, change.event.id): change for key, stats in keys.items() for change in stats.standing}
    found = [
        (crowd, {key: changes[key, event.id] for key, event in crowd.events.items()})
        for crowd in crowds(((key, change.event) for (key, _), change in changes.items()), len(keys))
    ]
    found.sort(key=lambda pair: all(change.age(now) == "old" for change in pair[1].values()))
    placed: set[str] = set()
    for crowd, members in found:
        for key in placed.intersection(members):
            del members[key], crowd.events[key]
        placed.update(members)
    return [pair for pair in found if pair[1]]


def regime_after(event: "Event", regime: int) -> int:
    """A change that is already over leaves the feed in the `regime` that it was in."""
    entered = event.regime
    return regime if entered is None or event.until is not None else entered


def is_return(event: "Event", regime: int) -> bool:
    """To an older regime than the one that is left. A fault that comes again is known, but is no return."""
    return regime_after(event, regime) < regime


def _recorded(event: "Event", arrived: float) -> float:
    """The data's own time counts only once it is older than a zone or a bar's label could make it."""
    own = unix_time(event.time)
    return own if own is not None and arrived - own > DAY + LABEL_ROWS * row_seconds(event) else arrived


def _heads_back(alarm: "Event", change: "Event") -> bool:
    """Does the alarm bring the channel of that change most of the way back, and not far past?"""
    if way_of(alarm)[:2] != way_of(change)[:2] or not (alarm.after and change.before and change.after):
        return False
    now, before, after = alarm.after[0], change.before[0], change.after[0]
    if now is None or before is None or after is None:
        return False
    return abs(now - before) < min(abs(now - after), abs(after - before))


def _shortened(event: "Event") -> dict[str, Any]:
    lists = (name for name in ("channels", "before", "after", "terms") if getattr(event, name))
    return replace(event, **{name: getattr(event, name)[:KEPT_CHANNELS] for name in lists}).to_dict()
