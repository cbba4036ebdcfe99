"""Streaming change detection: calibrated alarms, refined change points and forecasts that adapt."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from shiftwatch.errors import InputError, StateError

if TYPE_CHECKING:
    from shiftwatch.batch.fnets import network
    from shiftwatch.batch.forecast import forecast
    from shiftwatch.batch.forecast.backtest import backtest
    from shiftwatch.batch.regions import regions
    from shiftwatch.batch.segment import segment
    from shiftwatch.report.page import write_report
    from shiftwatch.stream.events import Event
    from shiftwatch.stream.forecaster import Forecaster
    from shiftwatch.stream.models.own import Model
    from shiftwatch.stream.monitor import Monitor

__version__ = "0.2.0"

# Loaded on first use, so that `import shiftwatch` and `--help` do not wait for numba.
_HOMES = {
    "Event": "stream.events",
    "Forecaster": "stream.forecaster",
    "Model": "stream.models.own",
    "Monitor": "stream.monitor",
    "backtest": "batch.forecast.backtest",
    "forecast": "batch.forecast",
    "network": "batch.fnets",
    "regions": "batch.regions",
    "segment": "batch.segment",
    "write_report": "report.page",
}

__all__ = [
    "Event",
    "Forecaster",
    "InputError",
    "Model",
    "Monitor",
    "StateError",
    "backtest",
    "forecast",
    "network",
    "regions",
    "segment",
    "write_report",
]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'shiftwatch' has no attribute {name!r}")
    globals()[name] = getattr(import_module(f"shiftwatch.{_HOMES[name]}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return list(__all__)
