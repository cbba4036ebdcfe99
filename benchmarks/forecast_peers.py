"""sw.forecast, with no options, beside the seasonal naive forecast and statsforecast, on real series."""

import time
import warnings
from collections import defaultdict
from pathlib import Path

import click
import numpy as np
import pandas as pd
from river import datasets

import shiftwatch as sw

ROUNDS_SEEN, FEWEST_ROUNDS = 35, 7
ROUNDS_SINCE_FALL = 7


def bundled():
    """Each series with its period in rows."""
    months, passengers = zip(*((x["month"], y) for x, y in datasets.AirlinePassengers()), strict=True)
    yield "airline passengers", pd.Series(passengers, pd.to_datetime(months), float), 12
    hours, flows = zip(*((x["Time"], y) for x, y in datasets.WaterFlow()), strict=True)
    yield "water flow", pd.Series(flows, pd.to_datetime(hours, utc=True)), 24


def from_folder(folder, every):
    """Every column of numbers in its CSV files, as means over `every`. The period is a day."""
    period = pd.Timedelta("1D") // pd.Timedelta(every)
    for path in sorted(folder.rglob("*.csv")):
        table = pd.read_csv(path, index_col=0, parse_dates=True).select_dtypes("number")
        if not isinstance(table.index, pd.DatetimeIndex):
            raise click.ClickException(f"{path}: the first column must hold times")
        for name, series in table.resample(every).mean().items():
            if series.count() >= FEWEST_ROUNDS * period:
                yield f"{path.stem[:28]}, {name}", series, period


def ours(past, period):
    result = sw.forecast(past, horizon=period)
    return result.values[:, 0], result.lower[:, 0], result.upper[:, 0]


def peers():
    """They are told the period, and get their gaps filled."""
    try:
        from statsforecast.models import MSTL, AutoETS
    except ImportError:
        click.echo("statsforecast is not installed. It needs pandas 2, so give it an environment of its own.")
        return {}

    def mstl(period, rows):
        return MSTL([period, 7 * period] if period >= 24 and rows > 14 * period else period)

    def forecaster(model):
        def run(past, period):
            result = model(period, len(past)).forecast(filled(past), period, level=[95])
            return result["mean"], result["lo-95"], result["hi-95"]

        return run

    return {"AutoETS": forecaster(lambda period, _: AutoETS(period)), "MSTL": forecaster(mstl)}


def filled(past):
    return past.interpolate(limit_direction="both").to_numpy()


def trials(series, period, origins, fall):
    """The past and the next round, at origins spread over all but the first third of the series."""
    seen = min(ROUNDS_SEEN * period, max(len(series) // 3, 5 * period))
    for stop in np.linspace(seen, len(series) - period, origins).astype(int):
        part = series.iloc[max(stop - ROUNDS_SEEN * period, 0) : stop + period].copy()
        part.iloc[-(min(ROUNDS_SINCE_FALL, seen // period // 3) + 1) * period :] *= fall
        if part.iloc[-period:].count() and part.iloc[-2 * period : -period].count():
            yield part.iloc[:-period], part.to_numpy()[-period:]


def scored(method, cases, period):
    """Its absolute error over that of repeating the last round, its coverage, and its ms a forecast."""
    totals = defaultdict(float)
    for past, truth in cases:
        start = time.process_time()
        values, lower, upper = method(past, period)
        totals["ms"] += 1000 * (time.process_time() - start) / len(cases)
        seen = ~np.isnan(truth)
        totals["error"] += np.abs(values - truth)[seen].sum()
        totals["naive"] += np.abs(filled(past)[-period:] - truth)[seen].sum()
        totals["inside"] += ((lower <= truth) & (truth <= upper)).sum()
        totals["values"] += seen.sum()
    ratio = totals["error"] / totals["naive"] if totals["naive"] else np.nan
    return ratio, totals["inside"] / totals["values"], totals["ms"]


def show(label, cells):
    click.echo(f"{label:<40}" + "".join(f"{cell:>14}" for cell in cells))


@click.command(help=f"{__doc__} FOLDER holds CSV files with times in the first column. Without it, river's.")
@click.argument("folder", required=False, type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.option("--origins", default=20, show_default=True)
@click.option("--every", default="1h", show_default=True, help="The files' rows are averaged over this.")
@click.option("--fall", default=1.0, help="Multiply the last seven rounds, and the one to come, by this.")
def main(folder, origins, every, fall):
    methods, table = {"ours": ours} | peers(), []
    warnings.simplefilter("ignore")
    show("error over naive, and 95% coverage", methods)
    for label, series, period in from_folder(folder, every) if folder else bundled():
        if cases := list(trials(series, period, origins, fall)):
            table.append([scored(method, cases, period) for method in methods.values()])
            show(label, (f"{ratio:.2f} {covered:4.0%}" for ratio, covered, _ in table[-1]))
    if not table:
        raise click.ClickException(f"{folder} has no series of {FEWEST_ROUNDS} days or more")
    ratios, covered, ms = np.transpose(table, (2, 1, 0))
    show(f"geometric mean of {len(table)}", (f"{r:.3f}" for r in np.exp(np.nanmean(np.log(ratios), axis=1))))
    show("worst", (f"{r:.2f}" for r in np.nanmax(ratios, axis=1)))
    show("series above 1.15", (ratios > 1.15).sum(axis=1))
    show("mean coverage", (f"{share:.1%}" for share in covered.mean(axis=1)))
    show("series covered 90% to 98%", ((covered >= 0.9) & (covered <= 0.98)).sum(axis=1))
    show("ms a forecast", (f"{one:.0f}" for one in ms.mean(axis=1)))


if __name__ == "__main__":
    main()
