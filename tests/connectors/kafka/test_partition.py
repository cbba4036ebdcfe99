import math
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from shiftwatch import InputError, Monitor
from shiftwatch.connectors.kafka import monitors, saved
from shiftwatch.connectors.kafka.takeover import Extent
from shiftwatch.connectors.records.shape import Layout
from shiftwatch.stream.feed import Feed
from tests.connectors.kafka.memory import Owner, log_of


def steps(rows, seed=0, every=400):
    return np.random.default_rng(seed).normal(size=rows) + 6 * (np.arange(rows) // every % 2)


def one_key(rows=700, key="a", start=0):
    return [(start + second, key, value) for second, value in enumerate(steps(rows))]


def unruly_log():
    """Six keys that come and go for three places, with bad records and clocks that disagree."""
    rng, rows = np.random.default_rng(1), []
    spans = {
        "a": [(0, 2400)],
        "b": [(0, 425), (900, 2400)],
        "c": [(0, 900)],
        "d": [(100, 2400)],
        "e": [(0, 5)],
    }
    values = {key: steps(2400, seed) for seed, key in enumerate(spans)}
    for second in range(2400):
        for key, own in spans.items():
            if any(start <= second < stop for start, stop in own):
                value = (
                    {"x": values[key][second]}
                    if rng.random() > 0.01
                    else [b"{", {"z": "?"}, {"y": 1}][second % 3]
                )
                rows.append((second + int(rng.integers(9)), key, value))
    return log_of(rows)


def test_keys_that_are_stepped_together_give_the_events_that_each_would_alone(monkeypatch):
    values, start = [steps(600, seed) for seed in range(6)], datetime.fromisoformat("2025-03-01T00:00+02:00")
    times = [(start + timedelta(minutes=row)).isoformat() for row in range(600)]
    log = log_of(
        [(row, f"k{k}", {"ts": times[row], "x": values[k][row]}) for row in range(600) for k in range(6)]
    )

    def run():
        owner = Owner(log)
        while owner.partition.position < len(log):
            owner.read(17).partition.apply()
        states = [key.feed.monitor.to_bytes() for key in owner.partition.keys.values()]
        return owner.commit().results(), states

    together = run()
    assert len(together[0][0]) >= 12
    monkeypatch.setattr(monitors, "FEWEST_KEYS", math.inf)
    assert run() == together


@pytest.mark.parametrize("forecast", [None, 2])
@pytest.mark.parametrize("seed", range(3))
def test_crashes_batches_and_snapshots_change_nothing(monkeypatch, seed, forecast):
    monkeypatch.setattr(monitors, "SNAPSHOT_BYTES_PER_COMMIT", 1)
    monkeypatch.setattr(saved, "CHUNK_BYTES", 5000)
    log, options = (
        unruly_log(),
        {"max_keys": 3, "expire_after": 100, "forecast": forecast, "forecast_every": 97},
    )
    events, forecasts, letters = unbroken = Owner(log, **options).read().commit().results()
    assert {letter["reason"] for letter in letters} == {"not-json", "wrong-fields", "too-many-keys"}
    assert len({event["id"].rsplit(":", 1)[0] for event in events}) >= 5
    assert bool(forecasts) == bool(forecast)

    rng, owner, crashes = np.random.default_rng(seed), Owner(log, **options), 0
    while owner.partition.progress.offset < len(log):
        owner.read(int(rng.integers(1, 120)))
        if rng.random() < 0.5:
            owner.partition.apply()
        if not owner.partition.replaying:
            if rng.random() < 0.3 and not owner.partition.saving:
                owner.partition.begin_snapshots()
            if rng.random() < 0.6:
                owner.commit()
        if rng.random() < 0.1:
            owner.restart()
            crashes += 1
    assert crashes > 10
    assert owner.results() == unbroken


def test_events_are_the_monitor_s_with_the_names_and_times_of_the_records():
    X = np.column_stack([steps(700, 1, every=1000), steps(700)])
    log = log_of((second, "a", {"flow": x[0], "motor": {"rpm": x[1]}}) for second, x in enumerate(X))
    events = Owner(log).read().commit().published["events"]
    expected = Monitor().update_many(X)
    assert [(e["kind"], e["at"], e["score"]) for e in events] == [(e.kind, e.at, e.score) for e in expected]
    alarm, refined = events
    assert (refined["channels"], refined["key"], refined["id"]) == (["motor.rpm"], "a", alarm["id"])
    assert refined["change_time"] == datetime.fromtimestamp(refined["change"], UTC).isoformat()


def test_a_key_that_expires_leaves_nothing_and_returns_with_new_ids():
    log = log_of([*one_key(), *one_key(300, "b", 700), *one_key(700, "a", 1000)])
    owner = Owner(log, expire_after=100).read(700).snapshot().read(300).commit()
    assert list(owner.metrics.keys) == ["b"]
    assert not [name for name in owner.state if name.endswith(b"/a")]
    first, second = [e for e in owner.read().commit().published["events"] if e["kind"] == "alarm"]
    assert first["at"] == second["at"]
    assert first["id"] != second["id"]


def test_expiry_refines_an_alarm_that_is_pending():
    alarm = Monitor().update_many(steps(700)[:, None])[0]
    log = log_of([*one_key(alarm.at + 1), *one_key(300, "b", 700)])
    events = Owner(log, expire_after=100).read().commit().published["events"]
    assert [(event["kind"], event["key"]) for event in events] == [("alarm", "a"), ("refined", "a")]


@pytest.mark.parametrize("expire_after", [100, math.inf])
def test_a_pause_of_the_whole_feed_expires_no_key(expire_after):
    rows = [(second, key, 1.0) for second in [*range(50), *range(9000, 9050), 20_000, 30_000] for key in "ab"]
    assert Owner(log_of(rows), expire_after=expire_after).read().partition.progress.lives == 2


def test_rows_that_run_backwards_are_counted_and_applied():
    owner = Owner(log_of((0, None, {"ts": ts, "x": 1}) for ts in (1, 2, 9, 3, 4, 4))).read().commit()
    assert (owner.metrics.backward_rows, owner.metrics.keys["t-0"].rows) == (1, 6)


def test_records_without_a_timestamp_are_watched():
    log = [(offset, -1, key, value) for offset, _, key, value in log_of(one_key())]
    events, _, letters = Owner(log).read().commit().results()
    assert ([event["change"] for event in events], letters) == ([400, 400], [])


def test_a_key_field_and_patterns_choose_the_monitor():
    log = log_of((0, "ignored", {"id": key, "x": 1}) for key in ("fx-eur", "pump"))
    options = {"monitor": {"order": 1}, "patterns": (("fx-*", {"transform": "diff"}), ("*", {"order": 2}))}
    keys = Owner(log, layout=Layout(key="id"), **options).read().partition.keys
    assert keys[b"fx-eur"].settings == {"order": 1, "transform": "diff"}
    assert keys[b"pump"].settings == {"order": 2}


def test_a_target_is_watched_and_forecast_by_name():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(1500, 2))
    y = X[:, 1] * np.where(np.arange(1500) < 1000, 2, -2) + rng.normal(size=1500)
    log = log_of((i, "a", {"sales": y[i], "rain": X[i, 0], "price": X[i, 1]}) for i in range(1500))
    owner = Owner(log, layout=Layout(target="sales"), forecast=2, forecast_every=500).read().commit()
    events, forecasts, _ = owner.results()
    assert events[-1]["channels"][0] == "price"
    assert abs(events[-1]["change"] - 1000) < 10
    assert [(f["at"], f["step"]) for f in forecasts] == [(at, h) for at in (499, 999, 1499) for h in (1, 2)]
    assert list(forecasts[0]["values"]) == ["sales"]


