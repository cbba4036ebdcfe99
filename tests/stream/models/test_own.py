"""A user's own model. The manual's also goes through the contract tests."""

import json
import os
import subprocess
import sys
import tomllib

import numpy as np
import pandas as pd
import pytest

import shiftwatch as sw
from shiftwatch.stream.models import own
from shiftwatch.stream.state import snapshot
from shiftwatch.stream.state.container import pack, unpack
from tests.connectors.kafka.memory import Owner, log_of
from tests.feeds import model_feed
from tests.stream.models.manual import CODE, PROJECT, Peers


@pytest.fixture(autouse=True)
def defined(monkeypatch):
    monkeypatch.setattr(own, "DEFINED", {"peers": Peers})


@pytest.fixture
def servers(rng):
    return model_feed("peers", rng, 700, 500)[0]


@pytest.fixture
def install(tmp_path, monkeypatch):
    """Lays out the manual's package as an installer would, with its entry point or another."""

    def install(**others):
        ((group, entries),) = tomllib.loads(PROJECT)["project"]["entry-points"].items()
        (record := tmp_path / "my_package-1.0.dist-info").mkdir()
        (record / "METADATA").write_text("Metadata-Version: 2.1\nName: my_package\nVersion: 1.0\n")
        lines = (f"{name} = {value}\n" for name, value in (entries | others).items())
        (record / "entry_points.txt").write_text(f"[{group}]\n{''.join(lines)}")
        (tmp_path / "my_package.py").write_text(CODE)
        monkeypatch.syspath_prepend(tmp_path)
        own.DEFINED.clear()

    yield install
    sys.modules.pop("my_package", None)


def model_with(**attributes):
    return type("Mine", (sw.Model,), {"name": "mine", "residuals": lambda self, rows: rows} | attributes)


def test_the_manuals_example_prints_what_it_says(capsys):
    exec(CODE, {"__name__": "__main__"})
    lines = [line.split(maxsplit=2) for line in capsys.readouterr().out.splitlines()]
    assert [(kind, channels) for kind, _, channels in lines] == [("alarm", "(3,)"), ("refined", "(3,)")]
    assert all(abs(int(change) - 600) <= 10 for _, change, _ in lines)


def test_a_class_goes_by_its_name(servers):
    monitor = sw.Monitor(model=Peers)
    assert monitor.settings == sw.Monitor("peers").settings == monitor.clone().settings
    assert monitor.update_many(servers) == sw.Monitor("peers").update_many(servers) != []


def test_lags_names_and_every_kind_of_array_outlast_batches_and_saving(rng):
    class Echo(sw.Model):
        name, lags, fewest_rows = "echo", 7, 60

        def fit(self, rows):
            assert len(rows) >= 60
            self.source, self.is_echo = self.channels.index("call"), np.array(self.channels) == "echo"
            self.gain = np.nanmedian(rows[7:, self.is_echo][:, 0] / rows[:-7, self.source])
            self.grown = np.ones((len(rows), 0, 2), np.float32)

        def residuals(self, rows):
            return rows - self.gain * self.is_echo * np.roll(rows[:, [self.source]], 7, axis=0)

    call = 50 * rng.normal(size=900)
    x = pd.DataFrame({"echo": 2 * np.roll(call, 7) + rng.normal(size=900), "call": call})
    x.loc[600:, "echo"] += 5
    whole, saved, events = sw.Monitor(Echo), sw.Monitor(Echo), []
    for rows in np.split(np.arange(900), [3, 150, 151, 153, 400, 603, 610, 700]):
        events += saved.update_many(x.iloc[rows])
        saved = sw.Monitor.from_bytes(saved.to_bytes())
    assert events == whole.update_many(x)
    assert saved.to_bytes() == whole.to_bytes()
    assert [(event.kind, event.channels) for event in events] == [
        ("alarm", ("echo",)),
        ("refined", ("echo",)),
    ]
    assert abs(events[1].change - 600) <= 2


def test_state_opens_once_its_model_is_installed(servers, install):
    monitor = sw.Monitor(Peers)
    monitor.update_many(servers[:300])
    own.DEFINED.clear()
    with pytest.raises(sw.StateError, match="needs the model 'peers': define its class first, or install"):
        sw.Monitor.from_bytes(monitor.to_bytes())
    install()
    assert sw.Monitor.from_bytes(monitor.to_bytes()).update_many(servers[300:]) == (
        monitor.update_many(servers[300:])
    )


