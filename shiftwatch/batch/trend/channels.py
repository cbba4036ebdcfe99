"""What the search is run on."""

from typing import NamedTuple

import numpy as np

from shiftwatch.kernels.jit import Floats
from shiftwatch.stats.design import fill_gaps, least_squares, standardise, with_intercept

PIECES = 8  # lines are fitted to so many stretches, since changes may lie among them
PLAINLY = 20.0  # in deviance


# The channels behind a searched series, and the aspect of them that it measures.
Label = tuple[tuple[int, ...], str]


class Channels(NamedTuple):
    """Standardised `values[channel, row]` at `times` that are 1 apart on average.

    `flickers` is the size of each channel's flicker, or 0.
    """

    values: Floats
    times: Floats
    flickers: Floats

    def between(self, start: int, stop: int) -> "Channels":
        return Channels(
            np.ascontiguousarray(self.values[:, start:stop]), self.times[start:stop], self.flickers
        )

    def only(self, channels: list[int]) -> "Channels":
        return Channels(self.values[channels], self.times, self.flickers[channels])


def straightest_times(values: Floats, elapsed: Floats) -> Floats:
    """The times, unless the channels plainly move by the row, as a market does that stands still at night."""
    rows = np.arange(float(len(elapsed)))
    if np.allclose(elapsed, rows, rtol=0, atol=0.5):
        return rows
    gain, count = 0.0, min(PIECES, max(len(rows) // PIECES, 1))
    for piece in np.array_split(np.arange(len(rows)), count):
        filled = fill_gaps(values[:, piece].T)
        lines = (with_intercept(standardise(times[piece, None]).values) for times in (elapsed, rows))
        in_time, in_rows = (
            ((filled - x @ least_squares(x, filled).T) ** 2).sum(axis=0) + 1e-12 for x in lines
        )
        gain += len(piece) * np.log(in_time / in_rows).mean()
    return rows if gain > PLAINLY else elapsed
