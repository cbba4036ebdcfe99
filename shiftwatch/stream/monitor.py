"""The live monitor."""

from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from copy import copy
from dataclasses import replace
from datetime import datetime, timedelta
from typing import Any, Self

import numpy as np
from river import base

from shiftwatch.data.bars import Bars, Ticks
from shiftwatch.data.bars.dropped import Dropped
from shiftwatch.data.bars.tables import NO_BARS
from shiftwatch.data.panel import Name, Panel
from shiftwatch.data.rows import Names, read_row, read_table, read_target
from shiftwatch.data.times import NAIVE, Stamps, encode_time, encode_times
from shiftwatch.errors import InputError, StateError
from shiftwatch.kernels.datetimes import IS_READABLE
from shiftwatch.kernels.jit import Floats, Ints
from shiftwatch.stream.categories import Categories, for_shares
from shiftwatch.stream.channels import Channels, picked
from shiftwatch.stream.events import Event
from shiftwatch.stream.feeding import feed
from shiftwatch.stream.filters.telling import PassedOver
from shiftwatch.stream.gathering import Gathering, readings
from shiftwatch.stream.labels import CATEGORY, Labels, categories_in
from shiftwatch.stream.lifecycle import Lifecycle
from shiftwatch.stream.models import check_saved_model, model_class, model_name
from shiftwatch.stream.models.own import Model
from shiftwatch.stream.settings import RETUNABLE, Settings, check_settings, differing
from shiftwatch.stream.shortcut import Shortcut, shortcut_to
from shiftwatch.stream.state import snapshot
from shiftwatch.stream.usual.learnt import Band, learnt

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
        Or your own subclass of `Model`, or its name.
    false_alarm_every
        The mean span between false alarms, over all channels together: rows, or a duration such as
        `"30d"`. By default 100,000 rows or ten years, whichever is less.
    warmup
        Rows to learn from before any alarm. By default 100, or more if the model needs them.
    windows
        Lengths of the moving sums, each rounded down to a multiple of 4. By default 4, 8, ..., 512.
    order
        The number of lags. By default it is chosen by BIC.
    factors
        The number of factors, for the factor models. By default it is estimated.
    period
        A cycle's length, in rows or as a duration such as `"1d"`; two rounds are added to the warm-up. By
        default cycles are found, and `"none"` turns that off.
    transform
        `"diff"` or `"log-return"`, to watch steps or returns instead of levels. By default running totals
        and prices are recognised, and `"none"` turns that off.
    volatility
        Expect volatility that comes in clusters from the start. By default it is recognised.
    every
        Gather readings into bars of this length, such as `"1min"`. Rows in events then count bars.
    aggregate
        `"mean"`, `"last"`, `"sum"`, `"min"`, `"max"` or `"count"`, or a dict of them by channel or pattern.
        By default the mean, and the last of a price.
    lateness
        How long a bar stays open after its end, by the readings' own times.
    timezone
        The zone whose clock the cycles follow, such as `"Europe/Paris"`. By default each time's own.
    min_change, direction, aspects
        Report only changes of this size (`10` or `"5%"`), way (`"up"` or `"down"`) or aspect (`["level"]`).
        Each may also be a dict by channel or pattern.
    routine
        A regime that has been entered this often is reported no more.
    min_severity
        Report only changes of this `severity`, such as 3. It may also be a dict by channel or pattern.
    spikes
        Also report far values of one or two rows, with the aspect `spike`. They start no regime.
    kinds
        `"gauge"`, `"price"`, `"total"`, `"angle"` or `"category"`, or a dict of them by channel or pattern.
        All but the last are recognised by default. A category holds text or codes, and is watched as the
        share of each value, in channels such as `status=error`.
    views
        `"model"` for the moving sums alone, or `"plain"` for the distances from the record alone.

    Examples
    --------
    >>> import numpy as np
    >>> x = np.random.default_rng(0).standard_normal((600, 3))
    >>> x[400:, 1] += 10
    >>> [(event.kind, event.change, event.channels) for event in Monitor().update_many(x)]
    [('alarm', 400, (1,)), ('refined', 400, (1,))]
    """

    drift_detected = False  # whether the last row raised an alarm; river's property takes as long as a row

    def __init__(
        self,
        model: str | type[Model] = "auto",
        false_alarm_every: float | str | timedelta | None = None,
        warmup: int | None = None,
        windows: Sequence[int] | None = None,
        order: int | None = None,
        factors: int | None = None,
        period: int | str | timedelta | None = None,
        transform: str | None = None,
        volatility: bool = False,
        every: str | timedelta | float | None = None,
        aggregate: str | Mapping[Any, str] | None = None,
        lateness: str | timedelta | float | None = None,
        timezone: str | None = None,
        min_change: float | str | Mapping[Any, float | str] | None = None,
        direction: str | Mapping[Any, str] | None = None,
        aspects: str | Sequence[str] | Mapping[Any, str | Sequence[str]] | None = None,
        routine: int | None = None,
        min_severity: float | Mapping[Any, float] | None = None,
        spikes: bool = False,
        kinds: str | Mapping[Any, str] | None = None,
        views: str | None = None,
    ) -> None:
        given = {name: value for name, value in locals().items() if name in Settings.__slots__}
        super().__init__()
        self._kind = model_class(name := model_name(model))
        self._settings = check_settings(given | {"model": name}, self._kind.aspects)
        self._kind.check(self._settings)
        # river clones a detector by reading its parameters back under their own names.
        vars(self).update(given, windows=self._settings.windows)
        self.warmup, self.transform, self.every = warmup, transform, every

        is_category = categories_in(self._settings.kinds)
        self._categories = None if is_category is None else Categories(is_category)
        self._shares: tuple[Floats, Names, Stamps | None] | None = None
        self._gathering = None if every is None else Gathering(for_shares(self._settings))
        self._bars = NO_BARS
        self._life: Lifecycle | None = None
        self._channels = Channels()
        self._events: tuple[Event, ...] = ()
        self._scores = NO_SCORES
        self._band: Band | None = None
        # These are set while a row can go straight to the kernel, with no events to clear first.
        self._shortcut: Shortcut | None = None
        self._advance: Any = None  # and a bare number can
        self._memory: Ints | None = None
        self._plain_time = datetime if IS_READABLE and timezone is None else None  # the kernel reads it

    def update(self, x: Any, y: Any = None, time: Any = None) -> None:
        """Take one row: a number, a sequence or a dict. Then see `drift_detected` and `events`."""
        advance = self._advance
        if type(x) is not float or advance is None or y is not None:
            attention = None
        elif time is None:
            attention = advance(self._memory, x, 0.0, 0, 0, 0)
        elif type(time) is self._plain_time and time.tzinfo is None:
            attention = advance(self._memory, x, 0.0, id(time), NAIVE, 0)
        else:
            attention = None
        if attention is None:
            shortcut = self._shortcut
            if shortcut is None or y is not None or (attention := shortcut(x, time)) is None:
                return self._update(x, y, time)
        if attention:
            assert self._life is not None
            self._show(self._life.attend())
        return None

    def _update(self, x: Any, y: Any, time: Any) -> None:
        stamp = None if time is None else encode_time(time, "time")
        row, labels = self.rows, Labels()
        if self._categories:
            x = labels.coded_row(x, self._categories.is_category)
        values, names = read_row(x, f"row {row:,}: x")
        target = None
        if y is not None or (self._kind.needs_target and row > 0 and not self._gathering):
            response, label = read_row(y, f"row {row:,}: y")
            target = read_target(response if label is None else dict(zip(label, response.T, strict=True)), 1)
        stamps = None if stamp is None else Stamps(np.array(stamp[:1]), np.array(stamp[1:], np.int32))
        scores = self._scores
        self._take(values, names, target, stamps, labels)
        if self._gathering:
            return
        self._scores = scores
        if self._life is not None and not (self._events or self._categories) and self._band is None:
            self._shortcut, self._advance, self._memory = shortcut_to(self._life, self._channels.names)

    def update_many(self, X: Any, y: Any = None, times: Any = None) -> list[Event]:
        """Take an array or a data frame, and return the events that `update` would give row by row.

        `times` defaults to a frame's DatetimeIndex. Bad input is refused whole, before any row is taken.
        """
        if isinstance(X, Ticks):
            if y is not None:
                raise InputError("ticks name their own response, as `target`, and take no y")
            if self._categories:
                raise InputError("a category needs a column of its own, and ticks have none")
            return self._gather(X, None if X.times is None else encode_times(X.times, len(X)))
        labels = Labels()
        if self._categories:
            X = labels.coded_table(X, self._categories.is_category)
        values, names, own_times = read_table(X)
        target = None if y is None else read_target(y, len(values))
        times = own_times if times is None else times
        stamps = None if times is None else encode_times(times, len(values))
        if len(values) == 0:
            self._scores, self._bars = NO_SCORES, NO_BARS
            self._begin_call()
            return []
        return self._take(values, names, target, stamps, labels)

    def _take(
        self,
        values: Floats,
        names: Names | None,
        target: tuple[Floats, Name] | None,
        stamps: Stamps | None,
        labels: Labels,
    ) -> list[Event]:
        categories, series = self._categories, None
        with categories.taking() if categories else nullcontext():
            if categories:
                self._check_target(given=target is not None)
                values, names, series = categories.slots(values, names, labels, spare=bool(self._gathering))
            if self._gathering:
                return self._gather(replace(readings(values, names, target), series=series), stamps)
            if categories and names:
                values, names = categories.shares(values, names, self.channels)
            events, self._scores = self._feed(values, names, target, stamps)
            return events

    def flush(self) -> list[Event]:
        """A finite feed has ended: close the open bars, and refine the alarm that is pending."""
        self._shares = None
        events = self._feed_bars(self._gathering.flush()) if self._gathering else []
        if self._life:
            events += self._life.flush()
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
        self._begin_call()
        if not len(bars):
            return []
        assert self._gathering is not None
        response = self._gathering.response
        names, founders = self._gathering.channels, self._gathering.founders
        bars = bars.only(names + response)
        if self._categories:
            # Values are no founders: each joins in the bar in which it first comes.
            first = names[:founders]
            founders = founders and len(self._categories.shares(bars.values[:0], first, ())[1])
            values, names = self._categories.shares(bars.values, names, self.channels)
            bars = replace(bars, values=values, names=names)
        target = (bars.values[:, -1:], response[0]) if response else None
        try:
            events, self._scores = self._feed(
                bars.values[:, : len(names)], names, target, bars.stamps, founders
            )
        except InputError:  # the model cannot watch these channels, so another warm-up looks for more
            self._gathering.channels = ()
            raise
        self._bars = bars.only(self.channels) if self._categories else bars
        return events

    def _check_target(self, *, given: bool) -> None:
        if self._kind.needs_target and not given:
            raise InputError(
                f"model {self._settings.model!r} needs y, the response (NaN where it is missing)"
            )
        if given and not self._kind.needs_target:
            raise InputError(
                f"model {self._settings.model!r} takes no y: choose a regression model, or make y a channel"
            )

    def _feed(
        self,
        values: Floats,
        names: Names | None,
        target: tuple[Floats, Name] | None,
        stamps: Stamps | None,
        founders: int = 0,
    ) -> tuple[list[Event], Floats]:
        """`founders` is how many channels to start with, if not those with a number in the first row."""
        self._check_target(given=target is not None)
        if stamps is None and self._life is None and (option := self._settings.needs_times):
            raise InputError(f"{option}={getattr(self._settings, option)!r} needs the time of each row")
        channels, is_named = self._channels, names is not None
        values, names = channels.arranged(values, names, self.rows)
        if self._life is None:
            first = tuple(name for name, value in zip(names, values[0], strict=True) if np.isfinite(value))
            first, (least, most) = first or names[_first_number(values) :][:1], self._kind.channel_limits
            is_enough = (
                is_named and max(least, (self._settings.factors or 0) + 1) <= len(first) <= len(names) <= most
            )
            first = names[:founders] or (first if is_enough else names)
            self._life = Lifecycle(for_shares(self._settings), first + (() if target is None else target[1:]))
        channels.names, life = names, self._life
        is_blank = len(life.model.names) == 1 and life.block.clock["missing"] == life.block.rows > 0
        if is_blank and len(names) > 1 and np.isfinite(values).any():
            # Its one channel only stood in, so that rows could count. The first number decides which it is.
            life.model.names = (names[_first_number(values)],)
        events, scores, start = [], np.empty(len(values)), 0
        self._begin_call()
        self._shares = (values, names, stamps) if self._categories else None
        for stop, newcomers in [*channels.arrivals(values, names, self._watched), (len(values), ())]:
            part, rows = slice(start, stop), picked(values[start:stop], names, self._watched)
            rows = rows if target is None else np.hstack([rows, target[0][part]])
            times = stamps and Stamps(stamps.numbers[part], stamps.kinds[part])
            events += feed(life, rows, times, scores[part], self._band)
            if newcomers and not channels.is_full:
                try:
                    life.join(newcomers, self._categories.pools if self._categories else {})
                except InputError as error:
                    channels.refuse(newcomers, self.rows, error)
            start = stop
        channels.trim(self._watched, self._kind.channel_limits[1])
        self._show([event for event in events if event.at == self.rows - 1])
        return events, scores

    def _begin_call(self) -> None:
        """Forget what was kept for pictures of the last one."""
        self._band, self._shares = self._band and self._band.cleared(), None
        if self._life:
            self._life.teller.places = []

    @property
    def _watched(self) -> Names:
        names = self._life.model.names if self._life else ()
        return names[: len(names) - self._kind.needs_target]

    def _show(self, events: list[Event]) -> None:
        self._events = tuple(events)
        self.drift_detected = any(event.kind == "alarm" and event.aspect != "spike" for event in events)
        self._shortcut = self._advance = self._memory = None  # the block may have moved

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
        return float(self._life.block.clock["score"]) if self._life else 0.0

    @property
    def scores(self) -> Floats:
        """The score at each row of the last `update_many`."""
        return self._scores

    @property
    def rows(self) -> int:
        """The number of rows taken, or of bars closed."""
        if self._life:
            return self._life.block.rows
        return len(self._gathering.held) if self._gathering else 0

    @property
    def late(self) -> int:
        """The number of readings dropped because their bar had closed, or lay far ahead of the others."""
        return self._gathering.gatherer.late if self._gathering else 0

    @property
    def missing(self) -> int:
        """The number of values skipped: NaN, None, infinities and, for log returns, prices of 0 or less."""
        return int(self._life.block.clock["missing"]) if self._life else 0

    @property
    def channels(self) -> tuple[Name, ...]:
        """Their names, in the order in which they came, or else indices."""
        return self._channels.names

    @property
    def learnt(self) -> dict[Name, dict[str, Any]]:
        """For each watched channel, and the response: its `kind`, `cycles`, `usual` value and `spread`."""
        life = self._life
        found = dict(zip(life.model.names, learnt(life.block), strict=True)) if life else {}
        for name in found.keys() & (self._categories.pools if self._categories else ()):
            found[name]["kind"] = CATEGORY
        return found

    @property
    def warming_up(self) -> bool:
        """Is the monitor still learning its feed, and so unable to raise an alarm?"""
        return self._life is None or not self._life.block.clock["watching"]

    @property
    def passed_over(self) -> dict[str, int]:
        """Counts of what was heard and not told, by reason: `spike`, `incident`, or a filter's name."""
        return Counter(self._life.teller.passed_over if self._life else {})

    @property
    def settings(self) -> dict[str, Any]:
        """The constructor's arguments, in the types of JSON."""
        settings = {name: getattr(self._settings, name) for name in Settings.__slots__}
        return settings | {"windows": self._settings.windows and list(self._settings.windows)}

    def to_bytes(self) -> bytes:
        """The whole state, with a format version and a checksum. Later releases can open it."""
        more = {"categories": self._categories.saved()} if self._categories else {}
        return snapshot.save(self.settings, self._life, self._channels, self._gathering, **more)

    @classmethod
    def from_bytes(cls, data: bytes, **options: Any) -> Self:
        """A monitor that goes on exactly as the saved one would. Raises StateError if it cannot.

        `options` may give it other filters, `spikes` or `false_alarm_every`. It keeps all that it has learnt.
        """
        version, header, arrays = snapshot.read(data)
        try:
            check_saved_model(header["settings"]["model"])
            monitor = cls(**header["settings"])
            settings = for_shares(monitor._settings)
            monitor._life = snapshot.restore(version, settings, monitor._channels, header, arrays)
            if monitor._categories:
                monitor._categories.restore(header["categories"])
            if monitor._gathering:
                snapshot.restore_bars(monitor._gathering, header, arrays)
        except StateError:
            raise
        except (AttributeError, LookupError, TypeError, ValueError, MemoryError) as error:
            raise StateError(f"the saved monitor is damaged: {error}") from None
        return monitor._retuned(options) if options else monitor

    def _retuned(self, options: Mapping[str, Any]) -> Self:
        if unknown := options.keys() - self.settings.keys():
            raise InputError(f"a monitor has no option {min(unknown)!r:.40}")
        monitor = type(self)(**self.settings | dict(options))
        changed = [name for name, value in monitor.settings.items() if value != self.settings[name]]
        if fixed := [name for name in changed if name not in RETUNABLE]:
            raise InputError(
                f"{fixed[0]} was {self.settings[fixed[0]]!r:.40}, and what was learnt holds only for that. "
                f"Saved state can take another {', '.join(RETUNABLE)}"
            )
        life = self._life
        if monitor._settings.needs_times in changed and life and not _has_times(life):
            raise InputError(f"false_alarm_every={options['false_alarm_every']!r} needs the time of each row")
        monitor._life, monitor._channels, monitor._gathering = self._life, self._channels, self._gathering
        monitor._categories = self._categories
        if monitor._life and changed:
            monitor._life.retune(for_shares(monitor._settings), has_new_budget="false_alarm_every" in changed)
        return monitor

    def clone(self, new_params: dict[str, Any] | None = None, include_attributes: bool = False) -> Self:
        """river's copy: of the options alone, or with all that has been learnt."""
        if not include_attributes:
            return super().clone(new_params)
        fresh = super().clone(new_params)
        if fresh.settings != self.settings:
            raise InputError(
                "what a monitor has learnt holds only for its own options: clone it without attributes"
            )
        return copy(self)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self).from_bytes, (self.to_bytes(),), {"_events": self._events}

    def __setstate__(self, last_row: dict[str, Any]) -> None:
        self._show(last_row["_events"])


