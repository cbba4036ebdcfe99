"""Choose a series' cycle, or none, by how well each candidate foretells rounds that it has not seen."""

from collections.abc import Sequence
from math import frexp, ldexp, sqrt
from typing import NamedTuple

import numpy as np

from shiftwatch.kernels.jit import Floats
from shiftwatch.stats.cycles.cycle import ROUNDING, Cycle, assemble
from shiftwatch.stats.cycles.grid import Grid, clipped, extent, fold, quantile
from shiftwatch.stats.cycles.periods import FEWEST_ROUNDS, LEAST_DIP, dips, echo, likely_period, period_error
from shiftwatch.stats.cycles.shape import FAR, Shape, Skill, fit_shape, skill_of
from shiftwatch.stats.cycles.switching import punctuality

MOST_PHASES = 720
FEWEST_VALUES = 24
FEWEST_BINS = 672  # four weeks of hours
FEW_ROUNDS = 6  # a few spells or bursts can be alike by chance, so they must match more closely
BETTER = 0.9  # the error with which a longer period beats a shorter one
LEAST_ECHO = 0.1  # the share of the error that a multiple must then take away
FEWEST_SIZES = 6  # phases of a cycle in spread alone: a step's size belongs to two of them
FAINT = 0.15  # of the variance: it hardly matters whether a cycle that explains less scales
MOVING_LEVEL = 0.05  # a level that has moved less cannot show whether the cycle scales with it


class Hurdle(NamedTuple):
    """The least `Skill` of a cycle, and the greatest share of far values in one of few rounds."""

    evidence: float
    explained: float
    rounds: int
    far: float


# Each pair of rounds counts twice in the evidence, so 6 is about 4 standard errors. A search tries
# hundreds of periods. The rest was set so that simulated walks, spells and bursts seldom pass.
KNOWN, EXPECTED, SEARCHED = Hurdle(3.0, 0.02, 2, 1.0), Hurdle(6.0, 0.05, 3, 0.1), Hurdle(9.0, 0.12, 3, 0.03)


class Fit(NamedTuple):
    period: float  # in bins
    shape: Shape
    skill: Skill


class Hints(NamedTuple):
    """What is known beforehand, in the clock's units."""

    expected: Sequence[float] = ()  # periods, such as a day, that need less evidence than one from a search
    known: float | None = None  # the period so far, which needs less again
    declared: float | None = None  # and this one needs none
    changed: float = -np.inf  # the moment of the level's last change
    rounds: int | None = None  # use only the latest rounds, though at least FEWEST_BINS
    searches: bool = True  # if not, only the known period is tried
    at_will: bool = False  # the series is said to switch at any time, so its jumps make no cycle


def best_cycle(grids: Sequence[Grid], hints: Hints, *, in_level: bool = True) -> Cycle | None:
    """The cycle of a series that is given on one or more grids, finest first."""
    best: tuple[Grid, float, Fit] | None = None
    fewest = 3 if hints.declared else FEWEST_VALUES
    ready = [
        _scaled(grid.trimmed()) for grid in grids if np.count_nonzero(grid.means == grid.means) >= fewest
    ]
    held = 0.0
    for grid, unit in ready if in_level else ():
        if best is not None and not hints.searches:
            break
        fit = _choose(grid, grid.means, hints, 0.0 if best is None else held)
        # A coarser grid is for the periods that the finer ones cannot hold.
        if fit and (best is None or (_outdoes(fit, unit, *best[1:]) and _adds_to(best, grid, fit, hints))):
            best = grid, unit, fit
        held = max(held, len(grid.means) * grid.width / FEWEST_ROUNDS)
    if best is not None:
        grid, unit, fit = best
        spread = _fit(_sizes(grid, fit), fit.period)
        return _cycle(grid, unit, fit, spread.shape if _is_real(spread, EXPECTED) else None, True)
    for grid, unit in ready[::-1]:
        found = _choose(grid, _plain_sizes(grid), hints._replace(changed=-np.inf))
        if found and (found.period >= FEWEST_SIZES or hints.declared):
            level = _fit_at(grid, grid.means, found.period, hints)
            return _cycle(grid, unit, level, found.shape, False)
    return None


def _scaled(grid: Grid) -> tuple[Grid, float]:
    """In units that keep sums of squares finite."""
    unit = ldexp(1.0, min(frexp(quantile(np.abs(grid.means), 0.99))[1], 1023))
    means, moves = (clipped(side, -1e12 * unit, 1e12 * unit) / unit for side in (grid.means, grid.moves))
    return Grid(grid.start, grid.width, means, moves, grid.crowded), unit


