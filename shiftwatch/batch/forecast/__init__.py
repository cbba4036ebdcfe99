"""Forecasts that allow for a series' changes (Owens's thesis, 5.3.2)."""

from dataclasses import replace
from typing import Any

import numpy as np

from shiftwatch.batch.forecast.model import Changes, Fit, Past, choose
from shiftwatch.batch.forecast.networks import NETWORK_MODELS, network_outlook
from shiftwatch.batch.forecast.options import MODELS, WEIGHTS, Options, check_horizon
from shiftwatch.batch.forecast.result import Forecast
from shiftwatch.batch.timing import timing_of
from shiftwatch.data.checks import change_rows, choice, fraction
from shiftwatch.data.panel import Panel, as_panel, as_panels
from shiftwatch.errors import InputError
from shiftwatch.parallel import serial_blas
from shiftwatch.stats.design import Floats


@serial_blas()
def forecast(
    X: Any,
    y: Any = None,
    horizon: int = 1,
    weights: str = "auto",
    *,
    model: str = "auto",
    level: float = 0.95,
    changes: Any = None,
    future: Any = None,
    order: int | None = None,
    factors: int | str | None = None,
    window: int = 100,
    history: int = 10_000,
    transform: str | None = None,
    period: Any = None,
    timezone: Any = None,
) -> Forecast:
    """Forecast X (rows x channels), or y if it is given, with a fit that allows for past changes.

    Parameters
    ----------
    horizon
        The number of rows to forecast.
    weights
        Which rows the fit trusts. `"expanding"`: all. `"current"`: those since the last change. `"linear"`
        and `"robust"`: those, and less and less the regime before. `"rolling"`: the last `window`.
        `"auto"` blends the five by their recent out-of-sample error.
    model
        `"var"`, `"factor-var"`, `"factor-regression"`, `"fnets"` or `"fnets-unrestricted"`. `"auto"` is the
        regression if there is a y, a VAR up to 10 channels, and a factor VAR beyond.
    level
        The coverage of the prediction intervals.
    changes
        Rows, or a segmentation. By default they are found with `mosum-wald`.
    future
        With y: the next `horizon` rows of X, NaN where unknown. By default X is forecast as well.
    order, factors
        The VAR's lags, and the number of factors or its criterion (`"ic"`, `"ratio"`). Chosen by default.
    history
        Only this many of the latest rows are used.
    transform
        Model steps (`"diff"`) or returns (`"log-return"`). Forecasts are of the values themselves.
    period, timezone
        A cycle's length, in rows or as a duration, or `"none"`; by default cycles are found. They follow
        the clock of `timezone`, or else that of the times.
    """
    is_network = choice("model", model, MODELS + NETWORK_MODELS) in NETWORK_MODELS
    weights, level = choice("weights", weights, WEIGHTS), fraction("level", level)
    data, target = as_panels(X, y)
    if is_network and target is not None:
        raise InputError(f"model {model} takes no y: make y a column of X")
    options = Options(model, order, factors, window, history, transform, period, timezone)
    if is_network:  # FNETS counts its own factors, and takes the series and changes of a factor VAR
        options = replace(options, model="factor-var", factors=None)
    options = options.settled(data, target)
    horizon = check_horizon(horizon, len(data.names))
    known = None if future is None else _future_rows(future, data, target, horizon)
    start = max(len(data) - options.history, 0)
    times = data.times if target is None or target.times is None else target.times
    latest = None if times is None else times[start:]
    timing = timing_of(latest, len(data) - start, options.period, options.timezone)
    past = Past(data.values[start:], None if target is None else target.values[start:], timing)
    given = None if changes is None else Changes.everywhere(change_rows(changes, len(data))).after(start)
    structure, found = choose(past, options, given)
    fit = Fit(past, options, structure, found, weights)
    if not fit.enough:
        hint = ", and log-return needs values above 0" if transform == "log-return" else ""
        raise InputError(f"too few rows are complete to fit the model: drop the columns with most gaps{hint}")
    clock = past.clock_ahead(latest, horizon, options.timezone)
    if is_network:
        outlook, settings = network_outlook(model, fit.sample, found, factors, weights, clock, level), {}
    else:
        outlook, settings = fit.outlook(weights, clock, level, known), fit.settings((target or data).names)
    if target is not None:
        settings["changes_in_x"] = [start + change for change in found.var]
        data = Panel(target.values, target.names, times)
    return Forecast(
        model if is_network else options.model,
        *outlook[:3],
        weights=np.concatenate([np.zeros(start), outlook.weights]),
        blend=outlook.blend,
        changes=[start + change for change in (found.var if target is None else found.regression)],
        level=level,
        at=len(data) - 1,
        data=data,
        settings=settings,
        timezone=options.timezone,
        simple=outlook.simple,
    )


def _future_rows(future: Any, data: Panel, target: Panel | None, horizon: int) -> Floats:
    if target is None:
        raise InputError("future holds rows of X from which to forecast y, and there is no y")
    rows, width = as_panel(future, "future"), len(data.names)
    if rows.values.shape != (horizon, width):
        raise InputError(
            f"future must have shape {(horizon, width)} (horizon x columns of X), not {rows.values.shape}"
        )
    if rows.names == tuple(range(width)):
        return rows.values
    if set(rows.names) != set(data.names):
        raise InputError("future must have the same column names as X")
    return rows.values[:, [rows.names.index(name) for name in data.names]]
