"""FNETS: networks among channels that share common factors (Owens's thesis, chapter 6)."""

from dataclasses import replace
from typing import Any

from shiftwatch.batch.fnets.estimation import estimate
from shiftwatch.batch.fnets.forecasting import predict
from shiftwatch.batch.fnets.model import Model
from shiftwatch.batch.fnets.options import Options
from shiftwatch.batch.fnets.regimes import RegimeNetworks, estimate_regimes, resolve_changes
from shiftwatch.batch.fnets.result import Network
from shiftwatch.batch.fnets.stationary import Stationary
from shiftwatch.data.panel import Panel, as_panel
from shiftwatch.parallel import serial_blas
from shiftwatch.stats.design import Floats


@serial_blas()
def network(
    X: Any,
    *,
    changes: Any = None,
    factors: int | str | None = None,
    factor_model: str | None = None,
    bandwidth: int | None = None,
    order: int | None = None,
    penalty: float | None = None,
    solver: str = "lasso",
    tuning: str = "cv",
    folds: int = 1,
    precision: str = "clime",
    eta: float | None = None,
    threshold: bool = True,
    alpha: float = 0.05,
    standardise: bool | None = None,
    transform: str | None = None,
) -> Network | RegimeNetworks:
    """Estimate which channels of X (rows x channels) drive which, once their common factors are removed.

    With `changes` (rows, a segmentation or "auto") each regime is fitted, and the edges that differ listed.
    An option left as None is chosen from the data.

    factors: their number, or its criterion: "ic1" to "ic6", or "ratio".
    factor_model: "dynamic", whose kernel spans `bandwidth` lags, or "static".
    order, penalty: those of the VAR, fitted by `solver`: "lasso" or "dantzig".
    tuning: how order and penalty are chosen: "cv", on `folds` folds, or "ebic".
    precision: "clime" or "adaptive-clime", with the bound `eta`.
    threshold: drop small entries, and then edges until only a share `alpha` may be false (1 drops none).
    standardise: fit the channels on one scale. Results are in the user's units either way.
    transform: fit steps ("diff"), returns ("log-return") or the values ("none"). By default prices and
    running totals are recognised, and `notes` says so.
    """
    options = Options(
        factors=factors,
        factor_model=factor_model,
        bandwidth=bandwidth,
        order=order,
        penalty=penalty,
        solver=solver,
        tuning=tuning,
        folds=folds,
        precision=precision,
        eta=eta,
        threshold=threshold,
        alpha=alpha,
        standardise=standardise,
    )
    data = as_panel(X)
    options.check(*data.values.shape)
    source = Stationary(data, transform)
    if changes is None:
        return estimate(Model(source.panel, options))._of(source, len(data))
    regimes = estimate_regimes(source.panel, resolve_changes(source.panel, changes), options)
    stops = [*regimes.changes, len(data)]
    return replace(
        regimes, networks=[fit._of(source, stop) for fit, stop in zip(regimes.networks, stops, strict=True)]
    )


@serial_blas()
def forecast_fnets(
    data: Panel,
    horizon: int,
    *,
    order: int | None = None,
    factors: int | str | None = None,
    restricted: bool = True,
) -> tuple[Floats, Floats]:
    """The forecasts of `network`, and the deviations of their errors, without the networks."""
    return predict(Model(data, Options(order=order, factors=factors)), horizon, restricted)
