"""Files that say more than their numbers: named items, InfluxDB's tags, JavaScript and transform codes."""

import json
from io import BytesIO

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

from shiftwatch import InputError
from shiftwatch.cli.main import main
from shiftwatch.connectors.files.resume.checkpoint import KIND, Checkpoint
from shiftwatch.connectors.files.rows import Rows
from shiftwatch.connectors.files.transforms import Transforms
from shiftwatch.stream.state.container import pack, unpack

NOISE = np.random.default_rng(0).normal(size=(300, 3)).round(2)


def runs(count=300):
    """From run 200 on, a new benchmark stands first in the list."""
    for run, (a, b, c) in enumerate(NOISE[:count].tolist()):
        times = {"lex": 100 + c} if run >= 200 else {}
        times |= {"parse": 900 + a, "tests/a.py::load": 300 + b}
        benches = [{"name": name, "value": value, "unit": "ns"} for name, value in times.items()]
        commit = {"id": f"c{run}", "timestamp": f"2023-11-{1 + 7 * run % 13:02}T10:00:00+02:00"}
        yield {"commit": commit, "date": 1_700_000_000_000 + 3_600_000 * run, "benches": benches}


def lines(records):
    return "".join(json.dumps(record) + "\n" for record in records)


def document(indent=None):
    return json.dumps({"lastUpdate": 1, "entries": {"Suite": list(runs())}}, indent=indent)


@pytest.fixture
def watch(tmp_path):
    def watch(text, *options):
        (tmp_path / "feed").write_text(text)
        result = CliRunner().invoke(main, ["watch", str(tmp_path / "feed"), *map(str, options)])
        assert result.exit_code == 0, result.stderr
        return result

    return watch


@pytest.mark.parametrize(
    "text",
    [
        lines(runs()),
        document(),
        f"```json\n{document(1)}\n```",
        f"var data = {document()};\ndraw(data);\n",
        f"```json\n{document()}\n```\n",
        f"window.BENCHMARK_DATA = {document(2)}",
        f"/* made\n nightly */\nconst data = {document()};\n",
        f"export default {json.dumps(list(runs()), indent=1)};",
        "data = [\n" + ",\n".join(map(json.dumps, runs())) + "\n]\n",
    ],
    ids=range(9),
)
def test_benchmarks_keep_their_names_wherever_they_stand(read, text):
    found = read(text)
    assert found.names == ("benches.parse.value", "benches.tests/a.py::load.value", "benches.lex.value")
    expected = NOISE + np.array([900, 300, 100])
    expected[:200, 2] = np.nan
    np.testing.assert_allclose(found.values, expected)
    assert "with times from date" in found.notes


def test_a_new_benchmark_is_no_change(watch):
    assert '"level"' not in watch(lines(runs())).stdout


def test_names_may_repeat_be_numbers_or_be_absent(read):
    items = [{"name": "a", "x": 1.5}, {"name": "a", "x": 2.5}, {"Key": "101", "x": 3.5}, {"x": 4.5}]
    assert read(lines([{"m": items}] * 3)).names == ("m.a.x", "m.a (2).x", "m.#101.x", "m.3.x")


def test_options_may_still_go_by_position(read):
    assert read(lines(runs(50)), columns=("benches.1.value",)).values[0] == 300 + NOISE[0, 1]
    assert read(lines(runs(50)), apart=("benches.0.value",)).names == ("benches.1.value",)


def test_a_feed_that_was_read_by_position_goes_on_so(watch, tmp_path):
    state = tmp_path / "state"
    watch(lines(runs(100)), "--state", state, "--ignore", "benches.0.unit")
    assert "Watched 50 new rows" in watch(lines(runs(150)), "--state", state).stderr
    (feed,) = Checkpoint.load(state).keyed.feeds.values()
    assert (feed.monitor.channels, feed.monitor.missing) == (("benches.0.value", "benches.1.value"), 0)


def test_the_lists_that_are_left_out_are_named(read):
    text = json.dumps({"fast": list(runs(20)), "slow": list(runs(30))})
    assert "from the list 'slow', and not from fast." in read(text).notes


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("var data = {rows: [1, 2, 3]};\n", "JavaScript, and its value is not JSON"),
        ("var a = [1, 2, 3];\nvar b = [4, 5, 6];\n", "JavaScript, and has more than one statement"),
    ],
)
def test_other_javascript_is_refused_with_the_cause(read, text, cause):
    with pytest.raises(InputError, match=cause):
        read(text)


def test_a_setting_above_a_table_is_no_javascript(read):
    assert read("gains = [1, 2]\n\na,b\n1.5,2\n2.5,1\n3.1,7\n").names == ("a", "b")


def flux(tables):
    """Each table is a field, a host and its minutes."""
    rows = [
        f",,{number},2024-05-13T00:{minute:02}:00Z,{NOISE[minute, 0]},{field},air,{host}\n"
        for number, (field, host, minutes) in enumerate(tables)
        for minute in minutes
    ]
    head = "#group,false,false,false,false,true,true,true\n#default,_result,,,,,,\n"
    return head + ",result,table,_time,_value,_field,_measurement,host\n" + "".join(rows)


