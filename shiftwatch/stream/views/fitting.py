"""Fit the model view to each channel's regime, and bring both views up to the present row."""

import numpy as np

from shiftwatch.kernels.jit import Bools, Floats
from shiftwatch.kernels.live.dependence import INHERITED, NOW, learn_dependence
from shiftwatch.kernels.live.fitting import fit_channels
from shiftwatch.kernels.live.replay import refill, replay_plain, rescore
from shiftwatch.kernels.live.switch import set_voices
from shiftwatch.kernels.live.tuning import TUNING
from shiftwatch.kernels.live.variances import set_variances
from shiftwatch.stream.block import Block
from shiftwatch.stream.models.base import Evidence, Model
from shiftwatch.stream.models.scales import regressor_scales
from shiftwatch.stream.views.limits import measure_laws, set_caps, set_limits

REMEASURED_ROWS = 4096
YOUNG_ROWS, MOST_LEFT_OUT = 48, 96


def evidence_of(block: Block, model: Model) -> Evidence:
    """The kept rows, and the model's residuals. A joint model has those of its regime only."""
    if not model.joint:
        rows = block.kept(first := block.oldest)
        return Evidence(first, rows, rows, rows)
    channel = block.arrays.channels[0]
    rows = block.kept(first := max(int(channel["since"]), block.oldest))
    return Evidence(first, rows, *model.replay(rows, int(channel["fit_stop"]) - first))


def scores_of(block: Block, evidence: Evidence) -> Floats:
    """Rows x components. The evidence must end at the present row."""
    scores = np.empty((len(evidence.residuals), block.layout.components))
    rescore(block.memory, evidence.residuals, evidence.regressors, evidence.first, scores)
    return scores


def fit(block: Block, model: Model, latest: int | None = None) -> None:
    """Fit the channels that need it, to no row from `latest` on."""
    now, channels, oldest = block.rows, block.arrays.channels, block.oldest
    if model.joint:
        channels["needs_fit"] = 1
    chosen = channels["needs_fit"].nonzero()[0].tolist()
    starts = [channels["since"].item(j) for j in chosen]
    for j, start in zip(chosen, starts, strict=True):
        # The last rows are left out, since a change may have begun in them.
        stop = now - (min((now - start) // 8, MOST_LEFT_OUT) if now - start > YOUNG_ROWS else 0)
        channels["fit_stop"][j] = min(
            max(min(stop, latest or now), max(start, oldest) + model.fewest_rows), now
        )
    last = int(block.clock["measured_at"])
    measures = model.joint or now >= min(3 * last // 2, last + REMEASURED_ROWS)
    if model.joint:
        evidence = _fit_model(block, model)
    else:
        rows = block.kept(
            first := oldest if measures else min(max(min(starts, default=now), oldest), now - 1)
        )
        evidence = Evidence(first, rows, rows, rows)
    arrays, layout, order = block.arrays, block.layout, model.own_order
    rarity = 10 * float(block.clock["budget"]) * layout.residuals
    fit_channels(block.memory, evidence.residuals, evidence.first, -1 if order is None else order, rarity)
    fitted = arrays.channels["fit_stop"].item(0) - evidence.first
    memories, slowest = _scale_regressors(block, evidence.regressors[:fitted])
    if not last:
        set_caps(block)
    scores = scores_of(block, evidence)
    if measures:
        measure_laws(block, scores[:fitted] if model.joint else scores)
        set_limits(block, memories)
    learn_dependence(block.memory, scores, evidence.first)
    set_variances(block.memory, memories, slowest)
    refill(block.memory, scores, evidence.first)
    set_voices(block.memory)


def _scale_regressors(block: Block, regressors: Floats) -> tuple[Floats, float]:
    """Returns the memory of each component's regressor, in rows, and the longest of any."""
    layout, memories = block.layout, np.ones(block.layout.components)
    if not layout.regressors:
        return memories, 1.0
    block.arrays.regressors[:], of_regressors = regressor_scales(regressors)
    memories[3 * layout.residuals :] = of_regressors[layout.pairs[:, 1]]
    return memories, float(of_regressors.max())


def set_budget(block: Block, model: Model) -> None:
    """Set the limits for another budget, and keep every fit and sum."""
    evidence = evidence_of(block, model)
    fitted = max(block.arrays.channels["fit_stop"].item(0) - evidence.first, model.fewest_rows)
    scales = block.arrays.regressors.copy()
    memories, slowest = _scale_regressors(block, evidence.regressors[:fitted])
    block.arrays.regressors[:] = scales
    set_limits(block, memories)
    set_variances(block.memory, memories, slowest)
    set_voices(block.memory)


def _fit_model(block: Block, model: Model) -> Evidence:
    """Its residuals are then others, so the plain view takes its levels from those, and keeps its records."""
    channel = block.arrays.channels[0]
    first = max(int(channel["since"]), block.oldest)
    model.fit(block.kept(first)[: int(channel["fit_stop"]) - first])
    if model.layout is not block.layout:
        block.change_model(model, np.arange(len(model.names)))
        set_caps(block)
    evidence, plain = evidence_of(block, model), block.arrays.plain
    plain["unit"], sizes = model.units(), np.ones_like(evidence.residuals)
    for j, blocks in enumerate(plain["blocks"].tolist()):
        replay_plain(block.memory, j, evidence.residuals, sizes, not blocks)
    return evidence


def relearn(block: Block, model: Model, columns: Bools) -> None:
    """These are now prepared in another way, so nothing that was learnt of their noise holds."""
    block.clear_views(slice(None) if model.joint else columns)
    block.clock["measured_at"] = 0
    if not model.joint:
        rows, sizes = (
            block.kept(block.oldest),
            block.kept(block.oldest, block.arrays.sizes).astype(np.float64),
        )
        for j in np.flatnonzero(columns).tolist():
            replay_plain(block.memory, j, rows, sizes, True)


def restart(block: Block, residuals: list[int], row: int, *, same_dynamics: bool) -> None:
    """Fit them from `row` on, starting from their old dependence if it holds."""
    arrays = block.arrays
    for j in residuals:
        channel = arrays.channels[j]
        channel["since"], channel["changed_at"], channel["needs_fit"] = row, row, 1
        channel["prior"] = channel["gram"]
        if channel["speaks_alone"]:  # a steady channel's lasting change is no part of its noise
            arrays.plain["peaks"][j] = 0.0
        channel["prior_rows"] = min(channel["gram_rows"], TUNING.inherited_rows) * same_dynamics
    inherited = arrays.autocorrelations[INHERITED]
    np.copyto(
        inherited, arrays.autocorrelations[NOW], where=arrays.channels["needs_fit"].take(arrays.owners) != 0
    )
    np.minimum(inherited[-1], TUNING.inherited_rows, out=inherited[-1])


def set_aside(block: Block, residuals: list[int], columns: list[int], first: int, stop: int) -> None:
    """The rows of a change that is over are part of no regime, and the old one goes on."""
    block.arrays.history[block.slots(max(first, block.oldest), stop)[:, None], columns] = np.nan
    block.arrays.channels["changed_at"][residuals], block.arrays.channels["needs_fit"][residuals] = stop, 1
