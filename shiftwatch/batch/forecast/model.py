"""A forecasting model: its structure, which is chosen now and then, and its fit to the latest rows."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from shiftwatch.batch.forecast.options import MOST_COLUMNS, Options
from shiftwatch.batch.forecast.recursion import joint_system, own_parts, run_ahead
from shiftwatch.batch.forecast.schedule import next_times
from shiftwatch.batch.forecast.series import Cycles, Series, find_cycles
from shiftwatch.batch.forecast.weighting import WeightedFits
from shiftwatch.batch.mosum.detect import detect
from shiftwatch.batch.mosum.options import Options as ScanOptions
from shiftwatch.batch.timing import Timing
from shiftwatch.data.clock import clock_of, usual_step
from shiftwatch.data.panel import Name
from shiftwatch.errors import InputError
from shiftwatch.stats.design import Floats, informative_columns
from shiftwatch.stats.factors import factors_with_gaps, principal_factors, resolve_factors
from shiftwatch.stats.lags import choose_order

ROWS_PER_CHOSEN_FACTOR = 10
# Counting is cubic in the channels, and a factor too weak to show in this many adds little to a forecast.
CHANNELS_THAT_COUNT_FACTORS = 300


class Changes(NamedTuple):
    """Those of the VAR, and those of the regression of y."""

    var: list[int]
    regression: list[int]

    @classmethod
    def everywhere(cls, rows: Sequence[int]) -> "Changes":
        return cls(list(rows), list(rows))

    @property
    def last(self) -> tuple[int, int]:
        """The first row of each one's last regime."""
        return max(self.var, default=0), max(self.regression, default=0)

    def after(self, row: int) -> "Changes":
        """The later ones, counted from that row."""
        return Changes(*([change - row for change in changes if change > row] for changes in self))


class Structure(NamedTuple):
    """`cycles` are those of X's channels, and then of y's."""

    loadings: Floats | None
    order: int
    regression_order: int
    cycles: Cycles


class Past(NamedTuple):
    """The rows that a model is fitted to."""

    X: Floats
    y: Floats | None
    timing: Timing

    def span(self, start: int, stop: int | None = None) -> "Past":
        rows = slice(start, stop)
        return Past(self.X[rows], None if self.y is None else self.y[rows], self.timing[rows])

    def clock_ahead(self, times: Any, horizon: int, timezone: str | None, cycles: Cycles) -> Floats:
        """The moments of the next rows, which only cycles need."""
        clock, by_rows = self.timing.clock, self.timing.by_rows or not any(cycles)
        if not by_rows and (coming := next_times(times, horizon, timezone)) is not None:
            return clock_of(coming, timezone)
        return clock[-1] + (1.0 if by_rows else usual_step(clock)) * np.arange(1, horizon + 1)


class Outlook(NamedTuple):
    values: Floats
    lower: Floats
    upper: Floats
    weights: Floats
    blend: dict[str, float]


def choose(past: Past, options: Options, changes: Changes | None) -> tuple[Structure, Changes]:
    """The cycles, the factors and the lags, and the changes if they are not given."""

    def cycles_given(known: Changes) -> Cycles:
        sides = zip((past.X, past.y), known.last, strict=True)
        found = (
            find_cycles(rows, options.transform, past.timing, k) for rows, k in sides if rows is not None
        )
        return [cycle for part in found for cycle in part]

    cycles = cycles_given(changes or Changes([], []))
    if changes is None:
        plain = Sample(past, options, cycles, None)
        changes = find_changes(*plain.reduced(plain.loadings()), options.order)
        cycles = cycles_given(changes) if any(changes) else cycles
    sample = Sample(past, options, cycles, changes)
    state, target = sample.reduced(loadings := sample.loadings())
    order = choose_order(state, None, changes.var) if options.order is None else options.order
    own_order = 0 if target is None else choose_order(state, target, changes.regression)
    return Structure(loadings, order, own_order, cycles), changes


