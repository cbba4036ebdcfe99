"""Many rows and channels in few numbers, with no spike lost."""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterable, Sequence
from itertools import repeat
from typing import Any

import numpy as np
from numpy.typing import NDArray

from shiftwatch.data.panel import Name
from shiftwatch.data.times import FLOAT, NAIVE, NONE, Stamps, encode_times
from shiftwatch.report.picture import Clock, Curve, Floats
from shiftwatch.report.wording import counted

MOST_VALUES = 600_000
MOST_BUCKETS = 40_000
FEWEST_BUCKETS = 256
MOST_REACH = 1000
MOST_CHANNELS = 200
IN_ORDER = 0.8  # with this share of its times in order, a chart leaves the others off its axis
LARGEST = 1e300  # differences of values must stay finite
LATEST_MILLISECOND = 253_402_300_800_000  # the year 10000
EARLIEST_MILLISECOND = -62_135_596_800_000  # the year 1


class Buckets:
    """Runs of points, each drawn as its least and greatest value. Points near a `focus` row stay single.

    Point i covers rows `edges[i]` to `edges[i + 1] - 1`. The `strips` share `values` numbers.
    """

    def __init__(
        self, edges: NDArray[np.int64], strips: int, focus: Sequence[int] = (), values: int = MOST_VALUES
    ) -> None:
        points, rows = len(edges) - 1, int(edges[-1] - edges[0])
        most = min(max(values // (2 * strips), FEWEST_BUCKETS), MOST_BUCKETS)
        self.starts = np.arange(points)
        if points > most and rows > 2 * most:
            reach = min(most // (4 * len(focus)), MOST_REACH) if len(focus) else 0
            near = np.searchsorted(edges, focus)[:, None] + np.arange(-reach, reach)
            even = np.searchsorted(edges, np.arange(edges[0], edges[-1], -(-rows // (most - near.size))))
            starts = np.union1d(even, near)
            self.starts = starts[(starts >= 0) & (starts < points)]
        widths = np.diff(edges[self.starts], append=edges[-1])
        self.widest = int(widths.max(initial=1))
        self.first_rows = edges[self.starts].astype(np.float64)
        self.middles = self.first_rows + (widths - 1) / 2

    def curve(self, low: Floats, high: Floats | None = None, **style: Any) -> Curve:
        if self.widest == 1:
            return Curve(self.middles, drawable(low), **style)
        greatest = np.fmax.reduceat(low if high is None else high, self.starts)
        return Curve(self.middles, drawable(np.fmin.reduceat(low, self.starts)), drawable(greatest), **style)

    def band(self, lower: Floats, upper: Floats, colour: str, label: str) -> Curve:
        ends = np.fmin.reduceat(lower, self.starts), np.fmax.reduceat(upper, self.starts)
        return Curve(
            self.middles, drawable(ends[0]), drawable(ends[1]), colour, label, band=True, behind=True
        )

    def peaks(self, values: Floats, **style: Any) -> Curve:
        return Curve(self.middles, drawable(np.fmax.reduceat(values, self.starts)), **style)

    def clock(self, times: Any, *, zoned: bool = False) -> Clock | None:
        if isinstance(times, Stamps):
            return clock_of(
                self.first_rows, Stamps(times[0][self.starts], times[1][self.starts]), zoned=zoned
            )
        return None if times is None else clock_of(self.first_rows, times[self.starts], zoned=zoned)

    def note(self) -> str:
        """Worth saying only once it can be seen without zooming far in."""
        return f"A point is the range of up to {self.widest:,} rows." if self.widest > 2 else ""


def drawable(values: Any) -> Floats:
    return np.clip(np.asarray(values, np.float64), -LARGEST, LARGEST)


def clock_of(rows: Floats, times: Any, *, zoned: bool = False) -> Clock | None:
    """Times with a zone are shown in UTC, so that summer time never turns them back."""
    numbers, kinds = times if isinstance(times, Stamps) else encode_times(times, len(times))
    dated = bool((kinds >= NAIVE).any())
    if dated:
        moments = numbers / 1000
        known = (kinds >= NAIVE) & (moments >= EARLIEST_MILLISECOND) & (moments < LATEST_MILLISECOND)
    else:
        moments = np.where(kinds == FLOAT, numbers.view(np.float64), numbers)
        known = (kinds != NONE) & np.isfinite(moments)
    if not known.any():
        return None
    rows, moments = rows[known], drawable(moments[known])
    if (np.diff(moments) < 0).any() and len(kept := _in_order(moments)) >= IN_ORDER * len(moments):
        rows, moments = rows[kept], moments[kept]
    rising = bool(moments[-1] > moments[0] and (np.diff(moments) >= 0).all())
    zone = "UTC" if dated and (zoned or (kinds > NAIVE).any()) else ""
    return Clock(rows, moments, dated, zone, rising)


def _in_order(moments: Floats) -> list[int]:
    """The places of the most times that never run backwards, by patience sorting."""
    ends: list[float] = []
    depths = []
    for moment in moments.tolist():
        depths.append(depth := bisect_right(ends, moment))
        ends[depth : depth + 1] = [moment]
    kept: list[int] = []
    for place in reversed(range(len(depths))):
        if depths[place] == len(ends) - len(kept) - 1:
            kept.append(place)
    return kept[::-1]


def changed_first(
    names: Sequence[Name], mentions: Iterable[Sequence[Name]], severities: Iterable[float] | None = None
) -> list[int]:
    """The channels to draw. Each change has named some, strongest first, and counts by its severity."""
    weight: dict[Name, float] = defaultdict(float)
    for channels, severity in zip(mentions, severities or repeat(1.0), strict=False):
        for rank, name in enumerate(channels, 1):
            weight[name] += severity / rank
    return sorted(range(len(names)), key=lambda channel: -weight[names[channel]])[:MOST_CHANNELS]


def channels_note(count: int) -> str:
    return f"{MOST_CHANNELS} of the {counted(count, 'channel')} are drawn." if count > MOST_CHANNELS else ""
