"""The model competes with simple forecasts, by the errors that each would lately have made.

Each forecasts 1, 2, 4, ... rows ahead from past rows, the origins. Its errors at a lead set its share at that
lead, and the errors of the blend set the band. The constants were chosen on real hourly feeds.
"""

from collections import defaultdict
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from shiftwatch.batch.forecast.rivals import Targets, simple_forecasts
from shiftwatch.batch.forecast.series import Series
from shiftwatch.kernels.jit import Bools, Floats, Ints
from shiftwatch.stats.gaps import held, medians, quantiles

FEWEST_ROWS, FEWEST_ORIGINS = 16, 8
DENSE_ORIGINS = 50  # every row is an origin this far back; beyond, they thin out in proportion to their age
HALF_LIFE = 60  # origins
MOST_CELLS = 20_000  # forecasts of one rival that are held at once
# A share is in proportion to the error to the power of minus this, over the lead, since the errors of long
# forecasts overlap and so prove less.
SHARPNESS, LEAST_SHARPNESS = 40.0, 3.0
# With equal errors the model counts as this many rivals. With seasons it counts as one, since those were
# fitted with hindsight.
HEAD_START = 3.0
CAP = 0.8  # errors are capped at this quantile of their own, so that no incident decides the contest
FAR = 5.0  # times that quantile: one that has missed by this much in most of the last three rows is out
MIDDLE = 0.5  # the share of the forecasts that is averaged
# Past errors flatter the blend that they chose, so a band takes this much more of them than its level.
# Beyond the highest level that they can show, it grows as Student's t does.
FLATTERY, HIGHEST_LEVEL, DEGREES = 0.025, 0.95, 5
PRIOR_ERRORS = 3.0  # the model's own band counts as this many errors that do not overlap


class Blend(NamedTuple):
    """Forecasts of the levels, the half-widths of their bands, and the simple forecasts' mean share."""

    middle: Floats
    reach: Floats
    simple: float = 0.0


