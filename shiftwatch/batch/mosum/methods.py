"""The four moving-sum methods of `segment`: from the user's table to a `Segmentation`."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from shiftwatch.batch.mosum.attribution import changed_effects, changed_equations
from shiftwatch.batch.mosum.detect import Detection, detect
from shiftwatch.batch.mosum.model import Mask, as_mask, check_size
from shiftwatch.batch.mosum.options import OPTIONS, Options
from shiftwatch.batch.mosum.result import as_segmentation, nothing_varies
from shiftwatch.batch.segmentation import Segmentation
from shiftwatch.data.checks import choice
from shiftwatch.data.panel import Name, Panel
from shiftwatch.errors import InputError
from shiftwatch.stats.design import Floats, informative_columns, standardise
from shiftwatch.stats.factors import factors_with_gaps, principal_factors, resolve_factors
from shiftwatch.stats.gaps import cleaned, without_spikes

DETECTORS = ("wald", "score")
FACTOR_OPTIONS = tuple(name for name in OPTIONS if name not in ("restrict", "project"))
Method = Callable[..., Segmentation]


def _passes_on(names: tuple[str, ...]) -> Callable[[Method], Method]:
    def mark(method: Method) -> Method:
        vars(method)["passes_on"] = names
        return method

    return mark


@_passes_on(OPTIONS)
def segment_score(data: Panel, target: Panel | None, **options: Any) -> Segmentation:
    """Compare the sums of one fit's scores on either side of each row."""
    return _segment_observed("mosum-score", data, target, Options(**options))


@_passes_on(OPTIONS)
def segment_wald(data: Panel, target: Panel | None, **options: Any) -> Segmentation:
    """Compare least-squares fits on either side of each row."""
    return _segment_observed("mosum-wald", data, target, Options(**options))


@_passes_on(FACTOR_OPTIONS)
def segment_factor_var(
    data: Panel,
    target: Panel | None,
    *,
    factors: int | str | None = None,
    detector: str = "wald",
    **options: Any,
) -> Segmentation:
    """Scan a VAR of the panel's principal components."""
    if target is not None:
        raise InputError("method factor-var takes no y: leave y out, or use method factor-regression")
    return _segment_factors("factor-var", data, None, factors, [], detector, Options(**options))


@_passes_on(FACTOR_OPTIONS)
def segment_factor_regression(
    data: Panel,
    target: Panel | None,
    *,
    factors: int | str | None = None,
    covariates: Sequence[Name] = (),
    detector: str = "wald",
    **options: Any,
) -> Segmentation:
    """Scan a regression of y on the panel's principal components, and on `covariates` as they are."""
    if target is None:
        raise InputError("method factor-regression needs y, the response (--target on the command line)")
    apart = _columns_named(covariates, data.names)
    return _segment_factors("factor-regression", data, target, factors, apart, detector, Options(**options))


def _segment_observed(method: str, data: Panel, target: Panel | None, options: Options) -> Segmentation:
    width, regression = len(data.names), target is not None
    responses = width if target is None else len(target.names)
    check_size(width, responses, 0 if regression else 1, regression)
    fitted, free = _masks(options, responses, width, regression)
    x, y = cleaned(data.values), None if target is None else cleaned(target.values, bridge=False)
    kept = informative_columns(x.values)
    equations = kept if y is None else informative_columns(y.values)
    if not equations:
        return nothing_varies(method, data, target)
    masks = fitted[equations][:, kept], free[equations][:, kept]
    detection = detect(
        x.values[:, kept],
        None if y is None else y.values[:, equations],
        method == "mosum-wald",
        options,
        masks,
    )
    design, residuals, bounds = _sides(detection)
    if target is None or len(equations) > 1:
        names = [(target or data).names[j] for j in equations]
        moved = changed_equations(design, residuals, bounds)
    else:
        names = [target.names[equations[0]], *(data.names[j] for j in kept)]
        moved = changed_effects(design, residuals, bounds, _effects(detection, np.eye(len(kept))))
    channels = [tuple(names[j] for j in indices) for indices in moved]
    series = Panel(x.centre + x.scale * x.values, data.names)
    result = as_segmentation(method, data, target, detection, series, channels, fitted)
    if dropped := [name for j, name in enumerate(data.names) if j not in kept]:
        result.settings["dropped"] = dropped
    return result


