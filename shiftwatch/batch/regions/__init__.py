"""Changes in mean across a 2-D field (Kaul, "Segmentation of high dimensional means...", 2021)."""

from itertools import count
from numbers import Real
from typing import Any

import numpy as np

from shiftwatch.batch.regions.field import as_field
from shiftwatch.batch.regions.noise import clip_spikes, covariance_of, noise_levels
from shiftwatch.batch.regions.quartering import Quartering, Tables, quarter
from shiftwatch.batch.regions.result import Region, Regions
from shiftwatch.data.checks import fraction, positive, whole
from shiftwatch.data.numbers import as_floats
from shiftwatch.errors import InputError
from shiftwatch.parallel import serial_blas
from shiftwatch.stats.design import Floats, standardise
from shiftwatch.stats.intervals import brownian_margin, walk_margin

LEAST_NOISE = 1e-5  # of a channel's spread, so that rounding in the tables is never taken for a jump
REFIT_BELOW = 0.5
UNCUT = (None, None)


@serial_blas()
def regions(
    cube: Any,
    *,
    depth: int | None = None,
    penalty: float = 1.0,
    noise: Any = None,
    confidence: float = 0.95,
) -> Regions:
    """Split `cube[w, h, channel]` (or `cube[w, h]`) into rectangles of constant mean. NaN is an empty cell.

    `depth` limits the levels of splits. `penalty` multiplies the BIC's price of a split: less gives more
    regions, and 0 with `depth=1` always cuts both axes. `noise` is the standard deviation of a cell,
    for all channels or for each; by default it is estimated. `confidence` is that of the intervals.
    """
    depth = None if depth is None else whole("depth", depth, 1)
    penalty = 0.0 if isinstance(penalty, Real) and penalty == 0 else positive("penalty", penalty)
    confidence = fraction("confidence", confidence)
    field = as_field(cube)
    shape = field.values.shape
    known = field.noise if noise is None else _checked_noise(noise, shape[2])
    values, centre, spread = standardise(field.values.reshape(-1, shape[2]))
    values = values.reshape(shape)

    unit = np.maximum(noise_levels(values) if known is None else known / spread, LEAST_NOISE)
    values /= unit
    tree = quarter(clip_spikes(values), depth, penalty)
    if known is None:  # the corners of huge jumps pass for noise until they have been fitted
        left = np.maximum(noise_levels(values - tree.fitted()), LEAST_NOISE / unit)
        if left.min() < REFIT_BELOW:
            values /= left
            unit *= left
            tree = quarter(clip_spikes(values), depth, penalty)

    means, cells = Tables(values).means(tree.boxes)
    values -= means[tree.is_leaf][tree.labels]
    covariance = covariance_of(values, at_least_unit=known is not None)
    means = centre + spread * (unit * means)
    root = _link(tree, means, cells.tolist(), covariance, confidence)
    fitted = means[tree.is_leaf][tree.labels]
    fitted = fitted[..., 0] if field.is_flat else fitted
    return Regions(root, tree.labels, fitted, spread * unit, confidence, field)


def _checked_noise(noise: Any, channels: int) -> Floats:
    levels = as_floats(noise, "noise")
    if levels.shape not in ((), (channels,)) or not (levels > 0).all():
        raise InputError(f"noise must be a number above 0, or one for each of {channels:,} channels")
    return levels


def _link(tree: Quartering, means: Floats, cells: list[int], covariance: Floats, confidence: float) -> Region:
    """Turn the tree's arrays into linked regions with their intervals, and return the root."""
    # Flat lists, since a list for each of 100,000 boxes keeps the garbage collector busy.
    (w_drifts, h_drifts), (w_variances, h_variances) = (part.T.tolist() for part in tree.losses(covariance))
    rows = zip(*tree.boxes.T.tolist(), *tree.cuts.T.tolist(), tree.parents.tolist(), strict=True)
    labels = count()
    nodes: list[Region] = []
    for k, (left, right, low, high, w_cut, h_cut, parent) in enumerate(rows):
        w, h = (left, right), (low, high)
        if (w_cut, h_cut) == (right, high):
            nodes.append(Region(w, h, cells[k], means[k], next(labels), UNCUT, UNCUT, UNCUT, []))
        else:
            across = _cut(w_cut, w, w_drifts[k], w_variances[k], confidence)
            down = _cut(h_cut, h, h_drifts[k], h_variances[k], confidence)
            change, intervals, vanishing = zip(across, down, strict=True)
            nodes.append(Region(w, h, cells[k], means[k], None, change, intervals, vanishing, []))
        if parent >= 0:
            nodes[parent].children.append(nodes[k])
    return nodes[0]


def _cut(cut: int, span: tuple[int, int], drift: float, variance: float, confidence: float) -> tuple:
    """A cut with its two intervals, or None for each where the axis is whole."""
    if cut == span[1]:
        return None, None, None
    steps, reach = walk_margin(drift, variance, confidence), brownian_margin(drift, variance, confidence)
    first, last = span[0] + 1, span[1] - 1
    return (
        cut,
        (int(max(first, cut - steps)), int(min(last, cut + steps))),
        (float(max(first, cut - reach)), float(min(last, cut + reach))),
    )
