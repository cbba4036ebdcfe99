"""Cycles, as a monitor with no options meets them, and declared ones."""

import numpy as np
import pandas as pd
import pytest

import shiftwatch as sw
from shiftwatch.kernels.live.cycles import ROUNDS
from tests.stream.watching import alarms, failures, refined

RUNS = 4
DAY = 96
QUARTERS = pd.date_range("2025-06-02", periods=DAY * 14, freq="15min")
HOURS = pd.date_range("2025-06-02", periods=168 * 9, freq="h")
TRADING = pd.date_range("2025-06-02", periods=288 * 28, freq="5min")
TRADING = TRADING[(TRADING.day_of_week < 5) & (TRADING.hour >= 9) & (TRADING.hour < 16)]
SPRING = pd.date_range("2025-03-20", periods=DAY * 16, freq="15min", tz="Europe/Paris")
AUTUMN = pd.date_range("2025-10-23", periods=DAY * 16, freq="15min", tz="America/New_York")


def hours(times):
    return np.asarray(times.hour + times.minute / 60)


def shift(times, start=7, stop=15):
    return 12.0 * ((hours(times) >= start) & (hours(times) < stop))


def wave(times):
    return 8 * np.cos(hours(times) * np.pi / 12)


def office(times):
    return shift(times) * (times.day_of_week < 5)


def job(times, rng):
    start = 3 + rng.integers(-1, 2, 400)[times.day_of_year] / 4
    return 2 * shift(times, start, start + 2)


def learnt(x, times=None, **options):
    monitor = sw.Monitor(**options)
    monitor.update_many(x, times=times)
    return monitor.learnt[0]


def is_quiet_until_a_step(usual, times, learning, rng, noise=1.0, **options):
    step = len(usual) - int(rng.integers(60, 160))
    x = usual + noise * rng.normal(size=len(usual)) + 4 * (np.arange(len(usual)) >= step)
    raised = alarms(x, times, **options)
    raised = raised[raised >= learning] - step
    return bool(len(raised) == 1 and 0 <= raised[0] < 40) or raised.tolist()


def lossy(rng):
    return QUARTERS[rng.random(len(QUARTERS)) > 0.2]


def with_a_gap(_):
    return QUARTERS.delete(slice(DAY * 6 + 10, DAY * 8 + 50))


# name -> (the times, what is usual at them, the rows in four rounds)
CYCLES = {
    "a daily shift": (lambda _: QUARTERS, lambda t, _: shift(t), 4 * DAY),
    "a daily wave": (lambda _: QUARTERS, lambda t, _: wave(t), 4 * DAY),
    "a week of office hours": (lambda _: HOURS, lambda t, _: office(t), 4 * 168),
    "lost rows": (lossy, lambda t, _: shift(t), 4 * DAY),
    "a gap": (with_a_gap, lambda t, _: shift(t), 4 * DAY),
    "trading hours": (lambda _: TRADING, lambda t, _: (hours(t) - 12.5) ** 2, 4 * 84),
    "clocks go forward": (lambda _: SPRING, lambda t, _: shift(t), 4 * DAY),
    "clocks go back": (lambda _: AUTUMN, lambda t, _: shift(t), 4 * DAY),
    "a job whose start varies": (lambda _: QUARTERS, job, 4 * DAY),
}


@pytest.mark.parametrize("name", CYCLES)
def test_a_cycle_is_no_change_and_a_step_under_it_is_one(name):
    def check(rng):
        make_times, usual, learning = CYCLES[name]
        times = make_times(rng)
        return is_quiet_until_a_step(usual(times, rng), times, learning, rng)

    assert len(failures(check, RUNS)) <= 1


@pytest.mark.parametrize("period", [7, 211, 900])
def test_rows_without_times_have_cycles_in_rows(period):
    usual = 10.0 * (np.arange(6 * period + 600) % period < period / 3)
    assert len(failures(lambda rng: is_quiet_until_a_step(usual, None, max(4 * period, 200), rng), RUNS)) <= 1