def _segment_factors(
    method: str,
    data: Panel,
    target: Panel | None,
    factors: Any,
    apart: list[int],
    detector: str,
    options: Options,
) -> Segmentation:
    wald = choice("detector", detector, DETECTORS) == "wald" and not options.recursive
    pooled = [j for j in range(len(data.names)) if j not in apart]
    if not pooled:
        raise InputError("every column is a covariate, which leaves none to take factors from")
    x = standardise(without_spikes(data.values)[:, pooled])
    y = None if target is None else cleaned(target.values, bridge=False).values
    present = np.nan_to_num(x.values)
    count = resolve_factors(present, factors)
    equations = [] if y is None else informative_columns(y)
    if not present.any() or not (y is None or equations):
        return nothing_varies(method, data, target)
    pca = principal_factors(present, count)
    loadings = pca.loadings[:, pca.eigenvalues[:count] > 1e-10 * pca.eigenvalues[0]]
    common, count = factors_with_gaps(x.values, loadings), loadings.shape[1]
    observed = cleaned(data.values[:, apart])
    series = np.hstack([common, observed.values])
    detection = detect(standardise(series).values, None if y is None else y[:, equations], wald, options)
    design, residuals, bounds = _sides(detection)
    names = [data.names[j] for j in pooled + apart]
    if target is None:
        moved = changed_equations(design, present[detection.model.places], bounds)
    else:
        names.insert(0, target.names[equations[0]])
        weights = np.eye(len(pooled) + len(apart), series.shape[1], k=count - len(pooled))
        weights[: len(pooled), :count] = loadings / np.sqrt(pca.eigenvalues[:count])
        moved = changed_effects(design, residuals, bounds, _effects(detection, weights))
    channels = [tuple(names[j] for j in indices) for indices in moved]
    labels = (*(f"factor {j + 1}" for j in range(count)), *(data.names[j] for j in apart))
    values = np.hstack([common, observed.centre + observed.scale * observed.values])
    result = as_segmentation(method, data, target, detection, Panel(values, labels), channels, None)
    result.settings["factors"] = count
    in_units = np.zeros((len(data.names), count))
    in_units[pooled] = loadings * x.scale[:, None]
    return replace(result, loadings=in_units)


def _masks(options: Options, responses: int, width: int, regression: bool) -> tuple[Mask, Mask]:
    fitted = np.ones((responses, width), dtype=bool)
    if options.restrict is not None:
        fitted = as_mask("restrict", options.restrict, responses, width)
    if not isinstance(options.project, bool | np.bool_):
        return fitted, fitted & as_mask("project", options.project, responses, width)
    if options.project and regression:
        raise InputError("with y, project must be a table that marks the columns whose effect may change")
    return fitted, fitted & np.eye(width, dtype=bool) if options.project else fitted


def _columns_named(wanted: Any, names: tuple[Name, ...]) -> list[int]:
    wanted = list(wanted) if isinstance(wanted, list | tuple | range | np.ndarray) else [wanted]
    for name in wanted:
        if not isinstance(name, str | int | np.integer) or name not in names:
            raise InputError(f"covariates names {name!r:.40}, which is not a column of X")
    return sorted({names.index(name) for name in wanted})


def _sides(detection: Detection) -> tuple[Floats, Floats, list[int]]:
    """The scanned model's regressors and responses, and the bounds of its segments."""
    rows, m = detection.model.rows, len(detection.model.free)
    return rows[:, :m], rows[:, m:], [0, *(change.row for change in detection.found), len(rows)]


def _effects(detection: Detection, weights: Floats) -> Floats:
    """The intercept and each channel's effect, as combinations of the scanned model's coefficients."""
    columns = detection.model.columns
    effects = np.zeros((1 + len(weights), max(1 + weights.shape[1], columns[-1] + 1)))
    effects[0, 0], effects[1:, 1 : 1 + weights.shape[1]] = 1.0, weights
    return effects[:, columns]
