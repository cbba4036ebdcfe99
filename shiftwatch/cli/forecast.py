"""`shiftwatch forecast`: forecasts that allow for a series' changes, and their backtest."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from shiftwatch.cli.options import (
    Source,
    output_option,
    panel_options,
    period_option,
    report_option,
    save_report,
    target_option,
    timezone_option,
    transform_option,
)
from shiftwatch.cli.output import Output, note
from shiftwatch.cli.params import Integers, WordOr
from shiftwatch.report.wording import counted, readable

if TYPE_CHECKING:
    from shiftwatch.data.panel import Panel

FORECAST_ONLY = ("weights", "changes")
BACKTEST_ONLY = ("start", "origins", "refit_every")


@click.command("forecast")
@panel_options
@target_option
@click.option(
    "--horizon",
    type=click.IntRange(min=1),
    default=1,
    show_default=True,
    metavar="ROWS",
    help="How far ahead.",
)
@click.option(
    "--weights", metavar="NAME", help="auto, expanding, current, linear, robust or rolling.  [default: auto]"
)
@click.option(
    "--model",
    metavar="NAME",
    help="auto, var, factor-var, factor-regression, fnets or fnets-unrestricted.  [default: auto]",
)
@click.option("--level", type=float, help="The coverage of the intervals.  [default: 0.95]")
@click.option("--changes", type=Integers(), help="The first rows of new regimes.  [default: found]")
@click.option("--order", type=int, metavar="LAGS", help="Order of the VAR.  [default: chosen]")
@click.option(
    "--factors", type=WordOr(click.INT), metavar="N|ic|ratio", help="Number of factors.  [default: chosen]"
)
@click.option(
    "--window", type=int, metavar="ROWS", help="The rows that rolling weights keep.  [default: 100]"
)
@click.option("--history", type=int, metavar="ROWS", help="The latest rows that are used.  [default: 10000]")
@transform_option("Model steps or returns.  [default: those of totals and prices]")
@period_option
@timezone_option
@click.option("--backtest", is_flag=True, help="Compare the weights on the series' own past instead.")
@click.option(
    "--start", type=int, metavar="ROWS", help="Backtest: rows before the first forecast.  [default: half]"
)
@click.option(
    "--origins", type=int, metavar="N", help="Backtest: the most forecasts to make.  [default: 500]"
)
@click.option(
    "--refit-every", type=int, metavar="N", help="Backtest: forecasts between searches for changes."
)
@report_option
@output_option
def command(
    source: Source,
    target: tuple[str, ...],
    backtest: bool,
    report: Path | None,
    output: Output,
    **options: Any,
) -> None:
    """Forecast a series, with a fit that allows for its changes.

    With --target, that column is forecast from the others. If the last rows lack it, the forecast starts
    with them and uses their other columns.
    """
    given = {name: value for name, value in options.items() if value is not None}
    for name in FORECAST_ONLY if backtest else BACKTEST_ONLY:
        if name in given:
            raise click.UsageError(
                f"--{name.replace('_', '-')} {'does not go with' if backtest else 'needs'} --backtest"
            )
    source = source.in_zone(options["timezone"])
    (_backtest if backtest else _forecast)(*source.read_with(target), given, report, output)


def _forecast(
    data: "Panel", target: "Panel | None", options: dict[str, Any], report: Path | None, output: Output
) -> None:
    from shiftwatch.batch.forecast import forecast

    if target is not None:
        data, target = _set_open_rows_apart(data, target, options)
    result = forecast(data, target, **options)
    save_report(result, report)
    blend = ", ".join(f"{share:.0%} {name}" for name, share in result.blend.items() if share >= 0.005)
    latest = f", the last at row {result.changes[-1]:,}" if result.changes else ""
    periods = sorted({round(rows, 1) for rows in result.settings.get("periods", {}).values()})
    cycles = f"cycles of {readable(periods)} rows; " if periods else ""
    summary = (
        f"Model {result.model}; {cycles}{counted(len(result.changes), 'change')}{latest}; weights {blend}; "
        f"{readable(100 * result.level)}% intervals."
    )
    output.text(" ".join([summary, *result.notes]))
    output.records(result.records() if output.as_json else result.to_frame().to_dict("records"))


def _set_open_rows_apart(data: "Panel", target: "Panel", options: dict[str, Any]) -> "tuple[Panel, Panel]":
    """Move the last rows, if they have no response, from the data to the `future` option."""
    import numpy as np

    count = int(np.argmin(np.isnan(target.values[::-1]).all(axis=1))) if len(target) else 0
    if count == 0:
        return data, target
    note(f"The last {counted(count, 'row')} had no {readable(target.names)}, so the forecast starts there.")
    options["horizon"] = max(options["horizon"], count)
    unknown = np.full((options["horizon"] - count, len(data.names)), np.nan)
    options["future"] = np.vstack([data.values[-count:], unknown])
    return data[:-count], target[:-count]


def _backtest(
    data: "Panel", target: "Panel | None", options: dict[str, Any], report: Path | None, output: Output
) -> None:
    from shiftwatch.batch.forecast.backtest import backtest

    result = backtest(data, target, **options)
    save_report(result, report)
    output.text(
        f"Model {result.model}; {counted(len(result.rows), 'forecast')} at horizon {result.horizon}, "
        f"of rows {result.rows[0]:,} to {result.rows[-1]:,}. Best weights: {result.best}."
    )
    output.records(result.records())
