"""The whole procedure on a standardised series: order, bandwidths, thresholds, scan and refinement."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from shiftwatch.batch.mosum.model import Mask, Model, build_model, check_size, over_lags
from shiftwatch.batch.mosum.options import Options
from shiftwatch.batch.mosum.refine import Located, refine, unrefined
from shiftwatch.batch.mosum.scan import Scanner, choose_bandwidths, merge_scales, thesis_bandwidth
from shiftwatch.batch.mosum.threshold import confirming_levels, thresholds
from shiftwatch.errors import InputError
from shiftwatch.parallel import parallel_map
from shiftwatch.stats.design import Floats
from shiftwatch.stats.lags import choose_order

# Below this many values, starting threads takes longer than the scans.
THREADED_VALUES = 100_000


@dataclass(frozen=True, eq=False)
class Detection:
    """`found` and `path` count the model's rows. The properties count the series' rows."""

    model: Model
    found: list[Located]
    path: Floats
    bandwidths: tuple[int, ...]
    thresholds: list[float]

    @property
    def changes(self) -> list[int]:
        return [int(self.model.places[change.row]) for change in self.found]

    @property
    def intervals(self) -> list[tuple[int, int]]:
        places = self.model.places  # a change may lie anywhere in the gap before a row
        return [(int(places[change.low - 1]) + 1, int(places[change.high])) for change in self.found]

    @property
    def settings(self) -> dict[str, Any]:
        return {"order": self.model.order, "bandwidth": list(self.bandwidths), "thresholds": self.thresholds}


def detect(
    series: Floats,
    target: Floats | None,
    wald: bool,
    options: Options,
    masks: tuple[Mask, Mask] | None = None,
) -> Detection:
    """Find the changes of a VAR, or of a regression of `target` on the series.

    `masks` are responses x channels: the effects that are not zero, and those of them that may change.
    """
    if wald and options.recursive:
        raise InputError("recursive applies to the score statistic only: the Wald one refits in every window")
    (n, width), regression = series.shape, target is not None
    responses = width if target is None else target.shape[1]
    check_size(width, responses, int(not regression) if options.order is None else options.order, regression)
    masks = masks or (np.ones((responses, width), dtype=bool),) * 2

    def at_order(order: int) -> Detection:
        model = build_model(series, target, order, *(over_lags(mask, order, regression) for mask in masks))
        return _detect(model, Scanner(wald, options), not regression)

    if options.order is not None:
        return at_order(options.order)
    # Short blocks are safe from changes but miss faint lags, so the segments that are found get a second say.
    block = min(thesis_bandwidth(n, width * responses), *(options.bandwidth or (n,))[:1])
    first = at_order(choose_order(series, target, range(block, n - block + 1, block)))
    order = choose_order(series, target, first.changes)
    if order <= first.model.order:
        return first
    try:
        return at_order(order)
    except InputError:  # the longer model does not fit the bandwidths
        return first


def _detect(model: Model, scanner: Scanner, is_var: bool) -> Detection:
    options = scanner.options
    bandwidths = choose_bandwidths(model, options)
    heights = thresholds(model, scanner, bandwidths, is_var)
    scales = list(zip(bandwidths, heights, strict=True))
    if model.rows.size < THREADED_VALUES:
        scans = [scanner.search(model, *scale) for scale in scales]
    else:
        scans = parallel_map(lambda scale: scanner.search(model, *scale), scales, "Scanning")
    candidates = merge_scales([peaks for _, peaks in scans])
    if options.refine:
        found = refine(model, candidates, confirming_levels(model, scanner, dict(scales), is_var))
    else:
        found = unrefined(model, candidates)
    paths = [path * (heights[0] / height) for (path, _), height in zip(scans, heights, strict=True)]
    return Detection(model, found, np.fmax.reduce(paths), bandwidths, heights)
