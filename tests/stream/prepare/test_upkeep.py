"""Cycles that have settled: their rows keep them up to date, and they are seldom fitted."""

import numpy as np
import pandas as pd
import pytest

import shiftwatch as sw
from shiftwatch.stream.prepare import review
from tests.stream.prepare.test_cycles import RUNS, is_quiet_until_a_step, learnt, office, shift, wave
from tests.stream.watching import alarms, failures

HOURS = pd.date_range("2025-01-06", periods=24 * 200, freq="h")
DAYS = np.arange(len(HOURS)) / 24


@pytest.fixture
def fits(monkeypatch):
    calls, fit = [], review.best_cycle
    monkeypatch.setattr(review, "best_cycle", lambda *given, **more: calls.append(1) or fit(*given, **more))
    return calls


def test_a_shape_that_drifts_is_followed_without_a_fit(fits, rng):
    x, monitor = wave(HOURS) * (1 + DAYS / 1000) + rng.normal(size=len(HOURS)), sw.Monitor()
    monitor.update_many(x[:1000], times=HOURS[:1000])
    fits.clear()
    assert monitor.update_many(x[1000:], times=HOURS[1000:]) == []
    assert not fits
    assert monitor.learnt[0]["usual"] == pytest.approx(8 * 1.2, abs=0.8)  # half of the drift


def test_searches_that_find_nothing_back_off(fits, rng):
    sw.Monitor(transform="none").update_many(rng.normal(size=12_800).cumsum(), times=None)
    assert 0 < len(fits) <= 2 * np.log2(12_800 / 100)


@pytest.mark.parametrize("usual", [shift(HOURS), wave(HOURS)], ids=["shift", "wave"])
def test_a_step_under_a_settled_cycle_is_one_change(usual):
    assert len(failures(lambda rng: is_quiet_until_a_step(usual, HOURS, 96, rng), RUNS)) <= 1


def test_a_new_shape_alarms_and_is_then_learnt():
    usual = np.where(DAYS < 150, shift(HOURS), shift(HOURS, 11, 21))

    def check(rng):
        days = alarms(usual + rng.normal(size=len(HOURS)), HOURS) // 24
        days = days[days >= 4]
        return bool(len(days) and days[0] == 150 and days[-1] < 155) or days.tolist()

    assert len(failures(check, RUNS)) <= 1


def test_a_week_that_begins_late_replaces_the_day(rng):
    x = np.where(DAYS < 30, shift(HOURS), office(HOURS)) + rng.normal(size=len(HOURS))
    assert learnt(x, HOURS)["cycles"][0]["period"] == "1w"


def test_a_cycle_that_fades_away_is_given_up(rng):
    x = wave(HOURS) / 4 * np.clip(1 - DAYS / 40, 0, 1) + rng.normal(size=len(HOURS))
    assert learnt(x[:500], HOURS[:500])["cycles"] != []
    assert learnt(x, HOURS)["cycles"] == []


def test_what_is_learnt_depends_on_neither_batches_nor_saving(rng):
    times = HOURS[:1500][rng.random(1500) > 0.1]
    x = wave(times) + (1 + shift(times) / 6) * rng.normal(size=len(times)) + 9 * (np.arange(len(times)) > 900)
    whole, parts = sw.Monitor(), sw.Monitor()
    whole.update_many(x, times=times)
    for rows in np.split(np.arange(len(x)), [500, 777, 905, 906]):
        parts.update(x[rows[0]], time=times[rows[0]].to_pydatetime())
        parts.update_many(x[rows[1:]], times=times[rows[1:]])
        parts = sw.Monitor.from_bytes(parts.to_bytes())
    assert whole._detector.engine.arrays.cycles["learns"] == 3
    assert parts.to_bytes() == whole.to_bytes()
