"""Each column's form: the one that is declared, or else the one that its values show. Names play no part."""

from collections.abc import Sequence
from math import inf, log

import numpy as np

from shiftwatch.data.by_channel import for_channel
from shiftwatch.data.panel import Name
from shiftwatch.kernels.jit import Bools, Floats, Ints
from shiftwatch.kernels.live.forms import ANGLE, AS_IT_IS, PRICE, RETURNS, STEPS, TOTAL
from shiftwatch.stats.kinds import full_turn, recognise
from shiftwatch.stream.settings import Settings

FORMS = {"gauge": AS_IT_IS, "price": PRICE, "total": TOTAL, "angle": ANGLE}
KINDS = {STEPS: "total", TOTAL: "total", RETURNS: "price", PRICE: "price", ANGLE: "angle"}
REVERTING = -0.25  # the lag-1 autocorrelation of returns, under which a known price is one no longer
HEAVY_TAILS = 5.0  # the 99% point of the steps' sizes over their median; 3.8 for normal steps
PROPORTIONAL = (
    2.0  # the log likelihood ratio, by Laplace's law, that decides between a price and a plain walk
)


def forms_of(
    raw: Floats,
    names: Sequence[Name],
    known: Ints,
    chosen: Bools,
    settings: Settings,
    *,
    joint: bool,
    target: bool,
) -> Ints:
    """Of the `chosen` columns. Where there is a `target`, its relation to the others is not to be bent."""
    forms, is_free = known.copy(), np.ones(len(names), bool)
    for j, name in enumerate(names):
        if (declared := for_channel(settings.kinds, name)) is not None:
            forms[j], is_free[j] = FORMS.get(declared, AS_IT_IS), False
        elif chosen[j] and settings.transform is None and not target:
            values = raw[:, j][raw[:, j] == raw[:, j]]
            if not _still_is(int(known[j]), values):
                form = FORMS[recognise(values)]
                forms[j] = (
                    AS_IT_IS
                    if form == PRICE and not joint and _price_evidence(values) < PROPORTIONAL
                    else form
                )
    if joint:  # a model of prices is one of their returns, and of all or none of them
        is_price, is_positive = (
            np.isin(forms, (PRICE, RETURNS)),
            (raw > 0).sum(axis=0) > 99 * (raw <= 0).sum(axis=0),
        )
        is_panel = 2 * np.count_nonzero(is_price & is_free) >= np.count_nonzero(is_positive & is_free)
        forms[is_free & (is_price | is_positive & (forms == AS_IT_IS))] = RETURNS * (
            is_panel and is_price.any()
        )
        forms[~is_free & is_price] = RETURNS
    return forms


def _still_is(form: int, values: Floats) -> bool:
    """A crisis or a pause must not cost a channel its kind, so a known one needs less evidence."""
    if form == AS_IT_IS or len(values) < 3:
        return form != AS_IT_IS
    if form == TOTAL:
        return bool(np.count_nonzero(values[1:] < values[:-1]) < len(values) / 10)
    if form == ANGLE:
        return bool(np.abs(values).max() <= 360)
    if np.count_nonzero(values <= 0) > min(2, len(values) - 3):
        return False
    signs = np.sign(np.diff(values))
    return (
        bool((signs[1:] * signs[:-1]).sum() >= REVERTING * len(signs))
        and _price_evidence(values) > -PROPORTIONAL
    )


def _price_evidence(values: Floats) -> float:
    """The log likelihood ratio for steps in proportion to a walk's level; infinite if tails are long."""
    logs = np.log(values[values > 0])
    returns = np.abs(logs[1:] - logs[:-1])
    steps = returns * np.exp(np.minimum(logs[:-1] - logs[:-1].mean(), 300.0))
    ordered = np.sort([returns, steps])
    if (ordered[:, 99 * len(steps) // 100] >= HEAVY_TAILS * ordered[:, len(steps) // 2]).all():
        return inf
    return len(steps) * log(steps.sum() / returns.sum())


def angle_range(values: Floats) -> tuple[float, float]:
    """A full turn, and the angle from which the channel counts."""
    turn = full_turn(values)
    return turn, -turn / 2 if (values < 0).any() else 0.0
