"""The block of memory that the kernels step, and the rows that are kept in it."""

import numpy as np

from shiftwatch.data.times import Stamps, Time, decode_time
from shiftwatch.kernels.jit import Bools, Floats, Ints
from shiftwatch.kernels.live.forms import AS_IT_IS, PRICE, RETURNS
from shiftwatch.kernels.live.forms import STEPS as DIFFERENCES
from shiftwatch.kernels.live.memory import NEVER, ROWS_AT, STEPS, allocate
from shiftwatch.kernels.live.predictor import DECLARED, UNSCORED
from shiftwatch.kernels.live.switch import PRODUCT
from shiftwatch.kernels.live.tuning import TUNING
from shiftwatch.stream.models.base import Model
from shiftwatch.stream.models.layout import OWN_ASPECTS
from shiftwatch.stream.settings import NONE, USUAL_BUDGET, WINDOWS, Settings

LEAST_DEPTH = 1024
RING_BINS = (1728, 1344, 160)  # for a fast feed: six days of five minutes, four weeks of half hours, and days
TRANSFORMS = {"diff": DIFFERENCES, "log-return": RETURNS}
# The arrays that have an entry for each column, and along which axis.
BY_COLUMN = {"raw": 1, "history": 1, "sizes": 1, "bins": 1, "columns": 0, "cycles": 0, "tables": 0}


def depth_for(settings: Settings, model: Model) -> int:
    """The number of rows that are kept."""
    least = max(LEAST_DEPTH, 2 * max(settings.windows or WINDOWS), 2 * model.fewest_rows)
    return 1 << (least - 1).bit_length()


