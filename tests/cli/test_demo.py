import json

from click.testing import CliRunner

from shiftwatch.cli import demo
from shiftwatch.cli.main import main


def test_the_demo_finds_the_changes_that_it_speaks_of(monkeypatch):
    recordings = []
    monkeypatch.setattr(demo, "save_report", lambda recording, _: recordings.append(recording))
    result = CliRunner().invoke(main, ["demo"], catch_exceptions=False)
    events = [json.loads(line) for line in result.stdout.splitlines()]
    refined = [event for event in events if event["kind"] == "refined"]
    days = {
        key: [event["change_time"][:10] for event in refined if event["key"] == key]
        for key in ("water", "brent")
    }
    assert {"2022-03-29", "2022-04-27"} <= set(days["water"])
    assert any("2008-08" < day < "2008-12" for day in days["brent"])
    assert f"{len(days['brent'])} changes in 8,195 rows" in result.stderr
    assert {key: trace.count for key, trace in recordings[0].traces.items()} == {"water": 1268, "brent": 8195}


def test_a_missing_feed_is_named(monkeypatch):
    monkeypatch.setattr(demo, "find_spec", lambda name: None)
    result = CliRunner().invoke(main, ["demo"])
    assert result.exit_code == 2
    assert "water-flow.csv" in result.stderr