def _first_number(values: Floats) -> int:
    """Its column, or 0 if there is none."""
    return int(np.isfinite(values).argmax()) % values.shape[1] if values.size else 0


def _has_times(life: Lifecycle) -> bool:
    return bool(life.block.stamps(life.block.oldest).kinds.any())


def retuned(monitor: Monitor, settings: Mapping[str, Any]) -> Monitor:
    """The monitor to go on with under these options, all of them. It takes over the state of this one."""
    wanted = Monitor(**settings).settings
    options = {name: wanted[name] for name in differing(monitor.settings, wanted)}
    return monitor._retuned(options) if options else monitor


def last_bars(monitor: Monitor) -> Bars | None:
    """The bars that its last call watched, with the response last. None if it takes rows as they come."""
    return monitor._bars if monitor._gathering else None


def last_shares(monitor: Monitor) -> Panel | None:
    """The rows that its last call watched, if it has categories."""
    if monitor._shares is None:
        return None
    values, names, stamps = monitor._shares
    return Bars(values, names, stamps, NO_BARS.closed_by).panel() if stamps else Panel(values, names)


def take_dropped(monitor: Monitor) -> dict[Name, Dropped]:
    """The readings that its bars have dropped since the last call, by series."""
    return monitor._gathering.take_dropped() if monitor._gathering else {}


def last_passed_over(monitor: Monitor) -> list[PassedOver]:
    """The row, reason and channels of what its last call heard and did not tell."""
    return monitor._life.teller.places if monitor._life else []


def last_warming_up(monitor: Monitor) -> int | None:
    """The row before which it could raise no alarm; None while that lasts."""
    return None if monitor._life is None or monitor.warming_up else int(monitor._life.block.clock["ready_at"])


def keep_usual(monitor: Monitor) -> None:
    """Have it work out `last_usual` from now on."""
    monitor._band = monitor._band or Band()


def last_usual(monitor: Monitor) -> tuple[Floats, Floats]:
    """The usual value and deviation of its last call's rows, by channel and then the response; or NaN."""
    names = monitor.channels + (monitor._life.model.names[len(monitor._watched) :] if monitor._life else ())
    return (monitor._band or Band()).tables(names)
