"""Now and then, and at each crossing, decide afresh on the clock, and on each column's form and cycle."""

from functools import cached_property
from math import ceil, isnan

import numpy as np

from shiftwatch.data.clock import has_dates, usual_step, wall_clock
from shiftwatch.data.panel import Name
from shiftwatch.data.times import NAIVE
from shiftwatch.kernels.cycles import CYCLE, IN_LEVEL, IN_SPREAD
from shiftwatch.kernels.jit import Bools, Floats, Ints
from shiftwatch.kernels.live.prepare import AS_IT_IS, PRICE, RETURNS, TOTAL
from shiftwatch.kernels.live.rows import bin_rows, prepare_rows
from shiftwatch.stats.cycles import CALENDAR, Cycle
from shiftwatch.stats.cycles.grid import on_grid, quantile
from shiftwatch.stats.cycles.search import Hints, best_cycle
from shiftwatch.stream.detect.engine import DECLARED, Engine
from shiftwatch.stream.prepare.forms import PROPORTIONAL, form_of, is_busy, price_evidence
from shiftwatch.stream.prepare.timing import (
    budget_in_rows,
    declared_period,
    grids_of,
    keeps_its_step,
    lay_out_grids,
)
from shiftwatch.stream.prepare.upkeep import (
    GROWTH,
    LONGEST_INTERVAL,
    ROUNDS,
    growth_between_searches,
    is_due,
    is_due_at_a_crossing,
    is_settled,
    may_be_beaten,
    note_crossing,
)
from shiftwatch.stream.settings import NONE, Settings

LONGEST_WITH_CYCLE = 1344  # rows between reviews until it settles, or a round if that is more
MOST_AT_A_CROSSING = 8  # columns; if one has a new cycle, all are searched
LONGEST_IDLE = 65_536  # where every column is white noise. A crossing brings a review in any case
CALMER = 0.75  # a cycle that leaves less of the values' size makes a new channel of it
PRICE_PANEL = 0.7  # the share of a joint model's columns that must be walks for all to be taken as prices


