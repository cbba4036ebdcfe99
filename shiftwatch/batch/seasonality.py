"""All of a channel's cycles, taken off one after another, and its shape through the month."""

from collections.abc import Callable
from typing import NamedTuple

from shiftwatch.batch.timing import Timing
from shiftwatch.data.clock import WEEK
from shiftwatch.kernels.jit import Floats
from shiftwatch.stats.calendar import MonthlyShape, monthly_shape
from shiftwatch.stats.cycles import Cycle

MOST_CYCLES = 3
SAME_PERIOD = 0.02  # a cycle this near in length to one taken out is what was left of it


class Seasonality(NamedTuple):
    cycles: tuple[Cycle, ...] = ()
    month: MonthlyShape | None = None

    def __bool__(self) -> bool:
        return bool(self.cycles or self.month)


def take_off_seasons(
    values: Floats,
    timing: Timing,
    find: Callable[[Floats], Cycle | None],
    without: Callable[[Cycle, Floats], Floats],
) -> tuple[Floats, Seasonality]:
    """What is left of the values, and what was taken off. A declared period is the only one."""
    cycles: list[Cycle] = []
    month, tries_month = None, timing.dated and timing.period is None
    while len(cycles) < (1 if timing.period else MOST_CYCLES):
        cycle = find(values)
        if cycle and any(abs(cycle.period / known.period - 1) < SAME_PERIOD for known in cycles):
            cycle = None
        # Months go before long cycles, since 30.4 days would pass for one, and put its peaks a day out.
        if tries_month and (cycle is None or cycle.period > WEEK):
            month, tries_month = monthly_shape(values, timing.clock), False
            if month:
                values = values - month.at(timing.clock)
                continue
        if cycle is None:
            break
        values = without(cycle, values)
        cycles.append(cycle)
    return values, Seasonality(tuple(cycles), month)
