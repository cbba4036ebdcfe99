"""Monitors of format versions 1 and 2 go on from their kept rows, bins and regimes.

Their statistics were others, so those are built again from the rows, as after any new idea of what is usual.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from shiftwatch.kernels.live.cycles import FIXED
from shiftwatch.kernels.live.forms import PRICE
from shiftwatch.kernels.live.memory import NEVER
from shiftwatch.kernels.live.plain import BURST, NOISE, STEP
from shiftwatch.kernels.live.rows import bin_rows
from shiftwatch.stream.block import Block
from shiftwatch.stream.decide import Alarm, Incident
from shiftwatch.stream.lifecycle import Lifecycle
from shiftwatch.stream.locate import on_scores, on_values
from shiftwatch.stream.state.container import fill
from shiftwatch.stream.state.rows import Saved, expand_rows, named
from shiftwatch.stream.usual import clock
from shiftwatch.stream.views.crossings import Crossing
from shiftwatch.stream.views.fitting import evidence_of

# The records of each version, as `rows.named` reads them. Words that are not needed go by `_`.
CLOCK = {
    1: "rows:i missing:i due:i _:i4",
    2: "rows:i missing:i due:i _:i13 timed:i timestamp:f step:f",
}
CHANNEL = {1: "_:i236 since:i __:i68", 2: "_:i237 since:i __:i ready_at:i ___:i67"}
COLUMN = "form:i _:i2 base:f units:f last:f last_timestamp:f output:f __:f2 sums:f6"
CYCLE = "phases:i period:f origin:f _:i23"
SCALES = (BURST, STEP, STEP, STEP, NOISE, NOISE)  # that answer to version 2's runs
CENTRE, SLOPE = 1, 2  # rows of version 1's `cycle_fit`
NEARLY = 0.7  # of a limit


def migrate(life: Lifecycle, version: int, header: Mapping[str, Any], saved: Saved) -> None:
    block, model = life.block, life.model
    old, channels = named(CLOCK[version], saved["clock"])[0], named(CHANNEL[version], saved["channels"])
    block.clock["rows"], block.clock["missing"] = old["rows"], old["missing"]
    fill(block.arrays.history, saved, "history")
    for name, array in model.arrays.items():
        fill(array, saved, f"model.{name}")
    since = min(header["start"], max(block.rows - model.fewest_rows, 0)) if model.joint else channels["since"]
    block.arrays.channels["since"] = block.arrays.channels["changed_at"] = np.minimum(since, block.rows)
    if version == 1:
        _take_version_1(life, header, saved)
    else:
        for name in ("timed", "timestamp", "step"):
            block.clock[name] = old[name]
        block.clock["dated"], block.arrays.channels["ready_at"] = header["dated"], channels["ready_at"]
        _take_version_2(block, saved)
    block.arrays.columns["present"] = np.isfinite(block.kept(block.oldest, block.arrays.raw)).sum(axis=0)
    has_watched, set_aside = header["fit_stop"] > 0, np.isnan(block.arrays.history)
    if has_watched:
        block.clock["ready_at"] = min(life.warmup, block.rows)
    if has_watched or block.rows >= block.clock["review_at"]:
        life.review(afresh=True)
        block.arrays.history[set_aside] = np.nan
    if has_watched:
        life.begin_watching(header["fit_stop"] if header["pending"] else None)
        if header["pending"]:
            _take_alarm(life, int(old["due"]), *header["pending"])
        _clear_old_evidence(block)
    life.schedule()


def _take_version_2(block: Block, saved: Saved) -> None:
    arrays, columns = block.arrays, named(COLUMN, saved["columns"])
    for name in ("form", "base", "units", "last", "last_timestamp", "output"):
        arrays.columns[name] = columns[name]
    arrays.columns["bin_sums"][:, :2] = columns["sums"].reshape(-1, 2, 3)[..., :2]
    fill(arrays.grids[:2].view(np.int64), saved, "grids")
    expand_rows(block, saved)
    if arrays.grids[0]["length"]:
        clock.lay_out_days(block, float(block.clock["timestamp"]))
    for j, (phases, period, origin, _) in enumerate(named(CYCLE, saved["cycles"]).tolist()):
        if phases and columns["form"][j] != PRICE:  # a review learns its shape again from the bins
            cycle, arrays.columns["cycles"][j] = arrays.cycles[j, 0], 1
            cycle["calendar"], cycle["period"], cycle["phases"] = FIXED, period, phases
            cycle["origin"] = (origin - period / phases / 2) % period


def _take_version_1(life: Lifecycle, header: Mapping[str, Any], saved: Saved) -> None:
    block, arrays = life.block, life.block.arrays
    arrays.raw[:] = arrays.history
    if "steps" in saved:
        arrays.columns["last"], arrays.columns["output"] = saved["steps"]
    if (until := header["timed_until"]) is not None:
        slots = block.slots(block.oldest, until)
        arrays.times[slots, 0], arrays.times[slots, 1] = saved["times"][slots], saved["time_kinds"][slots]
    if isinstance(period := life.settings.period, int) and block.rows:
        values = _with_their_cycle(block, period, saved)
        rows = np.arange(block.rows - len(values), block.rows, dtype=np.float64)
        arrays.raw[block.slots(block.oldest)] = values[block.oldest - block.rows :]
        block.clock["step"], block.clock["timestamp"] = 1.0, rows[-1]
        clock.lay_out_grids(block, rows)
        bin_rows(block.memory, values, rows)
        if len(values) > block.depth:  # the profile has seen the kept rows, so their residuals are too small
            arrays.channels["since"] = block.rows - life.model.joint * min(block.depth, block.rows)


def _with_their_cycle(block: Block, period: int, saved: Saved) -> NDArray[np.float64]:
    """The kept rows, and three rounds at least. Those that were not kept are just as the profile says."""
    now, fit, kept = block.rows, saved["cycle_fit"], block.kept(block.oldest)
    tilt = np.arange(period)[:, None] - (period - 1) / 2
    shapes = np.where(saved["profile"][..., 1] > 0, saved["profile"][..., 0] - fit[SLOPE] * tilt, np.nan)
    rows = np.arange(max(now - max(block.depth, 3 * period), 0), now)
    values = np.tile(fit[CENTRE], (len(rows), 1))
    values[len(rows) - len(kept) :] = np.where(
        (rows[-len(kept) :] < 2 * period)[:, None] & np.isnan(kept), fit[CENTRE], kept
    )
    values += shapes[rows % period]
    values[-period:] = saved["cycle"][rows[-period:] % period]
    return np.asarray(values)


def _take_alarm(
    life: Lifecycle,
    due: int,
    at: int,
    window: int,
    score: float,
    run: int = -1,
    residuals: Any = (),
    is_told: bool = True,
) -> None:
    block, evidence = life.block, evidence_of(life.block, life.model)
    if not (at in range(block.rows) and window in range(len(block.arrays.windows)) and due < NEVER):
        raise ValueError("its pending alarm is not among its rows")
    if run < 0 or life.model.joint:
        heard = np.ones(block.layout.residuals, bool)
        finding = on_scores(block, life.model, evidence, Crossing(at, score, window), heard)
    else:
        finding = on_values(evidence, Crossing(at, score, SCALES[run], residuals[0], 1.0), 0)
    life.pending = [Alarm([finding], due, str(at) if is_told else None)]
    life.teller.incident = Incident(life.pending[0].id, at)
    life.mark_pending()


def _clear_old_evidence(block: Block) -> None:
    """A moving sum that is near its limit already would raise an alarm for rows that have been judged."""
    arrays = block.arrays
    (total, count), (old_total, old_count) = arrays.totals.T, np.moveaxis(arrays.marks, -1, 0)
    sizes = arrays.variances[:, None] * np.maximum((count - old_count) * count * old_count, 1.0)
    statistics = ((total * old_count - old_total * count) ** 2 / sizes).max(axis=1)
    for f, family in enumerate(block.layout.families):
        is_near = (statistics[:, family.members] * arrays.limits[:, f, :1]).max(axis=0) > NEARLY
        near = family.first + np.flatnonzero(is_near)
        arrays.totals[near], arrays.marks[:, :, near] = 0.0, 0.0
