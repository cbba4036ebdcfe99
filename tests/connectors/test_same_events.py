"""The same records give the same events in every connector. Spark's turn is among its own tests."""

import json

import pytest
from click.testing import CliRunner

from shiftwatch.cli.main import main
from shiftwatch.connectors.records.shape import Layout
from tests.connectors.kafka.memory import Owner, log_of
from tests.connectors.samples import SAMPLES, START, comparable


@pytest.mark.parametrize("name", SAMPLES)
def test_watch_in_one_run_and_in_parts(name, tmp_path):
    sample = SAMPLES[name]()
    given = sample.layout | sample.options
    flags = [part for name, value in given.items() for part in (f"--{name}", value)]

    def watch(text, *more):
        result = CliRunner().invoke(main, ["watch", "-", *flags, *more], text, catch_exceptions=False)
        assert result.exit_code == 0, result.stderr
        return list(map(json.loads, result.stdout.splitlines()))

    assert comparable(watch(sample.lines())) == sample.expected()
    lines = sample.lines().splitlines(keepends=True)
    parts = (lines[:100], lines[100:101], lines[101:333], lines[333:])
    resumed = [event for part in parts for event in watch("".join(part), "--state", str(tmp_path / "state"))]
    assert comparable(resumed) == sample.expected()


@pytest.mark.parametrize("batch", [1, 7], ids=["records", "arrays"])
@pytest.mark.parametrize("name", SAMPLES)
def test_serve(name, batch):
    sample = SAMPLES[name]()
    arrays = [sample.records[at : at + batch] for at in range(0, len(sample.records), batch)]
    log = log_of((int(START.timestamp()) + 30_000, None, rows if batch > 1 else rows[0]) for rows in arrays)
    inner = [[]] if "pivot" in sample.layout else ()
    owner = Owner(log, inner=inner, layout=Layout(**sample.layout), monitor=sample.options)
    owner.read(len(log) // 2).snapshot().restart().read().commit()
    for relayed in inner:
        for offset, data in enumerate(relayed):
            owner.partition.panels.receive(0, offset, data)
        while owner.partition.panels.step():
            pass
    events, _, letters = owner.commit().results()
    assert (comparable(events), letters) == (sample.expected(), [])
