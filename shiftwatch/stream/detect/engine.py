"""The state that the per-row kernels work on, and its rebuilding from the kept rows."""

import numpy as np

from shiftwatch.data.clock import wall_clock
from shiftwatch.data.times import Stamps, Time, decode_time
from shiftwatch.kernels.cycles import IN_LEVEL, IN_SPREAD
from shiftwatch.kernels.jit import Bools, Floats, Ints
from shiftwatch.kernels.live import dependence, fitting, replay, variances
from shiftwatch.kernels.live.channel import LASTING_JUMP
from shiftwatch.kernels.live.dependence import INHERITED_ROWS
from shiftwatch.kernels.live.memory import REFIT, RELEARN, STEPS, allocate
from shiftwatch.kernels.live.prepare import AS_IT_IS, PRICE, RETURNS
from shiftwatch.kernels.live.prepare import STEPS as DIFFERENCES
from shiftwatch.kernels.live.record import DAMPING, FLOOR, FRESH, PEAK
from shiftwatch.kernels.live.runs import KEPT, RECENT_SIZE
from shiftwatch.stats.cycles import Cycle
from shiftwatch.stream.detect.calibration import (
    measure_laws,
    set_caps,
    set_dense_limits,
    set_sparse_limits,
    shares_volatility,
)
from shiftwatch.stream.detect.families import SPREAD, Layout
from shiftwatch.stream.detect.regressors import regressor_scales
from shiftwatch.stream.prepare.timing import RING_BINS, carried_on
from shiftwatch.stream.settings import NONE, USUAL_BUDGET, WINDOWS, Settings

LEAST_DEPTH = 1024
SHARED_STEP, MOST_SHARED = 1.25, 4.0  # by which other channels' blips lift a floor, and in all
RESCALE = 2.5
REMEASURED_ROWS = 4096
DECLARED = 2  # as `clustered`
FORMS = {"diff": DIFFERENCES, "log-return": RETURNS}
BY_COLUMN = {"history": 1, "raw": 1, "bins": 1, "columns": 0, "cycles": 0, "profiles": 0}  # and the axis


def history_depth(settings: Settings, fewest_rows: int) -> int:
    least = max(LEAST_DEPTH, 2 * max(settings.windows or WINDOWS), 2 * fewest_rows)
    return 1 << (least - 1).bit_length()


