"""The order of rows in time: files that run newest first, and repeats, gaps and steps back."""

import tempfile
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from datetime import timedelta
from typing import Any

import numpy as np
import orjson
from numpy.typing import NDArray

from shiftwatch.connectors.files.rows import Rows
from shiftwatch.connectors.files.times import DAY

FIRST_SIGHT = {
    "repeated": "the time is that of the row before",
    "backward": "the time runs backwards; rows are taken in the order they come",
    "gap": "there is a gap in the times; rows are taken as evenly spaced",
}
TOTALS = {"repeated": "repeated time", "backward": "backward step", "gap": "gap"}


def _steps(rows: Rows) -> NDArray[Any]:
    """The steps in time within each key, leaving out repeats."""
    steps = np.concatenate([np.zeros(0), *(np.diff(rows.ticks[index]) for index in rows.by_key.values())])
    return steps[steps != 0]


def runs_backwards(sample: Rows) -> bool:
    steps = _steps(sample)
    return len(steps) >= 2 and bool(np.mean(steps < 0) > 0.8)


def reverse(batches: Iterable[Rows]) -> Iterator[Rows]:
    """The last row first. Rows wait on disk, so that memory does not grow with the file."""
    with tempfile.TemporaryFile() as spill:
        starts = []
        for rows in filter(len, batches):
            starts.append(spill.tell())
            keys = orjson.dumps(None if rows.keys is None else rows.keys.tolist())
            for part in (rows.values, rows.lines, rows.times, np.frombuffer(keys, np.uint8)):
                np.save(spill, np.asarray(part), allow_pickle=False)
        for start in reversed(starts):
            spill.seek(start)
            values, lines, times, raw = (np.load(spill) for _ in range(4))
            names = orjson.loads(raw.tobytes())
            yield Rows(values, lines, times, None if names is None else np.array(names, object))[::-1]


class Timeline:
    """Mentions the first repeat, gap and step back at once, and counts the rest."""

    def __init__(self, sample: Rows, place: str, tell: Callable[[str], None]) -> None:
        self.counts: Counter[str] = Counter()
        self._place, self._tell = place, tell
        self._are_dates = sample.ticks.dtype.kind == "i"
        self._gap = _least_gap(sample)
        self._longest = (0.0, 0)
        self._last: dict[str, Any] = {}

    def check(self, rows: Rows) -> None:
        steps, ticks = np.empty(len(rows)), rows.ticks
        for key, index in rows.by_key.items():
            own = ticks[index]
            last, self._last[key] = self._last.get(key), own[-1]
            steps[index] = np.concatenate([[np.nan if last is None else own[0] - last], np.diff(own)])
        for kind, found in {"repeated": steps == 0, "backward": steps < 0, "gap": steps > self._gap}.items():
            if count := int(np.count_nonzero(found)):
                if not self.counts[kind]:
                    self._tell(f"{self._place.title()} {rows.lines[found.argmax()]:,}: {FIRST_SIGHT[kind]}.")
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
            parts[-1] += f" (the longest is {length}, before {self._place} {line:,})"
        return f"The times have {', '.join(parts)}." if parts else None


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
