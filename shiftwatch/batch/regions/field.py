"""A grid of cells with channels, made from an array or from points."""

from dataclasses import dataclass
from math import sqrt
from typing import Any

import numpy as np

from shiftwatch.data.numbers import as_floats
from shiftwatch.data.panel import Name, Panel
from shiftwatch.errors import InputError
from shiftwatch.stats.design import Floats, standardise

MOST_VALUES = 40_000_000
MOST_CHANNELS = 2000
FEWEST_CELLS = 16

NEIGHBOURS = 10
BINS = 25
REACH = 2.0  # a cell with no point within this many cell widths is empty
# Points lie on a grid if they fill this share of the pairs of their distinct coordinates, several a line.
GRID_SHARE, GRID_LINE = 0.1, 2


@dataclass(frozen=True, eq=False)
class Field:
    """`values[w, h, channel]`, with NaN where there is none.

    `coordinates` places the cells on each axis. `noise` is set where the cells cannot reveal it.
    In an image, w runs to the right and h downwards.
    """

    values: Floats
    names: tuple[Name, ...]
    axes: tuple[str, str] = ("w", "h")
    coordinates: tuple[Floats, Floats] | None = None
    noise: Floats | None = None
    is_image: bool = False
    is_flat: bool = False  # it came without an axis of channels


def as_field(cube: Any) -> Field:
    if not isinstance(cube, Field):
        if hasattr(cube, "shape"):
            check_shape(cube.shape)  # before any copy is made
        values = as_floats(cube, "cube")
        check_shape(values.shape)
        cells = np.atleast_3d(values)
        cube = Field(cells, tuple(range(cells.shape[2])), is_flat=values.ndim == 2)
    filled = np.count_nonzero(~np.isnan(cube.values).all(axis=2))
    if filled < FEWEST_CELLS:
        raise InputError(f"a field needs at least {FEWEST_CELLS} cells with values, and this has {filled}")
    return cube


def check_shape(shape: tuple[int, ...]) -> None:
    if len(shape) not in (2, 3) or 0 in shape:
        raise InputError(f"a field must have the shape (w, h) or (w, h, channels), not {tuple(shape)}")
    width, height, channels = (*shape, 1)[:3]
    if width * height * channels > MOST_VALUES or channels > MOST_CHANNELS:
        raise InputError(
            f"a field may have {MOST_VALUES:,} values and {MOST_CHANNELS:,} channels at most, "
            f"and this is {width:,} x {height:,} x {channels:,}"
        )


def from_points(
    places: Panel, data: Panel, bins: tuple[int, int] | None = None, neighbours: int | None = None
) -> Field:
    """A long table as a field. Points on a grid are its cells, unless `bins` or `neighbours` is given.

    Other points are binned: a cell is the mean of the `neighbours` points nearest its centre,
    or with `neighbours=0` of the points inside it.
    """
    usable = ~(np.isnan(places.values).any(axis=1) | np.isnan(data.values).all(axis=1))
    points, values = places.values[usable], data.values[usable]
    if len(points) < FEWEST_CELLS:
        raise InputError(
            f"a field needs at least {FEWEST_CELLS} rows with two coordinates and a value, not {len(points)}"
        )
    axes = (str(places.names[0]), str(places.names[1]))
    (ws, w), (hs, h) = (np.unique(column, return_inverse=True) for column in points.T)
    size, filled = len(ws) * len(hs), len(np.unique(w * len(hs) + h))
    is_grid = filled >= GRID_SHARE * size and filled >= GRID_LINE * max(len(ws), len(hs))
    if min(len(ws), len(hs)) == 1 or (is_grid and bins is None and neighbours is None):
        return Field(_cell_means(w, h, values, (len(ws), len(hs))), data.names, axes, (ws, hs))

    if bins is None:
        side = max(BINS, round(sqrt(len(points) / NEIGHBOURS)))
        bins = (side, side)
    check_shape((*bins, len(data.names)))
    low, width = points.min(axis=0), np.ptp(points, axis=0) / bins
    points = (points - low) / width
    ws, hs = (low[axis] + (np.arange(bins[axis]) + 0.5) * width[axis] for axis in (0, 1))
    if neighbours == 0:
        w, h = np.minimum(points.astype(np.int64), np.subtract(bins, 1)).T
        return Field(_cell_means(w, h, values, bins), data.names, axes, (ws, hs))
    cells, noise = _neighbour_means(points, values, bins, min(neighbours or NEIGHBOURS, len(points)))
    return Field(cells, data.names, axes, (ws, hs), noise)


def _cell_means(w: Any, h: Any, values: Floats, shape: tuple[int, int]) -> Floats:
    check_shape((*shape, values.shape[1]))
    sums, counts = np.zeros((2, *shape, values.shape[1]))
    np.add.at(sums, (w, h), np.nan_to_num(values))
    np.add.at(counts, (w, h), ~np.isnan(values))
    return sums / np.where(counts > 0, counts, np.nan)


def _neighbour_means(
    points: Floats, values: Floats, bins: tuple[int, int], neighbours: int
) -> tuple[Floats, Floats]:
    """The cells, and the noise that independent cells would need for their sums to vary as much.

    Nearby cells share points, so they look far less noisy than a region's mean really is.
    """
    from scipy.sparse import csr_array
    from scipy.spatial import KDTree

    if bins[0] * bins[1] * neighbours > MOST_VALUES:
        raise InputError(f"the cells times their neighbours may be {MOST_VALUES:,} at most")
    tree = KDTree(points)
    distances, nearest = tree.query(np.indices(bins).reshape(2, -1).T + 0.5, np.arange(1, neighbours + 1))
    near = np.flatnonzero(distances[:, 0] <= REACH)
    shares = csr_array(
        (np.full(nearest[near].size, 1 / neighbours), (near.repeat(neighbours), nearest[near].ravel())),
        shape=(len(nearest), len(points)),
    )
    seen = shares @ ~np.isnan(values)
    cells = shares @ np.nan_to_num(values) / np.where(seen > 0, seen, np.nan)

    unit, _, scale = standardise(values)
    first, second = tree.query(points, 2)[1].T
    gaps = (unit[first] - unit[second]) ** 2 / 2
    variance = np.nansum(gaps, axis=0) / np.maximum((~np.isnan(gaps)).sum(axis=0), 1)
    reuse = np.sum(shares.sum(axis=0) ** 2) / max(len(near), 1)
    present = np.maximum((~np.isnan(values)).mean(axis=0), 1 / len(values))
    return cells.reshape(*bins, -1), scale * np.sqrt(variance * reuse / present)