class Block:
    """`arrays` are views of `memory`. Both move when the block grows, so neither is to be held."""

    def __init__(self, settings: Settings, model: Model) -> None:
        self.settings = settings
        self._lay_out(model, 0)

    def _lay_out(self, model: Model, phases: int) -> None:
        settings, layout, columns = self.settings, model.layout, len(model.names)
        self.layout, self.depth = layout, depth_for(settings, model)
        windows = sorted({length - length % STEPS for length in settings.windows or WINDOWS})
        w, f, d, scales = (
            len(windows),
            len(layout.families),
            layout.components,
            (windows[-1] - 1).bit_length(),
        )
        self._lengths = {
            **dict.fromkeys(("row", "columns", "cycles"), (columns,)),
            **dict.fromkeys(("raw", "history", "sizes"), (self.depth, columns)),
            **dict.fromkeys(("plain", "channels"), (layout.residuals,)),
            **dict.fromkeys(("scores", "owners", "voices", "totals", "moments"), (d,)),
            **dict.fromkeys(("families", "caps", "laws"), (f,)),
            **dict.fromkeys(("windows", "grid", "ratios"), (w,)),
            **dict.fromkeys(("marks", "variances"), (w, d)),
            "times": (self.depth,),
            "cells": (self.depth, layout.residuals),
            "tables": (columns, phases),
            "bins": (0 if settings.period == NONE else sum(RING_BINS), columns),
            "regressors": (layout.regressors,),
            "pairs": (len(layout.pairs),),
            "limits": (w, f),
            "autocorrelations": (scales + 1, d),
            "inflation": (scales, d),
        }
        self.memory, arrays = allocate(self._lengths)
        self.arrays, self.clock = arrays, arrays.clock[0]
        arrays.tuning[0], arrays.windows[:] = TUNING.record(), windows
        arrays.pairs[:], arrays.owners[:] = layout.pairs, layout.owners
        for index, family in enumerate(layout.families):
            shortest = min(sum(length < family.shortest_window for length in windows), w - 1)
            kind = OWN_ASPECTS.index(family.aspect) if family.aspect in OWN_ASPECTS else PRODUCT
            arrays.families[index] = family.first, family.stop, shortest, kind
        clock = self.clock
        clock["joint"], clock["patience"], clock["ready_at"] = model.joint, model.patience, NEVER
        clock["look_at"] = NEVER
        clock["transform"], clock["budget"] = TRANSFORMS.get(settings.transform or "", AS_IT_IS), USUAL_BUDGET
        clock["has_plain"], clock["has_model"] = settings.views != "model", settings.views != "plain"
        arrays.channels["clustered"] = DECLARED * settings.volatility
        arrays.variances[:] = 1e12  # stays so for components that are in no family
        arrays.sizes[:], arrays.cells[:] = 1.0, UNSCORED
        self.clear_forms(slice(None))
        self.clear_views(slice(None))
        arrays.columns["lowest"], arrays.columns["highest"] = np.inf, -np.inf

    def clear_forms(self, columns: Bools | slice) -> None:
        for name in ("last", "output", "residual", "bearing"):
            self.arrays.columns[name][columns] = np.nan

    def clear_views(self, residuals: Bools | slice) -> None:
        """Forget all that was learnt of their noise, and have them fitted."""
        plain, channels = self.arrays.plain, self.arrays.channels
        plain[residuals] = 0
        for name, value in (
            ("unit", 1.0),
            ("size", 1.0),
            ("smallest_step", np.inf),
            ("margins", np.inf),
        ):
            plain[name][residuals] = value
        channels["needs_fit"][residuals] = 1
        channels["clustered"][residuals] &= DECLARED
        for name in ("prior_rows", "knee", "sums_seen", "sum_variances", "newest_squares"):
            channels[name][residuals] = 0
        self.arrays.autocorrelations[..., channels["needs_fit"][self.layout.owners] != 0] = 0.0

    def change_model(self, model: Model, places: Ints) -> None:
        """Serve a model with more columns or other sizes. The present columns go to these `places`."""
        old = self.arrays
        self._lay_out(model, old.tables.shape[1])
        new = self.arrays
        new.clock[:], new.times[:], new.grids[:] = old.clock, old.times, old.grids
        self.clock["measured_at"] = 0
        new.history[:] = new.raw[:] = new.bins[:] = np.nan
        for name, axis in BY_COLUMN.items():
            getattr(new, name).swapaxes(0, axis)[places] = getattr(old, name).swapaxes(0, axis)
        if model.joint:
            for name in ("since", "changed_at", "fit_stop"):
                new.channels[name] = old.channels[name][0]
            return
        k = self.layout.residuals
        components = np.concatenate([places, k + places, 2 * k + places])
        new.channels[places], new.plain[places], new.cells[:, places] = old.channels, old.plain, old.cells
        new.grid[:], new.totals[components], new.marks[:, :, components] = old.grid, old.totals, old.marks
        for name in ("moments", "autocorrelations", "inflation"):
            getattr(new, name)[..., components] = getattr(old, name)

    def make_room(self, phases: int) -> None:
        """For tables of this many phases."""
        old = self.arrays
        if phases > old.tables.shape[1]:
            self._lengths["tables"] = len(old.columns), phases + phases % 2  # whole words
            self.memory, self.arrays = allocate(self._lengths)
            self.clock = self.arrays.clock[0]
            for source, target in zip(old, self.arrays, strict=True):
                target[tuple(map(slice, source.shape))] = source

    @property
    def rows(self) -> int:
        return self.memory.item(ROWS_AT)

    @property
    def oldest(self) -> int:
        """The first row that is still kept."""
        return max(self.rows - self.depth, 0)

    def kept(self, first: int, ring: np.ndarray | None = None) -> Floats:
        """A copy of the rows less what is usual, from `first` on; or of those in another ring."""
        ring, start = self.arrays.history if ring is None else ring, first % self.depth
        stop = start + self.rows - first
        if stop <= self.depth:
            return ring[start:stop].copy()
        return np.concatenate((ring[start:], ring[: stop - self.depth]))

    def slots(self, first: int, stop: int | None = None) -> Ints:
        return np.arange(first, self.rows if stop is None else stop) % self.depth

    def stamps(self, first: int) -> Stamps:
        numbers, kinds = self.kept(first, self.arrays.times).T
        return Stamps(numbers.astype(np.int64), kinds.astype(np.int32))

    def is_price(self, residual: int) -> bool:
        """Whether it is a price's sum of returns. A joint model's never is."""
        return bool(not self.clock["joint"] and self.arrays.columns["form"].item(residual) == PRICE)

    def wanders(self, residual: int) -> bool:
        """A price does, even where its fit by chance says otherwise."""
        return bool(self.arrays.channels["wanders"].item(residual) or self.is_price(residual))

    def time_of(self, row: int) -> Time | None:
        is_kept = self.oldest <= row < self.rows
        return decode_time(*self.arrays.times[row % self.depth].tolist()) if is_kept else None