def _outdoes(fit: Fit, unit: float, other_unit: float, other: Fit) -> bool:
    def variance(of: Fit) -> float:
        return of.skill.error * of.skill.explained / max(1 - of.skill.explained, 1e-12)

    return variance(fit) * (unit / other_unit) ** 2 > variance(other) / 2


def _adds_to(finer: tuple[Grid, float, Fit], grid: Grid, fit: Fit, hints: Hints) -> bool:
    """A multiple of the finer grid's period has all of its swing, so it must also beat it on this grid."""
    period = finer[2].period * finer[0].width / grid.width
    return period < 2 or _beats(fit.skill, _fit_at(grid, grid.means, period, hints).skill)


def _choose(grid: Grid, series: Floats, hints: Hints, shortest: float = 0.0) -> Fit | None:
    if hints.declared is not None:
        period = hints.declared / grid.width
        return _fit_at(grid, series, period, hints) if 2 <= period < len(series) / 1.5 else None
    best = None
    for period, hurdle in _candidates(grid, series, hints, shortest):
        if period * grid.width <= shortest or (
            best and hints.known and _adds_nothing(series, best.period, period)
        ):
            continue
        fit = _fit_at(grid, series, period, hints)
        is_free = all(abs(period * grid.width / length - 1) > 1e-9 for length in hints.expected)
        if is_free and fit.skill.evidence > hurdle.evidence and (better := _corrected(fit)) != period:
            other = _fit_at(grid, series, better, hints)
            fit = (
                other
                if other.skill.error < fit.skill.error * (1.05 if better.is_integer() else 0.95)
                else fit
            )
        is_better = best is None or _beats(fit.skill, best.skill)
        if is_better and _is_real(fit, hurdle) and not _is_switching(fit, hints, is_free=is_free):
            best = fit
    return best


def _adds_nothing(series: Floats, period: float, longer: float) -> bool:
    """Whether a multiple of the period plainly cannot beat it, which is far quicker to see than by a fit."""
    is_multiple = period.is_integer() and longer > period and longer % period == 0
    return is_multiple and echo(series, int(period), int(longer / period)) < LEAST_ECHO


def _beats(skill: Skill, other: Skill) -> bool:
    """Each clips its own errors, so a smaller one counts only if it is a smaller share too."""
    return skill.error < BETTER * other.error and 1 - skill.explained < BETTER * (1 - other.explained)


def _candidates(grid: Grid, series: Floats, hints: Hints, shortest: float) -> list[tuple[float, Hurdle]]:
    """Periods in bins. Each must plainly beat those before it: shorter ones, and expected ones near it."""
    count, longest = int(np.count_nonzero(series == series)), min(len(series) / FEWEST_ROUNDS, MOST_PHASES)
    if count < FEWEST_VALUES or longest * grid.width <= shortest:
        return []
    hurdles = {}
    if hints.known is not None and 2 <= hints.known / grid.width <= longest:
        known = hints.known / grid.width
        hurdles[float(round(known)) if abs(known - round(known)) < 1e-6 else known] = KNOWN
    if not hints.searches:
        return list(hurdles.items())
    falls = dips(series)
    for period in (length / grid.width for length in hints.expected):
        is_open = 2 <= period <= longest and period not in hurdles
        if is_open and (falls[round(period)] > LEAST_DIP / 2 + 2 / sqrt(count) or _wanders(series)):
            hurdles[period] = EXPECTED
    found = likely_period(falls, count)
    if found is not None and found <= longest and all(abs(found / other - 1) > 0.02 for other in hurdles):
        hurdles[found] = SEARCHED
    for period, hurdle in list(hurdles.items()):  # one that is nearly a day may be a day
        for near in (length / grid.width for length in hints.expected):
            if abs(period / near - 1) < 0.1 and near <= longest:
                hurdles[near] = min(hurdle, hurdles.get(near, EXPECTED))
    return sorted(
        hurdles.items(), key=lambda pair: pair[0] * (1 if pair[0] * grid.width in hints.expected else 1.15)
    )


def _wanders(series: Floats) -> bool:
    """Then the differences only grow with the lag, cycle or no cycle."""
    step = quantile(np.abs(series[1:] - series[:-1]), 0.8)
    return step < quantile(np.abs(series - quantile(series, 0.5)), 0.8) / 2


def _corrected(fit: Fit) -> float:
    """A better period, if the rounds drift. A whole number of bins is preferred."""
    error, doubt = period_error(fit.shape)
    error *= abs(error) > 3 * doubt
    period = fit.period + min(max(error, -fit.period / 50 - 0.1), fit.period / 50 + 0.1)
    period = float(round(period)) if abs(period - round(period)) <= 3 * doubt else period
    return min(max(period, 2.0), MOST_PHASES)


