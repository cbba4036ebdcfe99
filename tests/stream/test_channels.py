"""Channels that come late, or go."""

import numpy as np
import pandas as pd
import pytest

import shiftwatch as sw
from shiftwatch.stream.models import MODELS, model_class
from tests.feeds import model_feed
from tests.stream.watching import failures, refined

every_model = pytest.mark.parametrize("model", MODELS)


def table(model, rng, rows, change, joins, late=-1):
    x, y = model_feed(model, rng, rows, change)
    x[:joins, late] = np.nan
    return pd.DataFrame(x, columns=[f"c{j:02}" for j in range(x.shape[1])]), y


def as_dicts(monitor, x, y, saves=()):
    events = []
    for row, record in enumerate(x.to_dict("records")):
        monitor.update({k: v for k, v in record.items() if v == v}, None if y is None else y[row])
        events += monitor.events
        monitor = sw.Monitor.from_bytes(monitor.to_bytes()) if row in saves else monitor
    return events, monitor


@every_model
@pytest.mark.parametrize("joins", [30, 480])
def test_a_newcomer_is_no_change_and_blinds_no_other_channel(model, joins):
    def check(rng):
        found = [event.change for event in refined(*table(model, rng, 700, 500, joins), model=model)]
        return (len(found) == 1 and abs(found[0] - 500) <= 30) or found

    assert len(failures(check, 3)) <= 1


@every_model
def test_a_newcomer_comes_to_be_watched(model):
    def check(rng):
        x, y = table(model, rng, 900, 800, 150, late=1)  # the channel that the change is in
        found = [event.change for event in refined(x, y, model=model) if event.at > 600]
        return (len(found) == 1 and abs(found[0] - 800) <= 30) or found

    assert len(failures(check, 3)) <= 1


def test_a_newcomer_has_its_own_warm_up(rng):
    x = pd.DataFrame({"old": rng.normal(size=800), "new": rng.normal(size=800)})
    x.loc[:399, "new"] = np.nan
    x.loc[400:403, "new"] += 30
    x.loc[440:, "old"] += 9
    x.loc[650:, "new"] += 9
    assert [(event.change, *event.channels) for event in refined(x)] == [(440, "old"), (650, "new")]


@every_model
def test_one_that_joins_while_an_alarm_waits_leaves_it_its_refined_event(model):
    alarm = int(refined(*table(model, np.random.default_rng(1), 700, 500, 700), model=model)[-1].id)
    x, y = table(model, np.random.default_rng(1), 700, 500, alarm + 3)
    event = refined(x, y, model=model)[-1]
    assert (int(event.id), event.change) == (alarm, pytest.approx(500, abs=30))


@every_model
def test_a_table_gives_the_events_of_its_dicts_however_they_are_saved(model, rng):
    x, y = table(model, rng, 620, 500, 250)
    whole = sw.Monitor(model)
    events = whole.update_many(x, y)
    single, monitor = as_dicts(sw.Monitor(model), x, y, saves=(100, 249, 250, 251, 510))
    assert single == events != []
    assert monitor.to_bytes() == whole.to_bytes()


@every_model
def test_one_that_has_gone_is_told_once_and_the_rest_go_on(model):
    def check(rng):
        x, y = table(model, rng, 900, 700, 0)
        x.iloc[300:, -1] = np.nan
        gone, *rest = refined(x, y, model=model)
        is_told = (gone.aspect, gone.change, gone.channels) == ("missing", 300, (x.columns[-1],))
        return (is_told and len(rest) == 1 and abs(rest[0].change - 700) <= 30) or [gone, *rest]

    assert len(failures(check, 3)) <= 1


@pytest.mark.parametrize("model", ["auto", "regression", "graph"])
def test_past_the_limit_it_warns_once_and_goes_on(model, rng, monkeypatch):
    x, y = table(model, rng, 620, 500, 0)
    kind = model_class(model)
    monkeypatch.setattr(kind, "channel_limits", (kind.channel_limits[0], x.shape[1]))
    expected = sw.Monitor(model).update_many(x, y)
    x.loc[200:, "extra"], x.loc[300:, "another"] = 1.0, 2.0
    with pytest.warns(UserWarning, match="row 200: 'extra' and any later channel are not") as caught:
        assert as_dicts(sw.Monitor(model), x, y, saves=[250])[0] == expected
    assert len(caught) == 1
    monitor = sw.Monitor(model)
    monitor.update_many(x.iloc[:1, :-2], None if y is None else y[:1])
    with pytest.warns(UserWarning, match="row 200: 'extra'"):
        assert monitor.update_many(x[1:], None if y is None else y[1:]) == expected


def test_names_past_the_limit_take_no_room(rng, monkeypatch):
    monkeypatch.setattr(model_class("auto"), "channel_limits", (1, 2))
    monitor = sw.Monitor()
    with pytest.warns(UserWarning, match="not watched"):  # noqa: PT031
        for row in range(300):
            monitor.update({"a": rng.normal(), f"session {row}": 1.0})
    assert len(monitor.channels) <= 2 + 2


def test_names_that_never_have_a_number_take_bounded_room(rng, monkeypatch):
    monkeypatch.setattr(model_class("auto"), "channel_limits", (1, 5))
    monitor = sw.Monitor()
    for row in range(300):
        monitor.update({"a": rng.normal(), f"session {row}": None})
    assert len(monitor.channels) <= 10
    monitor.update({"a": 0.0, "b": 1.0})
    assert list(monitor.learnt) == ["a", "b"]


@pytest.mark.parametrize("named_first", ["early", "late", "never"])
def test_names_without_numbers_at_the_start_change_no_event(named_first, rng):
    rows = np.arange(500)
    table = {
        "early": np.where(rows < 3, np.nan, rng.normal(size=500)),
        "late": np.where(rows < 120, np.nan, rng.normal(size=500) + 7 * (rows >= 300)),
    }
    expected = sw.Monitor().update_many(table)
    monitor, events = sw.Monitor(), []
    for row in rows:
        monitor.update({named_first: None} | {name: x[row] for name, x in table.items() if x[row] == x[row]})
        events += monitor.events
    assert events == expected != []
