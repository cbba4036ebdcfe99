"""The map of regions, beside the field that it was fitted to."""

from collections.abc import Iterator

import numpy as np

from shiftwatch.batch.regions.field import Field
from shiftwatch.batch.regions.result import Region, Regions
from shiftwatch.report.condense import drawable
from shiftwatch.report.describe.tables import sentences, table_of
from shiftwatch.report.picture import SEQUENTIAL, Axis, Floats, Graph, Grid, Picture, Section
from shiftwatch.report.wording import counted, named, readable

MOST_MAPS = 6
MOST_PIXELS = 500_000
LONGEST_SIDE = 1024
MOST_OUTLINES = 1500
MOST_LISTED = 200


def describe_regions(result: Regions) -> Picture:
    field, leaves = result.data, result.leaves
    fitted = np.atleast_3d(result.fitted)
    width, height, count = field.values.shape
    is_colour = field.is_image and count >= 3
    channels = [0, 1, 2] if is_colour else _most_varied(result, leaves)
    stride = int(np.ceil(np.sqrt(width * height * len(channels) / MOST_PIXELS)))
    stride = max(stride, -(-max(width, height) // LONGEST_SIDE))
    x, y = (_axis(field, axis, stride) for axis in (0, 1))
    outlines = np.array([(*leaf.w, *leaf.h) for leaf in leaves if len(leaves) <= MOST_OUTLINES], np.float64)
    highlights = np.array(list(_first_cuts(result)), np.float64).reshape(-1, 4)

    tiles: list[Grid | Graph] = []
    for shown in [channels] if is_colour else [[channel] for channel in channels]:
        cells, means = (_block_means(values[:, :, shown], stride) for values in (field.values, fitted))
        if is_colour:
            name, colours, limits = "Image", None, (0.0, 255.0 if np.nanmax(cells) <= 255 else 65535.0)
        else:
            name = "Field" if field.is_flat else named(field.names[shown[0]])
            colours = ("#000000", "#ffffff") if field.is_image else SEQUENTIAL
            cells, means = cells[:, :, 0], means[:, :, 0]
            limits = _limits(cells, means)
        shared = x, y, limits, colours, stride, not field.is_image
        tiles.append(Grid(name, cells, *shared, highlights=highlights))
        tiles.append(Grid(f"{name}: region means", means, *shared, outlines.reshape(-1, 4)))

    largest = sorted(leaves, key=lambda leaf: -leaf.cells)
    lines = (_line(field, leaf, channels) for leaf in largest)
    numeric = list(_line(field, leaves[0], channels))
    table = table_of(lines, len(leaves), numeric, which="largest", most=MOST_LISTED)
    note = sentences(
        f"Orange marks the first cut and its {readable(100 * result.confidence)}% interval."
        if len(highlights)
        else "",
        f"These are the {len(channels)} of {count:,} channels that differ most between regions."
        if len(channels) < count and not is_colour
        else "",
        f"A pixel is the mean of {stride} by {stride} cells." if stride > 1 else "",
    )
    return Picture(
        f"{counted(len(leaves), 'region')} in {width:,} by {height:,} cells",
        _first_cut(result),
        [Section("Map", note, tiles=tiles, across=2, table=table)],
    )


def _most_varied(result: Regions, leaves: list[Region]) -> list[int]:
    if len(result.data.names) <= MOST_MAPS:
        return list(range(len(result.data.names)))
    means = drawable([leaf.mean for leaf in leaves])
    with np.errstate(all="ignore"):
        contrast = np.nan_to_num((np.fmax.reduce(means) - np.fmin.reduce(means)) / result.noise)
    return np.argsort(-contrast, kind="stable")[:MOST_MAPS].tolist()


def _block_means(values: Floats, stride: int) -> Floats:
    """`[w, h, channel]` becomes `[y, x, channel]`."""
    sums, counts = np.nan_to_num(drawable(values)) / stride**2, ~np.isnan(values) / stride**2
    for axis in (0, 1):
        starts = np.arange(0, values.shape[axis], stride)
        sums, counts = np.add.reduceat(sums, starts, axis), np.add.reduceat(counts, starts, axis)
    return (sums / np.where(counts > 0, counts, np.nan)).transpose(1, 0, 2)


def _limits(cells: Floats, means: Floats) -> tuple[float, float]:
    """They take in every region's mean, and leave out the wildest cells."""
    if np.isnan(cells).all():
        return 0.0, 1.0
    low, high = np.nanpercentile(cells, [1, 99])
    low, high = np.fmin.reduce(means, axis=None, initial=low), np.fmax.reduce(means, axis=None, initial=high)
    pad = 0.0 if high > low else max(abs(low) / 100, 0.5)
    return float(low - pad), float(high + pad)


def _place(field: Field, axis: int, cell: int) -> str:
    return (
        str(cell)
        if field.coordinates is None
        else f"{field.coordinates[axis][cell]:.{_digits(field, axis)}g}"
    )


def _digits(field: Field, axis: int) -> int:
    """Enough to tell neighbouring cells apart, and to write whole numbers in full."""
    assert field.coordinates is not None
    places = drawable(field.coordinates[axis][[0, -1]])
    size, step = np.abs(places).max(), np.ptp(places) / len(field.coordinates[axis])
    return int(np.clip(np.log10(size / min(step, 1)) + 2, 3, 15)) if step else 6


def _axis(field: Field, axis: int, stride: int) -> Axis:
    count = field.values.shape[axis]
    return Axis(named(field.axes[axis]), count, [_place(field, axis, c) for c in range(0, count, stride)])


def _first_cuts(result: Regions) -> Iterator[tuple[int, int, int, int]]:
    """A cut at k lies on the near edge of cell k."""
    width, height = result.labels.shape
    across, down = result.intervals
    if across is not None:
        yield *across, 0, height
    if down is not None:
        yield 0, width, *down


def _first_cut(result: Regions) -> str:
    field = result.data
    cuts = [
        "{} = {} ({} to {})".format(
            named(field.axes[axis]), *(_place(field, axis, c) for c in (change, *interval))
        )
        for axis, (change, interval) in enumerate(zip(result.change, result.intervals, strict=True))
        if change is not None and interval is not None
    ]
    return f"The first cut is at {' and '.join(cuts)}." if cuts else "No cut was found."


def _line(field: Field, leaf: Region, channels: list[int]) -> dict[str, str]:
    line = {"Region": str(leaf.label)}
    for axis, (start, stop) in enumerate((leaf.w, leaf.h)):
        line[f"Range of {named(field.axes[axis])}"] = " to ".join(
            _place(field, axis, c) for c in (start, stop - 1)
        )
    line["Cells"] = f"{leaf.cells:,}"
    for channel in channels:
        line["Mean" if field.is_flat else f"Mean of {named(field.names[channel])}"] = readable(
            leaf.mean[channel]
        )
    return line
