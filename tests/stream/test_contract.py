"""What every live model promises. A model is tested here by being in the table, as is the manual's own."""

import json
import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import shiftwatch as sw
from shiftwatch.stream.models import MODELS, model_class
from tests.feeds import autoregressive, model_feed
from tests.stream.models.manual import Peers
from tests.stream.watching import assert_paired

pytestmark = pytest.mark.parametrize("model", [*MODELS, Peers.name])

CHANGE = 500
# What tests.feeds changes in each model: the aspect, and the channel that is named first.
TRUTH = {
    "auto": ("level", {1}),
    "var": ("coefficients", {1}),
    "regression": ("coefficients", {1}),
    "sparse-regression": ("coefficients", {1}),
    "factor": ("loadings", {1}),
    "factor-regression": ("coefficients", {"factor 1", "factor 2"}),
    "graph": ("dependence", {"1~2"}),
    "peers": ("level", {1}),
}


def feed(model, seed=3, rows=700, change=CHANGE):
    return model_feed(model, np.random.default_rng(seed), rows, change)


def run(model, x, y, **options):
    monitor = sw.Monitor(model, **options)
    return monitor.update_many(x, y) + monitor.flush()


def part(y, rows):
    return None if y is None else y[rows]


def places(events):
    return [(event.kind, event.at, event.change, event.aspect) for event in events]


def found(events):
    return any(event.kind == "refined" and abs(event.change - CHANGE) <= 30 for event in events)


def test_false_alarms_keep_to_the_budget(model):
    events = run(model, *feed(model, rows=40_000, change=None), false_alarm_every=2000)
    assert 2 <= len(events) / 2 <= 1.5 * 20


@pytest.mark.parametrize(("kind", "most"), [("walks", 12), ("a slow factor under noise", 20)])
def test_slow_channels_are_not_a_string_of_changes(model, kind, most, rng):
    """Their young regimes still alarm more often than asked; see docs/limits.md."""
    alarms, transform = 0, "diff" if kind == "walks" and model_class(model).joint else None
    for _ in range(6):
        x, noise = rng.normal(size=(2, 1500, 6))
        x = x.cumsum(axis=0) if kind == "walks" else x + autoregressive(noise[:, :1], 0.98)
        inputs = (x[:, 1:], x[:, 0]) if model_class(model).needs_target else (x, None)
        alarms += len(run(model, *inputs, transform=transform)) / 2
    assert alarms <= most


def test_a_change_gives_one_alarm_that_is_refined_and_explained(model):
    runs = [[event for event in run(model, *feed(model, seed)) if event.at >= CHANGE] for seed in range(30)]
    pairs = [events for events in runs if [event.kind for event in events] == ["alarm", "refined"]]
    assert len(pairs) >= 28
    assert all(alarm.id == refined.id and alarm.at < refined.at for alarm, refined in pairs)
    assert np.median([alarm.at for alarm, _ in pairs]) < CHANGE + 40
    refined = [event for _, event in pairs]
    aspect, channels = TRUTH[model]
    assert np.median([abs(event.change - CHANGE) for event in refined]) <= 3
    assert np.mean([event.interval[0] <= CHANGE <= event.interval[1] for event in refined]) >= 0.85
    assert np.mean([event.aspect == aspect and event.channels[0] in channels for event in refined]) >= 0.85
    assert all(len(event.channels) == len(event.before) == len(event.after) for event in refined)


def test_events_and_state_do_not_depend_on_batching_or_saving(model, rng):
    x, y = feed(model)
    x[rng.random(x.shape) < 0.01] = np.nan
    times = 10.5 + np.arange(len(x))
    whole = sw.Monitor(model)
    events = whole.update_many(x, y, times)
    assert found(events)

    single, one_by_one = sw.Monitor(model), []
    for row in range(len(x)):
        single.update(x[row], part(y, row), times[row])
        one_by_one += single.events
        assert single.drift_detected == any(event.kind == "alarm" for event in single.events)
    assert one_by_one == events
    assert single.to_bytes() == whole.to_bytes()

    saved, resumed = sw.Monitor(model), []
    cuts = sorted({0, 1, events[0].at, events[0].at + 1, *rng.integers(len(x), size=12)})
    for rows in np.split(np.arange(len(x)), cuts):
        resumed += saved.update_many(x[rows], part(y, rows), times[rows])
        saved = sw.Monitor.from_bytes(saved.to_bytes())
    assert resumed == events
    assert saved.to_bytes() == whole.to_bytes()


def test_lists_frames_and_dicts_in_any_order_give_the_same_events(model, rng):
    x, y = feed(model)
    names = [f"c{j:02}" for j in range(x.shape[1])]
    events = run(model, pd.DataFrame(x, columns=names), y)
    assert places(run(model, x.tolist(), y)) == places(events)
    monitor, shuffled = sw.Monitor(model), []
    for row in range(len(x)):
        monitor.update({names[j]: x[row, j] for j in rng.permutation(len(names))}, part(y, row))
        shuffled += monitor.events
    assert places(shuffled) == places(events)
    assert [event.channels for event in shuffled] == [event.channels for event in events]


@pytest.mark.parametrize(("scale", "offset"), [(1, 1e9), (1e-9, 0), (1e100, 0)])
def test_units_change_nothing(model, scale, offset):
    x, y = feed(model)
    moved = run(model, x * scale + offset, None if y is None else y * scale + offset)
    assert places(moved) == places(run(model, x, y))


