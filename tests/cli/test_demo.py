import json

import pytest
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
    outages = [event for event in refined if event["key"] == "water" and event["after"][0] < 80]
    assert [event["change_time"][:10] for event in outages] == ["2022-03-24", "2022-03-29", "2022-04-27"]
    # The first rows after each spell with a flow of 80 or more. Each is the change's end, or its return.
    ends = [event.get("until") or refined[refined.index(event) + 1]["change"] for event in outages]
    assert ends == pytest.approx([110, 223, 886], abs=3)
    assert any("1990-07" < day < "1990-09" for day in days["brent"])
    assert any("2001-09" < day < "2001-12" for day in days["brent"])
    assert any("2008-08" < day < "2009" for day in days["brent"])
    assert "with a cycle of 1 day" in result.stderr
    assert "Brent is a price" in result.stderr
    assert f"{len(days['brent'])} changes in 8,195 rows" in result.stderr
    assert {key: trace.count for key, trace in recordings[0].traces.items()} == {"water": 1268, "brent": 8195}


def test_a_missing_feed_is_named(monkeypatch):
    monkeypatch.setattr(demo, "find_spec", lambda name: None)
    result = CliRunner().invoke(main, ["demo"])
    assert result.exit_code == 2
    assert "water-flow.csv" in result.stderr
