"""Detectors for real feeds. `alarms(values, times)` gives places in `values`; a later call goes on."""

import numpy as np

from benchmarks.peers.detectors import RiverDetector
from shiftwatch import Monitor


class TimedMonitor:
    def __init__(self, budget: float | None = None) -> None:
        self.monitor = Monitor(false_alarm_every=budget)

    def alarms(self, values: np.ndarray, times: np.ndarray) -> list[int]:
        first, events = self.monitor.rows, self.monitor.update_many(values, times=times)
        return [event.at - first for event in events if event.kind == "alarm"]


class Scaled:
    """One of river's detectors, on values in the units of the feed's first call."""

    def __init__(self, kind: type[RiverDetector], threshold: float) -> None:
        self.detector, self.units = kind(threshold), None

    def alarms(self, values: np.ndarray, times: np.ndarray) -> list[int]:
        self.units = centre, spread = self.units or (values.mean(), values.std() or 1.0)
        return self.detector.alarms((values - centre) / spread)


class SameHour:
    """An operator's rule: for 3 rows running, the z-score against this hour of past weeks is too far out.

    Where the past 8 weeks hold under 8 such readings, it takes this hour of the past 14 days.
    """

    WEEKS, DAYS, FEWEST, RUNNING = 8, 14, 8, 3

    def __init__(self, threshold: float) -> None:
        self.threshold, self.values, self.hours = threshold, np.empty(0), np.empty(0, np.int64)

    def alarms(self, values: np.ndarray, times: np.ndarray) -> list[int]:
        hours = times.astype("datetime64[h]").astype(np.int64)
        recent = self.hours >= hours[0] - 168 * (self.WEEKS + 1)
        self.values, self.hours = np.r_[self.values[recent], values], np.r_[self.hours[recent], hours]
        beyond = abs(self.scores()) > self.threshold
        running = np.convolve(beyond, np.ones(self.RUNNING))[: len(beyond)] == self.RUNNING
        return np.flatnonzero(running[-len(values) :]).tolist()

    def scores(self) -> np.ndarray:
        values, hours = self.values - self.values[0], self.hours - self.hours.min() + 168 * self.WEEKS
        by_hour = np.array([np.bincount(hours, values**power) for power in range(3)])
        weeks = sum(by_hour[:, hours - 168 * back] for back in range(1, self.WEEKS + 1))
        days = sum(by_hour[:, hours - 24 * back] for back in range(1, self.DAYS + 1))
        count, total, squares = np.where(weeks[0] >= self.FEWEST, weeks, days)
        with np.errstate(all="ignore"):
            mean = total / count
            scores = (values - mean) / np.sqrt(np.maximum(squares - count * mean**2, 0) / (count - 1))
        return np.where(count >= self.FEWEST, scores, np.nan)