def compete(
    series: Series, model: Blend, hindcast: Callable[[Ints, Ints], Floats], clock: Floats, level: float
) -> Blend:
    """`hindcast(origins, leads)` is the model's forecasts of `series.values`: leads x origins x channels."""
    rows, (horizon, width) = len(series.values), model.middle.shape
    if rows < FEWEST_ROWS:
        return model
    origins, steps = _origins(rows), np.arange(1, horizon + 1)
    leads = 2 ** np.arange((horizon - 1).bit_length() + 1)
    leads = leads[origins[-FEWEST_ORIGINS] + leads < rows]
    between = np.array([np.interp(np.log(steps), np.log(leads), one) for one in np.eye(len(leads))])
    due = np.minimum(origins + leads[:, None], rows - 1)
    truth = np.where((origins + leads[:, None] < rows)[..., None], series.levels.values[due], np.nan)
    targets = Targets(
        np.append(np.tile(origins, len(leads)), np.full(horizon, rows - 1)),
        np.append(due, rows - 1 + steps),
        np.append(series.timing.clock, clock),
    )
    own = series.as_levels(hindcast(origins, leads), series.usual[due], origins)
    own = np.vstack([own.reshape(-1, width), model.middle])

    middle, errors, simple = np.empty((horizon, width)), np.empty(truth.shape), np.empty(width)
    for periods, these in _groups(series, max(MOST_CELLS // len(own), 1)):
        field, unit = _field(series, own, periods, these, targets), series.scale[these]
        past = field[:, :-horizon].reshape(len(field), *due.shape, -1)
        shares = _shares(_scaled(series, truth, these) - past, leads, series.is_seasonal[these])
        errors[..., these] = truth[..., these] - unit * _middle_mean(past, shares[:, :, None])
        ahead = between.T @ shares
        middle[:, these] = unit * _middle_mean(field[:, -horizon:], ahead)
        simple[these] = 1 - ahead[0].mean(axis=0)

    spread = np.where(series.levels.stepped, 1.0, series.spread(targets.clock[targets.rows]))
    sizes = np.abs(errors) / spread[:-horizon].reshape(errors.shape)
    apart = (rows - origins[-1]) / leads[:, None]
    reach = _reach(sizes, apart, model.reach / spread[-horizon:], between, level)
    return Blend(middle, reach * spread[-horizon:], float(simple.mean()))


def _origins(rows: int) -> Ints:
    """Latest first. The first quarter of the rows are too few to forecast from."""
    oldest = rows - 1 - max(rows // 4, 6)
    count = DENSE_ORIGINS * np.log(max(oldest / DENSE_ORIGINS, 1))
    thinned = (DENSE_ORIGINS * np.exp(np.arange(count) / DENSE_ORIGINS)).astype(np.int64)
    return rows - 1 - np.append(np.arange(1, min(DENSE_ORIGINS, oldest + 1)), thinned)


def _groups(series: Series, most: int) -> list[tuple[tuple[float, ...], list[int]]]:
    """Channels that have the same periods, up to so many at a time."""
    alike = defaultdict(list)
    for j in range(series.values.shape[1]):
        alike[series.periods(j)].append(j)
    return [(key, group[k : k + most]) for key, group in alike.items() for k in range(0, len(group), most)]


@np.errstate(over="ignore")
def _scaled(series: Series, values: Floats, channels: list[int]) -> Floats:
    """In units that keep squares finite."""
    return (values[..., channels] / series.scale[channels]).clip(-1e100, 1e100)


def _field(
    series: Series, own: Floats, periods: tuple[float, ...], channels: list[int], targets: Targets
) -> Floats:
    """The model's forecasts and then its rivals', scaled: rivals x targets x channels."""
    clock, rows = targets.clock, len(series.values)
    # The cycles are not re-weighted here, so that one odd round cannot mislead the model and its rivals too.
    usual = series.shape(clock, channels) / series.scale[channels]
    # No round of a period holds a shape that follows the month, so it comes off first and goes back on last.
    monthly = series.monthly(clock, channels) * ~series.levels.stepped[channels] / series.scale[channels]
    levels, believed, model = (
        _scaled(series, part, channels) for part in (series.levels.values, series.believed, own)
    )
    rivals = simple_forecasts(
        levels - monthly[:rows],
        held(believed - usual[:rows]),
        (usual - monthly)[targets.rows],
        [series.rounds(period) for period in periods],
        series.timing.in_rows(periods[0]) if periods else 0.0,
        targets,
    )
    return np.concatenate([model[None], rivals + monthly[targets.rows]])


def _shares(errors: Floats, leads: Ints, is_seasonal: Bools) -> Floats:
    """From `errors[rival, lead, origin, channel]`, the shares `[rival, lead, channel]`."""
    sizes = np.abs(errors)
    cap = quantiles(np.moveaxis(sizes, 2, 0), CAP)
    sizes = np.minimum(sizes, np.where(cap > 0, cap, np.inf)[:, :, None])
    recency = 0.5 ** (np.arange(sizes.shape[2])[:, None] / HALF_LIFE)
    loss = np.sqrt(np.nansum(recency * sizes**2, axis=2)) + 1e-12
    # After a step, a forecast of the old level is wrong however good its record.
    lately = np.nan_to_num(medians(np.moveaxis(np.abs(errors[:, 0, :3]), 1, 0)))[:, None]
    loss[
        lately
        > FAR * np.fmax(np.where(cap > 0, cap, np.fmax.reduce(sizes[:, :, 3:], axis=2)), lately.min(axis=0))
    ] = np.inf
    shares = (loss.min(axis=0) / loss) ** np.maximum(SHARPNESS / leads, LEAST_SHARPNESS)[:, None]
    shares[0] *= np.where(is_seasonal, 1.0, HEAD_START)
    return shares / shares.sum(axis=0)


def _middle_mean(forecasts: Floats, shares: Floats) -> Floats:
    """The weighted mean of the middle forecasts, which no wild one can move."""
    order, low = np.argsort(forecasts, axis=0), (1 - MIDDLE) / 2
    shares = np.take_along_axis(np.broadcast_to(shares, forecasts.shape), order, axis=0)
    kept = np.diff(np.cumsum(shares, axis=0).clip(low, 1 - low), axis=0, prepend=low) / MIDDLE
    ranked = np.take_along_axis(forecasts, order, axis=0)
    centre = ranked[len(ranked) // 2]  # so that equal forecasts give exactly their value
    return centre + np.nansum(kept * (ranked - centre), axis=0)


def _reach(sizes: Floats, apart: Floats, own: Floats, between: Floats, level: float) -> Floats:
    """The band's half-width at each step, from the blend's errors `sizes[lead, origin, channel]`.

    `apart` is how many of them do not overlap. Where those are few, it leans on the model's `own`.
    """
    shown = min(level, HIGHEST_LEVEL)
    tail = stdtrit(DEGREES, (1 + level) / 2) / stdtrit(DEGREES, (1 + shown) / 2)
    reach = tail * between.T @ np.nan_to_num(quantiles(np.moveaxis(sizes, 1, 0), shown + FLATTERY))
    if len(own) > (longest := 2 ** (len(sizes) - 1)):
        reach[longest:] *= np.maximum(
            own[longest:] / np.where(own[longest - 1] > 0, own[longest - 1], np.inf), 1
        )
    count = between.T @ np.minimum((sizes == sizes).sum(axis=1), apart)
    return (count * reach + PRIOR_ERRORS * own) / (count + PRIOR_ERRORS)
