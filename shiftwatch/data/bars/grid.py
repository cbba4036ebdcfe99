"""Times of any type as microseconds on a grid, and the starts of bars back in that type."""

from datetime import timedelta
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from shiftwatch.data.clock import NANOSECONDS, UNIT_LIMITS, offsets_in
from shiftwatch.data.times import EARLIEST, FLOAT, INTEGER, LATEST, MICROSECOND, NAIVE, NONE, ZONED, Stamps
from shiftwatch.errors import InputError
from shiftwatch.kernels.jit import Ints

SECOND = 1_000_000
DAY = 86_400 * SECOND
FIRST_MONDAY = 4 * DAY


class Style(NamedTuple):
    """The first time's kind, the nanoseconds in its unit if a number, and its clock's offset."""

    kind: int
    unit: int
    offset: int = 0


class Grid:
    """Bars of a day or more follow each time's own clock, and weeks begin on Monday.

    Shorter bars keep to the first time's clock, so that no hour repeats when summer time ends.
    With a `timezone` its clock stands in for the times' own, and those without one are UTC.
    """

    def __init__(self, every: timedelta, timezone: str | None = None) -> None:
        self._zone = ZoneInfo(timezone) if timezone else None
        self.width = every // MICROSECOND
        self.style: Style | None = None
        self._origin = FIRST_MONDAY if self.width % (7 * DAY) == 0 else 0

    def place(self, stamps: Stamps) -> tuple[Ints, Style | None]:
        """Microseconds from the start of bar 0, and the style that holds once these times are taken."""
        numbers, kinds = stamps
        if not len(kinds):
            return numbers, self.style
        kind = self.style.kind if self.style else int(kinds[0])
        if kind >= NAIVE:
            times, unit = numbers, 0
            usable = (kinds >= NAIVE) & (numbers >= EARLIEST) & (numbers <= LATEST)
        else:
            floats = np.where(kinds == FLOAT, numbers.view(np.float64), numbers)
            usable = (kinds != NONE) & (kinds < NAIVE) & (np.abs(floats) < 2.0**63)
            floats = np.where(usable, floats, 0.0)
            units = NANOSECONDS[np.searchsorted(UNIT_LIMITS, np.abs(floats), "right")]
            exact = np.where(units == 1, numbers // 1000, numbers * (units // 1000))
            times = np.where(kinds == FLOAT, np.rint(floats * (units / 1000)).astype(np.int64), exact)
            unit = int(units[0])
        if not usable.all():
            raise InputError(
                f"times[{np.argmin(usable)}] is missing or out of range, or mixes dates with numbers: "
                "bars need the time of each reading"
            )
        style = self.style or Style(kind, unit, int(self._offsets(times[:1], kinds[:1])[0]))
        shift = self._offsets(times, kinds) if self.width >= DAY else style.offset % self.width
        return times + (shift - self._origin), style

    def starts(self, indices: Ints, kinds: Ints) -> Stamps:
        assert self.style is not None
        times, (kind, unit, offset) = indices * self.width + self._origin, self.style
        if self.width >= DAY:  # the first offset only finds the moment at which to look up the second
            times = times - self._offsets(times - self._offsets(times, kinds), kinds)
        else:
            times = times - offset % self.width
        if kind >= NAIVE:
            return Stamps(times, kinds.astype(np.int32))
        if kind == INTEGER and self.width * 1000 % unit == 0:
            numbers = times * 1000 if unit == 1 else times // (unit // 1000)
            return Stamps(numbers, np.full(len(times), INTEGER, np.int32))
        return Stamps((times / (unit / 1000)).view(np.int64), np.full(len(times), FLOAT, np.int32))

    def _offsets(self, times: Ints, kinds: np.ndarray) -> Ints:
        if self._zone is not None:
            return offsets_in(self._zone, times / SECOND).astype(np.int64) * SECOND
        return np.where(kinds > NAIVE, kinds.astype(np.int64) - ZONED, 0) * SECOND
