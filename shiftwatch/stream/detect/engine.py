"""The state that the per-row kernels work on, and its rebuilding from the kept rows."""

from math import sqrt
from typing import Any

import numpy as np
from numpy.typing import NDArray

from shiftwatch.kernels.jit import Bools, Floats
from shiftwatch.kernels.live import dependence, fitting, rows, variances
from shiftwatch.kernels.live.channel import LEAN_GAIN
from shiftwatch.kernels.live.memory import STEPS, allocate
from shiftwatch.stream.detect.calibration import set_dense_limits, set_sparse_limits
from shiftwatch.stream.detect.families import Layout
from shiftwatch.stream.settings import WINDOWS, Settings

LEAST_DEPTH = 1024
# What a regime learnt about dependence counts as at most this many rows in the next one.
INHERITED_ROWS = 256
SAVED = (
    "clock",
    "channels",
    "regressors",
    "grid",
    "ratios",
    "limits",
    "totals",
    "marks",
    "variances",
    "history",
)


def history_depth(settings: Settings, fewest_rows: int) -> int:
    least = max(LEAST_DEPTH, 2 * max(settings.windows or WINDOWS), 2 * fewest_rows)
    return 1 << (least - 1).bit_length()


class Engine:
    def __init__(self, settings: Settings, layout: Layout, columns: int, depth: int) -> None:
        self.layout, self.budget, self.depth = layout, settings.false_alarm_every, depth
        windows = sorted({length - length % STEPS for length in settings.windows or WINDOWS})
        w, f, d = len(windows), len(layout.families), layout.components
        self.memory, self.arrays = allocate(
            {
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
            }
        )
        self.clock = self.arrays.clock[0]
        self.arrays.windows[:], self.arrays.pairs[:] = windows, layout.pairs
        self.arrays.channels["clustered"] = settings.volatility
        self.arrays.variances[:] = 1e12  # stays so for components that are in no family
        owners = layout.owners
        for index, family in enumerate(layout.families):
            shortest = min(sum(length < family.shortest_window for length in windows), w - 1)
            self.arrays.families[index] = family.first, family.stop, shortest
            distinct = len(set(owners[family.members].tolist()))
            leans = LEAN_GAIN**2 if family.first >= 3 * layout.residuals else 1.0
            self.arrays.caps[index] = leans * family.size * (1 + 5 * sqrt(2 / distinct) + 10 / distinct)
        scales = (windows[-1] - 1).bit_length()
        # The last row of each holds the number of rows behind the others.
        self.links, self.inherited = np.zeros((scales + 1, d)), np.zeros((scales + 1, d))

    @property
    def rows(self) -> int:
        return int(self.clock["rows"])

    def saved(self) -> dict[str, NDArray[Any]]:
        """Views of all that cannot be rebuilt from the settings. Records are seen as their 8-byte words."""
        arrays = {name: getattr(self.arrays, name) for name in SAVED}
        plain = {name: array.view(np.int64) if array.dtype.names else array for name, array in arrays.items()}
        return plain | {"links": self.links, "inherited": self.inherited}

    def kept(self, first: int) -> Floats:
        """A copy of the prepared rows from `first` on."""
        return self.arrays.history.take(np.arange(first, self.rows) % self.depth, axis=0)

    def forget(self, first: int, stop: int, columns: Bools | bool) -> None:
        """Make these kept rows missing in some columns, or in all."""
        slots = np.arange(first, stop) % self.depth
        self.arrays.history[slots] = np.where(columns, np.nan, self.arrays.history[slots])

    def fit(self, residuals: Floats, regressors: Floats, first: int, stop: int, order: int | None) -> Floats:
        """Fit to the rows from `first` up to `stop`, and return the scores of all the rows given."""
        fitted = slice(stop - first)
        rarity = 10.0 * self.budget * self.layout.residuals
        fitting.fit_channels(self.memory, residuals[fitted], first, -1 if order is None else order, rarity)
        layout, lasting, slowest = self.layout, np.ones(self.layout.components), 1.0
        if layout.regressors:
            self.arrays.regressors[:], memories = _regressor_scales(regressors[fitted])
            lasting[3 * layout.residuals :], slowest = memories[layout.pairs[:, 1]], float(memories.max())
        scores = self.score(residuals, regressors, first)
        moments, inflation = self._dependence(scores[fitted])
        set_sparse_limits(self.arrays, layout, self.budget)
        variances.set_variances(self.memory, moments, inflation, lasting, slowest)
        set_dense_limits(self.arrays, layout, self.budget, scores[fitted], moments[0], lasting)
        return scores

    def _dependence(self, scores: Floats) -> tuple[Floats, Floats]:
        """Each component's count, variance and third moment, and the inflation of its sums at each scale."""
        links, inherited = self.links, self.inherited
        moments, inflation = np.empty((3, links.shape[1])), np.empty_like(links[:-1])
        dependence.measure_links(scores, links[:-1], moments)
        links[-1] = moments[0]
        if np.count_nonzero(inherited[-1]):
            lent = np.minimum(inherited[-1], np.maximum(2 * INHERITED_ROWS - moments[0], 0.0))
            links[-1] += lent
            links[:-1] += (inherited[:-1] - links[:-1]) * (lent / np.maximum(links[-1], 1.0))
        dependence.inflation(links[:-1], links[-1], inflation)
        return moments, inflation

    def score(self, residuals: Floats, regressors: Floats, first: int) -> Floats:
        """Rows x components under the present fit. It leaves each channel's filter at the last row."""
        scores = np.empty((len(residuals), self.layout.components))
        rows.rescore(self.memory, residuals.copy(), regressors, first, scores)
        return scores

    def refill(self, scores: Floats) -> None:
        """Rebuild the moving sums from the regime's `scores`, which end at the present row."""
        rows.refill(self.memory, scores, self.rows - len(scores))

    def restart(self, row: int, changed: Bools, same_dynamics: Bools) -> None:
        """Fit the `changed` residuals from `row` on, starting from their old dependence if it holds."""
        channels, owners = self.arrays.channels, self.layout.owners
        channels["since"][changed] = row
        channels["settling"][changed], channels["trending"][changed] = 1, 0
        channels["was_restless"][changed] = channels["restless"][changed]
        channels["prior"][changed] = channels["gram"][changed]
        lent = np.minimum(channels["gram_rows"], INHERITED_ROWS) * same_dynamics
        channels["prior_rows"][changed] = lent[changed]
        self.inherited[:, changed[owners]] = self.links[:, changed[owners]]
        np.minimum(self.inherited[-1], INHERITED_ROWS, out=self.inherited[-1])


