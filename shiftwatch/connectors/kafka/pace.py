"""When to hand the gathered rows to the monitors.

Each call of a monitor has a fixed cost, so rows gather for a multiple of the time that the last lot took.
A member that is behind has no latency left to protect, and gathers for longer.
"""

import time

TIMES_THE_WORK = 20
SHORTEST, LONGEST, LONGEST_BEHIND = 0.02, 0.2, 5.0
BEHIND_RECORDS = 50_000
# A lot should not take much longer than this, however costly its rows are: the loop must go on polling.
LOT_SECONDS = 10.0
SMALLEST_LOT, LARGEST_LOT = 2000, 500_000


class Pace:
    def __init__(self) -> None:
        self.lot = SMALLEST_LOT
        self.gathered = 0
        self._due_at = 0.0

    @property
    def due(self) -> bool:
        return self.gathered >= self.lot or time.monotonic() >= self._due_at

    def worked(self, seconds: float, lag: int) -> None:
        if self.gathered:
            affordable = int(self.gathered * LOT_SECONDS / max(seconds, 1e-6))
            self.lot = min(max(affordable, SMALLEST_LOT), LARGEST_LOT)
        longest = LONGEST_BEHIND if lag > BEHIND_RECORDS else LONGEST
        self._due_at = time.monotonic() + min(max(TIMES_THE_WORK * seconds, SHORTEST), longest)
        self.gathered = 0