def _fit_at(grid: Grid, series: Floats, period: float, hints: Hints) -> Fit:
    table = fold(series, period)
    if hints.rounds:
        table = table[-max(hints.rounds, FEWEST_BINS // table.shape[1]) :]
    behind = (len(series) - 1 - (hints.changed - grid.start) / grid.width) * table.shape[1] / period
    cut = table.size - 1 - int(behind + 0.5) if 0 <= behind < table.size - 1 else 0
    fit = _fit(table, period, cut)
    return _in_proportion(table, fit, cut) if series is grid.means else fit


def _fit(table: Floats, period: float, cut: int = 0) -> Fit:
    shape = fit_shape(table, cut)
    return Fit(period, shape, skill_of(shape))


def _in_proportion(table: Floats, fit: Fit, cut: int) -> Fit:
    """The fit of a cycle that scales with the level, if that is better by at least one far value."""
    shape = fit.shape
    if fit.skill.explained < FAINT and len(table) >= FEW_ROUNDS:
        return fit
    low, high = shape.levels.min(), shape.levels.max()
    if not (high - low > MOVING_LEVEL * high > 0 and quantile(table, 0.02) > -3 * shape.noise.min()):
        return fit
    scaled = fit_shape(table, cut, proportional=True)
    if not scaled.reference > 0:
        return fit
    limit, seen = FAR * shape.noise.max(), table == table
    both = shape.misses, scaled.misses * scaled.levels / scaled.reference
    plain, proportional = (((np.fmin(np.abs(misses[seen]), limit) / limit) ** 2).sum() for misses in both)
    if not proportional < plain - 1:
        return fit
    # Periods are compared by their error, so it is in the values' units, whatever the latest level is.
    misses = np.where(np.isnan(both[1]), table - scaled.levels, both[1])[seen]
    error = (np.fmin(np.abs(misses), limit + extent(shape.usual[-1]) / 2) ** 2).sum() / len(misses)
    return Fit(fit.period, scaled, skill_of(scaled)._replace(error=float(error)))


def _is_real(fit: Fit, hurdle: Hurdle) -> bool:
    skill, shape = fit.skill, fit.shape
    if extent(shape.usual[-1]) < ROUNDING * extent(shape.levels):
        return False
    if skill.tried < FEW_ROUNDS:
        is_ragged = np.count_nonzero(shape.far) > hurdle.far * np.count_nonzero(shape.swings == shape.swings)
        if is_ragged or skill.explained < 2 * hurdle.explained:
            return False
    is_repeated = skill.rounds >= max(hurdle.rounds, 0.6 * skill.tried)
    return is_repeated and skill.evidence > hurdle.evidence and skill.explained > hurdle.explained


def _is_switching(fit: Fit, hints: Hints, *, is_free: bool) -> bool:
    if not (hints.at_will or (is_free and fit.skill.tried < 2 * FEW_ROUNDS)):
        return False
    share = punctuality(fit.shape)
    return share is not None and (hints.at_will or share <= 0.5)


def _sizes(grid: Grid, fit: Fit) -> Floats:
    """The root of a size is near enough to normal to be fitted as a level is."""
    if grid.crowded:
        return np.sqrt(fold(grid.moves, fit.period)[-len(fit.shape.swings) :])
    return np.sqrt(np.abs(np.where(fit.shape.far, np.nan, fit.shape.misses)))


def _plain_sizes(grid: Grid) -> Floats:
    if grid.crowded:
        return np.sqrt(grid.moves)
    steps = np.zeros(len(grid.means))
    steps[1:] = np.abs(grid.means[1:] - grid.means[:-1])
    steps[steps == 0] = np.nan  # a reading that is held for some rows is no calm
    return np.sqrt(steps)


def _cycle(grid: Grid, unit: float, level: Fit, spread: Shape | None, in_level: bool) -> Cycle:
    rounds, phases = level.shape.swings.shape
    period = level.period * grid.width
    origin = grid.start + (len(grid.means) - 1) * grid.width - (rounds * phases - 1) * period / phases
    blurred = grid.crowded or level.period != phases
    shape = level.shape
    if grid.crowded:  # a bin's mean is calmer than its rows, whose steps are 2 / sqrt(pi) deviations
        noise = np.maximum(shape.noise, quantile(grid.moves, 0.5) / 1.128)
        shape = shape._replace(noise=noise)
    shape = shape._replace(far=shape.far & (np.abs(shape.misses) > FAR * shape.noise))
    return assemble(period, origin, unit, shape, spread, in_level=in_level, blurred=blurred)
