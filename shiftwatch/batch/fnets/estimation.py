"""From a factor-adjusted VAR to its three networks."""

from dataclasses import asdict, replace
from math import sqrt

import numpy as np

from shiftwatch.batch.fnets import precision as step3
from shiftwatch.batch.fnets.evidence import Evidence, among, discoveries, weaker_way
from shiftwatch.batch.fnets.model import Model
from shiftwatch.batch.fnets.result import KINDS, Network
from shiftwatch.batch.fnets.transition import as_transition, thresholded, yule_walker
from shiftwatch.batch.fnets.tuning import Tuning
from shiftwatch.stats.design import Floats

LEAST_ETA = 3.0  # in blurs. Below it CLIME inverts the directions that the factors were taken from


def estimate(model: Model) -> Network:
    options = model.chosen
    adaptive = options.precision == "adaptive-clime"
    eta, curve = options.eta, None
    if eta is None:
        curve = step3.tune_eta(model.folds, model.betas, adaptive, least=LEAST_ETA * _blur(model))
        eta = curve.best
    clime = step3.Clime(step3.innovation_covariance(model.moments, model.betas), len(model.values), adaptive)
    precision = clime.solve(eta) * np.outer(model.varies, model.varies)

    betas = model.betas
    if options.threshold:
        betas, precision = thresholded(betas), step3.thresholded_precision(precision)
    granger = evidence(model, "granger", model.order)
    lagged = granger.scores(betas != 0)
    same_row = weaker_way(evidence(model, "contemporaneous", model.order).scores(links(precision)))
    if options.threshold and options.alpha < 1:
        betas = granger.equations.refit(discoveries(lagged, options.alpha)).betas
        precision = np.where(discoveries(same_row, options.alpha) | ~links(precision), precision, 0.0)
    transition = as_transition(betas)
    long_run = step3.long_run_precision(transition, precision)
    if options.threshold and options.alpha == 1:  # built from tested edges, it has no noise to cut
        long_run = step3.thresholded_precision(long_run)
    settled = weaker_way(evidence(model, "long-run", model.order).scores(links(long_run)))

    units = np.outer(model.scale, model.scale)
    return Network(
        model.names,
        transition * model.scale[:, None] / model.scale,
        model.moments.idiosyncratic[: model.order + 1] * units,
        precision / units,
        long_run / units,
        asdict(replace(options, eta=eta)),
        model,
        dict(zip(KINDS, (as_transition(lagged), same_row[None], settled[None]), strict=True)),
        Tuning(model.factor_number, model.curves, curve),
    )


def links(precision: Floats) -> np.ndarray:
    return (precision != 0) & ~np.eye(len(precision), dtype=bool)


def evidence(model: Model, kind: str, order: int) -> Evidence:
    """The regressions that test one network's edges. `order` may exceed the model's if that was chosen."""
    moments = model.moments
    if kind == "granger":
        equations = yule_walker(moments.untapered, order)
        strongest = np.abs(equations.crosses).max() / equations.variances.max()
        return Evidence(equations, moments.rows, (strongest * _blur(model)) ** 2)
    covariance = step3.innovation_covariance(moments, model.betas)
    if kind == "contemporaneous":
        return Evidence(among(covariance), moments.rows, _blur(model) ** 2)
    unshrunk = yule_walker(moments.untapered, model.order).refit(model.betas != 0).betas
    from_shocks = np.linalg.pinv(np.eye(len(covariance)) - as_transition(unshrunk).sum(axis=0))
    worth = moments.rows / (1 + 2 * model.order)  # a same-row link's error, and each lag's each way
    return Evidence(among(from_shocks @ covariance @ from_shocks.T), worth, _blur(model) ** 2)


def _blur(model: Model) -> float:
    """The typical correlation between two channels that comes of removing the factors."""
    return sqrt(model.factors) / float(model.varies.sum())
