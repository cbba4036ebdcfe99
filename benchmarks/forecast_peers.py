"""sw.forecast, with no options, beside the seasonal naive forecast and statsforecast, on real series."""

import time
import warnings
from pathlib import Path

import click
import numpy as np
import pandas as pd
from river import datasets

import shiftwatch as sw

ROUNDS_SEEN = 35
ROUNDS_SINCE_BREAK = 7
FALL = 0.3


def bundled():
    """Each series with its period in rows."""
    months, passengers = zip(*((x["month"], y) for x, y in datasets.AirlinePassengers()), strict=True)
    yield "airline passengers", pd.Series(passengers, pd.to_datetime(months), float), 12
    hours, flows = zip(*((x["Time"], y) for x, y in datasets.WaterFlow()), strict=True)
    yield "water flow", pd.Series(flows, pd.to_datetime(hours, utc=True)), 24


def from_file(path):
    """Times in the first column. Every other column is a series with a daily cycle, taken by the hour."""
    table = pd.read_csv(path, index_col=0, parse_dates=True).select_dtypes("number").resample("h").mean()
    for name, series in table.interpolate().items():
        yield f"{path.stem[:24]}, {name}", series, 24


def forecasters():
    """Each takes the past and the period, and forecasts one period. All but ours are told the period."""
    found = {
        "ours": lambda past, period: sw.forecast(past, horizon=period).values[:, 0],
        "naive": lambda past, period: past.to_numpy()[-period:],
    }
    try:
        from statsforecast.models import MSTL, AutoETS
    except ImportError:
        click.echo("statsforecast is not installed. It needs pandas 2, so give it an environment of its own.")
        return found

    def mstl(period):
        return MSTL([period, 7 * period] if period == 24 else period)

    return found | {
        name: lambda past, period, model=model: model(period).forecast(past.to_numpy(), period)["mean"]
        for name, model in (("AutoETS", AutoETS), ("MSTL", mstl))
    }


def trials(series, period, origins, broken):
    """The past and the truth at each origin."""
    seen = min(ROUNDS_SEEN * period, 2 * len(series) // 3)
    for stop in np.linspace(seen, len(series) - period, origins).astype(int):
        part = series.iloc[max(stop - ROUNDS_SEEN * period, 0) : stop + period].copy()
        part.iloc[-(min(ROUNDS_SINCE_BREAK, seen // period // 3) + 1) * period :] *= FALL if broken else 1
        yield part.iloc[:-period], part.to_numpy()[-period:]


@click.command(help=f"{__doc__} FILES are more series, as CSV with times in the first column.")
@click.argument("files", nargs=-1, type=click.Path(exists=True, dir_okay=False, path_type=Path))
@click.option("--origins", default=12, show_default=True)
def main(files, origins):
    warnings.simplefilter("ignore")
    methods, chosen = forecasters(), [*bundled(), *(one for path in files for one in from_file(path))]
    seconds = dict.fromkeys(methods, 0.0)
    for broken in (False, True):
        title = f"fallen to {FALL:.0%}" if broken else "as they are"
        click.echo(f"\n{'MAE over naive, ' + title:<36}" + "".join(f"{name:>9}" for name in methods))
        ratios = []
        for label, series, period in chosen:
            errors = dict.fromkeys(methods, 0.0)
            for past, truth in trials(series, period, origins, broken):
                for name, method in methods.items():
                    start = time.process_time()
                    errors[name] += np.abs(method(past, period) - truth).mean()
                    seconds[name] += time.process_time() - start
            ratios.append([error / errors["naive"] for error in errors.values()])
            click.echo(f"{label:<36}" + "".join(f"{ratio:>9.2f}" for ratio in ratios[-1]))
        click.echo(
            f"{'geometric mean':<36}" + "".join(f"{r:>9.2f}" for r in np.exp(np.log(ratios).mean(axis=0)))
        )
    each = (1000 * total / (2 * origins * len(chosen)) for total in seconds.values())
    click.echo(f"\n{'ms a forecast':<36}" + "".join(f"{ms:>9.0f}" for ms in each))


if __name__ == "__main__":
    main()