def _regressor_scales(regressors: Floats) -> tuple[Floats, Floats]:
    """The centre, inverse scale and gain that clip each regressor to unit variance, and its memory."""
    middle, spread = robust_scale(regressors)
    leans = np.nan_to_num(np.clip((regressors - middle) / spread, -1, 1))
    size = np.sqrt((leans**2).sum(axis=0) / np.maximum((~np.isnan(regressors)).sum(axis=0), 1))
    gains = 1 / np.maximum(size, 1 / LEAN_GAIN)
    return np.column_stack([middle, 1 / spread, gains]), _memories(leans - leans.mean(axis=0))


def _memories(centred: Floats) -> Floats:
    """Each column's long-run variance over its variance. Sums of rows show a slow part under noise."""
    squares, memories = np.maximum((centred**2).sum(axis=0), 1e-12), np.ones(centred.shape[1])
    is_slow = (centred[1:] * centred[:-1]).sum(axis=0) > 2.5 / sqrt(len(centred)) * squares
    for step in (1, 4):
        sums = np.add.reduceat(centred[:, is_slow], np.arange(0, len(centred), step))
        energy = np.maximum((sums**2).sum(axis=0), 1e-12)
        link = np.clip((sums[1:] * sums[:-1]).sum(axis=0) / energy + 4 / len(sums), 0.0, 1 - step / 100)
        memories[is_slow] = np.maximum(memories[is_slow], energy / squares[is_slow] * (1 + link) / (1 - link))
    return memories


def robust_scale(table: Floats) -> tuple[Floats, Floats]:
    """Each column's centre and standard deviation, as its 10% and 90% points imply. The scale is never 0."""
    ordered = np.sort(table, axis=0)  # NaN goes last
    last = np.maximum((~np.isnan(table)).sum(axis=0) - 1, 0)
    places = np.round(np.outer([0, 0.1, 0.9, 1], last)).astype(int)
    least, low, high, most = np.nan_to_num(np.take_along_axis(ordered, places, axis=0))
    spread = np.where(high > low, (high - low) / 2.563, (most - least) / 2)
    return (low + high) / 2, np.where(spread > 1e-300, spread, 1.0)
