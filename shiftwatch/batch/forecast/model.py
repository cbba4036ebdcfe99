"""A forecasting model: its structure, which is chosen now and then, and its fit to the latest rows."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from shiftwatch.batch.forecast.options import MOST_COLUMNS, Options
from shiftwatch.batch.forecast.recursion import joint_system, own_parts, run_ahead
from shiftwatch.batch.forecast.series import Series
from shiftwatch.batch.forecast.weighting import WeightedFits
from shiftwatch.batch.mosum.detect import detect
from shiftwatch.batch.mosum.options import Options as ScanOptions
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

    def after(self, row: int) -> "Changes":
        """The later ones, counted from that row."""
        return Changes(*([change - row for change in changes if change > row] for changes in self))


class Structure(NamedTuple):
    loadings: Floats | None
    order: int
    regression_order: int


class Outlook(NamedTuple):
    values: Floats
    lower: Floats
    upper: Floats
    weights: Floats
    blend: dict[str, float]


class Sample:
    """The rows that a model is fitted to. `options` must be settled for the data."""

    def __init__(self, X: Floats, y: Floats | None, options: Options) -> None:
        self.options, self.has_factors = options, options.takes_factors(X.shape[1])
        self.x = Series(X, options, bridge=not self.has_factors)
        self.y = None if y is None else Series(y, options, bridge=False)

    def choose(self, changes: Changes | None) -> tuple[Structure, Changes]:
        """The factors and the lags, and the changes if they are not given."""
        loadings, order = self._loadings() if self.has_factors else None, self.options.order
        state, target = reduced(self.x.values, loadings), self.y.values if self.y else None
        if changes is None:
            changes = find_changes(state, target, order)
        if order is None:
            order = choose_order(state, None, changes.var)
        own_order = 0 if target is None else choose_order(state, target, changes.regression)
        return Structure(loadings, order, own_order), changes

    def _loadings(self) -> Floats:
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
    """A structure fitted to a sample under every weighting."""

    def __init__(self, sample: Sample, structure: Structure, changes: Changes) -> None:
        self._sample, self._structure, window = sample, structure, sample.options.window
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

    @property
    def settings(self) -> dict[str, Any]:
        loadings, order, regression_order = self._structure
        return (
            {"order": order}
            | ({} if loadings is None else {"factors": loadings.shape[1]})
            | ({} if self._regression is None else {"regression_order": regression_order})
        )

    def outlook(self, weights: str, horizon: int, level: float, future: Floats | None = None) -> Outlook:
        """Forecasts of y if there is one, or else of X. `future` holds the rows of X that are known ahead."""
        x, y, loadings = self._sample.x, self._sample.y, self._structure.loadings
        var = self._var.under(weights)
        regression = None if self._regression is None else self._regression.under(weights)
        past = self._state if y is None else np.hstack([self._state, y.values])
        ahead, q = np.full((horizon, past.shape[1]), np.nan), self._state.shape[1]
        if future is not None:
            ahead[:, :q] = reduced(x.following(future), loadings)
        shown = np.eye(past.shape[1])[q:] if y else np.eye(q) if loadings is None else loadings
        summed = self._sample.options.transform is not None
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
        bands = (y or x).restore(means, deviations, level)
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
