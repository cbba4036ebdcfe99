"""Stage 3: from a crossing to a finding. Which rows, which residuals and which aspect?

The plain view's crossing is placed on its channel's values, and the model view's on the scores.
"""

from math import sqrt
from typing import NamedTuple

import numpy as np

from shiftwatch.kernels.jit import Bools, Floats
from shiftwatch.kernels.live import diagnosis, splits
from shiftwatch.kernels.live.excursions import median_of, place_excursion, root_steps
from shiftwatch.kernels.live.moments import mean_and_variance
from shiftwatch.kernels.live.plain import BURST, LARGEST_RATIO, NOISE, SHIFT, STEP, WHITE_RECORDS
from shiftwatch.kernels.live.tuning import TUNING
from shiftwatch.stats.intervals import LIKELIHOOD_RATIO_95, change_interval
from shiftwatch.stream.block import Block
from shiftwatch.stream.models.base import Evidence, Model
from shiftwatch.stream.models.layout import LEVEL, OWN_ASPECTS, SPREAD
from shiftwatch.stream.views.crossings import Crossing
from shiftwatch.stream.views.fitting import scores_of

# For each scale: the latest values that are sure to be in its move, and those that are before it.
LATEST = {BURST: 3, STEP: 8, SHIFT: 20, NOISE: 24}
BEFORE = {BURST: 24, STEP: 64, SHIFT: 160, NOISE: 160}
REMEMBERED = 400  # values for which a change stays in some distance's reference
SCORED_ROWS, LOOK_BACK, FEWEST_BEFORE = 448, 128, 8


class Finding(NamedTuple):
    """The new regime was seen from row `change` up to `stop`."""

    crossing: Crossing
    aspect: str
    change: int
    interval: tuple[int, int]
    stop: int
    residuals: tuple[int, ...]  # strongest first
    pairs: tuple[int, ...] = ()  # for an aspect of a joint model, its products
    level: float = 0.0  # for a change of level, the first residual's before it
    size: float = 0.0  # and its move
    own_move: float = LARGEST_RATIO  # in records, less what the channel's last change explains
    is_thin: bool = False  # many channels moved a little
    is_over: bool = False


