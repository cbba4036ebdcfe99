"""The comparison is only as fair as its tuning and its shortcuts."""

from math import exp, log

import numpy as np
import pytest
from scipy import stats

from benchmarks.peers.tuning import noise, tune

pytest.importorskip("changepoint_online")

from benchmarks.peers.detectors import DETECTORS, Kswin, RiverDetector, remembered_ks_test
from benchmarks.peers.live import delay


def test_tuning_finds_the_threshold_of_a_known_rate():
    rng = np.random.default_rng(0)

    def trials(threshold):
        return ((rng.poisson(2000 * exp(-threshold)), 1) for _ in range(80))

    errors = np.array([tune(trials, 3, 100)[0] - log(2000) for _ in range(100)])
    assert abs(errors.mean()) < 0.1
    assert np.quantile(abs(errors), 0.9) < 0.35


def test_tuning_favours_a_detector_whose_rates_come_in_steps():
    threshold, ratio = tune(lambda tried: [(2 if tried < 10 else 0.3, 1)] * 80, 3, 100, int)
    assert (threshold, ratio) == (9, 2)


@pytest.mark.parametrize("kind", ["normal", "counts"])
def test_the_shortcut_for_kswin_changes_no_answer(kind):
    for first, second in noise(kind, 1200).reshape(-1, 2, 30):
        assert remembered_ks_test(first, second, "auto") == pytest.approx(
            tuple(stats.ks_2samp(first, second))
        )
    values = noise(kind, 400) + 2 * (np.arange(400) > 200)
    assert Kswin(15).alarms(values) == RiverDetector.alarms(Kswin(15), values) != []


@pytest.mark.parametrize("name", DETECTORS)
def test_delay_counts_the_changed_rows_up_to_the_alarm(name):
    threshold = 19 if name == "KSWIN" else 12
    values = noise("normal", 700) + 3 * (np.arange(700) >= 545)
    whole, detector = DETECTORS[name](threshold).alarms(values), DETECTORS[name](threshold)
    assert detector.alarms(values[:500]) == []
    assert delay(detector, values[500:]) == whole[0] - 499
