"""The settings of the service, checked before anything connects."""

import re
from collections.abc import Mapping
from dataclasses import astuple, dataclass, field, replace
from fnmatch import fnmatchcase
from functools import cached_property
from typing import Any

from shiftwatch.connectors.kafka.connection import Connection
from shiftwatch.connectors.records.keys import refuse_categories
from shiftwatch.connectors.records.schemas import Frames, Registry
from shiftwatch.connectors.records.shape import Layout
from shiftwatch.errors import InputError

Settings = Mapping[str, Any]

TOPIC_NAME = re.compile(r"(?!\.\.?$)[A-Za-z0-9._-]{1,249}")
MINUTE, DAY = 60, 86_400
# For --pivot: the series are named by the records' keys.
RECORD_KEY = ":key"


@dataclass(frozen=True)
class Topics:
    """The topic that is read, the consumer group, and the topics that are written."""

    source: str
    group: str
    events: str
    dead_letters: str
    forecasts: str
    state: str

    @classmethod
    def named(
        cls,
        source: str,
        group: str | None = None,
        events: str | None = None,
        dead_letters: str | None = None,
        forecasts: str | None = None,
    ) -> "Topics":
        group = group or f"shiftwatch.{source}"
        events, forecasts = events or f"{group}.events", forecasts or f"{group}.forecasts"
        return cls(
            source, group, events, dead_letters or f"{group}.dead-letters", forecasts, f"{group}.state"
        )

    @property
    def readings(self) -> str:
        """The inner topic of --pivot."""
        return f"{self.group}.readings"

    def __post_init__(self) -> None:
        outputs = (self.events, self.dead_letters, self.forecasts)
        for name in (self.source, self.state, *outputs):
            if not TOPIC_NAME.fullmatch(name):
                raise InputError(
                    f"{name!r:.80} cannot name a topic: use up to 249 letters, digits, '.', '_' and '-'"
                )
        if self.source == self.state or {self.source, self.state}.intersection(outputs):
            raise InputError(f"the input {self.source}, the state {self.state} and the outputs must be apart")


@dataclass(frozen=True)
class Config:
    """`monitor` holds the arguments of Monitor. The first of `patterns` that matches a key adds to them."""

    connection: Connection
    topics: Topics
    layout: Layout = field(default_factory=Layout)
    monitor: Settings = field(default_factory=dict)
    patterns: tuple[tuple[str, Settings], ...] = ()
    forecast: int | None = None
    forecast_every: int = 1
    start: str = "earliest"
    max_keys: int = 10_000
    expire_after: float = 7 * DAY
    snapshot_every: float = 5 * MINUTE
    session_timeout: float = 15
    registry: Registry | None = None
    allow_reset: bool = False

    @cached_property
    def frames(self) -> Frames:
        return Frames(self.registry, self.topics.source)

    @cached_property
    def series_layout(self) -> Layout:
        return of_series(self.layout)

    def settings_for(self, key: str) -> dict[str, Any]:
        return self._with(next((own for pattern, own in self.patterns if fnmatchcase(key, pattern)), {}))

    def check(self) -> None:
        """Make each kind of monitor once, so that a bad option stops the start and not a key."""
        from shiftwatch.stream.feed import Feed

        if self.layout.pivot_fields and self.topics.readings in astuple(self.topics):
            raise InputError(f"--pivot needs the topic {self.topics.readings} for itself")
        for pattern, own in ((None, {}), *self.patterns):
            settings = self._with(own)
            try:
                model = Feed(settings, forecasting=self.forecast is not None).monitor.settings["model"]
                if model.endswith("regression") and not self.layout.target:
                    raise InputError(f"the model {model} needs --target, the field that holds y")
                if self.layout.target and not model.endswith("regression"):
                    raise InputError(f"--target needs a regression model, not {model}")
                if self.layout.pivot_fields:
                    refuse_categories(settings.get("kinds"))
                if self.layout.pivot_fields and settings.get("every") is None:
                    raise InputError("--pivot needs --every, the length of the panel's rows, such as 1min")
            except InputError as error:
                raise error if pattern is None else InputError(f"keys {pattern!r}: {error}") from None

    def _with(self, own: Settings) -> dict[str, Any]:
        return {**({"model": "regression"} if self.layout.target else {}), **self.monitor, **own}


def of_series(layout: Layout) -> Layout:
    """In a panel, the target is one of its channels and no field of each series."""
    return replace(layout, target=None) if layout.pivot_fields else layout
