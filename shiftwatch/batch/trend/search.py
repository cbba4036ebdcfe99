"""Find where channels that follow straight lines, in dependent noise, step or turn."""

from collections.abc import Sequence
from functools import cache

import numpy as np

from shiftwatch.batch.trend.channels import Channels
from shiftwatch.batch.trend.significance import TERM_PRICE, Judge
from shiftwatch.kernels.jit import Floats, Ints
from shiftwatch.kernels.trend import LEAST_VARIANCE, best_splits, split_gains
from shiftwatch.parallel import parallel_map
from shiftwatch.stats.intervals import LIKELIHOOD_RATIO_95
from shiftwatch.stats.pruning import settle

NORMAL_MAD = 0.6745
PROPOSAL_GAIN, PROPOSAL_RELIEF = 8.0, 3.0  # a short series needs less, since its noise is ill known
VALUES_PER_TASK = 5_000_000
SHORTEST_WITHOUT_SLOPES = 15


class Search:
    """The changes of a table, which is a stretch of a series of `rows` rows.

    Without `slopes` only steps count, though a steady drift is still no change.
    """

    def __init__(
        self, table: Channels, rows: int, alpha: float, slopes: bool, erratic: Sequence[int] = ()
    ) -> None:
        self.values, self.times, self.length = table.values, table.times, len(table.times)
        self.shortest = shortest_segment(rows) if slopes else SHORTEST_WITHOUT_SLOPES
        self.slope_price = TERM_PRICE if slopes else np.inf
        judge = Judge(table, rows, alpha, slopes, erratic)
        self.verdict, self.least_gain = (
            cache(judge.verdict),
            PROPOSAL_GAIN - PROPOSAL_RELIEF * judge.shortness,
        )

    def changes(self) -> list[int]:
        def support(start: int, change: int, stop: int) -> float:
            return self.verdict(start, change, stop).support

        return settle(self.proposals(), self.length, self.locate, support, self.shortest, leniency=2.0)

    def proposals(self) -> list[int]:
        """Seeded binary segmentation: each span's best split, best first, unless the span holds a better."""
        weights = 1 / np.array([rough_noise(series) for series in self.values])
        spans = seeded_spans(self.length, 2 * self.shortest)
        splits, gains = np.empty(len(spans), dtype=np.int64), np.empty(len(spans))
        work = np.cumsum(spans[:, 1] - spans[:, 0]) * len(self.values) // VALUES_PER_TASK
        cuts = np.flatnonzero(np.diff(work)) + 1

        def scan(part: slice) -> None:
            best_splits(
                self.values,
                self.times,
                weights,
                self.slope_price,
                spans[part],
                self.shortest,
                splits[part],
                gains[part],
            )

        parallel_map(scan, map(slice, [0, *cuts], [*cuts, len(spans)]), "scanning")
        # The many short spans of a long series would propose thousands of splits that no test passes.
        gains[gains < 3 + 1.3 * np.log(self.length / (spans[:, 1] - spans[:, 0]))] = 0.0
        taken, found = bytearray(self.length), []
        for k in np.argsort(-gains, kind="stable")[: np.count_nonzero(gains > self.least_gain)].tolist():
            if taken.find(1, spans[k, 0] + 1, spans[k, 1]) < 0:
                taken[splits[k]] = 1
                found.append(int(splits[k]))
        return found

    def gains(self, start: int, change: int, stop: int) -> Floats:
        """The gain of a split at each row from `start` on, in units of the noise around `change`."""
        gains = np.empty(stop - start)
        split_gains(
            self.values,
            self.times,
            1 / self.verdict(start, change, stop).noise,
            self.slope_price,
            start,
            stop,
            1,
            gains,
        )
        gains[: self.shortest] = gains[stop - start - self.shortest + 1 :] = -np.inf
        return gains

    def locate(self, start: int, change: int, stop: int) -> int:
        return start + int(self.gains(start, change, stop).argmax())

    def interval(self, start: int, change: int, stop: int) -> tuple[int, int]:
        """The splits that fit nearly as well."""
        gains = self.gains(start, change, stop)
        near = np.flatnonzero(gains >= gains[change - start] - LIKELIHOOD_RATIO_95)
        return start + int(near[0]), start + int(near[-1])


def shortest_segment(rows: int) -> int:
    return 3 if rows < 50 else 4


def seeded_spans(rows: int, least: int) -> Ints:
    """(start, stop) of the whole, of its halves, and so on down to `least` rows, each layer overlapping."""
    layers, parts = [np.empty((0, 2))], 1
    while rows >= least * parts:
        edges = np.linspace(0, rows, 2 * parts + 1).round()
        layers.append(np.column_stack([edges[:-2], edges[2:]]))
        parts *= 2
    return np.vstack(layers).astype(np.int64)


def rough_noise(series: Floats) -> float:
    """A long-run variance that steps and trends hardly affect, from second differences of short means."""
    seen = series[~np.isnan(series)]
    width = int(np.clip(len(seen) ** (1 / 3) / 2, 1, 24))
    bends = np.abs(np.diff(seen[: len(seen) // width * width].reshape(-1, width).mean(axis=1), 2))
    if not len(bends):
        return 1.0
    spread = max(float(np.median(bends)) / NORMAL_MAD, float(bends.mean()) / 10)
    return min(max(width * spread**2 / 6, 1e3 * LEAST_VARIANCE), 1.0)


def fit_line(series: Floats, times: Floats) -> tuple[float, float]:
    """The level at the first row and the slope in time, which is 0 unless it is worth its price."""
    seen = ~np.isnan(series)
    t, y = times[seen] - times[0], series[seen]
    if len(t) < 3 or t[0] == t[-1]:
        return (float(y.mean()), 0.0) if len(t) else (np.nan, np.nan)
    centred, swings = t - t.mean(), y - y.mean()
    slope = float(centred @ swings / (centred @ centred))
    if slope * (centred @ swings) <= TERM_PRICE * np.var(swings - slope * centred):
        slope = 0.0
    return float(y.mean() - slope * t.mean()), slope
