"""Each result's picture."""

from importlib import import_module

from shiftwatch.batch.result import Result
from shiftwatch.errors import InputError
from shiftwatch.report.picture import Picture

# By name, so that drawing one kind of result does not import the methods behind all the others.
DESCRIBERS = {
    "Recording": "recording:describe_recording",
    "Segmentation": "segmentation:describe_segmentation",
    "Forecast": "forecast:describe_forecast",
    "Backtest": "forecast:describe_backtest",
    "Network": "network:describe_network",
    "RegimeNetworks": "network:describe_regimes",
    "Regions": "regions:describe_regions",
}


def describe(result: Result) -> Picture:
    for kind in type(result).__mro__ if isinstance(result, Result) else ():
        if kind.__name__ in DESCRIBERS:
            module, function = DESCRIBERS[kind.__name__].split(":")
            return getattr(import_module(f"{__name__}.{module}"), function)(result)
    raise InputError(
        f"a {type(result).__name__} has no picture: give a result of segment, forecast, backtest, "
        "network or regions"
    )