def test_a_forecast_that_cannot_be_made_costs_no_event():
    owner = Owner(log_of(one_key()), forecast=10**9, forecast_every=350).read().commit()
    events, forecasts, letters = owner.results()
    assert (len(events), forecasts) == (2, [])
    assert [(letter["reason"], letter["offset"]) for letter in letters] == [
        ("no-forecast", 349),
        ("no-forecast", 699),
    ]


def test_only_keys_whose_options_changed_start_afresh(caplog):
    log = log_of([*one_key(100, "a"), *one_key(100, "b")])
    owner = Owner(log).read(150).snapshot().read().commit()
    options = {"monitor": {"model": "auto", "spikes": True}, "patterns": (("b", {"order": 1}),)}
    with pytest.raises(InputError, match=r"change of --order would reset 1 of 2 key.*--allow-reset"):
        owner.restart(**options)
    with pytest.raises(InputError, match="change of --ignore would reset 2 of 2 key"):
        owner.restart(layout=Layout(ignore=("x",)))
    owner.restart(**options, allow_reset=True).read().commit()
    assert "1 of 2 key(s) start afresh" in caplog.text
    assert {key: stats.rows for key, stats in owner.restart().metrics.keys.items()} == {"a": 100}


@pytest.mark.parametrize(
    ("change", "position", "cause"),
    [
        ({"layout": Layout(ignore=("x",)), "allow_reset": True}, 100, "--ignore"),
        ({"extent": Extent("other", 0, 500)}, 0, "deleted and made again"),
        ({"extent": Extent("id", 0, 60)}, 60, "cut back from offset 100 to 60"),
    ],
)
def test_state_that_no_longer_fits_is_dropped_aloud(caplog, change, position, cause):
    owner = Owner(log_of(one_key(100))).read().snapshot().restart(**change).commit()
    assert cause in caplog.text
    assert (owner.partition.position, list(owner.state)) == (position, [b"progress"])


def test_records_deleted_before_their_snapshot_are_reported(caplog):
    log = log_of(one_key(1500))
    owner = Owner(log).read(300).snapshot().read(400).commit().restart(Extent("id", 700, 1500))
    assert owner.lost == 400
    assert "RECORDS LOST: offsets 300 to 699" in caplog.text
    alarms = [event["id"] for event in owner.read().commit().published["events"] if event["kind"] == "alarm"]
    assert len(set(alarms)) == len(alarms) > 1
    assert owner.metrics.keys["a"].rows == 1100


def test_the_last_alarm_outlives_a_crash():
    owner = Owner(log_of(one_key())).read().commit()
    before = owner.metrics.keys["a"]
    after = owner.restart().metrics.keys["a"]
    assert (after.alarms, after.last_alarm) == (1, before.last_alarm)
    assert owner.read().commit().metrics.alarms == 0


@pytest.mark.parametrize(("error", "rows", "letters"), [(InputError, 8, [5]), (ZeroDivisionError, 2, [])])
def test_a_monitor_that_fails_stops_nothing(monkeypatch, error, rows, letters):
    update_many = Feed.update_many

    def fussy(self, X, *args, **options):
        if (getattr(X, "values", X) == 5).any():
            raise error("no fives")
        return update_many(self, X, *args, **options)

    monkeypatch.setattr(Feed, "update_many", fussy)
    owner = Owner(log_of((0, "a", value) for value in range(9))).read(7).commit().read().commit()
    assert [letter["offset"] for letter in owner.published["dead-letters"]] == letters
    assert owner.restart().read().metrics.keys["a"].rows == rows
