"""`shiftwatch network`: which channels drive which."""

import csv
import re
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from shiftwatch.cli.options import (
    Integers,
    Source,
    in_existing_folder,
    input_options,
    output_option,
    report_option,
    save_report,
)
from shiftwatch.cli.output import Output, Record, counted, note
from shiftwatch.cli.params import WordOr
from shiftwatch.errors import InputError

if TYPE_CHECKING:
    from shiftwatch.batch.fnets.result import Network

KINDS = ("granger", "contemporaneous", "long-run")
SHOWN = 20
# What a spreadsheet would run as a formula, or turn into a number, a date or a truth value.
NOT_TEXT = re.compile(
    r"[-=+@'\s\uff1d\uff0b\uff0d\uff20] | [\d\s.,:/%$()+-]+ (e[+-]?\d+)? $ | (true|false) $"
    r"| (\d{1,2}[-/\ ]?)? (jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec) (ch|t)? [-/\ ]? \d{0,4} $",
    re.IGNORECASE | re.VERBOSE,
)


@click.command("network")
@input_options
@click.option("--kind", type=click.Choice(KINDS), help="List only this network.  [default: all three]")
@click.option(
    "--changes",
    type=WordOr(Integers()),
    metavar="ROW,...|auto",
    help="Fit each regime between these rows, and list the edges that differ.",
)
@click.option(
    "--factors",
    type=WordOr(click.INT),
    metavar="N|NAME",
    help="The number of common factors, or its criterion: ic1 to ic6, or ratio.  [default: ic5]",
)
@click.option("--factor-model", type=click.Choice(["dynamic", "static"]), help="[default: chosen]")
@click.option("--bandwidth", type=int, metavar="LAGS", help="The span of the dynamic model's kernel.")
@click.option("--order", type=int, metavar="LAGS", help="Order of the VAR.  [default: chosen, 1 to 4]")
@click.option("--penalty", type=float, help="The VAR's penalty.  [default: chosen]")
@click.option("--solver", type=click.Choice(["lasso", "dantzig"]), default="lasso", show_default=True)
@click.option(
    "--tuning",
    type=click.Choice(["cv", "ebic"]),
    default="cv",
    show_default=True,
    help="How order and penalty are chosen.",
)
@click.option("--folds", default=1, show_default=True, help="Folds of the cross-validation.")
@click.option(
    "--precision", type=click.Choice(["clime", "adaptive-clime"]), default="clime", show_default=True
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
@click.option(
    "--edges",
    type=click.Path(dir_okay=False, writable=True, path_type=Path),
    callback=in_existing_folder,
    metavar="FILE.csv",
    help="Also write the list as CSV.",
)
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

    if edges is not None and edges.exists() and Path(source.path).exists() and edges.samefile(source.path):
        raise InputError(f"--edges would overwrite the input, {source.path}")
    result = network(source.read(), changes=changes, **options)

    kinds = [kind] if kind else KINDS
    records = [record for record in result.records() if record["network"] in kinds]
    fields = EDGE_FIELDS if isinstance(result, Network) else DIFFERENCE_FIELDS
    if edges is not None:
        _write_csv(edges, records, fields)
        note(f"Wrote {edges}.")
    save_report(result, report)

    if isinstance(result, Network):
        output.text(_summary(result))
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


def _write_csv(path: Path, records: Sequence[Record], fields: Sequence[str]) -> None:
    with path.open("w", newline="", encoding="utf-8-sig") as file:  # the mark tells Excel the encoding
        writer = csv.writer(file, quoting=csv.QUOTE_NONNUMERIC)
        writer.writerow(fields)
        writer.writerows([_as_text(record[field]) for field in fields] for record in records)


def _as_text(cell: Any) -> Any:
    return f"'{cell}" if isinstance(cell, str) and NOT_TEXT.match(cell) else cell
