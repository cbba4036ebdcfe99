from datetime import UTC, date, datetime, timedelta, timezone

import numpy as np
import pandas as pd
import pytest
from river import base, checks, drift, forest, linear_model

import shiftwatch as sw

STEP = np.repeat([1.0, 4.0], [200, 60])


def one_by_one(monitor, rows, times=None):
    events = []
    for row, x in enumerate(rows):
        assert monitor.update(x, time=None if times is None else times[row]) is None
        events += monitor.events
    return events


@pytest.mark.parametrize("kind", [float, int, np.float32, np.int64, lambda x: [x], lambda x: {0: x}])
def test_a_number_of_any_type_takes_the_same_path(kind, rng):
    x = rng.integers(10, size=3000) + 5.0 * (np.arange(3000) // 700 % 2)
    whole, single = sw.Monitor(), sw.Monitor()
    assert one_by_one(single, map(kind, x)) == whole.update_many(x) != []
    assert single.to_bytes() == whole.to_bytes()


def test_what_is_not_a_finite_number_is_missing():
    monitor = sw.Monitor()
    one_by_one(monitor, [1.0, float("nan"), None, float("inf"), pd.NA, 10**400, True, -1e308])
    assert (monitor.rows, monitor.missing) == (8, 5)
    prices = sw.Monitor(transform="log-return")
    prices.update_many([3.0, 0.0, -1.0, 4.0])
    assert prices.missing == 2


def test_the_flag_and_the_events_belong_to_the_last_row_alone():
    monitor, flags = sw.Monitor(), []
    for x in STEP.tolist():
        monitor.update(x)
        flags.append((monitor.drift_detected, [event.kind for event in monitor.events]))
    assert [flag for flag in flags if flag != (False, [])] == [(True, ["alarm"]), (False, ["refined"])]


def test_flush_refines_a_pending_alarm_once_and_the_feed_can_go_on():
    monitor = sw.Monitor()
    (alarm,) = monitor.update_many(STEP[:206])
    (event,) = monitor.flush()
    assert (event.kind, event.id, event.at, event.change, event.after) == (
        "refined",
        alarm.id,
        205,
        200,
        (4,),
    )
    assert monitor.flush() == []
    assert [event.change for event in monitor.update_many(STEP[::-1])] == [266, 266]


def test_scores_reach_1_at_the_alarm_and_none_is_raised_in_the_warm_up():
    monitor = sw.Monitor()
    alarm = monitor.update_many(STEP)[0]
    assert np.flatnonzero(monitor.scores >= 1)[0] == alarm.at
    assert monitor.scores[alarm.at] == pytest.approx(alarm.score, abs=1e-3)
    patient = sw.Monitor(warmup=300)
    assert patient.update_many(STEP) == []
    assert patient.warming_up
    assert not monitor.warming_up


START = datetime(2024, 3, 1, 12, 0, 0, 250)


@pytest.mark.parametrize(
    "time_of",
    [
        lambda row: START + timedelta(seconds=row),
        lambda row: START.replace(tzinfo=timezone(timedelta(hours=-3.5))) + timedelta(hours=row),
        lambda row: 1_700_000_000_000_000_001 + row,
        lambda row: row / 7,
    ],
)
def test_times_come_back_as_they_were_given(time_of):
    x = np.repeat([1.0, 4.0], [2040, 60])
    times = [time_of(row) for row in range(len(x))]
    events = sw.Monitor().update_many(x, times=times)
    assert one_by_one(sw.Monitor(), x.tolist(), times) == events
    assert [repr(event.change_time) for event in events] == [repr(times[2040])] * 2
    assert all(event.time == times[event.at] for event in events)


@pytest.mark.parametrize("form", [lambda time: time, pd.Timestamp], ids=["datetime", "Timestamp"])
@pytest.mark.parametrize(
    "zone", [None, UTC, timezone(-timedelta(hours=9, minutes=30)), timezone(timedelta(microseconds=5))]
)
def test_single_rows_keep_any_date_as_a_table_does(form, zone, rng):
    first, last = datetime(1, 1, 3), datetime(9999, 12, 29)
    dates = [first + (last - first) * share for share in rng.random(300)]
    dates += [
        datetime(year, 3, 1) - timedelta(microseconds=back) for year in (1900, 2000, 2024) for back in (0, 1)
    ]
    times = [form(time.replace(tzinfo=zone)) for time in [first, last, *dates]]
    x, whole, single = rng.normal(size=len(times)), sw.Monitor(), sw.Monitor()
    whole.update_many(x, times=times)
    one_by_one(single, x.tolist(), times)
    np.testing.assert_array_equal(*(one._life.block.arrays.times for one in (whole, single)))


def test_other_forms_of_time():
    hours = pd.date_range("2024-01-01", periods=len(STEP), freq="h")
    expected = datetime(2024, 1, 9, 8)
    for times in (hours, hours.to_numpy(), pd.Series(hours), [hour.isoformat() for hour in hours]):
        assert sw.Monitor().update_many(STEP, times=times)[0].change_time == expected
    event = sw.Monitor().update_many(pd.Series(STEP, hours.tz_localize("UTC"), name="flow"))[0]
    assert (event.change_time, event.channels) == (expected.replace(tzinfo=UTC), ("flow",))
    days = [date(2024, 1, 1) + timedelta(row) for row in range(len(STEP))]
    assert sw.Monitor().update_many(STEP, times=days)[0].change_time == datetime(2024, 7, 19)


def test_rows_without_a_time_do_not_borrow_an_old_one():
    monitor = sw.Monitor()
    monitor.update_many(np.ones(1024), times=np.arange(1024))
    monitor.update_many(STEP[:202])
    event = monitor.update_many(STEP[202:], times=np.arange(58))[0]
    assert (event.change_time, event.time) == (None, event.at - 1226)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"model": "arima"}, "model must be one of auto"),
        ({"false_alarm_every": 0.05}, "number of rows"),
        ({"false_alarm_every": float("nan")}, "number of rows"),
        ({"warmup": 3}, "warmup"),
        ({"windows": ()}, "windows"),
        ({"windows": [2, 8]}, "windows"),
        ({"order": 5}, "order must be from 0 to 4"),
        ({"model": "var", "order": 0}, "order must be from 1"),
        ({"factors": 2}, "no use for factors"),
        ({"period": 1}, "period"),
        ({"transform": "log"}, "diff, log-return"),
        ({"volatility": "no"}, "True or False"),
    ],
)
def test_bad_options_are_refused_at_once(options, cause):
    with pytest.raises(sw.InputError, match=cause):
        sw.Monitor(**options)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"X": [[1, 2], [3]]}, "different lengths"),
        ({"X": np.zeros((2, 2, 2))}, "shape"),
        ({"X": pd.DataFrame({"a": [1, "x"]})}, r"X\['a'\]\[1\] is 'x'"),
        ({"X": [1, 2], "times": [1]}, "times has 1"),
        ({"X": [1, 2], "times": [1, "late"]}, r"times\[1\]"),
        ({"X": np.zeros((3, 0))}, "channels"),
    ],
)
def test_a_bad_table_is_refused_whole(arguments, cause):
    monitor = sw.Monitor()
    with pytest.raises(sw.InputError, match=cause):
        monitor.update_many(**arguments)
    assert monitor.to_bytes() == sw.Monitor().to_bytes()


