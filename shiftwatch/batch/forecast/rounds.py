"""The rows that lie whole rounds of a period before other rows, by the clock."""

import numpy as np

from shiftwatch.data.clock import usual_step
from shiftwatch.kernels.jit import Floats, Ints

ROUNDS_TRIED = 4  # enough to reach over a long weekend


class Rounds:
    """`before` holds the row a round before each row. Here -1 stands for no row."""

    def __init__(self, clock: Floats, period: float) -> None:
        self._clock, self._period = np.maximum.accumulate(clock), period
        self._slack = 0.501 * usual_step(clock)
        self.before = self.latest(self._clock, np.arange(len(clock)) - 1)

    def latest(self, moments: Floats, last: Ints | int) -> Ints:
        """For each moment, the latest row up to `last` that is at the same phase."""
        clock, period = self._clock, self._period
        rounds = np.maximum(np.ceil((moments - clock[np.maximum(last, 0)] - self._slack) / period), 1)
        rows, borders = np.full(rounds.shape, -1), (clock[1:] + clock[:-1]) / 2
        due = moments - rounds * period
        for _ in range(ROUNDS_TRIED):
            nearest = np.minimum(np.searchsorted(borders, due), last)
            rows = np.where((rows < 0) & (np.abs(clock[nearest] - due) <= self._slack), nearest, rows)
            due = due - period
            if not ((rows < 0) & (due >= clock[0])).any():
                break
        return rows

    def table(self, values: Floats, count: int) -> Floats:
        """`[k, row]` is the value k rounds before the row, for k from 0, or NaN."""
        rows, before = [np.arange(len(values))], np.append(self.before, -1)
        for _ in range(count - 1):
            rows.append(before[rows[-1]])
        return at_rows(values, np.array(rows))


def at_rows(values: Floats, rows: Ints) -> Floats:
    """NaN where there is no row."""
    found = values[rows]
    found[rows < 0] = np.nan
    return found