class Sample:
    """The series that are modelled. `options` must be settled. With `changes`, cycles are re-weighted."""

    def __init__(self, past: Past, options: Options, cycles: Cycles, changes: Changes | None) -> None:
        width, shared = past.X.shape[1], (past.timing.clock, options.transform)
        self.options, self.has_factors, self.timing = options, options.takes_factors(width), past.timing
        in_x, in_y = (None, None) if changes is None else changes.last
        self.x = Series(past.X, *shared, cycles[:width], in_x, bridge=not self.has_factors)
        self.y = None if past.y is None else Series(past.y, *shared, cycles[width:], in_y, bridge=False)

    def reduced(self, loadings: Floats | None) -> tuple[Floats, Floats | None]:
        return reduced(self.x.values, loadings), self.y.values if self.y else None

    def loadings(self) -> Floats | None:
        if not self.has_factors:
            return None
        present, options = np.nan_to_num(self.x.values), self.options
        if isinstance(options.factors, int):
            count = resolve_factors(present, options.factors)
        else:
            some = np.random.default_rng(0).permutation(present.shape[1])[:CHANNELS_THAT_COUNT_FACTORS]
            count = resolve_factors(present[:, np.sort(some)], options.factors)
            room = min(len(present) // ROWS_PER_CHOSEN_FACTOR, MOST_COLUMNS // 2) // (options.order or 1)
            count = max(min(count, room), 1)
        return principal_factors(present, count).loadings


class Fit:
    """A structure fitted to a sample under every weighting. Its cycles suit `weights`."""

    def __init__(
        self, past: Past, options: Options, structure: Structure, changes: Changes, weights: str
    ) -> None:
        sample = self.sample = Sample(
            past, options, structure.cycles, None if weights == "expanding" else changes
        )
        self._structure, window = structure, options.window
        self._state = reduced(sample.x.values, structure.loadings)
        self._var = WeightedFits(self._state, None, structure.order, changes.var, window)
        self._regression = None
        if sample.y is not None:
            order = structure.regression_order
            self._regression = WeightedFits(self._state, sample.y.values, order, changes.regression, window)

    @property
    def enough(self) -> bool:
        """Were there more complete rows than coefficients? If not, the intervals are NaN."""
        return self._var.enough and (self._regression is None or self._regression.enough)

    def settings(self, names: Sequence[Name]) -> dict[str, Any]:
        """What was chosen. `names` are those of the channels that are forecast."""
        loadings, order, regression_order, cycles = self._structure
        own, timing = zip(names, cycles[-len(names) :], strict=True), self.sample.timing
        periods = {name: timing.in_rows(cycle.period) for name, cycle in own if cycle and cycle.in_level}
        return (
            {"order": order}
            | ({} if loadings is None else {"factors": loadings.shape[1]})
            | ({} if self._regression is None else {"regression_order": regression_order})
            | ({"periods": periods} if periods else {})
        )

    def outlook(self, weights: str, clock: Floats, level: float, future: Floats | None = None) -> Outlook:
        """Forecasts of y if there is one, or else of X, at these moments. `future` holds X's known rows."""
        x, y, loadings, horizon = self.sample.x, self.sample.y, self._structure.loadings, len(clock)
        var = self._var.under(weights)
        regression = None if self._regression is None else self._regression.under(weights)
        past = self._state if y is None else np.hstack([self._state, y.values])
        ahead, q = np.full((horizon, past.shape[1]), np.nan), self._state.shape[1]
        if future is not None:
            ahead[:, :q] = reduced(x.following(future, clock), loadings)
        shown = np.eye(past.shape[1])[q:] if y else np.eye(q) if loadings is None else loadings
        summed = self.sample.options.transform is not None
        means, variances = np.empty((2, horizon, len(shown)))
        for step, (mean, covariance) in enumerate(
            run_ahead(joint_system(var, regression), past, ahead, summed)
        ):
            means[step], variances[step] = shown @ mean, np.einsum("ia,ia->i", shown @ covariance, shown)
        if y is None and loadings is not None:
            own_means, own_variances = own_parts(x.values - past @ loadings.T, var.weights, horizon, summed)
            means, variances = means + own_means, variances + own_variances
        deviations = np.sqrt(np.maximum(variances, 0.0)) if self.enough else np.full_like(variances, np.nan)
        main = regression or var
        bands = (y or x).restore(means, deviations, clock, level)
        return Outlook(*bands, main.weights, main.blend)


def reduced(values: Floats, loadings: Floats | None) -> Floats:
    """The series that the VAR is of: the factors, or else the channels themselves."""
    return values if loadings is None else factors_with_gaps(values, loadings)


def find_changes(state: Floats, target: Floats | None, order: int | None) -> Changes:
    """What `mosum-wald` finds in the VAR and in the regression. A series too short to scan has none."""
    state = state[:, informative_columns(state)]

    def scan(responses: Floats | None, lags: int | None) -> list[int]:
        if not (state if responses is None else responses).size:
            return []
        try:
            return detect(state, responses, True, ScanOptions(order=lags)).changes
        except InputError:
            return []

    return Changes(
        scan(None, order), [] if target is None else scan(target[:, informative_columns(target)], None)
    )
