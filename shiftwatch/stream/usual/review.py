"""Now and then, decide afresh on the clock, and on each column's form and cycles."""

from collections.abc import Sequence
from functools import cached_property
from math import tau

import numpy as np

from shiftwatch.data.by_channel import for_channel
from shiftwatch.data.panel import Name
from shiftwatch.kernels.jit import Bools, Floats
from shiftwatch.kernels.live.excursions import median_of
from shiftwatch.kernels.live.forms import ANGLE, AS_IT_IS, PRICE
from shiftwatch.kernels.live.rows import bin_rows, prepare_rows
from shiftwatch.kernels.live.tuning import TUNING
from shiftwatch.kernels.periods import clip_and_centre
from shiftwatch.stats.cycles.grid import on_grid
from shiftwatch.stats.kinds import recognise
from shiftwatch.stream.block import Block
from shiftwatch.stream.settings import NONE
from shiftwatch.stream.usual import clock
from shiftwatch.stream.usual.cycles import Choice, Cycle, Search, Series, taught
from shiftwatch.stream.usual.kinds import angle_range, forms_of

DECLARED_ROUNDS = 1.5  # of a declared cycle, before it is taken off
SHORTEST_INTERVAL, LONGEST_INTERVAL = 24, 4096  # rows between reviews
LONGEST_CALM, LONGEST_IDLE = 16_384, 65_536  # those of a column with cycles, and where all are white noise
CHANCE = 7.0  # white noise has a peak this far above log n in one periodogram of 2,000


def _interval(rows: int, growth: float) -> int:
    return min(max(int(rows * growth), SHORTEST_INTERVAL), LONGEST_INTERVAL)


def soonest_review(block: Block) -> int:
    """After a change, which may be the first sign of a cycle."""
    return int(block.clock["reviewed_at"]) + _interval(block.rows, TUNING.review_growth / 2)


def has_wrapped(block: Block, names: Sequence[Name], j: int) -> bool:
    """Has a column that is watched as it is shown itself to be an angle?"""
    column, settings = block.arrays.columns[j], block.settings
    may_be = column["form"] == AS_IT_IS and column["lowest"] >= -181 and column["highest"] <= 361
    if not may_be or settings.transform is not None or for_channel(settings.kinds, names[j]) is not None:
        return False
    return recognise(block.kept(block.oldest, block.arrays.raw[:, j])) == "angle"


def _is_white(series: Floats) -> Bools:
    """For each row of the table: neither its periodogram nor that of its sizes has a peak."""
    both = np.empty((2, *series.shape))
    for values, centred in zip(np.ascontiguousarray(series), both[0], strict=True):
        clip_and_centre(values, 0.02, centred)
    np.abs(both[0], out=both[1])
    spectra = np.fft.rfft(both)[..., 1:]
    power = spectra.real**2 + spectra.imag**2
    most = (np.log(series.shape[1]) + CHANCE) * power.mean(axis=-1) + 1e-6
    return np.asarray((power.max(axis=-1) <= most).all(axis=0))


def cycles_of(block: Block, j: int) -> list[Cycle]:
    return [
        Cycle(*fields[:4]) for fields in block.arrays.cycles[j, : block.arrays.columns["cycles"][j]].tolist()
    ]


def in_form(block: Block, first: int) -> Floats:
    """The kept rows from `first` on, in their forms and with their cycles still in."""
    arrays, start = block.arrays, max(first - 1, block.oldest)
    rows, columns = block.kept(start, arrays.raw), arrays.columns.copy()
    if (chosen := columns["form"] != AS_IT_IS).any():
        columns["cycles"], columns["last"], columns["output"], columns["bearing"] = 0, np.nan, np.nan, np.nan
        times = clock.timestamps(block, start)
        prepare_rows(block.memory, columns, arrays.cycles, arrays.tables, chosen, 0, rows, times, rows.copy())
    return rows[first - start :]


