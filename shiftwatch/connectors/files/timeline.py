"""The order of rows in time: which way they run, and their repeats, gaps and steps back."""

from collections import Counter
from collections.abc import Callable
from datetime import timedelta
from typing import Any

import numpy as np
from numpy.typing import NDArray

from shiftwatch.connectors.files.cells.times import DAY
from shiftwatch.connectors.files.rows import Rows

FIRST_SIGHT = {
    "repeated": "the time is that of the row before (see --key and --every)",
    "backward": "the time runs backwards; rows are taken in the order they come",
    "gap": "there is a gap in the times; no rows are filled in",
}
TOTALS = {"repeated": "repeated time", "backward": "backward step", "gap": "gap"}


def _steps(rows: Rows) -> NDArray[Any]:
    """The steps in time within each series, leaving out repeats."""
    steps = np.concatenate([np.zeros(0), *(np.diff(rows.ticks[index]) for index in rows.by_series.values())])
    return steps[steps != 0]


def directions(sample: Rows) -> set[str]:
    """Whether the rows run "forward" or "backward"; or both, if series differ in that."""
    steps = [np.diff(sample.ticks[index]) for index in sample.by_series.values()]
    shares = [np.mean(own[own != 0] < 0) for own in steps if np.count_nonzero(own) >= 10]
    if shares and max(shares) > 0.9 and min(shares) < 0.1:
        return {"forward", "backward"}
    pooled = _steps(sample)
    return {"backward" if len(pooled) >= 2 and np.mean(pooled < 0) > 0.8 else "forward"}


def is_stacked(sample: Rows) -> bool:
    """Whether series follow one another, so that the times fall back by much of their span."""
    ticks = sample.ticks
    return len(ticks) > 1 and bool(-np.diff(ticks).min() > np.ptp(ticks) / 3)


class Timeline:
    """Mentions the first repeat, gap and step back at once, and counts the rest; unless rows go into bars."""

    def __init__(self, sample: Rows, where: Callable[[int], str], tell: Callable[[str], None]) -> None:
        self.counts: Counter[str] = Counter()
        self.is_for_bars = False
        self._where, self._tell = where, tell
        self._are_dates = sample.ticks.dtype.kind == "i"
        self._gap = _least_gap(sample)
        self._longest = (0.0, 0)
        self._last: dict[Any, Any] = {}

    def check(self, rows: Rows) -> None:
        steps, ticks = np.empty(len(rows)), rows.ticks
        for key, index in rows.by_series.items():
            own = ticks[index]
            last, self._last[key] = self._last.get(key), own[-1]
            steps[index] = np.concatenate([[np.nan if last is None else own[0] - last], np.diff(own)])
        for kind, found in {"repeated": steps == 0, "backward": steps < 0, "gap": steps > self._gap}.items():
            if count := int(np.count_nonzero(found)):
                if not (self.counts[kind] or self.is_for_bars):
                    place = self._where(rows.lines[found.argmax()])
                    self._tell(f"{place[0].upper()}{place[1:]}: {FIRST_SIGHT[kind]}.")
                self.counts[kind] += count
                if kind == "gap" and steps[widest := np.nanargmax(steps)] > self._longest[0]:
                    self._longest = (float(steps[widest]), int(rows.lines[widest]))

    def summary(self) -> str | None:
        parts = [f"{n:,} {TOTALS[kind]}{'s' * (n > 1)}" for kind in TOTALS if (n := self.counts[kind])]
        if self.counts["gap"]:
            step, line = self._longest
            length = (
                str(timedelta(microseconds=step)).removesuffix(", 0:00:00")
                if self._are_dates
                else f"{step:g}"
            )
            parts[-1] += f" (the longest is {length}, before {self._where(line)})"
        return f"The times have {', '.join(parts)}." if parts and not self.is_for_bars else None


def _least_gap(sample: Rows) -> float:
    """Past this step, rows are missing. Uneven feeds get more room, and trading days get their weekends."""
    steps = np.abs(_steps(sample))
    if len(steps) < 2:
        return np.inf
    usual = float(np.median(steps))
    if np.mean(np.abs(steps - usual) < 0.15 * usual) < 0.6:
        return 10 * float(np.quantile(steps, 0.9))
    if sample.times is not None and sample.times.dtype.kind == "M" and usual == DAY:
        return (4.5 if np.is_busday(sample.times.astype("M8[D]")).all() else 1.5) * DAY
    return 1.5 * usual
