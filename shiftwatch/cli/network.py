"""`shiftwatch network`: which channels drive which."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from shiftwatch.cli.options import (
    Source,
    output_option,
    panel_options,
    report_option,
    save_report,
    transform_option,
)
from shiftwatch.cli.output import Output, Record, note
from shiftwatch.cli.params import Integers, WordOr
from shiftwatch.cli.paths import output_file_option
from shiftwatch.cli.sections import Sectioned
from shiftwatch.cli.spreadsheet import write_csv
from shiftwatch.report.wording import counted, printable

if TYPE_CHECKING:
    from shiftwatch.batch.fnets.result import Network

# As in batch.fnets, which is too slow to import for --help.
KINDS = ("granger", "contemporaneous", "long-run")
SHOWN = 20


@click.command(
    "network",
    cls=Sectioned,
    sections={
        "kind": "What to fit",
        "edges": "Output",
        "columns": "Reading the file",
        "factors": "The fit, in detail",
    },
)
@panel_options
@click.option("--kind", type=click.Choice(KINDS), help="List only this network.  [default: all three]")
@click.option(
    "--changes",
    type=WordOr(Integers()),
    metavar="ROW,...|auto",
    help="Fit each regime between these rows, and list the edges that differ.",
)
@transform_option("Fit steps, returns, or the values as they are.  [default: steps of prices and totals]")
@click.option(
    "--factors",
    type=WordOr(click.INT),
    metavar="N|NAME",
    help="The number of common factors, or its criterion: ic1 to ic6, or ratio.  [default: ic5]",
)
@click.option(
    "--factor-model",
    type=click.Choice(["dynamic", "static"]),
    help="Whether factors act with lags (dynamic) or only at once.  [default: chosen]",
)
@click.option("--bandwidth", type=int, metavar="LAGS", help="The span of the dynamic model's kernel.")
@click.option("--order", type=int, metavar="LAGS", help="Order of the VAR.  [default: chosen, 1 to 4]")
@click.option("--penalty", type=float, help="The VAR's penalty.  [default: chosen]")
@click.option(
    "--solver",
    type=click.Choice(["lasso", "dantzig"]),
    default="lasso",
    show_default=True,
    help="How the VAR is fitted.",
)
@click.option(
    "--tuning",
    type=click.Choice(["cv", "ebic"]),
    default="cv",
    show_default=True,
    help="How order and penalty are chosen.",
)
@click.option("--folds", default=1, show_default=True, help="Folds of the cross-validation.")
@click.option(
    "--precision",
    type=click.Choice(["clime", "adaptive-clime"]),
    default="clime",
    show_default=True,
    help="How the contemporaneous network is fitted.",
)
@click.option("--eta", type=float, help="CLIME's bound.  [default: chosen]")
@click.option(
    "--threshold/--no-threshold", default=True, help="Drop small and doubtful edges.  [default: on]"
)
@click.option("--alpha", default=0.05, show_default=True, help="The share of edges that may be false.")
@click.option(
    "--standardise/--no-standardise",
    default=None,
    help="Fit the channels on one scale.  [default: if their spreads differ fivefold]",
)
@output_file_option("--edges", "FILE.csv", "Also write the list as CSV.")
@report_option
@output_option
def command(
    source: Source,
    kind: str | None,
    changes: Any,
    edges: Path | None,
    report: Path | None,
    output: Output,
    **options: Any,
) -> None:
    """Estimate which channels drive which, once their common factors are removed.

    Lists the edges of three networks: granger (one channel's past predicts another), contemporaneous
    (their surprises move together) and long-run (both at once).
    """
    from shiftwatch.batch.fnets import network
    from shiftwatch.batch.fnets.regimes import DIFFERENCE_FIELDS
    from shiftwatch.batch.fnets.result import EDGE_FIELDS, Network

    result = network(source.read(), changes=changes, **options)
    for sentence in result.notes:
        note(printable(sentence))

    kinds = [kind] if kind else KINDS
    records = [record for record in result.records() if record["network"] in kinds]
    fields = EDGE_FIELDS if isinstance(result, Network) else DIFFERENCE_FIELDS
    if edges is not None:
        write_csv(edges, records, fields)
        note(f"Wrote {edges}.")
    save_report(result, report)

    if isinstance(result, Network):
        output.text(_summary(result))
        if number := result.tuning.factors:
            counts = ", ".join(f"{name} {count}" for name, count in number.counts.items())
            output.text(f"Factors by each criterion: {counts}.")
    else:
        for start, regime in zip([0, *result.changes], result.networks, strict=True):
            output.text(f"From row {start:,}: {_summary(regime)}")
        output.text(f"{counted(len(records), 'edge')} appeared, vanished or changed sign.")
    if output.as_json:
        output.records(records)
        return
    shown = [record for name in kinds for record in _surest(records, name)]
    output.records(shown, fields)
    if len(shown) < len(records):
        output.text(f"These are the {SHOWN} surest of each network. --json and --edges list them all.")


def _summary(fit: "Network") -> str:
    chosen = fit.settings
    factors = counted(chosen["factors"], f"{chosen['factor_model']} factor")
    counts = ", ".join(f"{len(fit.edges(kind)):,} {kind}" for kind in KINDS)
    scaled = ", standardised" if chosen["standardise"] else ""
    return f"{factors}, order {chosen['order']}, penalty {chosen['penalty']:.3g}{scaled}. Edges: {counts}."


def _surest(records: Sequence[Record], kind: str) -> list[Record]:
    return sorted((r for r in records if r["network"] == kind), key=lambda r: -r["score"])[:SHOWN]
