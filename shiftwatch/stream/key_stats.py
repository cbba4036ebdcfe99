"""Where one key stands: what its metrics, its alerts and its page say. It loads without numpy."""

import time
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from shiftwatch.stream.events import Event
    from shiftwatch.stream.monitor import Monitor

KEPT_CHANNELS = 8
SAVED = ("alarms", "last_alarm", "last_change", "returns", "last_return", "regime", "changed")


@dataclass(slots=True)
class KeyStats:
    """Times are Unix seconds, and 0 stands for never.

    `changed` holds from an alarm until it proves to be a return, or to be over. `latest` is the last event.
    """

    rows: int = 0
    alarms: int = 0
    score: float = 0.0
    warming_up: bool = True
    last_row: float = 0.0
    last_alarm: float = 0.0
    last_change: float = 0.0
    late: int = 0
    returns: int = 0
    last_return: float = 0.0
    regime: int = 0
    changed: bool = False
    latest: "Event | None" = None
    monitor: "Monitor | None" = field(default=None, compare=False, repr=False)

    def catch_up(self) -> None:
        """Any thread may ask. The count never falls, even in the moment when a monitor is being widened."""
        if self.monitor is not None:
            self.rows, self.score = max(self.rows, self.monitor.rows), self.monitor.score

    @property
    def refining(self) -> bool:
        return self.latest is not None and self.latest.kind == "alarm"

    def note(self, event: "Event") -> None:
        if event.kind == "alarm":
            self.alarms, self.last_alarm, self.changed = self.alarms + 1, time.time(), True
        else:
            if is_return(event, self.regime) or event.until is not None:
                self.returns, self.last_return, self.changed = self.returns + 1, time.time(), False
            self.regime = regime_after(event, self.regime)
        if isinstance(when := event.change_time, datetime):
            self.last_change = when.replace(tzinfo=when.tzinfo or UTC).timestamp()
        elif event.kind == "alarm":
            self.last_change = self.last_alarm
        self.latest = event

    def saved(self) -> dict[str, Any]:
        """What a replay of the rows does not bring back, in the types of JSON."""
        saved = {name: getattr(self, name) for name in SAVED}
        if event := self.latest:
            lists = (name for name in ("channels", "before", "after", "terms") if getattr(event, name))
            shorter = {name: getattr(event, name)[:KEPT_CHANNELS] for name in lists}
            saved["latest"] = replace(event, **shorter).to_dict()
        return saved

    @classmethod
    def restored(cls, saved: Mapping[str, Any]) -> "KeyStats":
        from shiftwatch.stream.events import Event

        stats = cls(**{name: saved[name] for name in SAVED if name in saved})
        stats.changed = saved.get("changed", stats.alarms > 0)
        stats.latest = Event.from_dict(saved["latest"]) if "latest" in saved else None
        return stats


def regime_after(event: "Event", regime: int) -> int:
    """A change that is already over leaves the feed in the `regime` that it was in."""
    entered = event.regime
    return regime if entered is None or event.until is not None else entered


def is_return(event: "Event", regime: int) -> bool:
    """To an older regime than the one that is left. A fault that comes again is known, but is no return."""
    return regime_after(event, regime) < regime
