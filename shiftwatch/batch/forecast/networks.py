"""FNETS behind `forecast`. It has no row weights, so it is given the rows that the weights keep."""

import numpy as np
from scipy.special import ndtri

from shiftwatch.batch.forecast.model import Changes, Outlook, Sample
from shiftwatch.batch.forecast.weighting import scheme_weights
from shiftwatch.data.panel import Panel
from shiftwatch.errors import InputError
from shiftwatch.stats.design import Floats, fill_gaps

NETWORK_MODELS = ("fnets", "fnets-unrestricted")


def network_outlook(
    model: str,
    sample: Sample,
    changes: Changes,
    factors: int | str | None,
    weights: str,
    clock: Floats,
    level: float,
) -> Outlook:
    from shiftwatch.batch.fnets import forecast_fnets

    options, values = sample.options, fill_gaps(sample.x.values)
    if weights in ("linear", "robust"):
        raise InputError(f"model {model} takes weights auto, expanding, current or rolling; not {weights}")
    if weights == "auto":
        weights = "rolling" if changes.var and len(values) - changes.var[-1] < options.window else "current"
    kept = scheme_weights(weights, len(values), changes.var, options.window)
    rows = Panel(values[kept > 0], tuple(range(values.shape[1])))
    means, deviations = forecast_fnets(
        rows, len(clock), order=options.order, factors=factors, restricted=model == "fnets"
    )
    series = sample.x
    # The errors of steps are taken to be uncorrelated.
    means = np.where(series.levels.stepped, np.cumsum(means, axis=0), means)
    deviations = np.where(series.levels.stepped, np.sqrt(np.cumsum(deviations**2, axis=0)), deviations)
    reach = series.reach(ndtri((1 + level) / 2) * deviations, clock)
    bands = series.restore(series.as_levels(means, series.usual_ahead(clock)), reach, clock)
    return Outlook(*bands, kept / kept.sum(), {weights: 1.0})