def test_the_callers_array_is_not_changed():
    x = np.array([[1.0], [np.inf], [3.0]])
    x.flags.writeable = False
    sw.Monitor(transform="diff").update_many(x)
    assert x.tolist() == [[1], [np.inf], [3]]


def test_it_passes_rivers_checks():
    assert isinstance(sw.Monitor(), base.DriftDetector)
    checks.check_estimator(sw.Monitor())


def test_it_lets_a_random_forest_recover(rng):
    def error(**detectors):
        model, errors = forest.ARFRegressor(n_models=3, seed=1, **detectors), []
        for row, value in enumerate(values):
            y = (5 if row < 1000 else -5) * value + noise[row]
            errors.append(abs(y - model.predict_one({"x": value})))
            model.learn_one({"x": value}, y)
        return np.mean(errors[1100:]), model.n_drifts_detected()

    values, noise = rng.random(1500).tolist(), rng.normal(0, 0.3, 1500).tolist()
    watched, drifts = error(drift_detector=sw.Monitor(), warning_detector=sw.Monitor(false_alarm_every=2000))
    assert drifts >= 3
    assert watched < error(drift_detector=drift.NoDrift(), warning_detector=drift.NoDrift())[0]


@pytest.mark.parametrize("background", [False, True])
def test_it_makes_a_classifier_retrain(background, rng):
    first = linear_model.LogisticRegression()
    model = drift.DriftRetrainingClassifier(first, sw.Monitor(), train_in_background=background)
    for row, value in enumerate(rng.normal(size=1300).tolist()):
        assert model.model is first or row > 1000
        model.learn_one({"x": value}, (value > 0) == (row < 1000))
    assert model.model is not first
    assert model.predict_one({"x": 1.0}) is False
