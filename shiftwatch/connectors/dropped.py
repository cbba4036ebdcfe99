"""Tells of the readings that monitors' bars drop: to the metrics at once, and in words once a minute."""

import time
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any

from shiftwatch.data.bars.dropped import OTHERS, Dropped, add_dropped, explain_dropped
from shiftwatch.stream.monitor import Monitor, take_dropped

if TYPE_CHECKING:
    from shiftwatch.connectors.metrics import Metrics

QUIET_SECONDS = 60
MOST_SERIES = 10_000


class DropLog:
    """A series is named `KEY/SERIES`, or `KEY/CHANNEL` outside a panel."""

    def __init__(self, option: str = "--lateness ") -> None:
        self._option = option
        self._untold: dict[Any, dict[str, Dropped]] = {}  # by the length of the bars
        self._quiet_until = 0.0

    def add(self, key: str | None, monitor: Monitor, metrics: "Metrics | None" = None) -> None:
        for series, own in take_dropped(monitor).items():
            name, untold = (
                f"{key}/{series}" if key else str(series),
                self._untold.setdefault(monitor.every, {}),
            )
            add_dropped(untold, {name if name in untold or len(untold) < MOST_SERIES else OTHERS: own})
            if metrics:
                metrics.dropped_readings(name, own.readings)

    def lines(self) -> Iterator[str]:
        """All that has not been told yet."""
        while self._untold:
            every, dropped = self._untold.popitem()
            yield explain_dropped(dropped, every, self._option)

    def tell_if_due(self, tell: Callable[[str], None]) -> None:
        if self._untold and time.monotonic() >= self._quiet_until:
            self._quiet_until = time.monotonic() + QUIET_SECONDS
            for line in self.lines():
                tell(line)