class Review:
    """One review. The kept rows of a column with a new form or new cycles are then prepared again."""

    def __init__(self, block: Block, names: Sequence[Name], *, has_target: bool) -> None:
        self.block, self.names, self.has_target = block, names, has_target
        self.first = block.oldest
        self.interval = _interval(block.rows, TUNING.review_growth)  # rows to the next one

    @cached_property
    def timestamps(self) -> Floats:
        return clock.timestamps(self.block, self.first)

    @cached_property
    def formed(self) -> Floats:
        return in_form(self.block, self.first)

    def run(self, *, afresh: bool = False) -> tuple[Bools, Bools]:
        """Returns the columns that were prepared again (all, if `afresh`), and those with a new form."""
        block, settings = self.block, self.block.settings
        has_new_clock, chosen = clock.set_clock(block), self._due() | afresh
        reformed = self._set_forms(chosen)
        revised = reformed | afresh
        if settings.period != NONE:
            if has_new_clock:
                clock.lay_out_grids(block, self.timestamps)
            for j in np.flatnonzero(reformed | has_new_clock | (block.arrays.columns["units"] == 0)).tolist():
                self._set_units(j)
            if has_new_clock:
                bin_rows(block.memory, self.formed, self.timestamps)
            for j in np.flatnonzero(chosen & (block.arrays.columns["form"] != PRICE)).tolist():
                choices = self._choose_cycles(j)
                if revised[j] or [choice.cycle for choice in choices] != cycles_of(block, j):
                    revised[j] = True
                    self._install(j, choices)
        if revised.any():
            self._prepare_again(revised, reformed | afresh)
        return revised, reformed

    def _due(self) -> Bools:
        """White noise has no cycle and is of no other kind, so it is passed over until it moves."""
        block, now, columns = self.block, self.block.rows, self.block.arrays.columns
        busy = (columns["has_moved"] | columns["cycles"] | columns["form"] != 0) | (
            block.settings.period not in (None, NONE)
        )
        untested, is_pending = ~busy, np.zeros(len(busy), bool)
        if block.clock["watching"] and not block.clock["joint"]:
            channels, is_pending = block.arrays.channels, block.arrays.plain["is_pending"] != 0
            untested &= (channels["filtered"] | channels["clustered"] != 0) | (channels["speaks_alone"] == 0)
        if untested.any():
            busy[untested] = ~_is_white(block.kept(self.first, block.arrays.raw).T[untested])
        for j in np.flatnonzero(
            untested & ~busy & (columns["highest"] - columns["lowest"] > 0.75 * tau)
        ).tolist():
            busy[j] = has_wrapped(block, self.names, j)  # noise about north is white
        if not (busy.any() or is_pending.any()):
            self.interval = min(3 * now, LONGEST_IDLE)
        # A column that has cycles and is calm is seldom found to have others.
        growth = np.where(columns["has_moved"], TUNING.review_growth, np.sign(columns["cycles"]))
        due = (
            busy
            & ~is_pending
            & (now - columns["reviewed_at"] >= np.minimum(growth * columns["reviewed_at"], LONGEST_CALM))
        )
        columns["has_moved"][due], columns["reviewed_at"][due] = 0, now
        return np.asarray(due)

    def _set_forms(self, chosen: Bools) -> Bools:
        block, columns = self.block, self.block.arrays.columns
        if not (chosen.any() or block.settings.kinds):
            return chosen
        raw, joint = block.kept(self.first, block.arrays.raw), bool(block.clock["joint"])
        forms = forms_of(
            raw, self.names, columns["form"], chosen, block.settings, joint=joint, target=self.has_target
        )
        reformed = np.asarray(forms != columns["form"])
        columns["form"], columns["cycles"][reformed] = forms, 0
        for j in np.flatnonzero(forms == ANGLE).tolist():
            old = columns["turn"][j], columns["least_angle"][j]
            turn, least = angle_range(raw[:, j])
            columns["turn"][j] = max(turn, old[0])
            columns["least_angle"][j] = -columns["turn"][j] / 2 * (least < 0 or old[1] < 0)
            reformed[j] |= columns["turn"][j] != old[0]
        return reformed

    def _set_units(self, j: int) -> None:
        """Its old bins are in other units, if it has any."""
        arrays, values = self.block.arrays, self.formed[:, j].copy()
        base = median_of(values, 0, len(values))
        size = (
            median_of(np.abs(values - base), 0, len(values))
            or abs(base)
            or np.nanmax(np.abs(values), initial=0.0)
        )
        column, arrays.bins[:, j] = arrays.columns[j], np.nan
        column["base"], column["units"] = np.nan_to_num(base), 1 / size if size > 1e-300 else 0.0
        column["bin_sums"] = 0.0

    def _choose_cycles(self, j: int) -> list[Choice]:
        block, grids = self.block, [self._series(j, g) for g in range(len(self.block.arrays.grids))]
        if (period := clock.declared_period(block.settings)) is not None:
            if grids[0] is None or grids[0].span < (1 if cycles_of(block, j) else DECLARED_ROUNDS) * period:
                return []
            return [Choice([*cycles_of(block, j), grids[0].cycle(period)][0], grids[0])]
        found, step = [grid for grid in grids[:-1] if grid is not None], float(block.clock["step"])
        if found and found[0].width > 1.5 * step:  # a short cycle shows only in the rows themselves
            column = block.arrays.columns[j]
            values = np.clip(
                self.formed[:, j] - column["base"], -1e30 / column["units"], 1e30 / column["units"]
            )
            rows = on_grid(values * column["units"], self.timestamps, step, step, 2 * block.depth)
            if len(rows.means):
                found.insert(
                    0, Series(rows.means, rows.start + step * np.arange(len(rows.means)), step, block.depth)
                )
        search = Search(found, grids[-1], cycles_of(block, j), block.arrays.tuning)
        return search.run(dated=bool(block.clock["dated"]))

    def _series(self, j: int, g: int) -> Series | None:
        """The closed bins of one column on one grid, from its first value on."""
        first, length, width, _, closed, start, *_ = self.block.arrays.grids[g].tolist()
        if not (length and closed):
            return None
        ring, oldest = self.block.arrays.bins[:, j], first + closed % length
        means = np.concatenate(
            (ring[oldest : first + min(closed, length)], ring[first:oldest]), dtype=np.float64
        )
        means = means[(means == means).argmax() :]
        if means[0] != means[0]:
            return None
        return Series(means, start - width * (np.arange(len(means), 0, -1) - 0.5), width, length)

    def _install(self, j: int, choices: list[Choice]) -> None:
        """They learn from the bins up to the kept rows, and then from those as they would have live."""
        self.block.make_room(sum(choice.cycle.phases for choice in choices))
        arrays, first = self.block.arrays, 0
        arrays.cycles[j], arrays.tables[j], arrays.columns["cycles"][j] = 0, 0.0, len(choices)
        for c, (cycle, series) in enumerate(choices):
            record, table, _ = taught(cycle, series, self.timestamps[0], arrays.tuning)
            record["first"], first = first, first + cycle.phases
            arrays.cycles[j, c], arrays.tables[j, first - cycle.phases : first] = record[0], table

    def _prepare_again(self, revised: Bools, reformed: Bools) -> None:
        block, arrays = self.block, self.block.arrays
        rows, slots = block.kept(self.first, arrays.raw), block.slots(self.first)[:, None]
        sizes, kept = np.ones_like(rows), arrays.columns[["last", "output"]].copy()
        block.clear_forms(revised)
        prepare_rows(
            block.memory,
            arrays.columns,
            arrays.cycles,
            arrays.tables,
            revised,
            0,
            rows,
            self.timestamps,
            sizes,
        )
        if block.clock["transform"]:  # the kept rows have had it already
            arrays.columns[["last", "output"]] = kept
        places = np.flatnonzero(revised)
        arrays.history[slots, places], arrays.sizes[slots, places] = rows[:, revised], sizes[:, revised]
        if reformed.any():
            values = self.formed[:, reformed]
            arrays.columns["lowest"][reformed] = np.fmin.reduce(values, axis=0, initial=np.inf)
            arrays.columns["highest"][reformed] = np.fmax.reduce(values, axis=0, initial=-np.inf)
