"""One key's monitor, with the forecaster that runs beside it."""

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from shiftwatch.data.bars import Ticks
from shiftwatch.data.panel import Panel
from shiftwatch.data.times import Stamps, encode_times
from shiftwatch.errors import InputError
from shiftwatch.stream.events import Event
from shiftwatch.stream.fleet import Member
from shiftwatch.stream.gathering import settling_bars
from shiftwatch.stream.labels import Labelled
from shiftwatch.stream.monitor import Monitor, keep_usual, last_bars, last_shares, retuned

if TYPE_CHECKING:
    from shiftwatch.stream.forecaster import Forecaster

Array = NDArray[np.float64]


class Feed(Member):
    """Give rows to the feed, never to its monitor."""

    __slots__ = ("forecaster",)

    def __init__(self, settings: Mapping[str, Any], *, forecasting: bool = False) -> None:
        super().__init__(Monitor(**settings))
        self.forecaster = _forecaster().beside(self.monitor) if forecasting else None

    def update_many(
        self,
        X: Array | Panel | Ticks,
        y: Array | Panel | None,
        times: Any,
        *,
        horizon: int | None = None,
        every: int = 1,
        refused: Callable[[int, InputError], None] | None = None,
        taken: int = 0,
        labels: Mapping[float, str] | None = None,
    ) -> tuple[list[Event], list[dict[str, Any]]]:
        """The events of these rows, and the forecasts made after every `every`-th row of the feed.

        Neither depends on how the rows were batched. Without a `horizon` the forecaster only learns.
        A forecast that cannot be made goes to `refused` with its place in X, or else raises.
        `taken` is the number of these rows that `step_many` has already given to the monitor.
        `labels` are those of the codes in X.
        """
        self.leave()
        if labels and isinstance(X, Panel):
            X = Labelled(X.values, X.names, X.times, labels)
        if not taken:
            events = self.monitor.update_many(X, y, times)
        else:
            events = self.attend()
            if taken < len(X):
                stamps = None if times is None else encode_times(times, len(X))
                later = stamps and Stamps(stamps.numbers[taken:], stamps.kinds[taken:])
                events += self.monitor.update_many(X[taken:], None, later)
        if self.forecaster is None:
            self.enlist()
            return events, []
        rows, target = (bars := self.bars()) or (X, y)
        assert not isinstance(rows, Ticks)
        return events, self._learn(rows, target, None if bars else times, events, horizon, every, refused)

    def flush(self) -> list[Event]:
        """The feed has ended: close the open bars, and refine what is pending."""
        self.leave()
        events = self.monitor.flush()
        if self.forecaster is not None and (bars := self.bars()):
            self._learn(*bars, None, events, None, 1, None)
        return events

    def retune(self, settings: Mapping[str, Any]) -> None:
        """Go on under other filters, `spikes` or budget. The forecaster depends on none of them."""
        self.leave()
        self.monitor = retuned(self.monitor, settings)

    def keep_usual(self) -> None:
        """From now on, work out each row's score and usual band, for pictures."""
        self.leave()
        keep_usual(self.monitor)

    def bars(self) -> tuple[Panel, Panel | None] | None:
        """X and y of the bars or shares that the last call watched. None if it took rows as they came."""
        if (bars := last_bars(self.monitor)) is None:
            return None if (shares := last_shares(self.monitor)) is None else (shares, None)
        table, width = bars.panel(), len(self.monitor.channels)
        X = Panel(table.values[:, :width], table.names[:width], table.times)
        return X, Panel(table.values[:, width:], table.names[width:]) if table.names[width:] else None

    def place_of(self, row: int, count: int) -> int:
        """Which of the last call's `count` readings completed this row."""
        bars, back = last_bars(self.monitor), row - self.monitor.rows
        return count + back if bars is None else int(bars.closed_by[back])

    def _learn(
        self,
        X: Array | Panel,
        y: Array | Panel | None,
        times: Any,
        events: list[Event],
        horizon: int | None,
        every: int,
        refused: Callable[[int, InputError], None] | None,
    ) -> list[dict[str, Any]]:
        assert self.forecaster is not None
        forecasts: list[dict[str, Any]] = []
        first, start = self.forecaster.rows, 0
        # The warm-up's bars come all at once, when the time for their forecasts has passed.
        first_forecast = 0 if last_bars(self.monitor) is None else settling_bars(self.monitor.warmup)
        times = getattr(X, "times", None) if times is None else times
        stamps = times if times is None or isinstance(times, Stamps) else encode_times(times, len(X))
        while start < len(X):
            stop = min(len(X), start + every - (first + start) % every) if horizon else len(X)
            due = [event for event in events if start <= event.at - first < stop]
            rows = slice(start, stop)
            when = stamps and Stamps(stamps.numbers[rows], stamps.kinds[rows])
            self.forecaster.learn_many(X[rows], None if y is None else y[rows], events=due, times=when)
            if horizon and (first + stop) % every == 0 and first + stop >= first_forecast:
                try:
                    forecasts += self.forecast(horizon)
                except InputError as error:
                    if refused is None:
                        raise
                    refused(self.place_of(first + stop - 1, len(X)), error)
            start = stop
        return forecasts

    def forecast(self, horizon: int) -> list[dict[str, Any]]:
        """One record for each step ahead of the latest row; none while there are too few rows."""
        steps = (
            self.forecaster.predict(horizon).records() if self.forecaster and self.forecaster.ready else []
        )
        return [{name: value for name, value in step.items() if name != "time"} for step in steps]

    def to_parts(self) -> dict[str, bytes]:
        """The saved state of the monitor, and of the forecaster if there is one."""
        parts = {"monitor": self.monitor.to_bytes()}
        return parts if self.forecaster is None else parts | {"forecaster": self.forecaster.to_bytes()}

    @classmethod
    def from_parts(cls, parts: Mapping[str, bytes]) -> "Feed":
        feed = cls.__new__(cls)
        Member.__init__(feed, Monitor.from_bytes(parts["monitor"]))
        feed.forecaster = _forecaster().from_bytes(parts["forecaster"]) if "forecaster" in parts else None
        return feed


def _forecaster() -> "type[Forecaster]":
    from shiftwatch.stream.forecaster import Forecaster

    return Forecaster
