"""What each release stored opens, and goes on where it left off."""

import json
import pickle
import zipfile
from pathlib import Path

import numpy as np
import pytest

import shiftwatch as sw
from tests.release.record import feeds

CASES = list(feeds())


@pytest.fixture(
    scope="module", params=sorted(Path(__file__).parent.glob("stored-*.zip")), ids=lambda path: path.stem
)
def stored(request):
    with zipfile.ZipFile(request.param) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


@pytest.fixture
def rest(stored):
    return json.loads(stored["pickles/rest.json"])


def opened(stored, name):
    return sw.Monitor.from_bytes(stored[f"monitors/{name}.state"]), json.loads(
        stored[f"monitors/{name}.json"]
    )


def go_on(monitor, case, start=0, stop=None):
    times = case["times"] and case["times"][start:stop]
    return monitor.update_many(np.array(case["x"])[start:stop], times=times)


@pytest.mark.parametrize("name", CASES)
def test_no_new_warm_up(stored, name):
    monitor, case = opened(stored, name)
    assert monitor.rows == case["rows"]
    assert monitor.settings.items() >= case["options"].items()
    go_on(monitor, case, stop=case["warmup_left"])
    assert not monitor.warming_up


@pytest.mark.parametrize("name", CASES)
def test_the_only_alarm_is_for_the_later_step(stored, name):
    monitor, case = opened(stored, name)
    events = go_on(monitor, case) + monitor.flush()
    (alarm,) = [event for event in events if event.kind == "alarm"]
    assert case["step"] <= alarm.at < case["step"] + 60
    assert (events[-1].kind, events[-1].id, events[-1].channels[0]) == ("refined", alarm.id, 0)
    assert events[-1].change == pytest.approx(case["step"], abs=10)
    if case["times"]:
        assert events[-1].to_dict()["change_time"] == case["times"][events[-1].change - case["rows"]]


@pytest.mark.parametrize("name", CASES)
def test_it_can_be_saved_again_at_once(stored, name):
    monitor, case = opened(stored, name)
    again = sw.Monitor.from_bytes(monitor.to_bytes())
    assert go_on(again, case) == go_on(monitor, case)


def test_a_pending_alarm_is_refined_with_the_times_of_rows_before_the_save(stored):
    monitor, case = opened(stored, "alarmed")
    (alarm,) = case["events"]
    (refined,) = go_on(monitor, case, stop=100)
    assert (refined.kind, refined.id, refined.change) == ("refined", alarm["id"], case["rows"] - 8)
    assert refined.change_time == np.datetime64(case["times"][0]) - np.timedelta64(8 * 5, "m")
    assert refined.after[0] - refined.before[0] == pytest.approx(5, abs=1)
    assert [event.id for event in opened(stored, "alarmed")[0].flush()] == [alarm["id"]]


def test_a_pickled_event_is_whole(stored, rest):
    event = pickle.loads(stored["pickles/event.pickle"])
    assert event == sw.Event.from_dict(rest["event"])
    assert event.to_dict().items() >= rest["event"].items()
    assert pickle.loads(pickle.dumps(event)).for_key("a").key == "a"


def test_a_pickled_monitor_still_shows_its_alarm_and_refines_it(stored, rest):
    monitor = pickle.loads(stored["pickles/monitor.pickle"])
    assert monitor.drift_detected
    assert monitor.events == [sw.Event.from_dict(rest["event"])]
    (refined,) = monitor.update_many(rest["rows"])
    assert (refined.id, refined.channels) == (rest["event"]["id"], ("flow",))
    assert refined.change == pytest.approx(rest["step"], abs=2)


def test_a_pickled_forecaster_goes_on_to_the_new_level(stored, rest):
    forecaster = pickle.loads(stored["pickles/forecaster.pickle"])
    assert forecaster.ready
    forecaster.learn_many(rest["rows"])
    assert forecaster.changes == [pytest.approx(rest["step"], abs=2)]
    assert forecaster.forecast(5)[-1] == pytest.approx({"flow": 24, "pressure": 20}, abs=1)
