"""From the user's values to the standardised series that is modelled, and back."""

import numpy as np
from scipy.special import ndtri

from shiftwatch.batch.forecast.options import Options
from shiftwatch.stats.design import Floats, fill_gaps
from shiftwatch.stats.gaps import cleaned

# Beyond these, steps and sums would overflow. A larger value is a sensor's marker, and counts as missing.
LARGEST_VALUE = 1e300
LARGEST_EXPONENT = 700.0


class Series:
    """`values` is the data after its transform, less its cycle, without spikes, and standardised."""

    def __init__(self, raw: Floats, options: Options, bridge: bool) -> None:
        self._transform = options.transform
        self._levels = self._as_levels(raw)
        steps = self._as_steps(self._levels)
        self._unseen = np.isnan(steps).all(axis=0)
        self._cycle = _cycle(steps, options.period)
        if len(self._cycle) > 1:
            steps = steps - self._season(-len(steps), 0)
        self.values, self._centre, self._scale = cleaned(steps, bridge)

    def following(self, raw: Floats) -> Floats:
        """Rows that come after the data, on the scale of `values`."""
        steps = self._as_steps(np.vstack([self._levels[-1:], self._as_levels(raw)]))[1:]
        return (steps - self._season(0, len(raw)) - self._centre) / self._scale

    def restore(self, means: Floats, deviations: Floats, level: float) -> tuple[Floats, Floats, Floats]:
        """Forecasts and their bounds in the user's units. With a transform, both are of running sums."""
        base = self._centre + self._season(0, len(means))
        if self._transform:
            base = fill_gaps(self._levels)[-1] + np.cumsum(base, axis=0)
        middle = np.where(self._unseen, np.nan, base + self._scale * means)
        reach = ndtri((1 + level) / 2) * self._scale * deviations
        bands = np.array([middle, middle - reach, middle + reach])
        if self._transform == "log-return":
            bands = np.exp(np.minimum(bands, LARGEST_EXPONENT))
        return bands[0], bands[1], bands[2]

    def _as_levels(self, raw: Floats) -> Floats:
        if self._transform == "log-return":
            return np.log(np.where(raw > 0, raw, np.nan))
        return np.where(np.abs(raw) < LARGEST_VALUE, raw, np.nan)

    def _as_steps(self, levels: Floats) -> Floats:
        return np.diff(levels, axis=0, prepend=np.nan) if self._transform else levels

    def _season(self, start: int, stop: int) -> Floats:
        """The cycle at rows `start` to `stop - 1`, where row 0 is the first after the data."""
        return self._cycle[np.arange(start, stop) % len(self._cycle)]


def _cycle(values: Floats, period: int | None) -> Floats:
    """Each phase's distance from the moving average. The median keeps a change from leaking in."""
    if not period or len(values) < 2 * period:
        return np.zeros((1, values.shape[1]))
    values = fill_gaps(values)
    values = values - values[-1]
    sums = np.cumsum(np.vstack([np.zeros(values.shape[1]), values / period]), axis=0)
    averages, late = sums[period:] - sums[:-period], period // 2
    distances = values[: len(values) - late][-len(averages) :] - averages
    cycle = np.median(distances[len(distances) % period :].reshape(-1, period, values.shape[1]), axis=0)
    return np.roll(cycle - cycle.mean(axis=0), -late, axis=0)
