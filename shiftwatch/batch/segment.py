"""`segment`: one door to every method that finds the changes in a finished series."""

from collections.abc import Callable
from dataclasses import replace
from difflib import get_close_matches
from importlib import import_module
from inspect import signature
from typing import Any

from shiftwatch.batch.preparation import TRANSFORMS, described, prepare
from shiftwatch.batch.segmentation import Segmentation
from shiftwatch.batch.selection import ASPECTS, selected
from shiftwatch.batch.timing import timing_of
from shiftwatch.data.checks import choice, cycle_length
from shiftwatch.data.clock import check_timezone
from shiftwatch.data.panel import as_panels
from shiftwatch.data.relevance import check_relevance
from shiftwatch.errors import InputError
from shiftwatch.parallel import serial_blas

# Each is `function(data: Panel, target: Panel | None, *, options...)`, imported when it is first used.
METHODS = {
    "auto": "auto:segment_auto",
    "mosum-score": "mosum.methods:segment_score",
    "mosum-wald": "mosum.methods:segment_wald",
    "moseg": "sparse.moseg:segment_moseg",
    "tbfl": "sparse.tbfl:segment_tbfl",
    "trend": "trend:segment_trend",
    "factor-var": "mosum.methods:segment_factor_var",
    "factor-regression": "mosum.methods:segment_factor_regression",
}


def segment(
    X: Any,
    y: Any = None,
    method: str = "auto",
    *,
    period: Any = None,
    transform: str | None = None,
    timezone: Any = None,
    min_change: Any = None,
    direction: Any = None,
    aspects: Any = None,
    **options: Any,
) -> Segmentation:
    """Find every change in a finished series.

    Parameters
    ----------
    X
        Rows x channels: an array, a data frame, a series or a list. NaN marks a missing value.
    y
        The response of a regression on X. Without it, X itself is modelled.
    method
        `"auto"` picks one from the data. `"trend"` suits levels, slopes and spreads of single channels.
        `"mosum-score"` and `"mosum-wald"` suit a VAR or a regression
        with few coefficients, `"moseg"` a sparse regression, `"tbfl"` many changes in a sparse model,
        and `"factor-var"` and `"factor-regression"` wide panels that move together.
    period, transform, timezone
        As in `Monitor`. Method `trend` finds cycles and running totals unless it is told `"none"`.
    min_change, direction, aspects
        Report only the changes of this size, way or aspect, as in `Monitor`.
    **options
        The method's own, such as `order`, `bandwidth` and `alpha`. None stands for the default.

    Returns
    -------
    Segmentation
        `changes` (each the first row of a new regime), `intervals`, `statistic`, `threshold`, `segments`.
    """
    given = {name: value for name, value in options.items() if value is not None}
    allowed = options_of(choice("method", method, METHODS))
    for name in given:
        if name not in allowed:
            raise InputError(f"method {method} has no option {name!r:.40}. {_hint(name, allowed)}")
    relevance, period = check_relevance(min_change, direction, aspects, ASPECTS), cycle_length(period)
    transform = None if transform is None else choice("transform", transform, TRANSFORMS)
    timezone = None if timezone is None else check_timezone(timezone)
    data, target = as_panels(X, y)
    discover = target is None and method in ("auto", "trend")
    with serial_blas():
        if discover or transform or period:
            times = data.times if data.times is not None or target is None else target.times
            timing = timing_of(times, len(data), period, timezone)
            x, found = prepare(data, transform, timing, discover)
            searched = as_panels(x, target and prepare(target, transform, timing, discover)[0])
            result = _function(method)(*searched, **given)
            settings = result.settings | found | ({"transform": transform} if transform else {})
            reason = f"{result.reason} {described(found)}".strip()
            result = replace(
                result, data=data, target=target, searched=searched, settings=settings, reason=reason
            )
        else:
            result = _function(method)(data, target, **given)
        return selected(result, relevance) if relevance else result


def options_of(method: str) -> list[str]:
    """The names of a method's options. One that hands `**options` on lists those in its `passes_on`."""
    function = _function(method)
    own = [name for name, p in signature(function).parameters.items() if p.kind is p.KEYWORD_ONLY]
    return [*own, *getattr(function, "passes_on", ())]


def _hint(option: str, allowed: list[str]) -> str:
    if owners := [method for method in METHODS if option in options_of(method)]:
        return f"Choose a method that has: {', '.join(owners)}."
    close = get_close_matches(option, allowed, 1)
    return f"Did you mean {close[0]}?" if close else f"It takes {', '.join(allowed) or 'none'}."


def _function(method: str) -> Callable[..., Segmentation]:
    module, name = METHODS[method].split(":")
    return getattr(import_module(f"shiftwatch.batch.{module}"), name)
