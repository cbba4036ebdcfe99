"""What a monitor reports."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from datetime import datetime
from itertools import zip_longest
from typing import Any

from shiftwatch.data.panel import Name
from shiftwatch.data.times import Time


@dataclass(frozen=True, slots=True)
class Event:
    """An alarm, or the refined account of the same change that follows it.

    Attributes
    ----------
    kind
        `"alarm"` or `"refined"`.
    id
        Shared by the pair, and the same on a replay.
    at
        The 0-based row that raised the event.
    change
        The first row of the new regime.
    interval
        The rows that may hold the change, both ends included. On a refined event it is a 95% interval.
    channels
        What changed, strongest first: names, or indices where there are none.
    aspect
        How it changed: `level`, `spread`, `dynamics`, `coefficients`, ...
    score
        The alarm's statistic, where 1 is the threshold.
    before, after
        The aspect's value for each of `channels`, in the user's units. None where it is not known.
    time, change_time
        The times of rows `at` and `change`, where rows have times.
    key
        The feed, where there are many.
    terms
        For a VAR or a factor model, the regressor that each `before` and `after` is a coefficient of.
    regime
        On a refined event, the new regime's number. The first is 0, and one that returns keeps its number.
    until
        On a refined event whose change is already over, the first row that was as before.
    incident
        The `id` of the first alarm of the same fault.
    severity
        The move over the channel's record, where 1 is as large as its ordinary moves get. The refined event
        has the largest since its alarm. None only in events that an earlier release stored.
    """

    kind: str
    id: str
    at: int
    change: int
    interval: tuple[int, int]
    channels: tuple[Name, ...]
    aspect: str
    score: float
    before: tuple[float | None, ...]
    after: tuple[float | None, ...]
    time: Time | None = None
    change_time: Time | None = None
    key: str | None = None
    terms: tuple[str, ...] | None = None
    regime: int | None = None
    until: int | None = None
    incident: str | None = None
    severity: float | None = None

    def for_key(self, key: str) -> "Event":
        """The same event, named so that it stands apart from those of other feeds."""
        incident = self.incident and f"{key}:{self.incident}"
        return replace(self, key=key, id=f"{key}:{self.id}", incident=incident)

    def to_dict(self) -> dict[str, Any]:
        """The JSON form. The fields from `time` on are left out where they are None."""
        pairs = ((field.name, getattr(self, field.name)) for field in fields(self))
        return {name: _plain(value) for name, value in pairs if value is not None}

    def to_json(self) -> str:
        return json.dumps(self.to_dict(), allow_nan=False)

    @classmethod
    def from_dict(cls, record: Mapping[str, Any]) -> "Event":
        """Read the JSON form. Fields added by a later release are passed over."""
        known = {field.name: record[field.name] for field in fields(cls) if field.name in record}
        for name, value in known.items():
            if isinstance(value, list):
                known[name] = tuple(value)
            elif name in ("time", "change_time") and isinstance(value, str):
                known[name] = datetime.fromisoformat(value)
        return cls(**known)


def _restore(event: Event, values: list[Any]) -> None:
    for field, value in zip_longest(fields(event), values):
        object.__setattr__(event, field.name, value)


# Older pickles have fewer fields. A frozen dataclass with slots would overwrite a method of the class.
Event.__setstate__ = _restore  # type: ignore[attr-defined]


def _plain(value: Any) -> Any:
    if isinstance(value, datetime):
        return value.isoformat()
    return list(value) if isinstance(value, tuple) else value