def on_values(evidence: Evidence, crossing: Crossing, since: int) -> Finding:
    """Place the plain view's crossing, as if the channel had begun at row `since`."""
    series = evidence.residuals[max(since - evidence.first, 0) :, crossing.residual]
    rows = (series == series).nonzero()[0]
    values, rows, scale = series[rows], rows + max(since, evidence.first), crossing.scale
    seen, now = int(rows.searchsorted(crossing.at + 1)), evidence.first + len(evidence.rows)
    aspect, roots = SPREAD if scale == NOISE else LEVEL, np.empty(len(values))
    if seen < 4:
        return Finding(
            crossing, aspect, crossing.at, (crossing.at,) * 2, now, (crossing.residual,), own_move=0.0
        )
    root_steps(values, roots)
    split = seen - (LATEST[BURST] if scale == BURST else min(LATEST[scale], seen // 2))
    placed, first = roots if scale == NOISE else values, max(split - BEFORE[scale], 0)
    level = median_of(placed, first, split)
    size = median_of(placed, split, seen) - level
    own = (
        LARGEST_RATIO
        if since <= 0 or seen > REMEMBERED
        else _own_move(values, roots, crossing, first, split, seen)
    )
    if scale == NOISE:  # its roots are placed by their mean
        cap = 3 * max(level, level + size)
        level, later = (
            float(np.fmin(part, cap).mean()) for part in (roots[max(first, 1) : split], roots[split:seen])
        )
        size = later - level
    finding = Finding(crossing, aspect, 0, (0, 0), now, (crossing.residual,), own_move=own)
    size = size or (crossing.record if scale != NOISE else 1.0)
    return _placed(finding, placed, rows, level, size, first, max(split - BEFORE[scale] // 2, 1), seen - 1)


def _own_move(values: Floats, roots: Floats, crossing: Crossing, first: int, split: int, seen: int) -> float:
    """The move since the last change, less a ramp that it began, in the records of the noise that it left."""
    series, power = (roots, 2) if crossing.scale == NOISE else (values, 1)
    middle, sign = (first + split) // 2, 1 if crossing.record > 0 else -1
    early, late, latest = (
        sign * median_of(series, start, stop) ** power
        for start, stop in ((first, middle + 1), (middle, split), (split, seen))
    )
    floor = TUNING.noise_floor * WHITE_RECORDS.item(crossing.scale) * median_of(roots, first, split) ** 2
    record = abs(crossing.record * (late if crossing.scale == NOISE else 1.0))
    own = (latest - late - max(late - early, 0.0)) / max(record, floor, 1e-300)
    return min(own, LARGEST_RATIO) if own == own else 0.0


def _placed(
    finding: Finding,
    series: Floats,
    rows: np.ndarray,
    level: float,
    size: float,
    first: int,
    earliest: int,
    latest: int,
) -> Finding:
    start, low, high, stop = (
        first + place
        for place in place_excursion(
            series[first:], level, size, earliest - first, latest - first, TUNING.back
        )
    )
    # It takes more rows to see that a spread is back than that a level is.
    is_over = len(series) - stop >= (LATEST[SHIFT] if finding.aspect == SPREAD else 1)
    low = max(low - (finding.aspect == SPREAD), 0)  # a step belongs to two values
    return finding._replace(
        change=rows.item(start),
        interval=(rows.item(low - 1) + 1 if low else rows.item(low), rows.item(high)),
        stop=rows.item(stop) if is_over else finding.stop,
        level=level,
        size=size,
        is_over=is_over,
    )


def again_on_values(evidence: Evidence, finding: Finding, since: int, aspect: str) -> Finding:
    """Place a finding on its first residual's values or steps, about the row that it has."""
    series = evidence.residuals[max(since - evidence.first, 0) :, finding.residuals[0]]
    rows = (series == series).nonzero()[0]
    values, rows = series[rows], rows + max(since, evidence.first)
    split, seen = rows.searchsorted((finding.change, finding.crossing.at + 1)).tolist()
    if not 1 < split < seen:
        return finding
    if aspect == SPREAD:
        root_steps(values.copy(), values)
    first = max(split - BEFORE[STEP if aspect == LEVEL else NOISE], 0)
    level = median_of(values, first, split)
    size = median_of(values, split, seen if aspect == LEVEL else len(values)) - level
    finding = finding._replace(aspect=aspect, stop=evidence.first + len(evidence.rows), is_over=False)
    earliest = max(split - BEFORE[STEP] // 2, first + 1)
    return (
        _placed(finding, values, rows, level, size, first, earliest, seen - 1) if abs(size) > 0 else finding
    )


def is_wilder(evidence: Evidence, finding: Finding, *, wanders: bool) -> bool:
    """Is a change of level only one of the swings of a spread that has grown?"""
    values, split = evidence.residuals[:, finding.residuals[0]], finding.change - evidence.first
    first = max(split - BEFORE[NOISE], 0)
    roots = np.empty(len(values) - first)
    root_steps(values[first:].copy(), roots)
    before, after = (
        median_of(roots, 0, split - first) ** 2,
        median_of(roots, split - first + 1, len(roots)) ** 2,
    )
    # A swing is about as large as the noise, and less so the longer it lasts, unless the channel is a walk.
    stop = finding.stop - evidence.first
    reach = (
        4
        * after
        * (sqrt(len(values) - split) if wanders else sqrt(LATEST[BURST] / max(stop - split, LATEST[BURST])))
    )
    size = median_of(values[split:stop].copy(), 0, stop - split) - finding.level
    return len(values) - split >= LATEST[STEP] and after > TUNING.wilder * before and abs(size) < reach


def on_scores(block: Block, model: Model, evidence: Evidence, crossing: Crossing, heard: Bools) -> Finding:
    """Place the model view's crossing among the residuals that are `heard`."""
    layout, window = block.layout, crossing.scale
    length = block.arrays.windows.item(window)
    evidence = evidence.part(max(crossing.at - evidence.first - SCORED_ROWS - 4 * length, 0))
    scores, first = scores_of(block, evidence), evidence.first
    if not heard.all():
        scores[:, ~heard[layout.owners]] = np.nan
    latest = min(max(crossing.at - first, 1), len(scores) - 1)
    earliest = min(max(latest - 3 * length - LOOK_BACK, FEWEST_BEFORE), latest)
    totals, contrast = np.empty((2, layout.components)), np.empty((diagnosis.PARTS, layout.components))
    used, gains = np.empty(layout.components, np.int64), np.empty(latest + 1 - earliest)
    splits.total_columns(scores, totals)
    split, f, _, named, placing = diagnosis.locate(
        block.memory, scores, totals, window, earliest, contrast, used, gains
    )
    along = np.empty(len(scores))
    splits.project_rows(scores, used[:placing], contrast[diagnosis.WEIGHT], along)
    low, high = _interval(along, split, gains, earliest, placing)

    def rank(component: int) -> tuple[float, bool, str | int]:
        """Equals go by name, not by the order of a dict's keys."""
        name = model.name_of(layout.owners.item(component))
        return -round(contrast.item(diagnosis.STATISTIC, component), 6), isinstance(name, str), name

    components, aspect = sorted(used[:named].tolist(), key=rank), layout.families[f].aspect
    pairs = (
        () if aspect in OWN_ASPECTS else tuple(component - 3 * layout.residuals for component in components)
    )
    if pairs:
        losses = model.losses(layout.pairs[list(pairs)], evidence, split)
        split, low, high = _least_loss(losses, earliest, latest) or (split, low, high)
    residuals = tuple(dict.fromkeys(map(layout.owners.item, components)))
    interval, stop = (first + low, first + high), first + len(scores)
    return Finding(crossing, aspect, first + split, interval, stop, residuals, pairs, is_thin=placing > named)


def _interval(along: Floats, split: int, gains: Floats, earliest: int, used: int) -> tuple[int, int]:
    """The argmax law's interval, widened to any split that the likelihood ratio cannot tell from the best."""
    latest = earliest + len(gains) - 1
    (before, old_variance), (after, new_variance) = (
        mean_and_variance(along[:split]),
        mean_and_variance(along[split:]),
    )
    if not (jump := after - before) > 0:
        return earliest, latest
    variance, gain = max(old_variance, new_variance, 1e-12), gains.item(split - earliest)
    real = max(1 - used / max(gain, 1e-12), 0.25)  # noise adds about 1 a component to the gain
    low, high = change_interval(split, real * jump**2, 4 * jump**2 * variance, earliest, latest)
    first, last = splits.span_above(gains, gain - LIKELIHOOD_RATIO_95 * max(variance / jump, 1.0) / real)
    return min(low, earliest + first), max(high, earliest + last)


def _least_loss(losses: Floats | None, earliest: int, latest: int) -> tuple[int, int, int] | None:
    """The split of least loss, with a fit held fixed on each side, and its interval: MOSEG's second stage."""
    if losses is None:
        return None
    totals = np.concatenate([[0.0], np.cumsum(losses)])[earliest : latest + 1]
    split = earliest + int(np.argmin(totals))
    sides = (-losses[:split], losses[split:])
    if min(side.mean() for side in sides) <= 0:
        return None
    low = change_interval(split, sides[0].mean(), sides[0].var(), earliest, latest)[0]
    high = change_interval(split, sides[1].mean(), sides[1].var(), earliest, latest)[1]
    slack = LIKELIHOOD_RATIO_95 * max(side.var() / (4 * side.mean()) for side in sides)
    near = earliest + np.flatnonzero(totals <= totals.min() + slack)
    return split, min(low, int(near[0])), max(high, int(near[-1]))
