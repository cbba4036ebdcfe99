"""From the user's values to the standardised series that is modelled, and back."""

from collections.abc import Sequence

import numpy as np

from shiftwatch.batch.forecast.limits import bounds, fixed_values
from shiftwatch.batch.forecast.rounds import Rounds
from shiftwatch.batch.forecast.seasons import Season, held_out_shape
from shiftwatch.batch.forecast.spikes import LONGEST_SPIKE, find_spikes
from shiftwatch.batch.forms import Levels
from shiftwatch.batch.seasonality import Seasonality, take_off_seasons
from shiftwatch.batch.timing import Timing
from shiftwatch.data.clock import DAY, WEEK
from shiftwatch.kernels.jit import Ints
from shiftwatch.stats.cycles import Cycle
from shiftwatch.stats.design import Floats
from shiftwatch.stats.gaps import cleaned, held

SAMPLED_CHANNELS = 20


def find_seasons(raw: Floats, forms: Sequence[str], timing: Timing, change: int) -> list[Seasonality]:
    """Each channel's. A wide table is taken to have none if an even sample of its channels has none."""
    levels, found = Levels(raw, forms), dict[int, Seasonality]()
    steps = levels.steps(levels.values)

    def cycle_in(values: Floats) -> Cycle | None:
        cycle = timing.cycle(values, change)
        if cycle is None and change:  # the cycle may be as new as the regime
            return timing[change:].cycle(values[change:])
        return cycle

    def of(j: int) -> Seasonality:
        if j not in found:
            _, found[j] = take_off_seasons(
                steps[:, j], timing, cycle_in, lambda cycle, values: values - cycle.shape(timing.clock)
            )
        return found[j]

    width = raw.shape[1]
    has_any = any(of(j) for j in range(0, width, -(-width // SAMPLED_CHANNELS)))
    return [of(j) if has_any else Seasonality() for j in range(width)]


class Series:
    """`values` is the data in its form, less its seasons, without spikes, and standardised.

    `change` is the row from which the cycles are re-weighted, or None to leave them as they were fitted.

    Attributes
    ----------
    levels, believed
        The data in its form, and its values without the spikes.
    usual
        What the seasons and the mean add to the levels. Where steps are modelled, it is their running sum.
    """

    def __init__(
        self,
        raw: Floats,
        timing: Timing,
        forms: Sequence[str],
        seasons: Sequence[Seasonality],
        change: int | None,
        bridge: bool,
    ) -> None:
        self._raw, self._forms, self._seasonalities, self.timing = raw, forms, seasons, timing
        self.levels, self._rounds = Levels(raw, forms), dict[float, Rounds]()
        self.is_seasonal = np.array([bool(own) for own in seasons])
        spikes = find_spikes(self.levels.values - self.shape(timing.clock, range(len(forms))))
        steps = self.levels.steps(np.where(spikes, np.nan, self.levels.values))
        spikes &= ~self.levels.totals  # a burst says little of the rate to come, but it stays counted
        spikes_for_good = spikes & (np.arange(len(raw)) < len(raw) - LONGEST_SPIKE)[:, None]
        self._bounds = bounds(np.where(spikes_for_good, np.nan, raw))
        self._unseen, usual = np.isnan(steps).all(axis=0), self.monthly(timing.clock, range(len(forms)))
        self._seasons: list[tuple[int, Season]] = []
        for j, (cycles, _) in enumerate(seasons):
            for cycle in cycles:
                season = Season(
                    cycle, steps[:, j] - usual[:, j], timing.clock, change or 0, change is not None
                )
                usual[:, j] += season.past
                self._seasons.append((j, season))
        self.values, self._centre, self.scale = cleaned(steps - usual, bridge)
        self.usual = self._summed(usual + self._centre)
        self.believed = np.where(spikes, np.nan, self.levels.values)
        self._adjusted = held(self.believed - self.usual)

    def following(self, raw: Floats, clock: Floats) -> Floats:
        """Rows that come after the data, on the scale of `values`."""
        levels = Levels(np.vstack([self._raw[-1:], raw]), self._forms)
        return (levels.steps(levels.values)[1:] - self._usual_steps(clock)) / self.scale

    def usual_ahead(self, clock: Floats) -> Floats:
        """`usual`, carried on to these moments."""
        return self._summed(self._usual_steps(clock)) + self.levels.stepped * self.usual[-1]

    def as_levels(self, means: Floats, usual: Floats, origins: Ints | int = -1) -> Floats:
        """Forecasts of `values` that were made after these rows. Those of steps are running sums."""
        return usual + self.levels.stepped * self._adjusted[origins] + self.scale * means

    def spread(self, clock: Floats) -> Floats:
        """The noise at these moments, over that of the latest rows."""
        spread = np.ones((len(clock), len(self.scale)))
        for j, season in self._seasons[::-1]:  # the first cycle's stands, since each measures all the noise
            spread[:, j] = season.spread(clock)
        return spread

    def reach(self, deviations: Floats, clock: Floats) -> Floats:
        """The model's deviations at the next moments, in the levels' units and with any cycle in spread."""
        spread = self.spread(clock)
        summed = np.sqrt(np.cumsum(spread**2, axis=0) / np.arange(1, len(clock) + 1)[:, None])
        return self.scale * deviations * np.where(self.levels.stepped, summed, spread)

    def restore(self, middle: Floats, reach: Floats, clock: Floats) -> tuple[Floats, Floats, Floats]:
        """Forecasts of the levels and their bounds, in the user's units and within what the data allows."""
        middle = np.where(self._unseen, np.nan, middle)
        # A value that is held back may be the new level, so the band takes it in.
        latest = held(self.levels.values[-LONGEST_SPIKE:] - self.usual[-LONGEST_SPIKE:])[-1]
        doubt = np.nan_to_num(latest - self._adjusted[-1])
        lower, upper = middle - reach + np.minimum(doubt, 0), middle + reach + np.maximum(doubt, 0)
        bands = self.levels.in_units(np.array([middle, lower, upper]))
        for j in np.flatnonzero((self._raw[1:] == self._raw[:-1]).any(axis=0) & (doubt == 0)):
            for period in self.periods(int(j))[:1]:
                fixed = fixed_values(self._raw[:, j], self.rounds(period), clock)
                bands[..., j] = np.where(np.isnan(fixed), bands[..., j], fixed)
        is_angle = np.isin(self._forms, ["angle"])
        values, lower, upper = np.where(is_angle, bands, bands.clip(*self._bounds))
        return values, lower, upper

    def shape(self, clock: Floats, channels: Sequence[int]) -> Floats:
        """What the seasons, as they were fitted, add to these channels' levels. `clock` starts at row 0."""
        shapes = self.monthly(clock, channels)
        for k, j in enumerate(channels):
            for cycle in self._seasonalities[j].cycles:
                shapes[:, k] += held_out_shape(cycle, clock)
            if self.levels.stepped[j]:
                shapes[:, k] = np.cumsum(shapes[:, k])
        return shapes

    def monthly(self, clock: Floats, channels: Sequence[int]) -> Floats:
        """What the day of the month adds to these channels."""
        effects = np.zeros((len(clock), len(channels)))
        for k, j in enumerate(channels):
            if month := self._seasonalities[j].month:
                effects[:, k] = month.at(clock)
        return effects

    def periods(self, channel: int) -> tuple[float, ...]:
        """Those of its cycles, and with dates a day and a week, which may matter without being plain."""
        timing, cycles = self.timing, self._seasonalities[channel].cycles
        calendar = (DAY, WEEK) if timing.dated and timing.period is None else ()
        fitting = (period for period in calendar if 2 <= timing.in_rows(period) <= len(self._raw) / 2)
        return tuple(dict.fromkeys([*(cycle.period for cycle in cycles if cycle.in_level), *fitting]))

    def rounds(self, period: float) -> Rounds:
        if period not in self._rounds:
            self._rounds[period] = Rounds(self.timing.clock, period)
        return self._rounds[period]

    def _usual_steps(self, clock: Floats) -> Floats:
        usual = self._centre + self.monthly(clock, range(len(self._forms)))
        for j, season in self._seasons:
            usual[:, j] += season.ahead(clock)
        return usual

    def _summed(self, steps: Floats) -> Floats:
        stepped = self.levels.stepped
        return np.where(stepped, np.cumsum(steps * stepped, axis=0), steps) if stepped.any() else steps
