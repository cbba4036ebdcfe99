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
    assert any(
        event["change_time"][11:13] in ("07", "08") and "light" in event["channels"] for event in refined
    )
    assert any(event["key"] == "brent" and "2008-08" < event["change_time"] < "2008-12" for event in refined)
    assert (
        f"{len(refined) - sum(event['key'] == 'office' for event in refined)} changes in 8,195 rows"
        in result.stderr
    )
    assert {key: trace.count for key, trace in recordings[0].traces.items()} == {"office": 509, "brent": 8195}


def test_a_missing_feed_is_named(monkeypatch):
    monkeypatch.setattr(demo, "find_spec", lambda name: None)
    result = CliRunner().invoke(main, ["demo"])
    assert result.exit_code == 2
    assert "occupancy.csv" in result.stderr
