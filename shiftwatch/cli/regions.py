"""`shiftwatch regions`: split a field or an image into rectangles."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from shiftwatch.cli.options import Source, input_options, output_option, report_option, save_report
from shiftwatch.cli.output import Output, note
from shiftwatch.cli.params import Integers, Names
from shiftwatch.cli.paths import output_file_option
from shiftwatch.connectors.files.options import ReadOptions
from shiftwatch.errors import InputError
from shiftwatch.report.wording import counted

if TYPE_CHECKING:
    from shiftwatch.batch.regions.field import Field
    from shiftwatch.batch.regions.result import Regions

SHOWN = 40


@click.command("regions")
@input_options
@click.option(
    "--coordinates", type=Names(), help="A table's two coordinates.  [default: its first two columns]"
)
@click.option("--bins", type=Integers(), metavar="W,H", help="Bin a table's points into this many cells.")
@click.option(
    "--neighbours",
    type=click.IntRange(min=0),
    metavar="N",
    help="A binned cell is the mean of its N nearest points, or with 0 of those inside it.  [default: 10]",
)
@click.option("--depth", type=int, metavar="LEVELS", help="The most levels of splits.  [default: no limit]")
@click.option(
    "--penalty", default=1.0, show_default=True, help="The price of a split. Less gives more regions."
)
@click.option("--noise", type=float, metavar="SD", help="A cell's standard deviation.  [default: estimated]")
@click.option("--confidence", default=0.95, show_default=True, help="The level of the intervals.")
@output_file_option("--fitted", "FILE", "Write the fitted (denoised) field as .npy, .png or .jpg.")
@report_option
@output_option
def command(
    source: Source,
    coordinates: tuple[str, ...] | None,
    bins: tuple[int, ...] | None,
    neighbours: int | None,
    fitted: Path | None,
    report: Path | None,
    output: Output,
    **options: Any,
) -> None:
    """Split a field into rectangles of constant mean.

    FILE is a .npy array of shape (w, h) or (w, h, channels), a PNG or JPEG image, or a long table:
    two coordinates, then the channels.
    """
    from shiftwatch.batch.regions import regions
    from shiftwatch.connectors.files.grids import check_output, read_field, write_field

    field = read_field(Path(source.path))
    if field is None:
        field = _read_points(source, coordinates, bins, neighbours)
    elif source.more:
        raise InputError(f"{source.path} is a whole field, so it cannot be joined with other files")
    elif source.options != ReadOptions() or (coordinates, bins, neighbours) != (None, None, None):
        raise InputError(f"{source.path} is not a table, so the options for tables do not apply")
    if fitted is not None:
        check_output(fitted, field)

    result = regions(field, **options)
    if fitted is not None:
        write_field(fitted, result.fitted, field)
        note(f"Wrote {fitted}.")
    save_report(result, report)
    _show(result, output)


def _read_points(
    source: Source, coordinates: tuple[str, ...] | None, bins: tuple[int, ...] | None, neighbours: int | None
) -> "Field":
    import numpy as np

    from shiftwatch.batch.regions.field import from_points
    from shiftwatch.data.panel import Panel

    if coordinates is not None and (len(coordinates) != 2 or coordinates[0] == coordinates[1]):
        raise InputError("--coordinates takes two column names, such as lon,lat")
    if bins is not None and (len(bins) > 2 or min(bins) < 1):
        raise InputError("--bins takes one or two numbers above 0, such as 40,25")
    # The rows of a field have no order, and a coordinate may well be called "year".
    source = replace(source, options=replace(source.options, time=source.options.time or "none"))
    data, places = source.read_with(coordinates or (), "--coordinates")
    if places is None:
        if len(data.names) < 3:
            raise InputError(f"{source.path} needs two columns of coordinates and at least one of values")
        places, data = Panel(data.values[:, :2], data.names[:2]), Panel(data.values[:, 2:], data.names[2:])
    field = from_points(places, data, (bins[0], bins[-1]) if bins else None, neighbours)
    width, height = field.values.shape[:2]
    note(f"Placed the rows in {width:,} x {height:,} cells, by {' and '.join(field.axes)}.")
    if unplaced := int(np.isnan(places.values).any(axis=1).sum()):
        note(f"Left out {counted(unplaced, 'row')} without both coordinates.")
    return field


def _show(result: "Regions", output: Output) -> None:
    field, leaves = result.data, result.leaves
    output.text(f"{counted(len(leaves), 'region')}.")
    for axis, (cut, interval) in enumerate(zip(result.change, result.intervals, strict=True)):
        if cut is not None and interval is not None:
            at, low, high = (_place(field, axis, index) for index in (cut, *interval))
            sure = f"{100 * result.confidence:g}% interval {low} to {high}"
            output.text(f"The first split starts a new part at {field.axes[axis]} = {at} ({sure}).")
    if output.as_json:
        output.records(result.records())
        return
    rows = []
    for leaf in sorted(leaves, key=lambda leaf: -leaf.cells)[:SHOWN]:
        spans = (
            f"{_place(field, axis, start)} to {_place(field, axis, stop - 1)}"
            for axis, (start, stop) in enumerate((leaf.w, leaf.h))
        )
        extent = {f"{axis} range": span for axis, span in zip(field.axes, spans, strict=True)}
        rows.append({"label": leaf.label, **extent, "cells": leaf.cells, "mean": leaf.mean})
    output.records(rows)
    if len(leaves) > SHOWN:
        output.text(f"These are the {SHOWN} largest. --json lists them all.")


def _place(field: "Field", axis: int, index: int) -> str:
    return str(index) if field.coordinates is None else f"{field.coordinates[axis][index]:.8g}"