class Engine:
    def __init__(
        self, settings: Settings, layout: Layout, columns: int, depth: int, *, joint: bool, phases: int = 0
    ) -> None:
        self.settings, self.layout, self.depth = settings, layout, depth
        asked = settings.false_alarm_every
        self.budget, self.dated = USUAL_BUDGET if isinstance(asked, str | None) else asked, False
        windows = sorted({length - length % STEPS for length in settings.windows or WINDOWS})
        w, f, d = len(windows), len(layout.families), layout.components
        self._lengths = {
            "row": (columns,),
            "scores": (d,),
            "channels": (layout.residuals,),
            "regressors": (layout.regressors,),
            "pairs": (len(layout.pairs),),
            "families": (f,),
            "caps": (f,),
            "windows": (w,),
            "grid": (w,),
            "ratios": (w,),
            "limits": (w, f),
            "totals": (d,),
            "marks": (w, d),
            "variances": (w, d),
            "history": (depth, columns),
            "raw": (depth, columns),
            "times": (depth,),
            "cells": (depth, layout.residuals),
            "columns": (columns,),
            "cycles": (columns,),
            "bins": (0 if settings.period == NONE else sum(RING_BINS), columns),
            "runs": (layout.residuals,),
            "laws": (f,),
            "dense_limits": (w, f),
            "rates": (f,),
            "records": (w, d + f),
            "profiles": (columns, phases),
        }
        self.memory, self.arrays = allocate(self._lengths)
        self.clock = self.arrays.clock[0]
        self.arrays.windows[:], self.arrays.pairs[:] = windows, layout.pairs
        self.clock["joint"], self.clock["transform"] = joint, FORMS.get(settings.transform or "", AS_IT_IS)
        self.arrays.channels["clustered"] = DECLARED * settings.volatility
        self.arrays.columns["last"] = self.arrays.columns["output"] = np.nan
        self.arrays.records[:] = self.arrays.runs["records"] = FRESH
        self.arrays.runs["habits"] = 1.0
        self.arrays.variances[:] = 1e12  # stays so for components that are in no family
        for index, family in enumerate(layout.families):
            shortest = min(sum(length < family.shortest_window for length in windows), w - 1)
            self.arrays.families[index] = family.first, family.stop, shortest, family.aspect == SPREAD
        set_caps(self.arrays, layout, is_shared=False)
        scales = (windows[-1] - 1).bit_length()
        # The last row of each holds the number of rows behind the others.
        self.links, self.inherited = np.zeros((scales + 1, d)), np.zeros((scales + 1, d))
        self.score_moments = np.zeros((3, d))  # each component's count, variance and third moment
        self.arrays.channels["owed"], self._ones = REFIT, np.ones(d)

    @property
    def rows(self) -> int:
        return int(self.clock["rows"])

    @property
    def owed(self) -> int:
        """The most that any channel is."""
        return int(max(self.arrays.channels["owed"].tolist()))

    def adopt(self, old: "Engine", places: Ints) -> None:
        """Take over an engine whose columns are these `places` here. A joint model starts afresh."""
        new = self.arrays
        new.clock[:], new.times[:], new.grids[:] = old.arrays.clock, old.arrays.times, old.arrays.grids
        self.budget, self.dated = old.budget, old.dated
        self.clock["measured_at"] = self.clock["budget"] = 0
        if len(places) < len(new.columns):
            new.history[:] = new.raw[:] = new.bins[:] = np.nan
        for name, axis in BY_COLUMN.items():
            getattr(new, name).swapaxes(0, axis)[places] = getattr(old.arrays, name).swapaxes(0, axis)
        if self.clock["joint"]:
            return
        k = self.layout.residuals
        components = np.concatenate([places, k + places, 2 * k + places])
        new.channels[places], new.runs[places] = old.arrays.channels, old.arrays.runs
        new.records[:, np.append(components, np.arange(3 * k, new.records.shape[1]))] = old.arrays.records
        self.inherited[:, components] = old.inherited
        self.owe(REFIT)

    def set_cycle(self, j: int, cycle: Cycle | None) -> None:
        if cycle is None:
            self.arrays.cycles[j], self.arrays.columns["cycle_parts"][j] = 0, 0
            return
        self.make_room(cycle.profiles.shape[1])
        arrays = self.arrays
        arrays.profiles[j] = 0.0
        arrays.cycles[j], arrays.profiles[j, : cycle.profiles.shape[1]] = cycle.state()[0], cycle.profiles[-1]
        arrays.columns["cycle_parts"][j] = IN_LEVEL * cycle.in_level + IN_SPREAD * cycle.in_spread

    def make_room(self, phases: int) -> None:
        """For profiles of this many phases. It moves the block, so views of it go stale."""
        old = self.arrays
        if phases > old.profiles.shape[1]:
            self._lengths["profiles"] = len(old.columns), phases
            self.memory, self.arrays = allocate(self._lengths)
            self.clock = self.arrays.clock[0]
            for source, target in zip(old, self.arrays, strict=True):
                target[tuple(map(slice, source.shape))] = source

    def kept(self, first: int, ring: np.ndarray | None = None) -> Floats:
        """A copy of the prepared rows from `first` on, or of those in another ring."""
        ring, start = self.arrays.history if ring is None else ring, first % self.depth
        stop = start + self.rows - first
        if stop <= self.depth:
            return ring[start:stop].copy()
        return np.concatenate((ring[start:], ring[: stop - self.depth]))

    def rewrite(self, first: int, columns: Bools, values: Floats) -> None:
        slots = np.arange(first, self.rows) % self.depth
        self.arrays.history[slots[:, None], np.flatnonzero(columns)] = values

    def stamps(self, first: int) -> Stamps:
        numbers, kinds = self.kept(first, self.arrays.times).T
        return Stamps(numbers.astype(np.int64), kinds.astype(np.int32))

    def moments(self, first: int) -> Floats:
        """Of the kept rows from `first` on."""
        if not self.clock["timed"]:
            return np.arange(float(first), self.rows)
        clock, step = wall_clock(self.stamps(first), self.settings.timezone), float(self.clock["step"])
        seen = np.flatnonzero(clock == clock)
        start = (
            clock[seen[0]] - step * seen[0] if len(seen) else self.clock["moment"] - step * (len(clock) - 1)
        )
        return carried_on(clock, start - step, step)

    def time_of(self, row: int) -> Time | None:
        is_kept = self.rows - self.depth <= row < self.rows
        return decode_time(*self.arrays.times[row % self.depth].tolist()) if is_kept else None

    def forget(self, first: int, stop: int, columns: Bools | bool) -> None:
        """Make these kept rows missing in some columns, or in all."""
        slots = np.arange(first, stop) % self.depth
        self.arrays.history[slots] = np.where(columns, np.nan, self.arrays.history[slots])

    def owe(self, work: int, channels: Bools | bool = True) -> None:
        """Have the next fit take in these channels. Those of a joint model are all fitted each time."""
        owed = self.arrays.channels["owed"]
        owed |= work * channels

    @property
    def measures_laws(self) -> bool:
        """How channels move together outlasts a change in some of them, and is slow to measure."""
        last = int(self.clock["measured_at"])
        return bool(self.clock["joint"]) or self.rows >= min(3 * last // 2, last + REMEASURED_ROWS)

    def fit(
        self, residuals: Floats, regressors: Floats, first: int, stop: int, order: int | None, *, whole: bool
    ) -> Floats:
        """Fit the channels that are owed it to the rows from `first` up to `stop`, and rebuild their sums.

        Returns the scores of the rows given. If those are the `whole` of every regime, all sums are rebuilt.
        """
        fitted, layout, arrays, clock = slice(stop - first), self.layout, self.arrays, self.clock
        rarity = 10.0 * self.budget * layout.residuals
        fitting.fit_channels(self.memory, residuals[fitted], first, -1 if order is None else order, rarity)
        lasting, slowest = self._ones, 1.0
        if layout.regressors:
            arrays.regressors[:], memories = regressor_scales(regressors[fitted])
            lasting = np.append(lasting[: 3 * layout.residuals], memories[layout.pairs[:, 1]])
            slowest = float(memories.max())
        measures = self.measures_laws
        if measures:
            scores = self._score_and_measure(residuals, regressors, first, fitted)
        else:
            scores = self.score(residuals, regressors, first)
        if has_new_budget := clock["budget"] != self.budget:
            set_sparse_limits(arrays, layout, self.budget)
            clock["budget"] = self.budget
        if measures or has_new_budget:
            set_dense_limits(arrays, layout, self.budget, lasting)
        chosen = arrays.channels["owed"].take(layout.owners) != 0
        links, inflation = self.links, np.empty_like(self.links[:-1])
        dependence.learn_links(scores[fitted], chosen, self.inherited, links, self.score_moments)
        dependence.inflation(links[:-1], links[-1], inflation)
        variances.set_variances(self.memory, self.score_moments, inflation, lasting, slowest)
        self.refill(scores, None if whole else chosen)
        return scores

    def _score_and_measure(self, residuals: Floats, regressors: Floats, first: int, fitted: slice) -> Floats:
        arrays, layout, clock = self.arrays, self.layout, self.clock
        set_caps(arrays, layout, is_shared=False)
        scores = self.score(residuals, regressors, first)
        clock["shares_volatility"] = shares_volatility(layout, scores[fitted], clock["shares_volatility"])
        if clock["shares_volatility"]:
            set_caps(arrays, layout, is_shared=True)
            scores = self.score(residuals, regressors, first)
        measure_laws(arrays, layout, scores[fitted])
        clock["measured_at"] = self.rows
        return scores

    def score(self, residuals: Floats, regressors: Floats, first: int) -> Floats:
        """Rows x components, for the kept rows from `first` on.

        Without a joint model, the `residuals` from before each channel's regime are made NaN.
        """
        scores = np.empty((len(residuals), self.layout.components))
        replay.rescore(
            self.memory, residuals.copy() if self.clock["joint"] else residuals, regressors, first, scores
        )
        return scores

    def refill(self, scores: Floats, chosen: Bools | None = None) -> None:
        """Rebuild the moving sums, or some, from the regime's `scores`, which end at the present row."""
        d, marks = scores.shape[1], STEPS * len(self.arrays.windows)
        chosen = np.ones(d, bool) if chosen is None else chosen
        replay.refill(self.memory, scores, self.rows - len(scores), chosen, np.empty((d, 2, marks + 1)))

    def rerun(self, residuals: Floats) -> None:
        """End a fit. The `residuals` end at the present row."""
        replay.rerun(self.memory, residuals, self.rows - len(residuals))

    def rescale_runs(self, changed: Bools) -> None:
        """Where the steps are now of quite another size, have the next fit relearn the runs' sizes."""
        runs = self.arrays.runs
        recent = runs["past"][np.arange(len(runs)), (runs["count"] >> 2) % KEPT, RECENT_SIZE]
        runs["blocks"][changed & ((recent > RESCALE * runs["size"]) | (recent * RESCALE < runs["size"]))] = 0

    def run_ratios(self) -> Floats:
        """Each channel's largest. A jump that has lasted counts as a run at its limit."""
        channels = self.arrays.channels
        return np.asarray(
            np.maximum(self.arrays.runs["ratio"], channels["beyond"] >= LASTING_JUMP) * channels["ready"]
        )

    def is_price(self, j: int) -> bool:
        """Whether the residual is a price's sum of returns. A joint model's never is."""
        return bool(not self.clock["joint"] and self.arrays.columns["form"].item(j) == PRICE)

    def wanders(self, j: int) -> bool:
        """A price does, even where its fit by chance says otherwise."""
        return bool(self.is_price(j) or self.arrays.channels["wanders"].item(j))

    def share_floors(self) -> None:
        """A blip in one channel lifts the same statistics in the others, which are often alike."""
        arrays = self.arrays
        groups = [(arrays.runs["records"].transpose(1, 2, 0, 3), np.ones(1))]
        for f, family in enumerate(self.layout.families):
            groups.append((arrays.records[:, family.members], arrays.limits[:, f, :1]))
        for records, inverse in groups:
            crossed = records[..., PEAK] * records[..., DAMPING] * inverse >= 1
            if np.count_nonzero(crossed):
                floors, others = records[..., FLOOR], crossed.any(axis=-1, keepdims=True) & ~crossed
                np.maximum(floors, others * np.minimum(floors * SHARED_STEP, MOST_SHARED), out=floors)

    def drop_peaks(self) -> None:
        """The open blocks held a change, which says nothing of the feed's noise."""
        self.arrays.records[..., PEAK] = self.arrays.runs["records"][..., PEAK] = 0.0

    def unlearn(self, residuals: Bools) -> None:
        """These are now prepared in another way, so nothing that was learnt of their noise holds."""
        channels, components = self.arrays.channels, np.flatnonzero(residuals[self.layout.owners])
        for name in ("prior_rows", "trending", "settling", "was_restless"):
            channels[name][residuals] = 0
        channels["clustered"][residuals] &= DECLARED
        self.owe(RELEARN, residuals)
        self.inherited[:, components] = self.clock["measured_at"] = 0
        self.arrays.records[:, components] = self.arrays.runs["records"][residuals] = FRESH
        self.arrays.runs["habits"][residuals] = 1.0
        self.arrays.records[:, self.layout.components :] = FRESH

    def restart(self, row: int, changed: Bools, same_dynamics: Bools) -> None:
        """Fit the `changed` residuals from `row` on, starting from their old dependence if it holds."""
        for j in changed.nonzero()[0].tolist():
            channel = self.arrays.channels[j]
            channel["since"], channel["settling"], channel["trending"] = row, 1, 0
            channel["prior"] = channel["gram"]
            channel["prior_rows"] = min(channel["gram_rows"], INHERITED_ROWS) if same_dynamics[j] else 0.0
        np.copyto(self.inherited, self.links, where=changed.take(self.layout.owners))
        np.minimum(self.inherited[-1], INHERITED_ROWS, out=self.inherited[-1])