def test_missing_values_are_counted_and_the_change_is_still_found(model, rng):
    hits = 0
    for seed in range(8):
        x, y = feed(model, seed)
        holes = rng.random(x.shape) < 0.03
        holes[200:260] = holes[150:, -1] = True
        x[holes] = rng.choice([np.nan, np.inf, -np.inf], holes.sum())
        monitor = sw.Monitor(model)
        hits += found(monitor.update_many(x, y))
        assert monitor.missing == holes.sum()
    assert hits >= 7


def test_awkward_channels_raise_no_storm(model, rng):
    x, y = feed(model, rows=3000, change=None)
    rare, coin = rng.random(3000) < 0.01, rng.random(3000) < 0.5
    x = np.column_stack(
        [x, np.full(3000, 0.1), x[:, 0], x[:, 0] - x[:, 1], rare, coin, np.full(3000, np.nan)]
    )
    assert len(run(model, x, y)) <= 2
    assert run(model, np.ones_like(x), None if y is None else np.ones_like(y)) == []
    assert run(model, x * np.nan, None if y is None else y * np.nan) == []


def test_one_spike_is_not_a_change(model):
    alarmed = 0
    for seed in range(8):
        x, y = feed(model, seed, rows=1000, change=None)
        x[50, 0] = x[300, 1] = 1e6
        x[600] = -1e3
        alarmed += bool(run(model, x, y))
    assert alarmed <= 1


@pytest.mark.parametrize("rows", [0, 1, 5])
def test_a_few_rows_give_no_events(model, rows):
    x, y = feed(model)
    assert run(model, x[:rows], part(y, slice(rows))) == []


def test_a_bad_row_is_refused_and_leaves_the_state_alone(model):
    x, y = feed(model)
    monitor = sw.Monitor(model)
    monitor.update_many(x[:200], part(y, slice(200)))
    state, row, response = monitor.to_bytes(), x[0].tolist(), part(y, 0)
    for bad, cause in [
        (row[1:], "row 200 has"),
        (["1.5", *row[1:]], "row 200: x.*not a number"),
        ([row], "a row is flat"),
        ({"other": 1.0}, "'other'"),
    ]:
        with pytest.raises(sw.InputError, match=cause):
            monitor.update(bad, response)
    with pytest.raises(sw.InputError, match="time"):
        monitor.update(row, response, time="soon")
    with pytest.raises(sw.InputError, match="needs y" if y is not None else "takes no y"):
        monitor.update_many(x, None if y is not None else x[:, 0])
    assert monitor.to_bytes() == state


def test_the_limit_on_channels_is_stated(model):
    most = model_class(model).channel_limits[1]
    monitor = sw.Monitor(model)
    with pytest.raises(sw.InputError, match=f"to {most:,} channels"):
        monitor.update(np.zeros(most + 1), 1.0 if model_class(model).needs_target else None)
    assert monitor.rows == 0


def test_it_pickles_and_clones(model):
    x, y = feed(model)
    monitor = sw.Monitor(model, 5000, windows=[8, 32, 128])
    monitor.update_many(x[:300], part(y, slice(300)))
    copy, clone = pickle.loads(pickle.dumps(monitor)), monitor.clone()
    rest = x[300:], part(y, slice(300, None))
    assert copy.update_many(*rest) == monitor.update_many(*rest) != []
    assert (clone.rows, clone.settings) == (0, monitor.settings)


def test_events_survive_json(model):
    events = run(model, *feed(model))
    assert events
    for event in events:
        assert sw.Event.from_dict(json.loads(event.to_json())) == event
        assert event.for_key("a") == replace(
            event, key="a", id=f"a:{event.id}", incident=f"a:{event.incident}"
        )


def hostile_column(rng, rows):
    """Pieces of very different kinds, at any scale."""
    pieces = []
    while sum(map(len, pieces)) < rows:
        z = rng.normal(size=rng.choice([1, 3, 10, 40, 150]))
        kinds = [z, z, z.cumsum(), 0 * z, z * np.nan, z > 2, np.arange(len(z)), np.where(z > 1, z, np.nan)]
        size, offset = (
            rng.choice([1, 1, 1, 1e-300, 1e-9, 1e9, 1e300]),
            rng.choice([0, 0, 5, 1e15, -1e308 / 9]),
        )
        pieces.append(kinds[rng.integers(len(kinds))] * size + offset)
    return np.concatenate(pieces)[:rows]


@pytest.mark.parametrize("seed", range(6))
def test_no_numbers_make_it_fail_or_warn(model, seed):
    rng = np.random.default_rng(seed)
    x = np.column_stack([hostile_column(rng, 900) for _ in range(rng.integers(3, 6))])
    y = hostile_column(rng, 900) if model_class(model).needs_target else None
    extras = [
        {},
        {"warmup": 20},
        {"period": 5},
        {"transform": "diff"},
        {"volatility": True},
        {"windows": [4]},
    ]
    events = run(model, x, y, false_alarm_every=rng.choice([100, 1e5]), **extras[seed % len(extras)])
    assert_paired(events)
    for event in events:
        assert 0 < event.interval[0] <= event.change <= event.interval[1] <= event.at
        assert json.loads(event.to_json())["channels"]
