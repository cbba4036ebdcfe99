"""What is done to rows before they are watched: missing values, the transform and the cycle."""

import numpy as np

from shiftwatch.errors import InputError
from shiftwatch.kernels.jit import Floats
from shiftwatch.kernels.live import prepare
from shiftwatch.stream.settings import Settings

MOST_CYCLE_VALUES = 10_000_000


class Preparation:
    def __init__(self, settings: Settings, columns: int) -> None:
        self.transform, self.period = settings.transform, settings.period
        self.arrays: dict[str, Floats] = {}
        self.blind_rows = 2 * (self.period or 0) + (self.transform is not None)
        if self.transform:
            self.arrays["steps"] = np.full((2, columns), np.nan)
        if self.period:
            if self.period * columns > MOST_CYCLE_VALUES:
                raise InputError(f"period times channels is over the limit of {MOST_CYCLE_VALUES:,}")
            self.arrays |= {
                "cycle": np.full((self.period, columns), np.nan),
                "profile": np.zeros((self.period, columns, 2)),
                "cycle_fit": np.zeros((prepare.ODD + 1, columns)),
                "cycle_output": np.zeros((prepare.SIZE + 1, columns)),
            }

    def apply(self, rows: Floats, first_row: int) -> int:
        """Prepare `rows` in place, and return the number of values that were missing."""
        logarithm, kept = self.transform == "log-return", self.arrays
        missing = prepare.mark_missing(rows, logarithm)
        if self.transform:
            prepare.difference(rows, kept["steps"], logarithm)
        if self.period:
            prepare.remove_cycle(
                rows, first_row, kept["cycle"], kept["profile"], kept["cycle_fit"], kept["cycle_output"]
            )
        return missing