@pytest.mark.parametrize("name", ["my_package", "my_package:Peers", "my_package.Peers"])
def test_loading_state_imports_nothing_that_it_names(name, install):
    install()
    version, header, arrays = unpack(sw.Monitor().to_bytes(), snapshot.KIND, snapshot.VERSION)
    header["settings"]["model"] = name
    with pytest.raises(sw.StateError, match="needs the model"):
        sw.Monitor.from_bytes(pack(snapshot.KIND, version, header, arrays))
    assert "my_package" not in sys.modules


def test_watch_finds_an_installed_model(servers, install, tmp_path):
    table = pd.DataFrame(servers.round(3), columns=list("abcdefgh"))
    table.to_csv(tmp_path / "servers.csv", index=False)
    expected = [(event.at, list(event.channels)) for event in sw.Monitor(Peers).update_many(table)]
    install()
    run = subprocess.run(
        [sys.executable, "-m", "shiftwatch", "watch", tmp_path / "servers.csv", "--model", "peers"],
        env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},
        capture_output=True,
        text=True,
    )
    assert run.returncode == 0, run.stderr
    events = map(json.loads, run.stdout.splitlines())
    assert [(event["at"], event["channels"]) for event in events] == expected != []


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("pears", "must be one of auto, .*, graph, absent, misnamed, peers; not 'pears'"),
        ("absent", "installed as my_package:Gone, which fails"),
        ("misnamed", "no sw.Model of that name"),
    ],
)
def test_a_name_that_leads_to_no_model_is_explained(name, cause, install):
    install(absent="my_package:Gone", misnamed="my_package:Peers")
    with pytest.raises(sw.InputError, match=cause):
        sw.Monitor(name)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: model_with(name="var"), "no built-in model's"),
        (lambda: model_with(name="peers"), "cannot be named 'peers'"),
        (lambda: model_with(lags=-1), "Mine.lags"),
        (lambda: model_with(fewest_rows=10**9), "Mine.fewest_rows"),
        (lambda: type("Child", (Peers,), {}), "Child needs a name of its own"),
        (Peers, "not an instance"),
        (lambda: dict, "model must be one of"),
    ],
)
def test_a_bad_class_is_refused(make, cause):
    with pytest.raises(sw.InputError, match=cause):
        sw.Monitor(make())


@pytest.mark.parametrize(
    ("methods", "error", "cause"),
    [
        ({"fit": lambda self, rows: setattr(self, "tree", {})}, TypeError, "keeps a dict in 'tree'"),
        ({"residuals": lambda self, rows: rows[:, 0]}, TypeError, "'mine' gave residuals of shape"),
        ({"fit": Peers.fit, "residuals": lambda self, rows: self.distances.fill(0)}, ValueError, "read-only"),
    ],
)
def test_a_method_that_breaks_its_terms_fails_at_the_first_fit(methods, error, cause, servers):
    with pytest.raises(error, match=cause):
        sw.Monitor(model_with(**methods)).update_many(servers[:100])


def test_serve_finds_an_installed_model_also_after_a_restart(servers, install):
    table = pd.DataFrame(servers, columns=list("abcdefgh"))
    expected = [(event.at, list(event.channels)) for event in sw.Monitor(Peers).update_many(table)]
    install()
    log = log_of((second, "rack", row) for second, row in enumerate(table.to_dict("records")))
    owner = Owner(log, monitor={"model": "peers"}).read(300).snapshot()
    own.DEFINED.clear()
    del sys.modules["my_package"]
    events, _, letters = owner.restart().read().commit().results()
    assert [(event["at"], event["channels"]) for event in events] == expected != letters == []


def test_a_spark_task_finds_an_installed_model_for_its_state(servers, install):
    pytest.importorskip("pyspark")
    from shiftwatch.connectors.spark.key import Plan
    from shiftwatch.connectors.spark.tasks import advance_key
    from tests.release.connectors import GroupState

    monitor, state, found = sw.Monitor(Peers), GroupState(), []
    plan = Plan(monitor.settings, tuple("abcdefgh"), None, ("integer", "integer"), drop_late=False)
    rows = pd.DataFrame({"key": "a", "place": range(700), "time": range(700), "values": list(servers)})
    install()
    for batch in (rows[:300], rows[300:]):
        own.DEFINED.clear()
        sys.modules.pop("my_package", None)
        found += [
            text for out in advance_key(plan, "a", [batch.assign(tie=0)], state) for text in out["event"]
        ]
    assert [json.loads(text)["at"] for text in found] == [e.at for e in monitor.update_many(servers)] != []
