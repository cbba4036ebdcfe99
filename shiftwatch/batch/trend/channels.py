"""What the search is run on."""

from typing import NamedTuple

import numpy as np

from shiftwatch.kernels.jit import Floats

MOST_BACKWARD = 0.01  # of the steps, as when clocks go back an hour


class Channels(NamedTuple):
    """Standardised `values[channel, row]` at `times` that are 1 apart on average.

    `flickers` is the size of each channel's flicker, or 0.
    """

    values: Floats
    times: Floats
    flickers: Floats

    def between(self, start: int, stop: int) -> "Channels":
        return Channels(np.ascontiguousarray(self.values[:, start:stop]), self.times[start:stop], self.flickers)

    def only(self, channels: list[int]) -> "Channels":
        return Channels(self.values[channels], self.times, self.flickers[channels])


def row_times(clock: Floats | None, rows: int) -> Floats:
    """The clock in units of its mean step, with gaps bridged. Where it does not run forwards, the rows."""
    even = np.arange(float(rows))
    if clock is None or np.count_nonzero(known := ~np.isnan(clock)) < max(rows / 2, 3):
        return even
    clock = np.interp(even, even[known], clock[known])
    steps = np.diff(clock)
    if (steps < 0).sum() > MOST_BACKWARD * rows or not (steps > 0).any():
        return even
    elapsed = np.append(0.0, np.cumsum(steps.clip(0)))
    return elapsed * (rows - 1) / elapsed[-1]