class Review:
    """One review of the kept rows. Afterwards `revised` says which columns were prepared again, and
    `renewed` which of those have a new form or cycle, so that what was learnt of them no longer holds.
    """

    def __init__(self, engine: Engine, settings: Settings, names: tuple[Name, ...]) -> None:
        self.engine, self.settings, self.names = engine, settings, names
        self.first = max(engine.rows - engine.depth, 0)
        self.revised, self.renewed = np.zeros(len(names), bool), np.zeros(len(names), bool)
        self.period = declared_period(settings)
        self._formed: Floats | None = None

    @cached_property
    def raw(self) -> Floats:
        return self.engine.kept(self.first, self.engine.arrays.raw)

    @cached_property
    def moments(self) -> Floats:
        return self.engine.moments(self.first)

    def as_scheduled(self, *, has_target: bool) -> None:
        engine, now = self.engine, self.engine.rows
        is_new = self._set_clock()
        growth = 0.0 if is_new else growth_between_searches(engine)
        due = np.array([is_due(engine, j, growth) for j in range(len(self.names))])
        has_form = engine.arrays.columns["form"] != AS_IT_IS
        # One that is not due was searched lately, so it was busy then.
        busy = (engine.arrays.cycles["phases"] > 0) | has_form | ~due
        if not busy.all():
            busy[~busy] = is_busy(self.raw[:, ~busy])
        if not has_target:
            self._set_forms(np.flatnonzero(busy & due | has_form))
        if self.settings.period != NONE:
            if is_new:
                self._fill_grids()
            for j in np.flatnonzero(busy | (self.period is not None)).tolist():
                self._review_cycle(j, searches=due[j] or self.renewed[j], at_crossing=False)
        interval = min(max(now * GROWTH, 24), LONGEST_INTERVAL) if busy.any() else min(3 * now, LONGEST_IDLE)
        cycles = engine.arrays.cycles
        if len(young := cycles["period"][(cycles["phases"] > 0) & (cycles["learns"] == 0)]):
            interval = min(interval, max(young.min() / engine.clock["step"], LONGEST_WITH_CYCLE))
        engine.clock["review_at"] = now + int(interval)

    def at_crossing(self, suspects: Ints, *, has_target: bool) -> None:
        """A crossing may be the first sign of a cycle or a reset. `suspects` come strongest first."""
        engine, suspects = self.engine, suspects[:MOST_AT_A_CROSSING]
        if not (has_target or engine.clock["joint"]):
            is_unsettled = engine.arrays.cycles["learns"][suspects] == 0
            self._set_forms(suspects[is_unsettled | (engine.arrays.columns["form"][suspects] != AS_IT_IS)])
        if self.settings.period == NONE:
            return
        # White noise has no cycle. A brief job may not show in it, but crosses again.
        had_blip = 0 < engine.clock["blip_at"] > engine.rows - LONGEST_INTERVAL
        for rank, j in enumerate(suspects.tolist()):
            if engine.arrays.cycles["phases"][j]:
                note_crossing(engine, j, is_strongest=rank == 0)
                self._review_cycle(j, searches=is_due_at_a_crossing(engine, j), at_crossing=True)
            elif is_due(engine, j, GROWTH / 4) and (had_blip or is_busy(self.raw[:, j : j + 1])[0]):
                self._set_cycle(j, searches=True, at_crossing=True)
        if len(self.names) > len(suspects) and self.renewed.any():
            others = np.flatnonzero(~self.renewed & (engine.arrays.cycles["learns"] == 0))
            for j in others[is_busy(self.raw[:, others])].tolist():
                self._set_cycle(j, searches=True, at_crossing=False)

    def rows_to_second_round(self) -> int:
        """About how many are still to come before a declared cycle has been seen twice."""
        clock, grid = self.engine.clock, self.engine.arrays.grids[0]
        if self.period is None:
            return 0
        if isinstance(self.settings.period, int):
            return max(2 * self.settings.period + bool(clock["transform"]) - self.engine.rows, 0)
        if not clock["timed"]:
            return self.engine.rows
        left = 2 * self.period - (grid["closed"] + 1) * grid["width"]
        return ceil(left / clock["step"] / 2) if left > 0 else 0

    def _set_clock(self) -> bool:
        """Returns whether the grids must be laid out afresh."""
        engine, clock = self.engine, self.engine.clock
        if keeps_its_step(engine.arrays):
            step = float(clock["step"])
            engine.budget = budget_in_rows(self.settings, np.array([0.0, step]), step, dated=engine.dated)
            return False
        stamps = engine.stamps(self.first)
        times, dated, step = np.empty(0), False, np.nan
        if stamps.kinds.any():
            times = wall_clock(stamps, self.settings.timezone)
            times, dated = times[times == times], bool(stamps.kinds.min() >= NAIVE) or has_dates(stamps)
            step = usual_step(times)
        engine.budget = budget_in_rows(self.settings, times, step, dated=dated)
        timed = not (isnan(step) or isinstance(self.settings.period, int))
        step = step if timed else 1.0
        is_alike = timed == clock["timed"] and step / 4 < clock["step"] < step * 4
        if clock["step"] and (is_alike or engine.arrays.cycles["phases"].any()):
            return False
        clock["timed"], clock["step"], engine.dated = timed, step, dated and timed
        self.moments = times if timed and len(times) == len(stamps.kinds) else engine.moments(self.first)
        clock["moment"] = self.moments[-1]
        return True

    def _fill_grids(self) -> None:
        arrays = self.engine.arrays
        lay_out_grids(arrays, self.moments, self.period, dated=self.engine.dated)
        for j in range(len(self.names)):
            self._set_units(j)
        bin_rows(self.engine.memory, self.formed, self.moments)

    def _set_units(self, j: int) -> None:
        column, base = self.engine.arrays.columns[j], quantile(self.formed[:, j], 0.5)
        size = quantile(np.abs(self.formed[:, j] - base), 0.9) or abs(base)
        column["base"], column["units"], column["sums"] = base, 1 / size if size > 1e-300 else 0.0, 0.0

    @property
    def formed(self) -> Floats:
        """The kept rows as they are binned: in their form, with their cycle still in."""
        if self._formed is None:
            forms = self.engine.arrays.columns["form"]
            self._formed = (
                self._replay(np.where(forms == PRICE, RETURNS, forms), None)[0] if forms.any() else self.raw
            )
        return self._formed

    def _replay(self, forms: Ints, cycles: np.ndarray | None) -> tuple[Floats, np.ndarray]:
        rows, columns = self.raw.copy(), self.engine.arrays.columns.copy()
        columns["form"], columns["last"], columns["output"], columns["total"] = forms, np.nan, np.nan, 0.0
        cycles = np.zeros(len(columns), CYCLE) if cycles is None else cycles.copy()
        cycles["learns"] = 0  # the profiles are not copied
        prepare_rows(self.engine.memory, columns, cycles, rows, self.moments, AS_IT_IS)
        return rows, columns

    def _set_forms(self, suspects: Ints) -> None:
        if self.settings.transform is not None or not len(suspects):
            return
        arrays = self.engine.arrays
        old = arrays.columns["form"].copy()
        forms = old.copy()
        for j in suspects.tolist():
            forms[j] = form_of(self.raw[:, j], self.names[j], old[j])
        if self.engine.clock["joint"]:  # a model of several prices is one of their returns
            forms = np.where(
                forms == TOTAL, TOTAL, self._panel_of_prices(bool((old == RETURNS).any())) * RETURNS
            )
        if (changed := forms != old).any():
            arrays.columns["form"], self._formed = forms, None
            arrays.cycles[changed] = arrays.columns["cycle_parts"][changed] = 0
            arrays.bins[:, changed] = np.nan
            self._prepare_again(changed)
            self.renewed |= changed
            for j in np.flatnonzero(changed).tolist():
                self._set_units(j)

    def _panel_of_prices(self, is_known: bool) -> Bools:
        series = [column[column == column] for column in self.raw.T]
        ratios = np.array(
            [price_evidence(one, is_known=True)[0] if len(one) > 9 else np.nan for one in series]
        )
        walks, needed = np.isfinite(ratios), PRICE_PANEL / (1 + is_known)
        if (
            walks.sum() < max(needed * np.count_nonzero(ratios == ratios), 1)
            or ratios[walks].mean() < -PROPORTIONAL
        ):
            return np.zeros(len(series), bool)
        return np.array([len(one) > 1 and (one > 0).mean() >= 0.99 and one[-2:].max() > 0 for one in series])

    def _prepare_again(self, which: Bools) -> None:
        arrays = self.engine.arrays
        rows, columns = self._replay(arrays.columns["form"], arrays.cycles)
        for name in ("last", "last_moment", "output", "total"):
            arrays.columns[name][which] = columns[name][which]
        self.engine.rewrite(self.first, which, rows[:, which])
        self.revised |= which

    def _review_cycle(self, j: int, *, searches: bool, at_crossing: bool) -> None:
        """A young cycle is fitted afresh, and a settled one only if there is a sign that it is wrong."""
        engine = self.engine
        if not engine.arrays.cycles["learns"][j]:
            self._set_cycle(j, searches=searches, at_crossing=at_crossing)
        elif engine.arrays.cycles["doubt"][j] >= 1 or (
            searches and not self.period and may_be_beaten(engine, j)
        ):
            self._set_cycle(j, searches=True, at_crossing=at_crossing)
        elif searches:
            engine.arrays.columns["searched_at"][j] = engine.rows

    def _set_cycle(self, j: int, *, searches: bool, at_crossing: bool) -> None:
        engine = self.engine
        arrays, step = engine.arrays, float(engine.clock["step"])
        column, state = arrays.columns[j], arrays.cycles[j]
        known = float(state["period"]) if state["phases"] else None
        if not (searches or known or self.period) or (not known and self.rows_to_second_round()):
            return
        grids = list(grids_of(arrays, j))
        if self.period is None and arrays.grids[0]["width"] > 1.5 * step:
            grids.insert(0, on_grid(self.formed[:, j], self.moments, step, step, 2 * engine.depth))
        since = int(arrays.channels["since"][0 if engine.clock["joint"] else j]) - self.first
        changed = self.moments[since] if 0 < since < len(self.moments) else -np.inf
        hints = Hints(CALENDAR if engine.dated else (), known, self.period, changed, ROUNDS, searches)
        hints = hints._replace(at_will=self.settings.routine is not None)
        cycle = best_cycle(grids, hints, in_level=column["form"] != PRICE)
        if searches:
            column["searched_at"] = engine.rows
        if cycle is not None or (known and self.period is None):
            self._install(j, cycle, at_crossing=at_crossing)

    def _install(self, j: int, cycle: Cycle | None, *, at_crossing: bool) -> None:
        """A cycle that is only refreshed serves the rows to come. Else the kept ones are prepared again."""
        engine = self.engine
        old, old_parts = engine.arrays.cycles[j].copy(), engine.arrays.columns["cycle_parts"][j]
        engine.set_cycle(j, cycle)
        state, column = engine.arrays.cycles[j], engine.arrays.columns[j]
        if cycle is not None and is_settled(engine, j, is_declared=self.period is not None):
            state["learns"] = column["cycle_parts"]
        is_same = cycle is not None and old["phases"] and abs(cycle.period / old["period"] - 1) < 0.05
        is_same = is_same and old_parts & IN_LEVEL == column["cycle_parts"] & IN_LEVEL
        if is_same and old_parts == column["cycle_parts"] and not at_crossing:
            for name in ("level", "latest", "entry", "at_edge"):
                state[name] = old[name]
            return
        which = np.arange(len(self.names)) == j
        before = engine.kept(self.first)[:, j]
        if cycle is None or column["form"] == PRICE:
            self._prepare_again(which)
            return
        values = cycle.removed(self.formed[:, j], self.moments)
        self.renewed[j] |= not is_same and _size(values) < CALMER * _size(before)
        if cycle.in_spread and not old_parts & IN_SPREAD and not engine.clock["joint"]:
            engine.arrays.channels["clustered"][j] &= DECLARED  # the cycle may have passed for that
        if is_same:  # rows that were set aside stay so, and those before the fitted rounds stay as they were
            values = np.where((self.moments < cycle.origin) | np.isnan(before), before, values)
        elif cycle.in_spread or cycle.reference:
            values[self.moments < cycle.origin] = np.nan
        latest = values[values == values][:-4:-1]
        state["latest"][: len(latest)] = latest
        engine.rewrite(self.first, which, values[:, None])
        self.revised[j] = True


def _size(values: Floats) -> float:
    away = np.abs(values[values == values] - quantile(values, 0.5))
    return float(np.minimum(away, quantile(away, 0.995)).sum() / max(len(away), 1))
