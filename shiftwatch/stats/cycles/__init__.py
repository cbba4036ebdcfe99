"""Cycles in level and in spread, for the monitor, `segment` and the forecasts alike."""

from math import ceil, isnan

import numpy as np

from shiftwatch.data.clock import DAY, WEEK, usual_step
from shiftwatch.kernels.jit import Floats
from shiftwatch.stats.cycles.cycle import Cycle
from shiftwatch.stats.cycles.grid import on_grid
from shiftwatch.stats.cycles.search import MOST_PHASES, Hints, best_cycle

__all__ = ["Cycle", "bin_widths", "find_cycle"]

CALENDAR = (DAY, WEEK)
DAY_PARTS = (300.0, 600.0, 900.0, 1200.0, 1800.0, 3600.0, 7200.0, 10_800.0, 14_400.0, 21_600.0, 43_200.0, DAY)
COARSER = 8
MOST_BINS = 1 << 20


def bin_widths(step: float, *, dated: bool, declared: float | None = None) -> tuple[float, ...]:
    """The grids on which cycles are sought. With dates, one of them resolves a day and one a week."""
    if declared is not None:
        return (step * max(ceil(declared / step / MOST_PHASES - 1e-9), 1),)
    if not dated:
        return step, COARSER * step
    fine = next((part for part in DAY_PARTS if part >= 0.9 * step), step)
    return fine, 1800.0 if fine <= 600 else 24 * fine if fine == 3600 else COARSER * fine


def find_cycle(
    values: Floats,
    clock: Floats | None = None,
    period: float | None = None,
    *,
    dated: bool = True,
    changed: float = -np.inf,
    rounds: int | None = None,
) -> Cycle | None:
    """The cycle of one finished series, or None.

    `clock` is each row's moment, from `data.clock`; without it, rows count from 0. `period` declares the
    cycle's length in those units. `changed` is the moment of the level's last change, if that is known.
    With `rounds`, only that many of the latest are fitted, or as many as make 672 bins.
    """
    step = np.nan if clock is None else usual_step(clock)
    if clock is None or isnan(step):
        clock, step, dated = np.arange(float(len(values))), 1.0, False
    widths = bin_widths(step, dated=dated, declared=period)
    if period is None and widths[0] > 1.5 * step:
        widths = step, *widths
    most = min(8 * len(values), MOST_BINS)
    grids = [on_grid(values, clock, step, width, most) for width in widths]
    return best_cycle(grids, Hints(CALENDAR if dated else (), None, period, changed, rounds))
