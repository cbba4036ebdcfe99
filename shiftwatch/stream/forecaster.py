"""Live forecasts, re-weighted at each refined change."""

from collections import deque
from collections.abc import Iterable, Mapping
from dataclasses import asdict
from datetime import date
from typing import Any, Self

import numpy as np
from river import base

from shiftwatch.batch.forecast.model import Changes, Fit, Sample, Structure
from shiftwatch.batch.forecast.options import WEIGHTS, WIDEST_VAR_CHOSEN, Options, check_horizon
from shiftwatch.batch.forecast.result import Forecast
from shiftwatch.data.checks import choice, fraction, whole
from shiftwatch.data.panel import Name, Panel
from shiftwatch.data.rows import Names, arrange, read_row, read_table, read_target
from shiftwatch.errors import InputError, StateError
from shiftwatch.parallel import serial_blas
from shiftwatch.stats.design import Floats
from shiftwatch.stats.lags import MOST_CHOSEN_LAGS
from shiftwatch.stream.events import Event
from shiftwatch.stream.monitor import Monitor
from shiftwatch.stream.state.container import pack, unpack
from shiftwatch.stream.state.history import RecentRows, finite_or_nan

KIND, VERSION = "forecaster", 1
USUAL_HISTORY = 1000
LONGEST_HISTORY = 100_000
CYCLES_KEPT = 5
MOST_CHANNELS = 2000


