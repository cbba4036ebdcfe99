"""When to hand the gathered rows to the monitors, and how many.

Each call of a monitor has a fixed cost, so rows gather for a multiple of the time that the last lot took.
A member that is behind has no latency left to protect, and gathers for longer.
"""

import time

TIMES_THE_WORK = 20
SHORTEST, LONGEST, LONGEST_BEHIND = 0.02, 0.2, 5.0
BEHIND_RECORDS = 50_000
# However costly its rows are, a lot must let the loop go on polling, and its output must fit a transaction.
LOT_SECONDS, LARGEST_LOT, MOST_OUTPUTS = 10.0, 500_000, 30_000
LARGEST_TO_SMALLEST = 250


class Pace:
    def __init__(self, forecasts_a_row: float = 0) -> None:
        largest = min(LARGEST_LOT, MOST_OUTPUTS / forecasts_a_row) if forecasts_a_row else LARGEST_LOT
        self._largest, self._smallest = largest, max(largest / LARGEST_TO_SMALLEST, 1)
        self._lot = int(self._smallest)
        self._due_at, self._behind = 0.0, False
        self.gathered = 0

    @property
    def portion(self) -> int:
        """The most records to take from a partition at once. Each may become a dead letter."""
        return min(self._lot, MOST_OUTPUTS)

    @property
    def poll_milliseconds(self) -> int:
        return 25 if self.gathered else 100

    @property
    def due(self) -> bool:
        return self.gathered >= self._lot or time.monotonic() >= self._due_at

    def hurry(self) -> None:
        """Output is waiting only for the next lot."""
        if not self._behind:
            self._due_at = 0.0

    def worked(self, seconds: float, lag: int) -> None:
        if self.gathered:
            affordable = self.gathered * LOT_SECONDS / max(seconds, 1e-6)
            self._lot = int(min(max(affordable, self._smallest), self._largest))
        self._behind = lag > BEHIND_RECORDS
        if self._behind:
            # Once the backlog is read, latency counts again.
            self._lot = min(self._lot, lag)
        longest = LONGEST_BEHIND if self._behind else LONGEST
        self._due_at = time.monotonic() + min(max(TIMES_THE_WORK * seconds, SHORTEST), longest)
        self.gathered = 0
