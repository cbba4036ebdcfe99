"""The live monitor."""

from collections.abc import Callable, Mapping, Sequence
from datetime import timedelta
from functools import cache
from typing import Any, Self

import numpy as np
from numba import types
from river import base

from shiftwatch.data.bars import Bars, Ticks
from shiftwatch.data.bars.tables import NO_BARS
from shiftwatch.data.checks import choice
from shiftwatch.data.panel import Name
from shiftwatch.data.rows import Names, arrange, read_row, read_table, read_target
from shiftwatch.data.times import Stamps, encode_time, encode_times
from shiftwatch.errors import InputError, StateError
from shiftwatch.kernels.jit import Floats, Ints
from shiftwatch.kernels.live.rows import advance_number
from shiftwatch.stream.detect.detector import Detector
from shiftwatch.stream.events import Event
from shiftwatch.stream.models import MODELS, model_class
from shiftwatch.stream.prepare.gathering import Gathering, readings
from shiftwatch.stream.settings import Settings, check_settings
from shiftwatch.stream.state import snapshot

WARNING_SCORE = 0.6
NO_SCORES: Floats = np.empty(0)


class Monitor(base.DriftDetector, base.Estimator):
    """Watches a feed of one or many channels, and reports each change twice.

    An `alarm` comes as soon as the evidence passes the threshold. A `refined` event with the same id
    follows a few rows later, and says where the change was, how surely, and what changed.

    Parameters
    ----------
    model
        What is meant to stay the same. `"auto"`: each channel's level, spread and serial dependence.
        Or `"var"`, `"regression"`, `"sparse-regression"`, `"factor"`, `"factor-regression"` or `"graph"`.
    false_alarm_every
        The mean number of rows between false alarms, over all channels together.
    warmup
        Rows to learn from before any alarm. By default 100, or more if the model needs them.
    windows
        Lengths of the moving sums, each rounded down to a multiple of 4. By default 4, 8, ..., 512.
    order
        The number of lags. By default it is chosen by BIC.
    factors
        The number of factors, for the factor models. By default it is estimated.
    period
        The length of a daily or weekly cycle, in rows. Two cycles are added to the warm-up.
    transform
        `"diff"` or `"log-return"`, to watch steps or returns instead of levels.
    volatility
        Expect volatility that comes in clusters, as that of market returns does.
    every
        Gather readings into bars of this length, such as `"1min"`. Rows in events then count bars.
    aggregate
        `"mean"`, `"last"`, `"sum"`, `"min"`, `"max"` or `"count"`, or a dict of them by channel or pattern.
        By default the mean, and the last of a price.
    lateness
        How long a bar stays open after its end, by the readings' own times.

    Examples
    --------
    >>> import numpy as np
    >>> x = np.random.default_rng(0).standard_normal((600, 3))
    >>> x[400:, 1] += 10
    >>> [(event.kind, event.change, event.channels) for event in Monitor().update_many(x)]
    [('alarm', 400, (1,)), ('refined', 400, (1,))]
    """

    def __init__(
        self,
        model: str = "auto",
        false_alarm_every: float = 100_000,
        warmup: int | None = None,
        windows: Sequence[int] | None = None,
        order: int | None = None,
        factors: int | None = None,
        period: int | None = None,
        transform: str | None = None,
        volatility: bool = False,
        every: str | timedelta | float | None = None,
        aggregate: str | Mapping[Any, str] | None = None,
        lateness: str | timedelta | float | None = None,
    ) -> None:
        super().__init__()
        self._kind = model_class(choice("model", model, MODELS))
        bars = every, aggregate, lateness
        self._settings = check_settings(
            model, false_alarm_every, warmup, windows, order, factors, period, transform, volatility, bars
        )
        self._kind.check(self._settings)
        # river clones a detector by reading its parameters back under their own names.
        self.model = model
        self.false_alarm_every = false_alarm_every
        self.warmup = warmup
        self.windows = self._settings.windows
        self.order = order
        self.factors = factors
        self.period = period
        self.transform = transform
        self.volatility = volatility
        self.every, self.aggregate, self.lateness = bars

        self._gathering = None if every is None else Gathering(self._settings)
        self._bars = NO_BARS
        self._detector: Detector | None = None
        self._channels: Names = ()
        self._events: tuple[Event, ...] = ()
        self._scores = NO_SCORES
        # Both are set while a bare number can go straight to the kernel, with no events to clear first.
        self._memory: Ints | None = None
        self._advance: Any = None

    def update(self, x: Any, y: Any = None, time: Any = None) -> None:
        """Take one row: a number, a sequence or a dict. Then see `drift_detected` and `events`."""
        if type(x) is float and self._memory is not None and y is None and time is None:
            if self._advance(self._memory, x):
                self._attend()
        else:
            self._update(x, y, time)

    def _update(self, x: Any, y: Any, time: Any) -> None:
        stamp = None if time is None else encode_time(time, "time")
        if self._memory is not None and y is None and isinstance(x, float | int) and abs(x) < 1e300:
            if stamp is not None and self._detector is not None:
                self._detector.time_ring().put(self.rows, *stamp)
            if self._advance(self._memory, float(x)):
                self._attend()
            return
        row = self.rows
        values, names = read_row(x, f"row {row:,}: x")
        target = None
        if y is not None or (self._kind.needs_target and row > 0 and not self._gathering):
            response, label = read_row(y, f"row {row:,}: y")
            target = read_target(response if label is None else dict(zip(label, response.T, strict=True)), 1)
        stamps = None if stamp is None else Stamps(np.array(stamp[:1]), np.array(stamp[1:], np.int32))
        if self._gathering:
            self._gather(readings(values, names, target), stamps)
            return
        self._feed(values, names, target, stamps)
        settings = self._settings
        plain = not (self._kind.joint or settings.transform or settings.period)
        if plain and len(self._channels) == 1 and not self._events and self._detector is not None:
            self._advance, self._memory = _number_entry(), self._detector.engine.memory

    def update_many(self, X: Any, y: Any = None, times: Any = None) -> list[Event]:
        """Take an array or a data frame, and return the events that `update` would give row by row.

        `times` defaults to a frame's DatetimeIndex. Bad input is refused whole, before any row is taken.
        """
        if isinstance(X, Ticks):
            return self._gather(X, None if X.times is None else encode_times(X.times, len(X)))
        values, names, own_times = read_table(X)
        target = None if y is None else read_target(y, len(values))
        times = own_times if times is None else times
        stamps = None if times is None else encode_times(times, len(values))
        if len(values) == 0:
            self._scores, self._bars = NO_SCORES, NO_BARS
            return []
        if self._gathering:
            return self._gather(readings(values, names, target), stamps)
        events, self._scores = self._feed(values, names, target, stamps)
        return events

    def flush(self) -> list[Event]:
        """A finite feed has ended: close the open bars, and refine the alarm that is pending."""
        events = self._feed_bars(self._gathering.flush()) if self._gathering else []
        if self._detector and self._detector.pending:
            events.append(self._detector.refine(ended=True))
        self._show(events)
        return events

    def _gather(self, ticks: Ticks, stamps: Stamps | None) -> list[Event]:
        if self._gathering is None:
            raise InputError('ticks make rows only as bars: give their length, such as every="1min"')
        if stamps is None:
            raise InputError(f"every={self._settings.every!r} needs the time of each reading")
        if ticks.target is not None:
            self._check_target(given=True)
        bars = self._gathering.add(ticks, stamps)
        events = self._feed_bars(bars)
        self._show([event for event in events if bars.closed_by[event.at - self.rows] == len(ticks) - 1])
        return events

    def _feed_bars(self, bars: Bars) -> list[Event]:
        self._bars, self._scores = NO_BARS, NO_SCORES
        if not len(bars):
            return []
        assert self._gathering is not None
        response = self._gathering.response
        names = self._channels or self._gathering.channels[: self._gathering.founders]
        bars = bars.only(names + response)
        target = (bars.values[:, -1:], response[0]) if response else None
        try:
            events, self._scores = self._feed(bars.values[:, : len(names)], names, target, bars.stamps)
        except InputError:  # the model cannot watch these channels, so another warm-up looks for more
            self._gathering.channels = ()
            raise
        self._bars = bars
        return events

    def _check_target(self, *, given: bool) -> None:
        if self._kind.needs_target and not given:
            raise InputError(f"model {self.model!r} needs y, the response (NaN where it is missing)")
        if given and not self._kind.needs_target:
            raise InputError(
                f"model {self.model!r} takes no y: choose a regression model, or make y a channel"
            )

    def _feed(
        self, values: Floats, names: Names | None, target: tuple[Floats, Name] | None, stamps: Stamps | None
    ) -> tuple[list[Event], Floats]:
        self._check_target(given=target is not None)
        if self._detector is None:
            channels = tuple(range(values.shape[1])) if names is None else names
            if len(set(channels)) < len(channels):
                raise InputError("two channels have the same name")
            self._detector = Detector(self._settings, channels + (() if target is None else target[1:]))
            self._channels = channels
        elif names is not None or values.shape[1] != len(self._channels):
            values = arrange(values, names, self._channels, self.rows)
        scores = np.empty(len(values))
        events = self._detector.feed(values, None if target is None else target[0], stamps, scores)
        self._show(events[-1:] if events and events[-1].at == self.rows - 1 else [])
        return events, scores

    def _attend(self) -> None:
        assert self._detector is not None
        self._show(self._detector.attend())

    def _show(self, events: list[Event]) -> None:
        self._events = tuple(events)
        self._drift_detected = any(event.kind == "alarm" for event in events)
        if events:
            self._memory = None

    @property
    def events(self) -> list[Event]:
        """The events of the last row, or of all the bars that the last reading closed."""
        return list(self._events)

    @property
    def warning_detected(self) -> bool:
        """Is the evidence building up? river's hosts then start to train a replacement."""
        return WARNING_SCORE <= self.score < 1

    @property
    def score(self) -> float:
        """The largest statistic, where 1 is the threshold. It holds while an alarm waits to be refined."""
        return float(self._detector.engine.clock["score"]) if self._detector else 0.0

    @property
    def scores(self) -> Floats:
        """The score at each row of the last `update_many`."""
        return self._scores

    @property
    def rows(self) -> int:
        """The number of rows taken, or of bars closed."""
        if self._detector:
            return self._detector.engine.rows
        return len(self._gathering.held) if self._gathering else 0

    @property
    def late(self) -> int:
        """The number of readings dropped because their bar had closed."""
        return self._gathering.gatherer.late if self._gathering else 0

    @property
    def missing(self) -> int:
        """The number of values skipped: NaN, None, infinities and, for log returns, prices of 0 or less."""
        return int(self._detector.engine.clock["missing"]) if self._detector else 0

    @property
    def channels(self) -> tuple[Name, ...]:
        """The names that the first row gave, or else indices."""
        return self._channels

    @property
    def warming_up(self) -> bool:
        """Is the monitor still learning a regime, and so unable to raise an alarm?"""
        detector = self._detector
        return detector is None or not (detector.engine.clock["watching"] or detector.pending)

    @property
    def settings(self) -> dict[str, Any]:
        """The constructor's arguments, in the types of JSON."""
        settings = {name: getattr(self._settings, name) for name in Settings.__slots__}
        return settings | {"windows": self._settings.windows and list(self._settings.windows)}

    def to_bytes(self) -> bytes:
        """The whole state, with a format version and a checksum. Later releases can open it."""
        return snapshot.save(self.settings, self._detector, self._gathering)

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        """A monitor that goes on exactly as the saved one would. Raises StateError if it cannot."""
        header, arrays = snapshot.read(data)
        try:
            monitor = cls(**header["settings"])
            monitor._detector = snapshot.restore(monitor._settings, header, arrays)
            if monitor._gathering:
                snapshot.restore_bars(monitor._gathering, header, arrays)
        except StateError:
            raise
        except (AttributeError, KeyError, TypeError, ValueError, MemoryError) as error:
            raise StateError(f"the saved monitor is damaged: {error}") from None
        if monitor._detector is not None:
            names = monitor._detector.model.names
            monitor._channels = names[: len(names) - monitor._kind.needs_target]
        return monitor

    def __reduce__(self) -> tuple[Any, ...]:
        last_row = {"_events": self._events, "_drift_detected": self._drift_detected}
        return type(self).from_bytes, (self.to_bytes(),), last_row


def last_bars(monitor: Monitor) -> Bars | None:
    """The bars that its last call watched, with the response last. None if it takes rows as they come."""
    return monitor._bars if monitor._gathering else None


@cache
def _number_entry() -> Callable[[Ints, float], bool]:
    """The compiled function itself. numba's dispatch on types would cost more than it does."""
    compile_for = getattr(advance_number, "compile", None)  # absent when the JIT is switched off
    return compile_for((types.int64[::1], types.float64)) if compile_for else advance_number