class Forecaster(base.Estimator):
    """Forecasts a feed as its rows arrive. Each change that a `Monitor` refines re-weights the fit.

    Parameters
    ----------
    model, weights, order, factors, window, transform, period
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
        period: int | None = None,
        false_alarm_every: float | None = 100_000,
    ) -> None:
        # river clones an estimator by reading its parameters back under their own names.
        self.model, self.weights = model, choice("weights", weights, WEIGHTS)
        self.order, self.factors, self.window, self.history = order, factors, window, history
        self.transform, self.period, self.false_alarm_every = transform, period, false_alarm_every
        whole("history", history, 50, LONGEST_HISTORY)
        self._asked = self._options = Options(
            model=model,
            order=order,
            factors=factors,
            window=window,
            history=history,
            transform=transform,
            period=period,
        ).checked()
        self._monitor = None if false_alarm_every is None else Monitor(false_alarm_every=false_alarm_every)
        self._channels: Names = ()
        self._response: Names = ()
        self._recent = RecentRows(self._asked.history)
        self._chosen: tuple[tuple[int, ...], Structure] | None = None

    @classmethod
    def beside(cls, monitor: Monitor) -> Self:
        """One for the rows that `monitor` is yet to see. Hand `learn_many` those and their events."""
        settings = monitor.settings
        order, period = settings["order"], settings["period"] or 0
        history = min(max(USUAL_HISTORY, CYCLES_KEPT * period), LONGEST_HISTORY)
        has_factors = settings["model"].startswith("factor")
        forecaster = cls(
            model="factor-var" if settings["model"] == "factor" else "auto",
            order=None if has_factors or (order or 0) > MOST_CHOSEN_LAGS else order,
            factors=settings["factors"] if has_factors else None,
            history=history,
            transform=settings["transform"],
            period=period if 0 < 2 * period <= history else None,
            false_alarm_every=None,
        )
        forecaster._recent = RecentRows(history, monitor.rows)
        return forecaster

    def learn_one(self, y: Any, x: Any = None) -> None:
        """Take a row in river's order: y (number, sequence or dict) is forecast, from regressors x."""
        what, x = f"row {self.rows:,}", self._regressors(x)
        values, names = read_row(y, f"{what}: y")
        if x is None and not self._response:
            self._learn(values, names, None)
        else:
            target = read_target(values if names is None else Panel(values, names), 1)
            self._learn(*read_row({} if x is None else x, f"{what}: x"), target)

    def learn_many(self, X: Any, y: Any = None, *, events: Iterable[Event] = ()) -> None:
        """Take a table in the order of `forecast`: X is forecast, or y if given. The same as row by row.

        `events` are those that a monitor of your own raised on these rows.
        """
        values, names, _ = read_table(X)
        target, changes = None if y is None else read_target(y, len(values)), _refined(events)
        if len(values):
            self._learn(values, names, target)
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
        rows, changes = recent.span(recent.start, recent.stop), Changes.everywhere(recent.changes)
        fit = Fit(self._sample(rows), self._structure(), changes.after(recent.start))
        return Forecast(
            self._options.model,
            *fit.outlook(self.weights, horizon, level, self._future(xs, horizon)),
            changes=self.changes,
            level=level,
            at=self.rows - 1,
            data=Panel(rows[:, -len(names) :], names),
            settings=fit.settings,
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
        recent, budget = self._recent, self.false_alarm_every and float(self.false_alarm_every)
        header = {
            "settings": asdict(self._asked) | {"weights": self.weights, "false_alarm_every": budget},
            "channels": self._channels,
            "response": self._response,
            "first": recent.first,
            "start": recent.start,
            "changes": recent.changes,
        }
        monitor = np.frombuffer(self._monitor.to_bytes() if self._monitor else b"", np.uint8)
        return pack(
            KIND, VERSION, header, {"rows": recent.span(recent.start, recent.stop), "monitor": monitor}
        )

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        """A forecaster that goes on exactly as the saved one would. Raises StateError if it cannot."""
        _, header, arrays = unpack(data, KIND, VERSION)
        try:
            saved = cls(**header["settings"])
            saved._recent.first, saved._recent.stop = int(header["first"]), int(header["start"])
            if header["channels"]:
                saved._start(tuple(header["channels"]), tuple(header["response"]))
                saved._recent.add(arrays["rows"].reshape(-1, len(saved._channels + saved._response)))
            saved._recent.mark(map(int, header["changes"]))
            saved._monitor = Monitor.from_bytes(arrays["monitor"].tobytes()) if saved._monitor else None
        except (KeyError, TypeError, ValueError) as error:
            raise StateError(f"cannot open the saved forecaster: {error}") from None
        return saved

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self).from_bytes, (self.to_bytes(),)

    def _learn(self, values: Floats, names: Names | None, target: tuple[Floats, Name] | None) -> None:
        y, response = (None, ()) if target is None else (target[0], target[1:])
        if not self._recent.seen:
            self._start(tuple(range(values.shape[1])) if names is None else names, response)
        elif len(response) != len(self._response):
            raise InputError(
                f"row {self.rows:,}: give regressors and a response with every row, or with none"
            )
        values = arrange(values, names, self._channels, self.rows)
        events = [] if self._monitor is None else self._monitor.update_many(values, y)
        self._recent.add(values if y is None else np.hstack([values, y]))
        self._recent.mark(_refined(events))

    def _start(self, channels: Names, response: Names) -> None:
        if not 0 < len(set(channels)) == len(channels) <= MOST_CHANNELS:
            raise InputError(
                f"the first row must have 1 to {MOST_CHANNELS:,} channels, each with its own name"
            )
        options = self._asked.for_data(len(channels), len(response))
        if self.false_alarm_every is not None:
            self._monitor = _monitor_for(options, len(channels), self.false_alarm_every)
        self._options, self._channels, self._response = options, channels, response

    def _structure(self) -> Structure:
        """The lags and factors. Choosing them is slow, so they are kept while their rows stay the same."""
        start, stop = self._recent.steady_span()
        changes = [change for change in self._recent.changes if start < change < stop]
        if self._chosen is None or self._chosen[0] != (start, stop, *changes):
            sample = self._sample(self._recent.span(start, stop))
            self._chosen = (start, stop, *changes), sample.choose(Changes.everywhere(changes).after(start))[0]
        return self._chosen[1]

    def _sample(self, rows: Floats) -> Sample:
        width = len(self._channels)
        return Sample(rows[:, :width], rows[:, width:] if self._response else None, self._options)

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
    return [event.change for event in events if event.kind == "refined"]


def _monitor_for(options: Options, channels: int, false_alarm_every: float) -> Monitor:
    """The monitor that watches this model's coefficients. It chooses its own lags and factors."""
    if options.model == "factor-regression":
        model = "factor-regression" if channels > WIDEST_VAR_CHOSEN else "regression"
    else:
        model = "factor" if channels > WIDEST_VAR_CHOSEN else "var" if channels > 1 else "auto"
    return Monitor(model, false_alarm_every, period=options.period, transform=options.transform)
