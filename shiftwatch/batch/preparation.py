"""From the values as they come to those that are searched: steps, returns or rates, without their cycles."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from shiftwatch.batch.seasonality import MOST_CYCLES, Seasonality, take_off_seasons
from shiftwatch.batch.timing import Timing, elapsed_of
from shiftwatch.batch.wording import kinds_in_words, months_in_words
from shiftwatch.data.clock import DAY, WEEK, usual_step
from shiftwatch.data.panel import Panel
from shiftwatch.errors import InputError
from shiftwatch.kernels.jit import Floats
from shiftwatch.parallel import parallel_map
from shiftwatch.stats.cycles import Cycle
from shiftwatch.stats.cycles.shape import lag_one
from shiftwatch.stats.kinds import recognise

TRANSFORMS = ("diff", "log-return", "none")
FEWEST_VALUES_OF_A_TOTAL = 40
# Rises that are this persistent, and change by less than this share from row to row, are smooth growth.
PERSISTENT, SMOOTH = 0.7, 0.15
ROUGHER = 1.25
BLOCKS = 8192  # a long series is also searched as this many means, which show its longest cycles
# Fewer switches than this between two levels, each held this many rows, are regimes that happen to be even.
FEWEST_SWITCHES, SHORTEST_SPELL = 24, 16
SQUARENESS = 0.9  # two levels explain 0.81 of a sine wave


class Prepared(NamedTuple):
    values: Floats
    is_total: bool
    seasons: Seasonality


def prepare(
    panel: Panel, transform: str | None, timing: Timing, discover: bool
) -> tuple[Panel, dict[str, Any]]:
    """The panel to search, and what was found in it. Without `discover`, only what was asked for is done."""
    if timing.period and (
        (rows := timing.in_rows(timing.period)) < 2 or np.ptp(timing.clock) < 1.5 * timing.period
    ):
        raise InputError(f"a period needs two rounds of at least two rows, and this one has {rows:,.4g} rows")
    elapsed = elapsed_of(panel.times, len(panel))
    check_transformable(panel, transform)

    def prepared(column: Floats) -> Prepared:
        as_rate = discover and transform is None and _counts_up(column[~np.isnan(column)])
        if as_rate or transform in ("diff", "log-return"):
            column = _steps(column, transform, elapsed)
        column, seasons = (
            _without_seasons(column, timing) if discover or timing.period else (column, Seasonality())
        )
        return Prepared(column, as_rate, seasons)

    columns = dict(zip(panel.names, parallel_map(prepared, panel.values.T, "preparing"), strict=True))
    found = {
        "periods": {
            name: [timing.in_rows(cycle.period) for cycle in column.seasons.cycles]
            for name, column in columns.items()
            if column.seasons.cycles
        },
        "monthly": [name for name, column in columns.items() if column.seasons.month],
        "totals": [name for name, column in columns.items() if column.is_total],
    }
    return replace(panel, values=np.column_stack([column.values for column in columns.values()])), found


def check_transformable(panel: Panel, transform: str | None) -> None:
    if transform == "log-return" and not (panel.values > 0).any():
        raise InputError("transform log-return needs values above 0, and there are none: try transform diff")


def described(found: dict[str, Any]) -> str:
    """What `prepare` found, in words."""
    notes = []
    if periods := sorted({round(rows, 1) for own in found["periods"].values() for rows in own}):
        lengths = ", ".join(f"{rows:g}" for rows in periods[:MOST_CYCLES])
        notes.append(f"Cycles of {lengths} rows were allowed for.")
    notes += months_in_words(found["monthly"]) + kinds_in_words(dict.fromkeys(found["totals"], "total"))
    return " ".join(notes)


@np.errstate(over="ignore", invalid="ignore")
def _counts_up(values: Floats) -> bool:
    """A population only rises too, but it is read as a level."""
    if len(values) < FEWEST_VALUES_OF_A_TOTAL or recognise(values) != "total":
        return False
    rises = np.diff(values)
    if np.ptp(rises) <= 1e-6 * rises.max():  # a straight line
        return False
    is_rough = np.median(np.abs(np.diff(rises))) >= SMOOTH * np.median(rises)
    return bool((rises < 0).any() or is_rough or lag_one((rises - rises.mean()) / rises.max()) < PERSISTENT)


@np.errstate(over="ignore", invalid="ignore", divide="ignore")
def _steps(column: Floats, transform: str | None, elapsed: Floats) -> Floats:
    """Since the channel's last value. With no transform, a total's rise in a usual row; a reset has none."""
    levels = np.log(column) if transform == "log-return" else column
    seen, steps = np.flatnonzero(np.isfinite(levels)), np.full(len(column), np.nan)
    moves = np.diff(levels[seen])
    if transform is None:
        rows = np.diff(elapsed[seen]) / usual_step(elapsed)
        moves = np.where((moves >= 0) & (rows > 0), moves / rows, np.nan)
    steps[seen[1:]] = np.where(np.isfinite(moves), moves, np.nan)
    return steps


def _without_seasons(column: Floats, timing: Timing) -> tuple[Floats, Seasonality]:
    def find(values: Floats) -> Cycle | None:
        cycle = timing.cycle(values) or _long_cycle(values, timing)
        return None if cycle is None or (not timing.period and _is_regimes(cycle, timing)) else cycle

    @np.errstate(over="ignore", invalid="ignore")
    def without(cycle: Cycle, values: Floats) -> Floats:
        """Dividing by a spread that is near 0, as a rate's is while it sits at 100, only makes it rougher."""
        evened, plain = cycle.removed(values, timing.clock), values - cycle.shape(timing.clock)
        moves = np.abs(np.diff([evened, plain]))
        rough, smooth = moves[:, ~np.isnan(moves).any(axis=0)].sum(axis=1)
        return plain if rough > ROUGHER * smooth else evened

    return take_off_seasons(column, timing, find, without)


def _long_cycle(column: Floats, timing: Timing) -> Cycle | None:
    if (width := len(column) // BLOCKS) < 2 or timing.period is not None:
        return None
    blocks, moments = (
        part[: len(part) // width * width].reshape(-1, width) for part in (column, timing.clock)
    )
    with np.errstate(invalid="ignore", over="ignore"):
        means = np.nansum(blocks / (~np.isnan(blocks)).sum(axis=1, keepdims=True), axis=1)
    means[np.isnan(blocks).all(axis=1)] = np.nan
    return replace(timing, clock=moments.mean(axis=1)).cycle(means)


def _is_regimes(cycle: Cycle, timing: Timing) -> bool:
    """Whether it is only a few long spells at two levels, which the calendar does not explain."""
    switches = 2 * np.ptp(timing.clock) / cycle.period
    if switches >= FEWEST_SWITCHES or (timing.dated and cycle.period in (DAY, WEEK)):
        return False
    one_round = cycle.origin + cycle.period * np.linspace(0, 1, 512, endpoint=False)
    usual = cycle.shape(one_round) if cycle.in_level else cycle.size(one_round)
    usual = (usual - usual.min()) / (np.ptp(usual) or 1.0)
    high = usual > 0.5
    spell = min(high.mean(), 1 - high.mean()) * timing.in_rows(cycle.period)
    return bool(
        spell > SHORTEST_SPELL and (not cycle.in_level or np.corrcoef(usual, high)[0, 1] ** 2 > SQUARENESS)
    )
