"""From the user's values to the standardised series that is modelled, and back."""

from collections.abc import Sequence

import numpy as np
from scipy.special import ndtri

from shiftwatch.batch.forecast.seasons import Season
from shiftwatch.batch.timing import Timing
from shiftwatch.stats.cycles import Cycle
from shiftwatch.stats.design import Floats, fill_gaps
from shiftwatch.stats.gaps import cleaned

# Beyond these, steps and sums would overflow. A larger value is a sensor's marker, and counts as missing.
LARGEST_VALUE = 1e300
LARGEST_EXPONENT = 700.0
SAMPLED_CHANNELS = 20

Cycles = Sequence[Cycle | None]


def find_cycles(raw: Floats, transform: str | None, timing: Timing, change: int) -> Cycles:
    """Each channel's. A wide table is taken to have none if an even sample of its channels has none."""
    steps, found = _as_steps(_as_levels(raw, transform), transform), dict[int, Cycle | None]()

    def of(j: int) -> Cycle | None:
        if j not in found:
            found[j] = timing.cycle(steps[:, j], change)
            if found[j] is None and change:  # the cycle may be as new as the regime
                found[j] = timing[change:].cycle(steps[change:, j])
        return found[j]

    width = raw.shape[1]
    has_any = any(of(j) for j in range(0, width, -(-width // SAMPLED_CHANNELS)))
    return [of(j) if has_any else None for j in range(width)]


class Series:
    """`values` is the data after its transform, less its cycles, without spikes, and standardised.

    `change` is the row from which the cycles are re-weighted, or None to leave them as they were fitted.
    """

    def __init__(
        self,
        raw: Floats,
        clock: Floats,
        transform: str | None,
        cycles: Cycles,
        change: int | None,
        bridge: bool,
    ) -> None:
        self._transform, self._levels = transform, _as_levels(raw, transform)
        self._floor = np.where((raw < 0).any(axis=0), -np.inf, 0.0)
        steps = _as_steps(self._levels, transform).copy()
        self._unseen = np.isnan(steps).all(axis=0)
        self._seasons = {
            j: Season(cycle, steps[:, j], clock, change or 0, change is not None)
            for j, cycle in enumerate(cycles)
            if cycle
        }
        for j, season in self._seasons.items():
            steps[:, j] -= season.past
        self.values, self._centre, self._scale = cleaned(steps, bridge)

    def following(self, raw: Floats, clock: Floats) -> Floats:
        """Rows that come after the data, on the scale of `values`."""
        levels = np.vstack([self._levels[-1:], _as_levels(raw, self._transform)])
        return (_as_steps(levels, self._transform)[1:] - self._usual(clock)) / self._scale

    def restore(
        self, means: Floats, deviations: Floats, clock: Floats, level: float
    ) -> tuple[Floats, Floats, Floats]:
        """Forecasts and their bounds in the user's units. With a transform, both are of running sums."""
        base, spread = self._usual(clock), np.ones(means.shape)
        for j, season in self._seasons.items():
            spread[:, j] = season.spread(clock)
        if self._transform:
            base = fill_gaps(self._levels)[-1] + np.cumsum(base, axis=0)
            spread = np.sqrt(np.cumsum(spread**2, axis=0) / np.arange(1, len(means) + 1)[:, None])
        middle = np.where(self._unseen, np.nan, base + self._scale * means)
        reach = ndtri((1 + level) / 2) * self._scale * spread * deviations
        bands = np.array([middle, middle - reach, middle + reach])
        if self._transform == "log-return":
            bands = np.exp(np.minimum(bands, LARGEST_EXPONENT))
        values, lower, upper = np.maximum(bands, self._floor)
        return values, lower, upper

    def _usual(self, clock: Floats) -> Floats:
        usual = np.tile(self._centre, (len(clock), 1))
        for j, season in self._seasons.items():
            usual[:, j] += season.ahead(clock)
        return usual


def _as_levels(raw: Floats, transform: str | None) -> Floats:
    if transform == "log-return":
        return np.log(np.where(raw > 0, raw, np.nan))
    return np.where(np.abs(raw) < LARGEST_VALUE, raw, np.nan)


def _as_steps(levels: Floats, transform: str | None) -> Floats:
    return np.diff(levels, axis=0, prepend=np.nan) if transform else levels
