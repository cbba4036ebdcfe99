"""The comparison on real feeds: what it reads, the operator's rule, and its shortcut."""

import json
from functools import partial

import numpy as np
import pandas as pd
import pytest

from shiftwatch.kernels.live.tuning import TUNING

pytest.importorskip("changepoint_online")

from benchmarks import real, rules
from benchmarks.feeds import RealFeed, real_feeds
from benchmarks.peers.scored import OverRecord, RollingZ
from benchmarks.peers.timed import SameHour, TimedMonitor


def feed(rows, minutes, seed=0):
    times = np.datetime64("2024-01-01T00:00") + np.arange(rows) * np.timedelta64(minutes, "m")
    return RealFeed(np.random.default_rng(seed).normal(50, 1, rows), times)


def test_a_folder_laid_out_as_nab_gives_its_real_feeds_and_their_incidents(tmp_path):
    made = feed(100, 60)
    for name in ("realTraffic", "artificialWithAnomaly"):
        (tmp_path / name).mkdir()
        table = pd.DataFrame({"timestamp": made.times, "value": made.values})
        table.to_csv(tmp_path / name / "speed.csv", index=False)
    (tmp_path / "other.csv").write_text("a,b\n1,2\n")
    windows = {"realTraffic/speed.csv": [["2024-01-02 00:00:00.000000", "2024-01-02 05:00:00.000000"]]}
    (tmp_path / "combined_windows.json").write_text(json.dumps(windows))
    (found,) = real_feeds(tmp_path)
    assert found.incidents == (range(24, 30),)
    assert found.values == pytest.approx(made.values)


@pytest.mark.parametrize(("row", "step", "count"), [(400, 24, 14), (2500, 168, 8)])
def test_the_rule_scores_a_row_against_its_hour_of_past_weeks_or_days(row, step, count):
    made, rule = feed(3000, 30), SameHour(3)
    rule.alarms(made.values, made.times)
    past = made.values[np.isin(row // 2 - np.arange(3000) // 2, step * np.arange(1, count + 1))]
    assert rule.scores()[row] == pytest.approx((made.values[row] - past.mean()) / past.std(ddof=1))


@pytest.mark.parametrize(
    "make", [TimedMonitor, partial(SameHour, 2.5), partial(RollingZ, 2.5), partial(OverRecord, 1.5)]
)
def test_planting_in_a_copy_equals_a_run_from_the_start(make):
    made, rows = feed(2500, 60), [700, 2200]
    for row, trial in zip(rows, real.run(make, made, rows)[1], strict=True):
        low, level, high = np.quantile(made.values[row - real.RECENT : row], [0.16, 0.5, 0.84])
        for change, caught in zip([*real.CHANGES.values(), lambda x, *_: x], trial, strict=True):
            values = made.values[: row + real.HORIZON].copy()
            values[row:] = change(values[row:], level, (high - low) / 2)
            assert caught == any(at >= row for at in make().alarms(values, made.times[: len(values)]))
        assert (trial[0], trial[-1]) == (True, False)


@pytest.mark.parametrize("peer", [SameHour, RollingZ])
def test_a_peer_is_matched_to_as_many_other_alarms(peer):
    feeds = [feed(5000, 30, seed) for seed in range(2)]
    assert 20 <= real.measure(real.matched(peer, 0.5, 10, feeds, 20), feeds).others <= 22


@pytest.mark.parametrize("rule", rules.RULES)
def test_each_rule_is_switched_off_by_a_constant_that_the_monitor_has(rule):
    assert all(getattr(TUNING, name) != value for name, value in rules.RULES[rule].items())
