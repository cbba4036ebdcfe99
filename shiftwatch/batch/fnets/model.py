"""Steps 1 and 2 together: the factor-adjusted VAR of one stretch of rows."""

from dataclasses import replace
from functools import cached_property, partial
from math import sqrt

import numpy as np

from shiftwatch.batch.fnets import transition
from shiftwatch.batch.fnets.adjustment import Moments, adjust, default_bandwidth, factor_number
from shiftwatch.batch.fnets.options import FEWEST_ROWS, MOST_BANDWIDTH, Options, most_factors
from shiftwatch.batch.fnets.tuning import Curve, FactorNumber
from shiftwatch.data.panel import Panel
from shiftwatch.errors import InputError
from shiftwatch.stats.design import Floats, standardise

MOST_ORDER = 4
UNLIKE_SPREADS = 5.0
WIDEST_SCALE = 1e100
MOST_LEAK = 0.5  # of an autocovariance's sampling error


class Model:
    """`values` are the rows less `centre`, over `scale`; everything else is in those units.

    `chosen` is the options with each choice made. Its penalty is in the user's units unless it standardises.
    """

    def __init__(self, data: Panel, options: Options) -> None:
        options.check(*data.values.shape)
        self.names, self._options = data.names, options
        standardised = self._scale(data)
        self._lags = options.order or MOST_ORDER
        self._remove_factors()

        penalty_unit = 1.0 if standardised else float(self.scale[0]) ** 2
        penalty = None if options.penalty is None else options.penalty / penalty_unit
        curves = self._tune(penalty)
        self.order = int(options.order or min(curves, key=lambda order: curves[order].losses.min()))
        penalty = penalty or curves[self.order].best
        self.curves = {
            order: Curve(penalty_unit * tried, losses) for order, (tried, losses) in curves.items()
        }
        fit = transition.SparseFit(self.moments, self.order, options.solver)
        self.betas = fit.at(penalty, transition.FINAL_TOLERANCE)
        self.chosen = replace(
            options,
            factors=self.factors,
            factor_model="static" if self.bandwidth is None else "dynamic",
            bandwidth=self.bandwidth,
            order=self.order,
            penalty=options.penalty or penalty * penalty_unit,
            standardise=standardised,
        )

    @cached_property
    def folds(self) -> list[tuple[Moments, Moments]]:
        """The moments of the two halves of each fold."""

        def moments(rows: Floats) -> Moments:
            bandwidth = self.bandwidth and min(self.bandwidth, default_bandwidth(len(rows)))
            return adjust(rows - rows.mean(axis=0), self.factors, bandwidth, self._lags)

        halves = [moments(rows) for rows in np.array_split(self.values, 2 * self._options.folds)]
        return list(zip(halves[::2], halves[1::2], strict=True))

    def _scale(self, data: Panel) -> bool:
        """Set `values`, `centre`, `scale` and `varies`. Say whether each channel got a scale of its own."""
        rows = np.count_nonzero(~np.isnan(data.values).all(axis=1))
        if rows < FEWEST_ROWS:
            raise InputError(f"a network needs at least {FEWEST_ROWS} rows with values, not {rows}")
        values, self.centre, self.scale = standardise(data.values)
        self.values = np.nan_to_num(values)  # a gap at the mean weakens edges, but makes none
        self.varies = self.values.any(axis=0)
        spreads = self.scale[self.varies]
        if len(spreads) < 2:
            raise InputError(f"a network needs at least 2 channels that vary, not {len(spreads)}")
        for name, spread in zip(data.names, self.scale, strict=True):
            if not 1 / WIDEST_SCALE < spread < WIDEST_SCALE:
                raise InputError(f"channel {name!r} has a spread of {spread:.0e}: rescale it")
        standardised = self._options.standardise
        if standardised is None:
            standardised = spreads.max() > UNLIKE_SPREADS * spreads.min()
        if not standardised:
            shared = np.full(len(self.scale), sqrt(np.mean(spreads**2)))
            self.values *= self.scale / shared
            self.scale = shared
        return bool(standardised)

    def _remove_factors(self) -> None:
        options = self._options
        if options.factor_model != "static":
            self._adjust(options.bandwidth or min(default_bandwidth(len(self.values)), MOST_BANDWIDTH))
            if options.factor_model or options.bandwidth or not self._factors_leak():
                return
        self._adjust(None)

    def _adjust(self, bandwidth: int | None) -> None:
        factors = "ic5" if self._options.factors is None else self._options.factors
        self.factor_number: FactorNumber | None = None
        if isinstance(factors, str):
            self.factor_number = factor_number(self.values[:, self.varies], bandwidth)
            most = most_factors(len(self.values), int(self.varies.sum()), self._options.folds)
            factors = min(most, self.factor_number.counts[factors])
        self.factors, self.bandwidth = int(factors), bandwidth
        self.moments = adjust(self.values, self.factors, bandwidth, self._lags)

    def _factors_leak(self) -> bool:
        """Whether the kernel leaves too much of the factors in lag 1, as it does of persistent ones."""
        moments = self.moments
        leak = np.linalg.norm(moments.idiosyncratic[1] - moments.untapered[1])
        return bool(leak * sqrt(moments.rows) > MOST_LEAK * np.trace(moments.idiosyncratic[0]))

    def _tune(self, penalty: float | None) -> dict[int, Curve]:
        options = self._options
        if options.order and penalty:
            return {}
        if options.tuning == "cv":
            loss_at = partial(transition.cross_validation, self.folds, options.solver)
        else:
            loss_at = partial(transition.extended_bic, self.moments, options.solver)
        orders = [int(options.order)] if options.order else range(1, MOST_ORDER + 1)
        penalties = np.array([penalty]) if penalty else transition.penalty_grid(self.moments, options.solver)
        return transition.tune(loss_at, orders, penalties)
