"""`shiftwatch segment`: every change in a finished series."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from shiftwatch.cli.options import (
    Source,
    direction_option,
    min_change_option,
    output_option,
    panel_options,
    period_option,
    report_option,
    save_report,
    target_option,
    timezone_option,
    transform_option,
)
from shiftwatch.cli.output import Output, Record
from shiftwatch.cli.params import ByChannel, Integers, Mask, Names, WordOr
from shiftwatch.cli.sections import Sectioned
from shiftwatch.report.wording import chosen, counted

if TYPE_CHECKING:
    from shiftwatch.batch.segmentation import Segmentation


# In the order in which they are listed.
SECTIONS = {
    "target": "What to search",
    "min_change": "What to report",
    "fits": "Output",
    "columns": "Reading the file",
    "order": "For the mosum and factor methods",
    "restrict": "For mosum-score and mosum-wald only",
    "factors": "For factor-var and factor-regression only",
    "penalty": "For moseg and tbfl",
}


@click.command("segment", cls=Sectioned, sections=SECTIONS)
@panel_options
@target_option
@click.option(
    "--method",
    default="auto",
    metavar="NAME",
    help="auto (the default), trend, mosum-score, mosum-wald, moseg, tbfl, factor-var or factor-regression.",
)
@click.option(
    "--alpha", type=float, help="The chance of finding a change where there is none.  [default: 0.05]"
)
@period_option
@timezone_option
@transform_option("Search steps or returns.  [default: only a running total's rises]")
@min_change_option
@direction_option
@click.option(
    "--aspects",
    type=ByChannel(lists=True),
    metavar="NAME,...",
    help="Report only these: level, spread, dynamics, correlation, coefficients.",
)
@click.option("--order", type=int, metavar="LAGS", help="The number of lags. Also for tbfl.")
@click.option("--bandwidth", type=Integers(), help="The rows on each side of a split. Also for moseg.")
@click.option(
    "--threshold",
    type=WordOr(click.FLOAT),
    metavar="X|NAME",
    help="A number, analytic, gumbel or bootstrap. For moseg, a number.",
)
@click.option("--draws", type=int, help="Series in the bootstrap.  [default: 1000]")
@click.option("--seed", type=int, help="The bootstrap's seed.  [default: 0]")
@click.option("--eta", type=float, help="Keep peaks that top this share of a bandwidth. Also for moseg.")
@click.option("--epsilon", type=float, help="Keep runs that last this share of a bandwidth.")
@click.option("--grid", type=float, help="Scan at steps of this share of a bandwidth. Also for moseg.")
@click.option("--estimator", metavar="product|direct", help="The scores' covariance.")
@click.option("--recursive", is_flag=True, default=None, help="Scan each segment again. Not for mosum-wald.")
@click.option("--refine/--no-refine", default=None, help="Move and confirm the peaks.")
@click.option("--restrict", type=Mask(), help="For each response, the channels that can affect it.")
@click.option(
    "--project",
    type=WordOr(Mask()),
    metavar="own|110,011,...",
    help="The effects that may change: each channel's on itself, or those marked.",
)
@click.option("--factors", type=WordOr(click.INT), metavar="N|ic|ratio", help="The number of factors.")
@click.option("--detector", metavar="wald|score", help="The statistic.  [default: wald]")
@click.option("--covariates", type=Names(), help="factor-regression: columns to use as they are.")
@click.option("--penalty", type=float, help="moseg: the lasso's penalty.")
@click.option("--model", metavar="NAME", help="tbfl: mean, regression, graph or var.")
@click.option("--block", type=Integers(), help="tbfl: the block sizes to try.")
@click.option("--fits", is_flag=True, help="List each segment's coefficients instead of the changes.")
@report_option
@output_option
def command(
    source: Source, target: tuple[str, ...], fits: bool, report: Path | None, output: Output, **options: Any
) -> None:
    """Find every change in a finished series.

    A change is the 0-based first row of a new regime, and comes with a 95% interval and the channels that
    moved. No option is needed: what you leave out is chosen from the data.
    """
    from shiftwatch.batch.segment import segment

    data, response = source.in_zone(options["timezone"]).read_with(target)
    if options["project"] == "own":
        options["project"] = True
    if options["covariates"]:  # columns without a header go by number
        by_text = {str(name): name for name in data.names}
        options["covariates"] = [by_text.get(name, name) for name in options["covariates"]]
    result = segment(data, response, **options)
    save_report(result, report)
    output.text(_summary(result))
    if fits:
        output.records(_coefficients(result))
    else:
        output.records(result.records() if output.as_json else _changes_table(result))


def _summary(result: "Segmentation") -> str:
    # The reason tells these in words.
    told = ("aspects", "erratic", "flickering", "monthly", "outliers", "totals")
    settings = chosen({name: value for name, value in result.settings.items() if name not in told})
    found = f"{counted(len(result.changes), 'change')} in {counted(len(result.data), 'row')}"
    method = f"{found}, by {result.method}{f' ({settings})' if settings else ''}."
    return " ".join(filter(None, [method, result.reason, result.rejected_note()]))


def _changes_table(result: "Segmentation") -> list[dict[str, Any]]:
    """The values before and after are those of the strongest channel."""
    rows = result.records()
    for row in rows:
        row["interval"] = "{} to {}".format(*row["interval"])
        row["before"], row["after"] = (row[side][0] if row[side] else None for side in ("before", "after"))
        if terms := row.pop("terms", None):
            row["aspect"] += f" ({terms[0]})"
        row["channels"] = row.pop("channels")  # last, since it is the widest
    return rows


def _coefficients(result: "Segmentation") -> list[Record]:
    return [
        {"start": part.start, "stop": part.stop, "response": response, "regressor": regressor, "value": value}
        for part in result.segments
        for response, row in zip(result.responses, part.coefficients.tolist(), strict=True)
        for regressor, value in zip(result.regressors, row, strict=True)
        if value != 0
    ]
