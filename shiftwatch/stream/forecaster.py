"""Live forecasts, re-weighted at each refined change."""

from collections import deque
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import asdict
from datetime import date
from itertools import pairwise
from typing import Any, Self

import numpy as np
from river import time_series

from shiftwatch.batch.forecast.model import Changes, Fit, Past, Structure, choose
from shiftwatch.batch.forecast.options import WEIGHTS, WIDEST_VAR_CHOSEN, Options, check_horizon
from shiftwatch.batch.forecast.result import Forecast
from shiftwatch.batch.timing import timing_of
from shiftwatch.data.checks import choice, fraction, whole
from shiftwatch.data.durations import duration, is_duration
from shiftwatch.data.panel import Name, Panel
from shiftwatch.data.rows import Names, arrange, read_row, read_table, read_target
from shiftwatch.data.times import Stamps, encode_times
from shiftwatch.errors import InputError, StateError
from shiftwatch.parallel import serial_blas
from shiftwatch.stats.design import Floats
from shiftwatch.stats.lags import MOST_CHOSEN_LAGS
from shiftwatch.stream.events import Event
from shiftwatch.stream.monitor import Monitor
from shiftwatch.stream.state.container import pack, unpack
from shiftwatch.stream.state.history import RecentRows, finite_or_nan, times_of

KIND, VERSION = "forecaster", 2
USUAL_HISTORY = 1000
LONGEST_HISTORY = 100_000
CYCLES_KEPT = 5
UNKNOWN_CYCLE_ROWS = 2016  # a week of 5 minutes, or more than a day of minutes
MOST_CHANNELS = 2000