@pytest.mark.parametrize("hosts", [("a", "b"), ("101", "102")])
@pytest.mark.parametrize("windows", [[range(60)], [range(30), range(30, 60)], [range(5)]])
def test_influx_is_keyed_by_its_names(series, hosts, windows):
    found = series(flux((f, host, own) for f in ("hum", "temp") for host in hosts for own in windows))
    assert (found.key, found.names) == ("_field,host", ("_value",))
    assert {key: len(rows) for key, rows in found.rows.items()} == {
        f"{field},{host}": sum(map(len, windows)) for field in ("hum", "temp") for host in hosts
    }


def test_influx_keeps_its_numbers_where_names_do_not_tell_tables_apart(series):
    assert series(flux([("hum", "a", range(60))] * 2)).key == "table"


LEVELS = (100 * np.exp(np.cumsum(0.01 * NOISE[:, 0]))).round(4)


def fred(count=300, codes="Transform:,1,2,3,4,5,6,7\n", start=0):
    rows = [f"{n % 12 + 1}/1/{1959 + n // 12}" + f",{x}" * 7 + "\n" for n, x in enumerate(LEVELS[:count])]
    return "sasdate,A,B,C,D,E,F,G\n" + codes + "".join(rows[start:]) + ",,,,,,,\n"


def stationary():
    x = pd.Series(LEVELS)
    log = np.log(x)
    return np.column_stack(
        [x, x.diff(), x.diff().diff(), log, log.diff(), log.diff().diff(), x.pct_change().diff()]
    )


def newest_first(text):
    names, codes, *rows = text.splitlines(keepends=True)
    return "".join([names, codes, *rows[::-1]])


def as_workbook(text):
    pd.read_csv(BytesIO(text.encode())).to_excel(file := BytesIO(), index=False)
    return file.getvalue()


@pytest.mark.parametrize(
    "content",
    [
        fred,
        lambda: fred(codes="factors,0,1,0,1,1,0,0\ntransform,1,2,3,4,5,6,7\n"),
        lambda: fred().replace(",,,,,,,\n", "").replace("\n", ",checked\n"),
        lambda: newest_first(fred()),
        lambda: as_workbook(fred()),
    ],
)
def test_transform_codes_are_applied(read, content):
    found = read(content(), strict=True)
    np.testing.assert_allclose(found.values, stationary(), atol=1e-12)
    assert "transform codes are applied" in found.notes


def test_codes_follow_their_columns_and_can_be_turned_off(read):
    found = read(fred(), columns=("E", "B"), apart=("G",))
    np.testing.assert_allclose(found.values, stationary()[:, [4, 1]], atol=1e-12)
    np.testing.assert_allclose(found.target.values, stationary()[:, 6:], atol=1e-12)
    np.testing.assert_array_equal(read(fred(), header=1).values[:, 4], LEVELS)


def test_batches_and_other_series_do_not_disturb_a_transform():
    values = np.tile(np.column_stack([LEVELS, 2 * LEVELS[::-1]]).reshape(-1, 1), 7)
    rows = Rows(values, np.arange(600), keys=np.array(["a", "b"] * 300, object))
    transforms = Transforms(range(1, 8), "ABCDEFG", print)
    found = Rows.joined([transforms.apply(rows[part]) for part in np.split(np.arange(600), [1, 1, 4, 333])])
    np.testing.assert_allclose(found.values[::2], stationary(), atol=1e-12)


def test_a_wrong_code_and_a_value_with_no_logarithm_are_named(read):
    with pytest.raises(InputError, match="line 2 gives 'C' the transform code '9'"):
        read(fred(codes="Transform:,1,2,9,4,5,6,7\n"))
    found = read(fred().replace(f",{LEVELS[50]}", ",0"))
    assert "In D, E, F, values of 0 or less" in found.notes
    assert np.isnan(found.values[50:54]).sum(axis=0).tolist() == [0, 0, 0, 1, 2, 3, 2]


def test_a_later_part_with_no_codes_is_transformed_as_the_first_was(watch, tmp_path):
    watch(fred(200), "--state", tmp_path / "state")
    assert "Watched 100 new rows" in watch(fred(codes="", start=200), "--state", tmp_path / "state").stderr
    (feed,) = Checkpoint.load(tmp_path / "state").keyed.feeds.values()
    assert feed.monitor.learnt["E"]["usual"] == pytest.approx(0, abs=0.01)


def test_state_of_version_2_goes_on_without_the_codes(watch, tmp_path):
    state = tmp_path / "state"
    watch(fred(200), "--state", state, "--header", 1)
    _, header, arrays = unpack(state.read_bytes(), KIND, 99)
    del header["known"]["transforms"]
    state.write_bytes(pack(KIND, 2, header, arrays))
    notes = watch(fred(), "--state", state).stderr
    assert "Watched 100 new rows" in notes
    assert "have changed" not in notes
    assert "transform codes" not in notes
