"""A channel's cycle, re-weighted towards its latest rounds and its last regime.

    season = gain * shape + correction[phase]

The shape is that of `stats.cycles`. The gain is 1 until the last change, and fitted from there on.
The correction smooths what they leave from round to round, at the rates that have lately foretold it best.
"""

import numpy as np

from shiftwatch.batch.forecast.recursion import credit
from shiftwatch.batch.forecast.weighting import DISCOUNT
from shiftwatch.kernels.cycles import SHAPE
from shiftwatch.kernels.jit import Floats, Ints
from shiftwatch.stats.cycles import Cycle
from shiftwatch.stats.cycles.grid import quantile

ROUNDS = 24
# The share of each new round in the correction. The last starts afresh at a change, and then takes the mean.
RATES = np.array([0.0, 0.1, 0.25, 0.5, 0.1])
ROUND_DISCOUNT = 0.7
MOST_SCORED = 60  # neighbouring errors are alike, so more of them would make the blend too sure


class Season:
    """`past` is the cycle at each row, as the other rounds foretell it. `change` starts the last regime."""

    def __init__(self, cycle: Cycle, values: Floats, clock: Floats, change: int, reweighted: bool) -> None:
        self._cycle, self._clock, self._phases = cycle, clock, cycle.profiles.shape[1]
        self._gain, self._correction = 1.0, np.zeros(self._phases)
        self.past = held_out_shape(cycle, clock)
        if reweighted and cycle.in_level:
            self._reweight(values, change)

    def ahead(self, clock: Floats) -> Floats:
        return self._gain * self._cycle.shape(clock) + self._correction[self._cells(clock) % self._phases]

    def spread(self, clock: Floats) -> Floats:
        """The noise at these moments over that of the latest rows, by which intervals are set."""
        recency = DISCOUNT ** np.arange(len(self._clock))[::-1]
        return self._cycle.size(clock) / np.sqrt(
            np.average(self._cycle.size(self._clock) ** 2, weights=recency)
        )

    def _cells(self, clock: Floats) -> Ints:
        """Phases, counted so that the last row ends the last of `ROUNDS` rounds."""
        places = np.round(
            (np.append(clock, self._clock[-1]) - self._cycle.origin) / self._cycle.period * self._phases
        )
        return (places[:-1] - places[-1]).clip(-1e15, 1e15).astype(np.int64) + ROUNDS * self._phases - 1

    def _reweight(self, values: Floats, change: int) -> None:
        cells, count = self._cells(self._clock), ROUNDS * self._phases
        inside = (cells >= 0) & (cells < count)
        used, cut = inside & ~np.isnan(values), int(np.clip(cells[change], 0, count - 1)) if change else 0
        unit = np.abs(self.past).max() or 1.0
        with np.errstate(invalid="ignore"):
            rest, shape = (
                _swings(
                    np.bincount(cells[used], (part[used] / unit).clip(-1e12, 1e12), count)
                    / np.bincount(cells[used], minlength=count),
                    self._phases,
                    cut,
                )
                for part in (values - self.past, self.past)
            )
        if change:
            self._gain += _slope(shape[cut:], rest[cut:])
            rest[cut:] -= (self._gain - 1) * shape[cut:]
            self.past[change:] *= self._gain
        corrections = unit * _smoothed(rest.reshape(ROUNDS, -1), cut)
        self.past[inside] += corrections.ravel()[cells[inside]]
        self._correction = corrections[-1]


def held_out_shape(cycle: Cycle, clock: Floats) -> Floats:
    """As the other rounds foretell it. Beyond the fitted rounds, that is all of them."""
    shapes = cycle.profiles[..., SHAPE].ravel()
    places = (clock - cycle.origin) / cycle.period * cycle.profiles.shape[1]
    fitted = np.interp(places, np.arange(len(shapes)), shapes, np.nan, np.nan)
    fitted *= cycle.level(clock) / cycle.reference if cycle.reference else 1.0
    return np.where(np.isnan(fitted), cycle.shape(clock), fitted)


def _swings(cells: Floats, phases: int, cut: int) -> Floats:
    """Less their trend, and then the mean of the nearest whole round on the same side of `cut`."""
    seen, places = ~np.isnan(cells), np.arange(len(cells))
    cells = cells - places * quantile(cells[phases:] - cells[:-phases], 0.5) / phases
    first, last = np.where(places < cut, 0, cut), np.where(places < cut, cut, len(cells))
    low = np.maximum(np.minimum(places - phases // 2, last - phases), first)
    high = np.minimum(low + phases, last)
    sums, counts = (np.append(0, np.cumsum(part)) for part in (np.where(seen, cells, 0.0), seen))
    return cells - (sums[high] - sums[low]) / np.maximum(counts[high] - counts[low], 1)


def _slope(x: Floats, y: Floats) -> float:
    """Least squares through the origin, as far as it is beyond chance."""
    x, y = x[~np.isnan(y)], y[~np.isnan(y)]
    if len(x) < 4 or not x @ x > 1e-12:
        return 0.0
    slope = x @ y / (x @ x)
    errors = y - slope * x
    memory = np.clip(errors[1:] @ errors[:-1] / (errors @ errors + 1e-300), 0.0, 0.95)
    noise = errors @ errors / (len(x) - 2) * (1 + memory) / (1 - memory)
    return float(slope * credit(slope**2 * (x @ x), noise))


def _smoothed(table: Floats, cut: int) -> Floats:
    """The correction before each round of `table[round, phase]`, and after the last."""
    seen, is_new = ~np.isnan(table), np.arange(table.size).reshape(table.shape) >= cut
    rates = np.tile(RATES[:, None, None], (1, *table.shape))
    if cut:
        rates[-1] = np.maximum(rates[-1], is_new / np.maximum(np.cumsum(is_new & seen, axis=0), 1))
    table, rates = np.nan_to_num(table), rates * seen
    paths = np.zeros((len(RATES), len(table) + 1, table.shape[1]))
    for k, row in enumerate(table):
        paths[:, k + 1] = paths[:, k] + rates[:, k] * (row - paths[:, k])
    weights = seen * is_new * ROUND_DISCOUNT ** np.arange(len(table))[::-1, None]
    squares = np.einsum("kp,jkp->j", weights, (table - paths[:, :-1]) ** 2)
    score = -min(weights.sum(), MOST_SCORED) / 2 * np.log(squares + 1e-300)
    shares = np.exp(score - score.max())
    return np.tensordot(shares / shares.sum(), paths, 1)