class Forecaster(time_series.base.Forecaster):
    """Forecasts a feed as its rows arrive. Each change that a `Monitor` refines re-weights the fit.

    Parameters
    ----------
    model, weights, order, factors, window, transform, period, timezone
        As in `forecast`, but for the FNETS models.
    history
        The number of latest rows that are kept and fitted.
    false_alarm_every
        That of its monitor. With None it runs no monitor, and takes the events given to `learn_many`.

    Examples
    --------
    >>> forecaster = Forecaster()
    >>> for value in [1.0, -1.0] * 50:
    ...     forecaster.learn_one(value)
    >>> [round(value, 3) for value in forecaster.forecast(3)]
    [1.0, -1.0, 1.0]
    """

    def __init__(
        self,
        model: str = "auto",
        weights: str = "auto",
        order: int | None = None,
        factors: int | str | None = None,
        window: int = 100,
        history: int = USUAL_HISTORY,
        transform: str | None = None,
        period: Any = None,
        false_alarm_every: Any = 100_000,
        timezone: Any = None,
    ) -> None:
        # river clones an estimator by reading its parameters back under their own names.
        self.model, self.weights = model, choice("weights", weights, WEIGHTS)
        self.order, self.factors, self.window, self.history = order, factors, window, history
        self.transform, self.period, self.false_alarm_every = transform, period, false_alarm_every
        self.timezone = timezone
        whole("history", history, 50, LONGEST_HISTORY)
        asked = Options(model, order, factors, window, history, transform, period, timezone)
        self._asked = self._options = asked.checked()
        self._monitor = None if false_alarm_every is None else Monitor(false_alarm_every=false_alarm_every)
        self._budget = self._monitor and self._monitor.settings["false_alarm_every"]
        self._channels: Names = ()
        self._response: Names = ()
        self._recent = RecentRows(self._asked.history)
        self._chosen: tuple[tuple[Any, ...], Structure] | None = None

    @classmethod
    def beside(cls, monitor: Monitor) -> Self:
        """One for the rows that `monitor` is yet to see. Hand `learn_many` those and their events."""
        settings = monitor.settings
        order, period = settings["order"], settings["period"]
        rows = _rows_in(period, settings["every"])
        history = min(max(USUAL_HISTORY, CYCLES_KEPT * rows), LONGEST_HISTORY)
        has_factors = settings["model"].startswith("factor")
        forecaster = cls(
            model="factor-var" if settings["model"] == "factor" else "auto",
            order=None if has_factors or (order or 0) > MOST_CHOSEN_LAGS else order,
            factors=settings["factors"] if has_factors else None,
            history=history,
            transform=settings["transform"],
            period=period if 2 * rows <= history else None,
            false_alarm_every=None,
            timezone=settings["timezone"],
        )
        forecaster._recent = RecentRows(history, monitor.rows)
        return forecaster

    def learn_one(self, y: Any, x: Any = None, time: Any = None) -> None:
        """Take a row in river's order: y (number, sequence or dict) is forecast, from regressors x.

        A date among x serves as the row's `time`.
        """
        if time is None and isinstance(x, Mapping):
            time = next((value for value in x.values() if isinstance(value, date)), None)
        what, x = f"row {self.rows:,}", self._regressors(x)
        values, names = read_row(y, f"{what}: y")
        stamps = None if time is None else encode_times([time], 1)
        if x is None and not self._response:
            self._learn(values, names, None, stamps)
        else:
            target = read_target(values if names is None else Panel(values, names), 1)
            self._learn(*read_row({} if x is None else x, f"{what}: x"), target, stamps)

    def learn_many(self, X: Any, y: Any = None, *, events: Iterable[Event] = (), times: Any = None) -> None:
        """Take a table in the order of `forecast`: X is forecast, or y if given. The same as row by row.

        `events` are those that a monitor of your own raised on these rows. `times` defaults to those of X.
        """
        values, names, own_times = read_table(X)
        target, changes = None if y is None else read_target(y, len(values)), _refined(events)
        times = own_times if times is None else times
        stamps = None if times is None else encode_times(times, len(values))
        if len(values):
            self._learn(values, names, target, stamps)
        self._recent.mark(changes)

    def forecast(self, horizon: int, xs: Any = None) -> list[Any]:
        """The next rows: numbers for one series, dicts for named channels, or else lists.

        `xs` holds the regressors of those rows, if they are known. Until it is `ready`, the last row repeats.
        """
        if not self._recent.seen:
            raise InputError("the forecaster has seen no rows yet")
        names = self._response or self._channels
        if self.ready:
            rows = self.predict(horizon, xs=xs).values.tolist()
        else:
            last = self._recent.span(self.rows - 1, self.rows)[0, -len(names) :]
            rows = [last.tolist() for _ in range(check_horizon(horizon, len(names)))]
        if names == (0,) or self._response == ("y",):
            return [row[0] for row in rows]
        if names == tuple(range(len(names))):
            return rows
        return [dict(zip(names, row, strict=True)) for row in rows]

    @serial_blas()
    def predict(self, horizon: int, *, level: float = 0.95, xs: Any = None) -> Forecast:
        """The next rows with their prediction intervals, and how the fit was weighted."""
        recent, names = self._recent, self._response or self._channels
        if not self.ready:
            raise InputError(f"the forecaster has seen {recent.seen:,} rows, too few to fit its model")
        horizon, level = check_horizon(horizon, len(self._channels)), fraction("level", level)
        options, stamps = self._options, recent.stamps()
        past, times = self._past(stamps), times_of(stamps)
        structure, changes = self._structure(past), Changes.everywhere(recent.changes).after(recent.start)
        fit = Fit(past, options, structure, changes, self.weights)
        clock = past.clock_ahead(times, horizon, options.timezone)
        outlook = fit.outlook(self.weights, clock, level, self._future(xs, horizon))
        return Forecast(
            options.model,
            *outlook[:3],
            weights=outlook.weights,
            blend=outlook.blend,
            changes=self.changes,
            level=level,
            at=self.rows - 1,
            data=Panel(past.X if past.y is None else past.y, names, times),
            settings=fit.settings(names),
            timezone=options.timezone,
            simple=outlook.simple,
        )

    @property
    def rows(self) -> int:
        """The index of the next row."""
        return self._recent.stop

    @property
    def ready(self) -> bool:
        """Are there enough rows to fit the model?"""
        return self._recent.seen >= self._options.rows_needed(len(self._channels), len(self._response))

    @property
    def changes(self) -> list[int]:
        """The refined changes among the rows that are kept."""
        return list(self._recent.changes)

    def to_bytes(self) -> bytes:
        """The whole state, with a format version and a checksum. Later releases can open it."""
        recent, budget = self._recent, self._budget
        header = {
            "settings": asdict(self._asked) | {"weights": self.weights, "false_alarm_every": budget},
            "channels": self._channels,
            "response": self._response,
            "first": recent.first,
            "start": recent.start,
            "changes": recent.changes,
        }
        monitor = np.frombuffer(self._monitor.to_bytes() if self._monitor else b"", np.uint8)
        arrays: dict[str, Any] = {"rows": recent.span(recent.start, recent.stop), "monitor": monitor}
        if stamps := recent.stamps():
            arrays |= {"times": stamps.numbers, "time_kinds": stamps.kinds}
        return pack(KIND, VERSION, header, arrays)

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        """A forecaster that goes on exactly as the saved one would. Raises StateError if it cannot."""
        _, header, arrays = unpack(data, KIND, VERSION)
        try:
            saved = cls(**header["settings"])
            saved._recent.first, saved._recent.stop = int(header["first"]), int(header["start"])
            if header["channels"]:
                saved._start(tuple(header["channels"]), tuple(header["response"]))
                stamps = Stamps(arrays["times"], arrays["time_kinds"]) if "times" in arrays else None
                saved._recent.add(arrays["rows"].reshape(-1, len(saved._channels + saved._response)), stamps)
            saved._recent.mark(map(int, header["changes"]))
            saved._monitor = Monitor.from_bytes(arrays["monitor"].tobytes()) if saved._monitor else None
        except (KeyError, TypeError, ValueError) as error:
            raise StateError(f"cannot open the saved forecaster: {error}") from None
        return saved

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self).from_bytes, (self.to_bytes(),)

    def _learn(
        self, values: Floats, names: Names | None, target: tuple[Floats, Name] | None, stamps: Stamps | None
    ) -> None:
        y, response = (None, ()) if target is None else (target[0], target[1:])
        if not self._recent.seen:
            self._start(tuple(range(values.shape[1])) if names is None else names, response)
        elif len(response) != len(self._response):
            raise InputError(
                f"row {self.rows:,}: give regressors and a response with every row, or with none"
            )
        arrivals = self._arrivals(values, names)
        for start, stop in pairwise(sorted({0, *arrivals, len(values)})):
            for name in arrivals.get(start, ()):
                with suppress(InputError):  # a model that is full goes on without it
                    self._start((*self._channels, name), self._response)
            rows = slice(start, stop)
            part = None if stamps is None else Stamps(stamps.numbers[rows], stamps.kinds[rows])
            self._take(self._arranged(values[rows], names), None if y is None else y[rows], part)

    def _arrivals(self, values: Floats, names: Names | None) -> dict[int, list[Name]]:
        """The new channels, by the row of their first number."""
        arrivals: dict[int, list[Name]] = {}
        if names is not None and names != self._channels:
            known = {*self._channels, *self._response}
            for name, seen in zip(names, np.isfinite(values).T, strict=True):
                if name not in known and seen.any():
                    arrivals.setdefault(int(seen.argmax()), []).append(name)
        return {row: sorted(new, key=str) for row, new in arrivals.items()}

    def _arranged(self, values: Floats, names: Names | None) -> Floats:
        if names is not None and names != self._channels:
            known = set(self._channels)
            kept = [j for j, name in enumerate(names) if name in known]
            values, names = values[:, kept], tuple(names[j] for j in kept)
        return arrange(values, names, self._channels, self.rows)

    def _take(self, values: Floats, y: Floats | None, stamps: Stamps | None) -> None:
        changes = []
        if self._monitor is not None:
            first = self.rows - self._monitor.rows  # it starts afresh when a channel joins
            changes = [first + row for row in _refined(self._monitor.update_many(values, y, stamps))]
        self._recent.add(values if y is None else np.hstack([values, y]), stamps, y is not None)
        self._recent.mark(changes)

    def _start(self, channels: Names, response: Names) -> None:
        if not 0 < len(set(channels)) == len(channels) <= MOST_CHANNELS:
            raise InputError(
                f"the first row must have 1 to {MOST_CHANNELS:,} channels, each with its own name"
            )
        options = self._asked.for_data(len(channels), len(response))
        if self.false_alarm_every is not None:
            self._monitor = _monitor_for(options, len(channels), self.false_alarm_every)
        self._options, self._channels, self._response = options, channels, response

    def _structure(self, past: Past) -> Structure:
        """The cycles, lags and factors. Choosing them is slow, so they are kept while their rows are."""
        (start, stop), first = self._recent.steady_span(), self._recent.start
        changes = [change for change in self._recent.changes if start < change < stop]
        steady = past.span(start - first, stop - first)
        timing = steady.timing
        clock = timing.by_rows, timing.dated, timing.period, timing.clock.tobytes()
        key = start, changes, self._channels, clock
        if self._chosen is None or self._chosen[0] != key:
            self._chosen = key, choose(steady, self._options, Changes.everywhere(changes).after(start))[0]
        return self._chosen[1]

    def _past(self, stamps: Stamps | None) -> Past:
        recent, width, options = self._recent, len(self._channels), self._options
        rows = recent.span(recent.start, recent.stop)
        timing = timing_of(stamps, len(rows), options.period, options.timezone, recent.start)
        return Past(rows[:, :width], rows[:, width:] if self._response else None, timing)

    def _regressors(self, x: Any) -> Any:
        """None if there are none to use. river's datasets put the date among them."""
        if isinstance(x, Mapping):
            x = {name: value for name, value in x.items() if not isinstance(value, date)} or None
        return None if self.model in ("var", "factor-var") else x

    def _future(self, xs: Any, horizon: int) -> Floats | None:
        if xs is None or not self._response:
            return None
        if isinstance(xs, list | tuple | deque):
            parts = [read_row({} if (x := self._regressors(row)) is None else x, "xs") for row in xs]
        else:
            parts = [read_table(xs)[:2]]
        if sum(len(values) for values, _ in parts) != horizon:
            raise InputError(f"xs must hold the regressors of {horizon:,} rows, one for each step")
        return finite_or_nan(np.vstack([arrange(*part, self._channels, self.rows) for part in parts]))


def _refined(events: Iterable[Event]) -> list[int]:
    """Where regimes start: at each change, and at its end if it is already over."""
    refined = (
        event for event in events if event.kind == "refined" and event.aspect not in ("spike", "missing")
    )
    return [row for event in refined for row in (event.change, event.until) if row is not None]


def _rows_in(period: int | str | None, every: str | None) -> int:
    """The rows of a declared cycle, as far as a monitor's settings tell."""
    if not is_duration(period):
        return period if isinstance(period, int) else 0
    return UNKNOWN_CYCLE_ROWS if every is None else duration("period", period) // duration("every", every)


def _monitor_for(options: Options, channels: int, false_alarm_every: Any) -> Monitor:
    """The monitor that watches this model's coefficients. It chooses its own lags and factors."""
    if options.model == "factor-regression":
        model = "factor-regression" if channels > WIDEST_VAR_CHOSEN else "regression"
    else:
        model = "factor" if channels > WIDEST_VAR_CHOSEN else "var" if channels > 1 else "auto"
    return Monitor(
        model,
        false_alarm_every,
        period=options.period,
        transform=options.transform,
        timezone=options.timezone,
    )
