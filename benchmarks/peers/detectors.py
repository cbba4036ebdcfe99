"""The live detectors behind one interface. Each takes a threshold, and a higher one gives fewer alarms."""

from functools import cache
from math import exp
from types import SimpleNamespace
from unittest.mock import patch

import numpy as np
from changepoint_online import Focus, Gamma, Gaussian
from river import drift
from scipy import stats

from shiftwatch import Monitor


class Shiftwatch:
    thresholds = (4.7, 14)

    def __init__(self, threshold):
        self.monitor = Monitor(false_alarm_every=exp(threshold))

    def alarms(self, values):
        """The places in `values` that raise an alarm. A later call goes on from the last."""
        first = self.monitor.rows
        return [event.at - first for event in self.monitor.update_many(values) if event.kind == "alarm"]


class RiverDetector:
    def alarms(self, values):
        detector, found = self.detector, []
        for place, value in enumerate(values.tolist()):
            detector.update(value)
            if detector.drift_detected:
                found.append(place)
        return found


class Adwin(RiverDetector):
    thresholds = (0.1, 300)

    def __init__(self, threshold):
        # The default looks only at every 32nd row, which would add 16 rows to each delay.
        self.detector = drift.ADWIN(delta=exp(-threshold), clock=1)


class PageHinkley(RiverDetector):
    thresholds = (2, 300)

    def __init__(self, threshold):
        # Page's CUSUM as it is best for a step of 1: allow half the step, and forget nothing.
        self.detector = drift.PageHinkley(threshold=threshold, delta=0.5, alpha=1)


class Kswin(RiverDetector):
    """The threshold is the gap between the two distributions that raises an alarm, in 30ths."""

    thresholds = (12, 30, int)

    def __init__(self, threshold):
        self.detector = drift.KSWIN(alpha=1.001 * _ks_test(30, threshold, "auto")[1], seed=0)

    def alarms(self, values):
        with patch("river.drift.kswin.stats", SimpleNamespace(ks_2samp=remembered_ks_test)):
            return super().alarms(values)


def remembered_ks_test(first, second, method):
    """scipy's answer for samples of one size, many times sooner: the p-value depends on the gap alone."""
    first, second = np.sort(first), np.sort(second)
    both = np.concatenate([first, second])
    gap = abs(first.searchsorted(both, "right") - second.searchsorted(both, "right")).max()
    return _ks_test(len(first), int(gap), method)


@cache
def _ks_test(size, gap, method):
    return tuple(stats.ks_2samp(np.arange(size), np.arange(size) + gap, method=method))


class FocusLevel:
    thresholds = (3, 1000)
    family = staticmethod(Gaussian())

    def __init__(self, threshold):
        self.threshold, self.detector = threshold, Focus(self.family)

    def alarms(self, values):
        found = []
        for place, value in enumerate(values.tolist()):
            self.detector.update(value)
            if self.detector.statistic() >= self.threshold:
                found.append(place)
                self.detector = Focus(self.family)
        return found


class FocusSpread(FocusLevel):
    family = staticmethod(Gamma(shape=0.5))

    def alarms(self, values):
        # The floor keeps a value that is next to 0 from looking like a collapse of the variance.
        return super().alarms(values**2 + 1e-3)


DETECTORS = {
    "shiftwatch": Shiftwatch,
    "ADWIN": Adwin,
    "PageHinkley": PageHinkley,
    "KSWIN": Kswin,
    "FOCuS level": FocusLevel,
    "FOCuS spread": FocusSpread,
}
