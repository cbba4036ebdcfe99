"""Days of the month, and shapes that follow them, such as a rush in each month's last three days."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from shiftwatch.data.clock import DAY
from shiftwatch.kernels.jit import Floats

FEWEST_MONTHS = 4
MOST_DAYS = 1500  # only the latest are fitted
# Days that are counted from the start, which every month has, and days that may be counted from the end.
FROM_START, FROM_END = 28, 10
EVIDENCE = 4.0  # standard errors of a day's effect; 38 days are tried
AGREEING = 0.8  # the share of the months that must show at least half of it


def days_of_month(clock: Floats) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """For seconds on the wall clock: the days since the month's first day, and those until its last."""
    days = (clock // DAY).astype(np.int64).astype("datetime64[D]")
    months = days.astype("datetime64[M]")
    return (days - months).astype(np.int64), (months + 1 - days).astype(np.int64) - 1


@dataclass(frozen=True, eq=False)
class MonthlyShape:
    """The effects of the 31 days counted from each end, which are 0 on ordinary days.

    Effects are multiplied by `gains`, which is given for `days` since 1970 and holds beyond them.
    It is the running level if that is always well above 0, and else 1.
    """

    from_start: Floats
    from_end: Floats
    days: Floats
    gains: Floats

    def at(self, clock: Floats) -> Floats:
        """The usual distance from the level at these moments, in the values' units."""
        since, until = days_of_month(clock)
        return (self.from_start[since] + self.from_end[until]) * np.interp(
            clock // DAY, self.days, self.gains
        )


def monthly_shape(values: Floats, clock: Floats) -> MonthlyShape | None:
    """Of one channel with at least four months of dates, or None. Take shorter cycles off first."""
    seen = np.isfinite(values) & np.isfinite(clock)
    days, places = np.unique(clock[seen] // DAY, return_inverse=True)
    if len(days) < 20 * FEWEST_MONTHS:  # working days are enough
        return None
    means = np.bincount(places, values[seen] / np.bincount(places)[places])[-MOST_DAYS:]
    days = days[-MOST_DAYS:]
    levels = np.pad(np.median(sliding_window_view(means, 31), axis=1), 15, mode="edge")
    swings = means - levels
    gains = levels if levels.min() > 2 * np.median(np.abs(swings)) else np.ones(len(days))
    swings /= gains
    since, until = days_of_month(days * DAY)
    noise = _noise(swings, since)

    # In most months the 28th is also the fourth day from the end, so each end gets the first pick once.
    start_first = _effects(swings, since, FROM_START, noise)
    end_first = _effects(swings, until, FROM_END, noise)
    fits = [
        (start_first, _effects(swings - start_first[since], until, FROM_END, noise)),
        (_effects(swings - end_first[until], since, FROM_START, noise), end_first),
    ]
    start, end = min(fits, key=lambda fit: np.abs(swings - fit[0][since] - fit[1][until]).sum())
    return MonthlyShape(start, end, days, gains) if start.any() or end.any() else None


def _noise(swings: Floats, day: NDArray[np.int64]) -> float:
    """The deviation of a day's swing, from its differences between one month and the next."""
    order = np.argsort(day, kind="stable")
    differences = np.abs(np.diff(swings[order]))[np.diff(day[order]) == 0]
    return float(np.quantile(differences, 0.75)) / 1.63 + 1e-9 * float(np.abs(swings).max())


def _effects(swings: Floats, day: NDArray[np.int64], days: int, noise: float) -> Floats:
    effects = np.zeros(31)
    for one in range(days):
        if len(own := swings[day == one]) < FEWEST_MONTHS:
            continue
        effect = float(np.median(own))
        is_plain = abs(effect) > EVIDENCE * noise * 1.25 / np.sqrt(len(own))  # a median's standard error
        if is_plain and np.mean(own / effect > 0.5) >= AGREEING:
            effects[one] = effect
    return effects