@pytest.mark.parametrize("form", ["UTC", "naive", "Unix seconds", "Unix milliseconds"])
def test_timezone_puts_cycles_on_the_local_clock(form, rng):
    utc = SPRING.tz_convert("UTC")
    seconds = utc.as_unit("s").asi8
    times = {"UTC": utc, "naive": utc.tz_localize(None), "Unix seconds": seconds}.get(form, 1000 * seconds)
    x = shift(SPRING) + rng.normal(size=len(SPRING))
    local, plain = alarms(x, times, timezone="Europe/Paris"), alarms(x, times)
    assert local.tolist() == alarms(x, SPRING).tolist()
    assert (10 in local // DAY, 10 in plain // DAY) == (False, True)  # the day on which the clocks change


HALF_ARE_MISSED = pytest.mark.xfail(strict=True, reason="the day's wide limits hide it; see docs/limits.md")


@pytest.mark.parametrize(
    "times", [pytest.param(QUARTERS, marks=HALF_ARE_MISSED), None], ids=["daily", "in rows"]
)
def test_a_cycle_in_spread_is_no_change_and_a_wilder_spell_is_one(times):
    def check(rng):
        sizes = (1 + shift(QUARTERS) / 4) * np.where(np.arange(len(QUARTERS)) >= 12 * DAY, 3, 1)
        events = [e for e in refined(sizes * rng.normal(size=len(sizes)), times=times) if e.at > 5 * DAY]
        found = [(event.aspect, event.change - 12 * DAY) for event in events]
        # The calm night has the day's limits, so the spell is heard when the day begins, at 07:00.
        return (found[:1] and found[0][0] == "spread" and abs(found[0][1]) < DAY / 2) or found

    assert len(failures(check, RUNS)) <= 1


@pytest.mark.parametrize("usual", [job, lambda times, _: shift(times, 3, 5)], ids=["varying", "punctual"])
def test_a_job_that_fails_to_come_is_one_change(usual):
    def check(rng):
        x = usual(QUARTERS, rng) * (QUARTERS.day != 12) + rng.normal(size=len(QUARTERS))
        raised = alarms(x, QUARTERS)
        raised = raised[raised > 4 * DAY] - QUARTERS.get_loc("2025-06-12 03:00")
        return bool(len(raised) == 1 and 0 <= raised[0] < 12) or raised.tolist()

    assert len(failures(check, RUNS)) <= 1


def test_a_step_that_scales_a_cycle_is_one_incident_and_is_then_learnt():
    times = pd.date_range("2025-06-02", periods=DAY * 20, freq="15min")

    def check(rng):
        rows, step = np.arange(len(times)), DAY * 10 + rng.integers(DAY)
        x = 100 * (1 + 0.5 * (rows >= step)) * (1 + wave(times) / 16) + 2 * rng.normal(size=len(rows))
        events = [event for event in refined(x, times=times) if event.at > 4 * DAY]
        is_told = events[0].change == step and len({event.incident for event in events}) == 1
        return bool(is_told and events[-1].at < step + ROUNDS * DAY) or events

    assert len(failures(check, RUNS)) <= 1


def test_a_cycle_that_changes_shape_alarms_and_is_then_learnt():
    times = pd.date_range("2025-06-02", periods=DAY * 26, freq="15min")
    usual = np.where(np.arange(len(times)) < 10 * DAY, shift(times), shift(times, 11, 21))

    def check(rng):
        days = alarms(usual + rng.normal(size=len(times)), times) // DAY
        days = days[days >= 4]
        return bool(len(days) and days[0] == 10 and days[-1] < 10 + ROUNDS) or days.tolist()

    assert len(failures(check, RUNS)) <= 1


@pytest.mark.parametrize(
    ("period", "times"), [(DAY, None), (DAY, QUARTERS), ("1d", QUARTERS), ("1d", "lossy")]
)
def test_a_declared_cycle_raises_no_alarm_while_it_is_learnt(period, times):
    def check(rng):
        kept = lossy(rng) if isinstance(times, str) else QUARTERS
        return is_quiet_until_a_step(shift(kept), None if times is None else kept, 0, rng, period=period)

    assert len(failures(check, RUNS)) <= 1


@pytest.mark.parametrize("period", [DAY, "1d"])
def test_a_declared_cycle_adds_two_rounds_to_the_warm_up(period, rng):
    monitor, x = sw.Monitor(period=period), shift(QUARTERS) + rng.normal(size=len(QUARTERS))
    for rows, is_warming in ((slice(2 * DAY + 95), True), (slice(2 * DAY + 95, 2 * DAY + 105), False)):
        monitor.update_many(x[rows], times=QUARTERS[rows])
        assert monitor.warming_up == is_warming


def test_none_turns_cycles_off(rng):
    x = shift(QUARTERS) + rng.normal(size=len(QUARTERS))
    assert learnt(x, QUARTERS, period="none")["cycles"] == []
    assert learnt(x, QUARTERS)["cycles"] != []


def test_a_duration_needs_times():
    for options in ({"period": "1d"}, {"false_alarm_every": "30d"}):
        with pytest.raises(sw.InputError, match="needs the time of each row"):
            sw.Monitor(**options).update(1.0)


def test_it_says_what_it_has_learnt(rng):
    noise = rng.normal(size=len(HOURS))
    daily = learnt(50 + shift(QUARTERS, 0, 6) + noise[: len(QUARTERS)], QUARTERS)
    assert daily["cycles"] == [{"period": "1d", "rows": DAY, "in": ["level"], "scales": False}]
    assert (daily["kind"], daily["clustered"], daily["resolution"]) == ("steady", False, None)
    assert (daily["usual"], daily["spread"]) == (pytest.approx(62, abs=1), pytest.approx(1, abs=0.25))  # next
    assert [cycle["rows"] for cycle in learnt(office(HOURS) + noise, HOURS)["cycles"]] == [24, 168]
    assert learnt(8 * (np.arange(len(noise)) % 37 < 9) + noise)["cycles"][0]["period"] == 37
    assert learnt(np.round(noise) / 2)["resolution"] == 0.5
    assert learnt(noise.cumsum())["kind"] == "wandering"
    assert sw.Monitor().learnt == {}


@pytest.mark.parametrize("model", ["factor", "regression"])
def test_cycles_serve_the_joint_models(model):
    def check(rng):
        x = rng.normal(size=(len(QUARTERS), 6)) + rng.normal(size=(len(QUARTERS), 1))
        x[:, 0] += shift(QUARTERS)
        x[:, 1] += wave(QUARTERS)
        x[12 * DAY :, 0] += 5
        x, y = (x[:, 1:], x[:, 0]) if model == "regression" else (x, None)
        found = [e.change for e in refined(x, y, QUARTERS, model=model) if e.at > 4 * DAY]
        return (len(found) == 1 and abs(found[0] - 12 * DAY) < 10) or found

    assert len(failures(check, RUNS)) <= 1
