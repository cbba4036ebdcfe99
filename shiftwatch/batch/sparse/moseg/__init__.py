"""MOSEG and MOSEG.MS (Cho and Owens, 2024): changes in a sparse regression, from moving lasso fits."""

from collections.abc import Sequence
from dataclasses import replace
from math import exp, log
from typing import NamedTuple

import numpy as np

from shiftwatch.batch.segmentation import Segmentation
from shiftwatch.batch.sparse.changes import best_split, confirmed, rejected
from shiftwatch.batch.sparse.model import SparseModel
from shiftwatch.batch.sparse.moseg.scan import Scan, cross_validated, detector, penalty_grid
from shiftwatch.batch.sparse.result import segmentation
from shiftwatch.data.checks import fraction, positive, wholes
from shiftwatch.data.panel import Panel
from shiftwatch.errors import InputError
from shiftwatch.kernels.jit import Floats
from shiftwatch.parallel import parallel_map

LEAST_BANDWIDTH = 5
# Where cross-validation prefers no change at all, the test must be this much surer.
OVERRULING_FACTOR = 50


class PreEstimate(NamedTuple):
    change: int
    bandwidth: int


def segment_moseg(
    data: Panel,
    target: Panel | None,
    *,
    bandwidth: int | Sequence[int] | None = None,
    penalty: float | None = None,
    threshold: float | None = None,
    eta: float = 0.5,
    grid: float = 0.1,
    alpha: float = 0.05,
) -> Segmentation:
    """One bandwidth runs MOSEG, and several (the default) MOSEG.MS. See docs/high-dimensional.md."""
    if target is None or target.values.shape[1] != 1:
        raise InputError('method moseg needs y, of one column. Method "tbfl" takes several, or none.')
    eta, grid, alpha = fraction("eta", eta), fraction("grid", grid), fraction("alpha", alpha)
    threshold = None if threshold is None else positive("threshold", threshold)
    model = SparseModel("regression", data, target)
    if bandwidth is None:
        bandwidths = automatic_bandwidths(len(model), data.values.shape[1])
    else:
        bandwidths = wholes("bandwidth", bandwidth, LEAST_BANDWIDTH, len(model) // 2)
    penalties = penalty_grid(model, bandwidths[0]) if penalty is None else [positive("penalty", penalty)]
    if threshold is not None:
        penalties = [penalties[len(penalties) // 2]]

    scans = [detector(model, width, penalties, max(1, int(grid * width)), eta) for width in bandwidths]
    if threshold is None:
        chosen = cross_validated(model, scans)
    else:
        chosen = [options[0]._replace(threshold=threshold) for options in scans]
    groups = clusters([PreEstimate(k, scan.bandwidth) for scan in chosen for k in scan.accepted()], eta)
    changes = proposed = sorted(
        set(parallel_map(lambda group: refine(model, group, chosen[0].penalty), groups, "refining"))
    )
    if threshold is None:
        if not any(scan.beats_one_fit for scan in chosen):
            alpha /= OVERRULING_FACTOR
        changes = confirmed(model, proposed, bandwidths[0] // 4, alpha)
        chosen = [scan.accepting(_seen(scan, changes)) for scan in chosen]

    settings = {"bandwidth": list(bandwidths), "penalty": [scan.penalty for scan in chosen], "eta": eta}
    result = segmentation(model, "moseg", changes, *_path(chosen, len(model)), {**settings, "grid": grid})
    return replace(result, rejected=rejected(model, proposed, changes, alpha))


def automatic_bandwidths(rows: int, regressors: int) -> tuple[int, ...]:
    """The authors' three, then ever wider ones, so that a long series also shows its small changes."""
    fitted = exp(-0.780074 + 1.306253 * log(log(max(regressors, 10))) + 1.735318 * log(log(rows)))
    finest = max(min(round(fitted), rows // 4), LEAST_BANDWIDTH)
    bandwidths = [finest, 4 * finest // 3, 5 * finest // 3]
    while 3 * bandwidths[-1] <= rows // 4:
        bandwidths.append(3 * bandwidths[-1])
    return tuple(bandwidths)


def clusters(estimates: Sequence[PreEstimate], eta: float) -> list[list[PreEstimate]]:
    """Steps 2 and 3: each anchor, followed by the pre-estimates that saw its change and no other."""
    places, widths = np.array(estimates, dtype=np.int64).reshape(-1, 2).T
    anchors = [
        estimate
        for estimate in sorted(estimates)
        if not (
            (widths < estimate.bandwidth)
            & (abs(places - estimate.change) < eta * (widths + estimate.bandwidth))
        ).any()
    ]
    groups = [[anchor] for anchor in anchors]
    places, widths = np.array(anchors, dtype=np.int64).reshape(-1, 2).T
    for estimate in estimates:
        apart = abs(places - estimate.change) - widths
        near = np.flatnonzero(apart < estimate.bandwidth + estimate.bandwidth // 2)
        if len(near) == 1 and apart[near[0]] < estimate.bandwidth and estimate != anchors[near[0]]:
            groups[near[0]].append(estimate)
    return groups


def refine(model: SparseModel, group: Sequence[PreEstimate], penalty: float) -> int:
    """Stage 2: fit either side of the anchor, at a distance, and search between the fits."""
    change, finest = group[0]
    width = (3 * finest + max(estimate.bandwidth for estimate in group)) // 4
    low, high = change - finest // 2, change + finest // 2
    sides = (model.moments(max(low - width, 0), low), model.moments(high, min(high + width, len(model))))
    left, right = (moments.completed(model.lasso(moments, penalty)) for moments in sides)
    return best_split(model, left, right, max(change - width, 0), min(change + width, len(model)))


def _seen(scan: Scan, changes: Sequence[int]) -> int:
    """How many of the changes this bandwidth proposed."""
    gaps = np.abs(np.subtract.outer(scan.accepted(), changes))
    return int(np.count_nonzero((gaps <= scan.bandwidth // 2).any(axis=0)))


def _path(scans: Sequence[Scan], rows: int) -> tuple[Floats, float]:
    """The detector and its threshold. Several bandwidths give the largest ratio of the two, and 1."""
    paths = [np.interp(np.arange(rows), scan.splits, scan.values, np.nan, np.nan) for scan in scans]
    if len(scans) == 1:
        return paths[0], scans[0].threshold
    return np.fmax.reduce([path / scan.threshold for path, scan in zip(paths, scans, strict=True)]), 1.0
