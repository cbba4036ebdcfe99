"""A category gives the same events from a file and from a topic as from a table."""

import json

import pandas as pd
import pytest
from click.testing import CliRunner

from shiftwatch import InputError
from shiftwatch.cli.main import main
from shiftwatch.connectors.records.shape import Layout
from tests.connectors.kafka.memory import Owner, log_of
from tests.statuses import KINDS, TABLE, TIMES, essence, expected

DATED = TABLE.assign(time=TIMES)
WRITERS = {
    "a.csv": lambda table, path: table.to_csv(path, index=False),
    "newest-first.csv": lambda table, path: table[::-1].to_csv(path, index=False),
    "a.jsonl": lambda table, path: table.to_json(path, orient="records", lines=True, date_format="iso"),
    "a.parquet": lambda table, path: table.astype({"status": "category"}).to_parquet(path),
}


def watch(*arguments, code=0):
    result = CliRunner().invoke(main, ["watch", *map(str, arguments)])
    assert result.exit_code == code, result.output
    return [json.loads(line) for line in result.stdout.splitlines()], result.stderr


@pytest.mark.parametrize("name", WRITERS)
@pytest.mark.parametrize("options", [{}, {"every": "3s"}])
def test_files(tmp_path, name, options):
    WRITERS[name](DATED, path := tmp_path / name)
    flags = [f"--{flag}={value}" for flag, value in options.items()]
    events, _ = watch(path, "--kinds", "status=category", "--report", tmp_path / "a.html", *flags)
    assert essence(events) == expected(**options)
    assert "status=gone" in (tmp_path / "a.html").read_text()


def test_a_resumed_file_keeps_its_categories_and_undeclared_text_is_left_out(tmp_path):
    path, state, events = tmp_path / "a.csv", tmp_path / "state", []
    for stop, flags in ((605, ["--kinds", "status=category"]), (900, [])):
        DATED[:stop].to_csv(path, index=False)
        events += watch(path, "--state", state, *flags)[0]
    assert essence(events) == expected()
    assert "Left out: status (text)" in watch(path)[1]


def test_a_category_may_be_the_only_channel_of_each_key_but_not_of_a_pivot(tmp_path):
    hosts = [DATED.assign(host="a"), DATED.assign(host="b", status="ok")]
    pd.concat(hosts).sort_values("time").drop(columns="ms").to_csv(path := tmp_path / "a.csv", index=False)
    events, _ = watch(path, "--kinds", "status=category")
    assert {event["key"] for event in events} == {"a"}
    assert "only numbers" in watch(path, "--kinds", "status=category", "--pivot", "host", code=2)[1]


def test_a_field_may_come_late_and_have_endless_values(tmp_path):
    rows = [{"ms": n % 7} | ({"user": f"u{n}"} if n >= 1500 else {}) for n in range(1600)]
    (path := tmp_path / "a.jsonl").write_text("".join(json.dumps(row) + "\n" for row in rows))
    assert watch(path, "--kinds", "user=category")[1].count("'user' has over 20 values") == 1


@pytest.mark.parametrize("options", [{}, {"every": "3s"}])
def test_a_topic_with_crashes(options):
    rows = [row | {"time": row["time"].isoformat()} for row in DATED.to_dict("records")]
    log = log_of((0, key, row) for row in rows for key in ("web", "db"))
    own = {"patterns": (("web", {"kinds": KINDS}),), "monitor": options, "forecast": 1, "forecast_every": 250}
    owner = Owner(log, **own).read(700).snapshot().read(520).commit().restart()
    events, forecasts, letters = owner.read().commit().results()
    assert (essence(events), letters) == (expected(**options), [])
    assert {(one["key"], "status=ok" in one["values"]) for one in forecasts} == {("web", True), ("db", False)}
    assert not owner.partition.keys[b"web"].labels


def test_a_record_may_hold_only_a_nested_code_and_a_pivot_is_refused():
    log = log_of((n, "a", {"http": {"status_id": 200 if n < 300 else "E17"}}) for n in range(400))
    owner = Owner(log, monitor={"kinds": {"status_id": "category"}})
    assert "http.status_id=E17" in owner.read().commit().results()[0][-1]["channels"]
    with pytest.raises(InputError, match="a pivot joins only numbers"):
        Owner([], monitor={"kinds": KINDS, "every": "1s"}, layout=Layout(pivot="tag")).config.check()
