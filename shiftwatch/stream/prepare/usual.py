"""What is usual for each column: in words for the user, as a band for pictures, and after a change."""

from datetime import timedelta
from typing import TYPE_CHECKING, Any

import numpy as np

from shiftwatch.data.durations import format_duration
from shiftwatch.kernels.cycles import IN_LEVEL, IN_SPREAD, SHAPE, SIZE
from shiftwatch.kernels.jit import Bools, Floats, Ints
from shiftwatch.kernels.live.band import FORM, LAST, RECENT_ROWS, WANDERS, fill_band, measure_usual
from shiftwatch.kernels.live.prepare import AS_IT_IS, PRICE, RETURNS, STEPS, TOTAL
from shiftwatch.stats.cycles.grid import clipped, quantile
from shiftwatch.stream.detect.engine import Engine

if TYPE_CHECKING:
    from shiftwatch.stream.detect.detector import Detector

KINDS = {STEPS: "total", TOTAL: "total", RETURNS: "price", PRICE: "price"}


def cycle_at(engine: Engine, j: int, moments: Floats) -> tuple[Floats, Floats]:
    """The profile's distance from the level, as a share of it if the cycle scales; and its size."""
    cycle = engine.arrays.cycles[j]
    phases = int(cycle["phases"])
    if not phases:
        return np.zeros(len(moments)), np.ones(len(moments))
    places = (moments - cycle["origin"]) / cycle["period"] % 1 * phases
    around = np.arange(phases + 1)
    shape, size = (
        np.interp(places, around, engine.arrays.profiles[j, around % phases, part]) for part in (SHAPE, SIZE)
    )
    return shape / (cycle["reference"] or 1.0), size


def follow_level(engine: Engine, start: int, changed: Bools) -> None:
    """A cycle's gain and spread refer to a slow level. Move that to the new regime's, and mend its rows."""
    arrays = engine.arrays
    arrays.cycles["changed_at"][changed] = engine.rows
    refers = (arrays.cycles["reference"] != 0) | (arrays.columns["cycle_parts"] & IN_SPREAD != 0)
    for j in np.flatnonzero(changed & refers & (arrays.columns["form"] == AS_IT_IS)).tolist():
        cycle, start = arrays.cycles[j], max(start, engine.rows - engine.depth)
        values = np.where(np.isnan(engine.kept(start)[:, j]), np.nan, engine.kept(start, arrays.raw)[:, j])
        shape, size = cycle_at(engine, j, engine.moments(start))
        levels = values / np.where(shape > -0.7, 1 + shape, np.nan) if cycle["reference"] else values - shape
        if np.count_nonzero(levels == levels) >= 3:
            level = quantile(levels, 0.5)
            values = level + (values - level - shape * (level if cycle["reference"] else 1.0)) / size
            cycle["level"] = cycle["latest"] = level
            engine.rewrite(start, np.arange(len(changed)) == j, clipped(values, -1e150, 1e150)[:, None])


class Usual:
    """Each column's level and deviation, from the latest prepared rows of its regime."""

    def __init__(self, detector: "Detector") -> None:
        engine = self.engine = detector.engine
        width = len(engine.arrays.columns)
        since = np.full(width, detector.start) if detector.model.joint else engine.arrays.channels["since"]
        self._known = np.empty((LAST + 1, width))
        measure_usual(engine.memory, since.astype(np.int64), self._known)
        self.wanders, self.forms, self.last = self._known[[WANDERS, FORM, LAST]]
        self._clocks = engine.arrays.clock.copy()

    def band(self, rows: Floats, times: Ints) -> Floats:
        """(Usual value, deviation) x these rows x columns, in the user's units. Later calls follow on."""
        band = np.empty((2, *rows.shape))
        fill_band(self.engine.memory, self._clocks, self._known, rows, times, band)
        return band


def learnt(detector: "Detector") -> list[dict[str, Any]]:
    """For each column, in the types of JSON."""
    engine, usual, found = detector.engine, Usual(detector), []
    (values,), (spreads,) = usual.band(usual.last[None], np.empty((0, 3), np.int64))
    raw = engine.kept(max(engine.rows - RECENT_ROWS, 0), engine.arrays.raw)
    channels = None if detector.model.joint else engine.arrays.channels
    for j, (column, cycle) in enumerate(zip(engine.arrays.columns, engine.arrays.cycles, strict=True)):
        wanders = usual.wanders[j] if channels is None else channels["wanders"][j]
        cycles = [_described(engine, cycle, int(column["cycle_parts"]))] if cycle["phases"] else []
        found.append(
            {
                "kind": KINDS.get(int(usual.forms[j]), "wandering" if wanders else "steady"),
                "cycles": cycles,
                "usual": float(values[j]) if np.isfinite(values[j]) else None,
                "spread": float(spreads[j]) if np.isfinite(values[j] + spreads[j]) else None,
                "clustered": bool(channels is not None and channels["clustered"][j]),
                "resolution": _resolution(raw[:, j]),
            }
        )
    return found


def _resolution(values: Floats) -> float | None:
    """The unit of a sensor whose values often repeat, and move by its multiples."""
    steps = np.abs(np.diff(values[values == values]))
    moves = steps[steps > 0]
    if not 4 < len(moves) < 0.9 * len(steps) or moves.min() < 1e-6 * moves.max():
        return None
    units = moves / moves.min()
    return float(f"{moves.min():.6g}") if np.abs(units - units.round()).max() < 0.05 else None


def _described(engine: Engine, cycle: np.void, parts: int) -> dict[str, Any]:
    length = float(cycle["period"])
    period: Any = int(length) if length.is_integer() else round(length, 2)
    if engine.dated or (engine.clock["timed"] and isinstance(engine.settings.period, str)):
        period = format_duration(timedelta(seconds=round(length, 0 if length > 100 else 6)))
    in_what = [name for bit, name in ((IN_LEVEL, "level"), (IN_SPREAD, "spread")) if parts & bit]
    return {
        "period": period,
        "rows": round(length / engine.clock["step"].item(), 2),
        "in": in_what,
        "scales": bool(cycle["reference"]),
    }
