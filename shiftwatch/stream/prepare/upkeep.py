"""When a column's cycle is worth a search, and when it is settled, so that its rows keep it up to date."""

from math import sqrt

import numpy as np

from shiftwatch.data.clock import DAY, WEEK
from shiftwatch.kernels.cycles import SHAPE
from shiftwatch.kernels.live.channel import LASTING_JUMP
from shiftwatch.kernels.live.memory import REFIT
from shiftwatch.kernels.live.prepare import PRICE
from shiftwatch.stats.cycles import CALENDAR
from shiftwatch.stats.cycles.periods import FEWEST_ROUNDS, echo
from shiftwatch.stream.detect.engine import Engine
from shiftwatch.stream.prepare.timing import grids_of

ROUNDS = 14  # in a fit. A real cycle's shape drifts, so older rounds are let go
GROWTH = 0.25  # between reviews, as a share of the rows so far: one falls in a cycle's fourth round
LONGEST_INTERVAL = 16_384  # rows
NEW_ROUNDS = 5  # until it has had so many, a day or a week is searched for at each review
CROSSINGS_TO_DOUBT = 8
FAINT = 1 / 16  # a shape that deviates by this share of the tolerance explains about 5% of the variance
WEEKLY_ECHO = 0.25  # a week of 4 to 10 rounds needs from 0.3 to 0.16 of what a day leaves, to beat it


def is_due(engine: Engine, j: int, growth: float) -> bool:
    searched = int(engine.arrays.columns["searched_at"][j])
    return engine.rows - searched >= min(searched, LONGEST_INTERVAL) * growth


def growth_between_searches(engine: Engine) -> float:
    """On the schedule. A crossing brings one sooner."""
    return 0.9 * (GROWTH if _is_calendar_new(engine) else 1.0)


def is_due_at_a_crossing(engine: Engine, j: int) -> bool:
    """For a column with a cycle, which has only to be beaten. A settled day or week seldom is."""
    if not is_due(engine, j, GROWTH / 2):
        return False
    cycle = engine.arrays.cycles[j]
    is_firm = cycle["learns"] and engine.dated and cycle["period"] in CALENDAR
    return not is_firm or is_due(engine, j, 1.0) or _is_calendar_new(engine)


def is_settled(engine: Engine, j: int, *, is_declared: bool) -> bool:
    """Rows cannot mend a period, so it must be exact. A joint model prepares its rows before their turn."""
    period = float(engine.arrays.cycles["period"][j])
    is_exact = is_declared or period in CALENDAR or period % engine.clock["step"] == 0
    learns = not engine.clock["joint"] and engine.arrays.columns["form"][j] != PRICE
    return bool(is_exact and learns and _age(engine) >= ROUNDS * period)


def note_crossing(engine: Engine, j: int, *, is_strongest: bool) -> None:
    """Crossings add to the doubt in a settled cycle. One soon after a change may mean that it changed too."""
    arrays, cycle = engine.arrays, engine.arrays.cycles[j]
    if not cycle["learns"]:
        return
    since = (engine.rows - cycle["changed_at"]) * engine.clock["step"]
    if cycle["changed_at"] and since < cycle["period"]:
        cycle["doubt"] = 1.0
    elif is_strongest:
        cycle["doubt"] += 1 / CROSSINGS_TO_DOUBT
    # The moving sums rest on a fit to what an older profile left. The runs rest on none.
    if arrays.runs["ratio"][j] < 1 and arrays.channels["beyond"][j] < LASTING_JUMP:
        engine.owe(REFIT, np.arange(len(arrays.channels)) == j)


def may_be_beaten(engine: Engine, j: int) -> bool:
    """Whether a search might replace a settled cycle, or give it up."""
    cycle = engine.arrays.cycles[j]
    if not (engine.dated and cycle["period"] in CALENDAR):
        return True
    shape = engine.arrays.profiles[j, : cycle["phases"], SHAPE]
    shape = shape - shape.sum() / len(shape)
    if sqrt((shape * shape).sum() / len(shape)) <= FAINT * cycle["tolerance"]:
        return True
    if cycle["period"] == DAY:
        for grid in grids_of(engine.arrays, j):
            if len(grid.means) * grid.width >= FEWEST_ROUNDS * WEEK:
                return echo(grid.means, max(round(DAY / grid.width), 1), 7) > WEEKLY_ECHO
    return False


def _is_calendar_new(engine: Engine) -> bool:
    age = _age(engine)
    return engine.dated and any(FEWEST_ROUNDS <= age / period < NEW_ROUNDS for period in CALENDAR)


def _age(engine: Engine) -> float:
    """The time that the bins have covered."""
    grids = engine.arrays.grids
    return float(grids["closed"].item(0) * grids["width"].item(0))
