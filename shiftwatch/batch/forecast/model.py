"""A forecasting model: its structure, which is chosen now and then, and its fit to the latest rows."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtri

from shiftwatch.batch.forecast.contest import Blend, compete
from shiftwatch.batch.forecast.options import MOST_COLUMNS, Options
from shiftwatch.batch.forecast.recursion import OwnParts, joint_system, look_back, run_ahead
from shiftwatch.batch.forecast.schedule import next_times
from shiftwatch.batch.forecast.series import Series, find_seasons
from shiftwatch.batch.forecast.weighting import WeightedFits
from shiftwatch.batch.forms import forms_of
from shiftwatch.batch.mosum.detect import detect
from shiftwatch.batch.mosum.options import Options as ScanOptions
from shiftwatch.batch.seasonality import Seasonality
from shiftwatch.batch.timing import Timing
from shiftwatch.data.clock import clock_of, usual_step
from shiftwatch.data.panel import Name
from shiftwatch.errors import InputError
from shiftwatch.kernels.jit import Ints
from shiftwatch.stats.design import Floats, informative_columns
from shiftwatch.stats.factors import factors_with_gaps, principal_factors, resolve_factors
from shiftwatch.stats.lags import choose_order

ROWS_PER_CHOSEN_FACTOR = 10
# Counting is cubic in the channels, and a factor too weak to show in this many adds little to a forecast.
CHANNELS_THAT_COUNT_FACTORS = 300
# To judge the model on past rows it is fitted again as of 16, 32, 64, ... rows ago, and soon after a change.
FIRST_REFIT, REFIT_AFTER_CHANGE = 16, 10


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
    """`forms` and `seasons` are those of X's channels, and then of y's."""

    loadings: Floats | None
    order: int
    regression_order: int
    forms: list[str]
    seasons: list[Seasonality]


class Past(NamedTuple):
    """The rows that a model is fitted to."""

    X: Floats
    y: Floats | None
    timing: Timing

    def span(self, start: int, stop: int | None = None) -> "Past":
        rows = slice(start, stop)
        return Past(self.X[rows], None if self.y is None else self.y[rows], self.timing[rows])

    def clock_ahead(self, times: Any, horizon: int, timezone: str | None) -> Floats:
        """The moments of the next rows."""
        clock, by_rows = self.timing.clock, self.timing.by_rows
        if not by_rows and (coming := next_times(times, horizon, timezone)) is not None:
            return clock_of(coming, timezone)
        return clock[-1] + (1.0 if by_rows else usual_step(clock)) * np.arange(1, horizon + 1)


class Outlook(NamedTuple):
    values: Floats
    lower: Floats
    upper: Floats
    weights: Floats
    blend: dict[str, float]
    simple: float = 0.0  # the share of the simple forecasts


def choose(past: Past, options: Options, changes: Changes | None) -> tuple[Structure, Changes]:
    """The forms, the seasons, the factors and the lags, and the changes if they are not given."""
    if past.y is None:
        forms = forms_of(past.X, options.transform)
    else:  # y may depend on the level of a price, or be the total of a gauge
        forms = [options.transform or "none"] * (past.X.shape[1] + past.y.shape[1])

    def seasons_given(known: Changes) -> list[Seasonality]:
        width = past.X.shape[1]
        sides = zip((past.X, past.y), (forms[:width], forms[width:]), known.last, strict=True)
        found = (find_seasons(rows, own, past.timing, k) for rows, own, k in sides if rows is not None)
        return [one for part in found for one in part]

    seasons = seasons_given(changes or Changes([], []))
    if changes is None:
        plain = Sample(past, options, forms, seasons, None)
        changes = find_changes(*plain.reduced(plain.loadings()), options.order)
        seasons = seasons_given(changes) if any(changes) else seasons
    sample = Sample(past, options, forms, seasons, changes)
    state, target = sample.reduced(loadings := sample.loadings())
    order = choose_order(state, None, changes.var) if options.order is None else options.order
    own_order = 0 if target is None else choose_order(state, target, changes.regression)
    return Structure(loadings, order, own_order, forms, seasons), changes


class Sample:
    """The series that are modelled. `options` must be settled. With `changes`, cycles are re-weighted."""

    def __init__(
        self,
        past: Past,
        options: Options,
        forms: list[str],
        seasons: list[Seasonality],
        changes: Changes | None,
    ) -> None:
        width, timing = past.X.shape[1], past.timing
        self.options, self.has_factors, self.timing = options, options.takes_factors(width), timing
        in_x, in_y = (None, None) if changes is None else changes.last
        self.x = Series(past.X, timing, forms[:width], seasons[:width], in_x, bridge=not self.has_factors)
        self.y = (
            None if past.y is None else Series(past.y, timing, forms[width:], seasons[width:], in_y, False)
        )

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
            past, options, structure.forms, structure.seasons, None if weights == "expanding" else changes
        )
        self._structure, self._changes, window = structure, changes, options.window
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
        loadings, order, regression_order, forms, seasons = self._structure
        own, timing = dict(zip(names, seasons[-len(names) :], strict=True)), self.sample.timing
        periods = {
            name: timing.in_rows(cycle.period)
            for name in own
            for cycle in own[name].cycles[::-1]
            if cycle.in_level
        }
        monthly = [name for name in own if own[name].month]
        kinds = {
            name: form
            for name, form in zip(names, forms, strict=False)
            if form in ("price", "total", "angle")
        }
        return (
            {"order": order}
            | ({} if loadings is None else {"factors": loadings.shape[1]})
            | ({} if self._regression is None else {"regression_order": regression_order})
            | ({"periods": periods} if periods else {})
            | ({"monthly": monthly} if monthly else {})
            | ({"kinds": kinds} if kinds else {})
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
        series, system = y or x, joint_system(var, regression)
        stepped, (means, variances) = series.levels.stepped, np.empty((2, horizon, len(shown)))
        for summed in set(stepped.tolist()):
            these, rows = stepped == summed, shown[stepped == summed]
            for step, (mean, covariance) in enumerate(run_ahead(system, past, ahead, summed)):
                means[step, these] = rows @ mean
                variances[step, these] = np.einsum("ia,ia->i", rows @ covariance, rows)
        own = None
        if y is None and loadings is not None:
            own = OwnParts(x.values - past @ loadings.T, var.weights, stepped)
            means += own.means(np.array([-1]), np.arange(1, horizon + 1))[:, 0]
            variances += own.variances(horizon)
        deviations = np.sqrt(np.maximum(variances, 0.0)) if self.enough else np.full_like(variances, np.nan)

        def hindcast(origins: Ints, leads: Ints) -> Floats:
            stops, fitted_at = self._refits(origins)
            systems = [
                joint_system(
                    self._var.before(stop, var),
                    self._regression.before(stop, regression) if self._regression and regression else None,
                )
                for stop in stops
            ]
            plain, sums = look_back(systems, past, fitted_at, len(leads) - 1) @ shown.T
            return np.where(stepped, sums, plain) + (own.means(origins, leads) if own else 0.0)

        middle = series.as_levels(means, series.usual_ahead(clock))
        blend = Blend(middle, series.reach(ndtri((1 + level) / 2) * deviations, clock))
        if weights == "auto" and future is None and self.enough:
            blend = compete(series, blend, hindcast, clock, level)
        main = regression or var
        return Outlook(
            *series.restore(blend.middle, blend.reach, clock), main.weights, main.blend, blend.simple
        )

    def _refits(self, origins: Ints) -> tuple[list[int], list[Ints]]:
        """The numbers of rows to fit again, and the origins that each fit serves. Both come latest first."""
        rows = len(self._state)
        aged = rows - FIRST_REFIT * 2 ** np.arange(rows.bit_length())
        changed = [change + REFIT_AFTER_CHANGE for changes in self._changes for change in changes[-2:]]
        stops = np.unique(np.clip([*aged, *changed], origins[-1] + 1, None))
        serving = stops[np.searchsorted(stops, origins + 1, "right") - 1]
        used = np.unique(serving)[::-1].tolist()
        return used, [origins[serving == stop] for stop in used]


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
