"""A monitor that was saved in format version 1 goes on with the rows and the fit that it had."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from shiftwatch.kernels.cycles import IN_LEVEL, SHAPE, SIZE
from shiftwatch.kernels.jit import Floats
from shiftwatch.kernels.live.memory import RERUN
from shiftwatch.kernels.live.rows import bin_rows
from shiftwatch.stats.cycles.cycle import ROUNDING, SLOW_RATE
from shiftwatch.stats.cycles.grid import filled, quantile
from shiftwatch.stats.cycles.search import MOST_PHASES
from shiftwatch.stream.detect.detector import NEVER, Detector
from shiftwatch.stream.detect.engine import DECLARED
from shiftwatch.stream.prepare.timing import lay_out_grids
from shiftwatch.stream.state.container import fill

Saved = Mapping[str, NDArray[Any]]


def _fields(kind: str, names: str, shape: tuple[int, ...] = ()) -> list[tuple[str, str, tuple[int, ...]]]:
    return [(name, kind, shape) for name in names.split()]


CLOCK = np.dtype([*_fields("i8", "rows missing due fitted_at watching patience"), *_fields("f8", "score")])
CHANNEL = np.dtype(
    [
        *_fields("i8", "wanted absent seen repeats beyond"),
        *_fields("f8", "previous lean excess volatility"),
        *_fields("f8", "features", (6,)),
        *_fields("i8", "ready filtered wanders"),
        *_fields("f8", "restless"),
        *_fields("i8", "clustered stuck_after"),
        *_fields("f8", "base offset scale fence jump middle reach boost slope origin"),
        *_fields("f8", "weights", (6,)),
        *_fields("f8", "table", (65, 2)),
        *_fields("f8", "table_variance", (2,)),
        *_fields("f8", "fitted doubt"),
        *_fields("f8", "gram", (8, 8)),
        *_fields("f8", "gram_rows"),
        *_fields("i8", "since settling"),
        *_fields("f8", "was_restless"),
        *_fields("i8", "trending"),
        *_fields("f8", "prior", (8, 8)),
        *_fields("f8", "prior_rows"),
    ]
)
SAME = ("regressors", "grid", "ratios", "limits", "totals", "marks", "variances", "history")
CYCLES, CENTRE, SLOPE = range(3)  # the rows of its `cycle_fit`


def migrate(detector: Detector, header: Mapping[str, Any], saved: Saved) -> None:
    engine, arrays = detector.engine, detector.engine.arrays
    plain = {name: getattr(arrays, name) for name in SAME} | {
        "links": engine.links,
        "inherited": engine.inherited,
    }
    for name, array in (plain | {f"model.{n}": array for n, array in detector.model.arrays.items()}).items():
        fill(array, saved, name)
    for name, dtype in (("clock", CLOCK), ("channels", CHANNEL)):
        old, new = saved[name].view(dtype), getattr(arrays, name)
        for field in set(dtype.names or ()) & set(new.dtype.names):
            new[field] = old[field]
    now, period = engine.rows, detector.settings.period
    blind = bool(engine.clock["transform"]) + 2 * (period if isinstance(period, int) else 0)
    arrays.channels["clustered"] *= DECLARED
    arrays.channels["since"] = np.maximum(arrays.channels["since"], blind)
    arrays.raw[:] = arrays.history
    if "steps" in saved:
        arrays.columns["last"], arrays.columns["output"] = saved["steps"]
    if (until := header["timed_until"]) is not None:
        slots = np.arange(max(now - engine.depth, 0), until) % engine.depth
        arrays.times[slots, 0], arrays.times[slots, 1] = saved["times"][slots], saved["time_kinds"][slots]
    engine.clock["review_at"] = now + 1
    engine.owe(RERUN)
    if isinstance(period, int):
        _migrate_cycle(detector, period, blind, saved)
    if detector.pending:
        engine.clock["review_at"] = engine.clock["due"] + 1
    elif engine.clock["watching"]:
        detector.refit()


def _migrate_cycle(detector: Detector, period: int, blind: int, saved: Saved) -> None:
    """Its profile serves until the bins have two rounds. Its kept rows get their cycle back."""
    engine, now, fit = detector.engine, detector.engine.rows, saved["cycle_fit"]
    engine.clock["step"] = 1.0
    tilt = np.arange(period)[:, None] - (period - 1) / 2
    shapes = np.where(saved["profile"][..., 1] > 0, saved["profile"][..., 0] - fit[SLOPE] * tilt, np.nan)
    rows = np.arange(max(now - max(engine.depth, 2 * period), 0), now)
    values = np.full((len(rows), shapes.shape[1]), np.nan)
    kept = engine.kept(max(now - engine.depth, 0))
    values[len(rows) - len(kept) :] = kept
    values += shapes[rows % period]
    values[rows < period] = (shapes + fit[CENTRE])[rows[rows < period]] if now < 2 * period else np.nan
    values[-period:] = saved["cycle"][rows[-period:] % period]
    engine.arrays.raw[rows[len(rows) - len(kept) :] % engine.depth] = values[len(rows) - len(kept) :]
    lay_out_grids(engine.arrays, np.append(rows, now).astype(float), period, dated=False)
    bin_rows(engine.memory, values, rows.astype(float))
    if now < blind:
        engine.clock["due"] = NEVER
        return
    phases = min(period, MOST_PHASES)
    engine.make_room(phases)
    arrays = engine.arrays
    arrays.profiles[:], arrays.profiles[..., SIZE], arrays.columns["cycle_parts"] = np.nan, 1.0, IN_LEVEL
    for j, cycle in enumerate(arrays.cycles):
        arrays.profiles[j, :, SHAPE] = shape = _resampled(filled(shapes[:, j], circular=True), phases)
        cycle["phases"], cycle["period"], cycle["rate"] = phases, period, SLOW_RATE
        cycle["level"] = cycle["latest"] = quantile(kept[-16:, j], 0.5)
        cycle["resolution"], cycle["entry"] = ROUNDING * np.ptp(shape), np.nan
    engine.clock["review_at"] = now + max(period, 24)


def _resampled(shape: Floats, phases: int) -> Floats:
    return np.interp(np.arange(phases) * len(shape) / phases, np.arange(len(shape)), shape)
