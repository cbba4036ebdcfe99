"""What is usual for each column: in words for the user, and as a band for pictures."""

from datetime import timedelta
from typing import Any

import numpy as np

from shiftwatch.data.durations import format_duration
from shiftwatch.data.rows import Names
from shiftwatch.kernels.jit import Floats
from shiftwatch.kernels.live.band import FOLLOWED, FROM_LAST, FROM_LEVEL, fill_band
from shiftwatch.kernels.live.cycles import FIXED, SPREAD, subtract_shape
from shiftwatch.kernels.live.forms import AS_IT_IS
from shiftwatch.stream.block import Block
from shiftwatch.stream.models.scales import finite
from shiftwatch.stream.usual.kinds import KINDS

RECENT_ROWS = 256
UNEVEN = (
    2.0  # a cycle is also one in spread if a quarter of its phases have this many times another quarter's
)


def _recent_band(block: Block, stop: int) -> tuple[Floats, Floats]:
    """What is followed of each column up to this row, and the band of the rows before it."""
    first, columns = max(stop - RECENT_ROWS, block.oldest), len(block.arrays.columns)
    followed, band = np.zeros((columns, FOLLOWED)), np.empty((2, max(stop - first, 0), columns))
    fill_band(block.memory, first, followed, band)
    return followed, band


class Band:
    """The usual value and deviation of each row of a monitor's latest call; NaN in the warm-up."""

    def __init__(self) -> None:
        self._parts: list[tuple[Names, Floats]] = []
        self._followed: Floats | None = None
        self._is_for = 0, 0

    def cleared(self) -> "Band":
        self._parts.clear()
        return self

    def add(self, block: Block, names: Names, count: int, revisions: int) -> None:
        """The latest `count` rows. `revisions` counts the times that the kept rows were prepared again."""
        band = np.full((2, count, len(names)), np.nan)
        if block.clock["watching"]:
            if self._followed is None or self._is_for != (len(names), revisions):
                self._is_for = len(names), revisions
                self._followed = _recent_band(block, block.rows - count)[0]
            fill_band(block.memory, block.rows - count, self._followed, band)
        self._parts.append((names, band))

    def tables(self, names: Names) -> tuple[Floats, Floats]:
        if len(self._parts) == 1 and self._parts[0][0] == names:
            return self._parts[0][1][0], self._parts[0][1][1]
        places, start = {name: place for place, name in enumerate(names)}, 0
        both = np.full((2, sum(band.shape[1] for _, band in self._parts), len(names)), np.nan)
        for watched, band in self._parts:
            both[:, start : start + band.shape[1], [places[name] for name in watched]] = band
            start += band.shape[1]
        return both[0], both[1]


def learnt(block: Block) -> list[dict[str, Any]]:
    """For each column, in the types of JSON. `usual` is for the next row."""
    arrays, joint, found = block.arrays, bool(block.clock["joint"]), []
    followed, band = _recent_band(block, block.rows)
    raw = block.kept(block.rows - band.shape[1], arrays.raw)
    for j, column in enumerate(arrays.columns):
        form, seen = (
            int(column["form"] or block.clock["transform"]),
            np.flatnonzero(np.isfinite(band[0, :, j])),
        )
        usual, spread = band[:, seen[-1], j] if len(seen) else (np.nan, np.nan)
        wanders = (
            2 * followed[j, FROM_LAST] < followed[j, FROM_LEVEL] if joint else arrays.channels["wanders"][j]
        )
        found.append(
            {
                "kind": KINDS.get(form, "wandering" if wanders else "steady"),
                "cycles": [_described(block, j, cycle) for cycle in arrays.cycles[j, : column["cycles"]]],
                "usual": finite(usual + (_next_swing(block, j) if column["form"] == AS_IT_IS else 0.0)),
                "spread": finite(spread),
                "clustered": bool(not joint and arrays.channels["clustered"][j]),
                "resolution": _resolution(raw[:, j]),
            }
        )
    return found


def _next_swing(block: Block, j: int) -> float:
    """By how much the cycles move from the last row to the next."""
    arrays, step = block.arrays, float(block.clock["step"])
    less, times = np.zeros(2), block.clock["timestamp"] + np.array([0.0, step])
    for c in range(arrays.columns["cycles"][j]):
        subtract_shape(arrays.cycles[j, c:], arrays.tables[j], less, times, step)
    return float(less[0] - less[1]) / (float(arrays.columns["units"][j]) or 1.0)


def _resolution(values: Floats) -> float | None:
    """The unit of a sensor whose values often repeat, and move by its multiples."""
    steps = np.abs(np.diff(values[values == values]))
    moves = steps[steps > 0]
    if not 4 < len(moves) < 0.9 * len(steps) or moves.min() < 1e-6 * moves.max():
        return None
    units = moves / moves.min()
    return float(f"{moves.min():.6g}") if np.abs(units - units.round()).max() < 0.05 else None


def _described(block: Block, j: int, cycle: np.void) -> dict[str, Any]:
    length, clock = float(cycle["period"]), block.clock
    period: Any = int(length) if length.is_integer() else round(length, 2)
    if clock["dated"] or (clock["timed"] and isinstance(block.settings.period, str)):
        period = format_duration(timedelta(seconds=round(length, 0 if length > 100 else 6)))
    spreads = block.arrays.tables[j, cycle["first"] : cycle["first"] + cycle["phases"], SPREAD]
    spreads = spreads[: len(spreads) // 8 * 8].reshape(8, -1).astype(float)
    means = np.sort(np.nansum(spreads, axis=1) / np.maximum(np.isfinite(spreads).sum(axis=1), 1))
    return {
        "period": period if cycle["calendar"] == FIXED else "1mo",
        "rows": round(length / clock["step"].item(), 2),
        "in": ["level", "spread"] if means[-2] > UNEVEN * means[1] > 0 else ["level"],
        "scales": False,
    }
