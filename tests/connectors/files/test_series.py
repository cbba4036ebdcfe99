"""Several series in one file, several files in one feed, and the answers of monitoring systems."""

import gzip
import io
import json

import numpy as np
import pandas as pd
import pytest

from shiftwatch import InputError
from shiftwatch.connectors.files import ordering

START = 1_700_000_000


def long(rows=40, **labels):
    """A row for each time and each combination of the labels, with noise of one level in all."""
    index = pd.MultiIndex.from_product(
        [pd.date_range("2024-03-01", periods=rows, freq="min"), *labels.values()]
    )
    values = np.random.default_rng(0).normal(size=len(index)).round(3)
    return pd.DataFrame({"reading": values}, index.set_names(["time", *labels])).reset_index()


def assert_split(found, frame, key):
    assert found.key == key
    groups = frame.sort_values("time").groupby(key.split(","))
    assert set(found.rows) == {",".join(map(str, name)) for name, _ in groups}
    for name, own in groups:
        assert found.rows[",".join(map(str, name))].values[:, 0].tolist() == own["reading"].tolist()


ORDERS = {
    "interleaved": lambda frame, key: frame,
    "interleaved, newest first": lambda frame, key: frame[::-1],
    "stacked": lambda frame, key: frame.sort_values([*key, "time"]),
    "stacked, newest first": lambda frame, key: frame.sort_values([*key, "time"])[::-1],
}


@pytest.mark.parametrize("order", ORDERS)
@pytest.mark.parametrize(
    "labels",
    [{"probe": ["x", "y", "z"]}, {"site": ["north", "south"], "kind": ["t", "rh"]}, {"store": [3, 11]}],
    ids=str,
)
def test_the_key_is_found_in_any_order_of_rows(series, labels, order):
    frame = long(**labels).assign(unit="bar")
    found = series(ORDERS[order](frame, list(labels)).to_csv(index=False))
    assert_split(found, frame, ",".join(labels))
    assert "--key none" in found.notes


@pytest.mark.parametrize(
    "write",
    [
        lambda frame: frame.to_csv(index=False),
        lambda frame: gzip.compress(frame.to_csv(index=False).encode(), 1),
        lambda frame: frame.to_json(orient="records", lines=True, date_format="iso"),
        lambda frame: frame.to_json(orient="records", date_format="iso"),
        lambda frame: frame.to_parquet(index=False),
    ],
    ids=["csv", "gzip", "json lines", "json", "parquet"],
)
def test_a_second_series_far_below_the_first_rows_is_found(series, write):
    frame = long(9000, probe=["x", "y"]).sort_values(["probe", "time"])
    assert_split(series(write(frame)), frame, "probe")


def test_series_may_run_in_opposite_ways(series):
    frame = long(probe=["x", "y"])
    parts = [frame[frame.probe == "x"], frame[frame.probe == "y"][::-1]]
    assert_split(series(pd.concat(parts).to_csv(index=False)), frame, "probe")


def test_one_series_with_labels_has_no_key_and_none_turns_it_off(series):
    frame = long(400, probe=["x"])
    frame = frame.assign(
        batch=np.repeat(["a", "b"], 200), mode=["auto", "hand"] * 200, gear=np.repeat([1, 2], 200)
    )
    assert series(frame.to_csv(index=False)).key is None
    assert len(series(long(probe=["x", "y"]).to_csv(index=False), key="none").rows[""]) == 80


def test_a_long_series_of_words_does_not_stop_the_others(series):
    frame = long(1500, entity=["door", "heat"]).sort_values(["entity", "time"])
    heat = frame.reading[1500:].tolist()
    found = series(frame.assign(reading=["open", "shut 2"] * 750 + heat).to_csv(index=False))
    assert found.rows["heat"].values[:, 0].tolist() == heat
    assert "Skipped" not in found.notes


@pytest.mark.parametrize("order", ORDERS)
def test_a_pivot_gives_the_wide_table_and_bars_their_means(read, order):
    frame = long(probe=["x", "y"])
    wide = frame.pivot(index="time", columns="probe", values="reading")
    text = ORDERS[order](frame, ["probe"]).to_csv(index=False)
    table = read(text, shaping={"pivot": "probe"}, apart=("Y",))
    assert (table.names, table.target.names) == (("x",), ("y",))
    np.testing.assert_array_equal(np.hstack([table.values, table.target.values]), wide)
    bars = read(text, shaping={"pivot": "probe", "every": "5min"})
    np.testing.assert_allclose(bars.values, wide.resample("5min").mean()[list(bars.names)], atol=1e-12)
    prices = read(text.replace("reading", "price"), shaping={"pivot": "probe", "every": "5min"})
    np.testing.assert_array_equal(prices.values, wide.resample("5min").last()[list(prices.names)])


def test_files_are_one_feed_in_order_of_time_without_their_overlap(series, monkeypatch):
    monkeypatch.setattr(ordering, "RUN", 7)
    monkeypatch.setattr(ordering, "LEAST_LOADED", 10)
    frame = long(120, probe=["x", "y"])
    parts = [frame[160:], frame[:100][::-1], frame[70:170][["reading", "time", "probe"]], frame[:0]]
    assert_split(series(*(part.to_csv(index=False) for part in parts)), frame, "probe")


def test_files_of_the_same_times_are_series_and_a_bad_row_names_its_file(series):
    frame = long(probe=["x", "y"])
    texts = [own.drop(columns="probe").to_csv(index=False) for _, own in frame.groupby("probe")]
    found = series(texts[0], texts[1] + "noon,1\n")
    assert (found.key, [len(rows) for rows in found.rows.values()]) == ("file", [40, 40])
    assert "line 42 of " in found.notes
    with pytest.raises(InputError, match="part1: it has other columns"):
        series(texts[0], "a,b\n1,2\n")


def test_files_without_times_are_read_in_the_order_given(series):
    assert series("x\n5.5\n4.5\n", "x\n1.5\n").rows[""].values[:, 0].tolist() == [5.5, 4.5, 1.5]


POINTS = {
    host: [(START + 60 * n, n % 7 + size) for n in range(12)] for host, size in (("a", 0.5), ("b", 9.25))
}
ANSWERS = {
    "Prometheus": {
        "data": {
            "result": [
                {"metric": {"job": "j", "host": host}, "values": [[t, str(x)] for t, x in own]}
                for host, own in POINTS.items()
            ]
        }
    },
    "Graphite": [{"host": host, "datapoints": [[x, t] for t, x in own]} for host, own in POINTS.items()],
    "OpenTSDB": [
        {"tags": {"host": host}, "dps": {str(t): x for t, x in own}} for host, own in POINTS.items()
    ],
    "InfluxQL": {
        "results": [
            {
                "series": [
                    {"tags": {"host": h}, "columns": ["time", "load"], "values": own}
                    for h, own in POINTS.items()
                ]
            }
        ]
    },
    "columns": {
        "Results": [
            {"host": host, "Timestamps": [t for t, _ in own], "Values": [x for _, x in own]}
            for host, own in POINTS.items()
        ]
    },
    "objects": [
        {"host": host, "points": [{"ts": t, "v": x} for t, x in own]} for host, own in POINTS.items()
    ],
}


@pytest.mark.parametrize("indent", [None, 1])
@pytest.mark.parametrize("answer", ANSWERS)
def test_every_series_of_an_answer_is_read(series, answer, indent):
    found = series(json.dumps(ANSWERS[answer], indent=indent)).rows
    assert {
        key: list(zip(own.ticks // 10**6, own.values[:, 0], strict=True)) for key, own in found.items()
    } == {f"host={host}": own for host, own in POINTS.items()}


@pytest.mark.parametrize(
    "write",
    [
        lambda host, own: "".join(f'load{{host="{host}"}} {x} {t}\n' for t, x in own),
        lambda host, own: json.dumps({"metric": {"host": host}, "values": own}) + "\n",
    ],
    ids=["exposition", "a series on each line"],
)
def test_series_in_lines(series, write):
    found = series("".join(write(host, own) for host, own in POINTS.items())).rows.values()
    assert [list(zip(own.ticks // 10**6, own.values[:, 0], strict=True)) for own in found] == list(
        POINTS.values()
    )


def test_a_series_with_no_label_keeps_its_rows(series):
    frame = long(method=["GET", "PUT", ""])
    frame = frame.assign(path=np.where(frame.method == "", "all", "/a"))
    assert_split(series(frame.to_csv(index=False)), frame, "method,path")


def test_the_line_protocol(series):
    lines = [
        f'pump\\ 1,site=a\\,b rate={n}.5,count={n % 3}i,ok=T,note="x=1, y" {START + n}000\n'
        f"disk free=2u {START + n}000\n"
        for n in range(30)
    ]
    found = series("# DML\n" + "".join(lines))
    assert found.names == ("rate", "count", "ok", "free")
    np.testing.assert_array_equal(found.rows["pump 1,site=a,b"].values[4], [4.5, 1, 1, np.nan])
    assert found.rows["disk"].times[0] == np.datetime64(START, "s")


def test_a_field_that_comes_late_joins_unless_the_columns_are_given(read):
    records = [{"a": n % 7 / 2} | ({"b": "2.5", "order_id": n} if n > 1500 else {}) for n in range(1600)]
    text = "".join(json.dumps(record) + "\n" for record in records)
    table = read(text)
    assert table.names == ("a", "b")
    np.testing.assert_array_equal(table.values[1500:1502, 1], [np.nan, 2.5])
    assert read(text, columns=("a",)).names == ("a",)


def test_a_workbook_of_stacked_series(series):
    frame = long(1100, probe=["x", "y"]).sort_values(["probe", "time"])
    frame.to_excel(file := io.BytesIO(), index=False)
    assert_split(series(file.getvalue()), frame, "probe")


def test_the_idle_share_of_vmstat_is_a_channel_and_any_other_id_is_not(series):
    busy = np.random.default_rng(0).integers(1, 9, (200, 2)).tolist()
    rows = "".join(f" {us} {sy} {100 - us - sy}\n" for us, sy in busy)
    found = series(" us sy id\n" + rows)
    assert (found.key, found.names) == (None, ("us", "sy", "id"))
    assert series(" us eu id\n" + rows, key="none").names == ("us", "eu")
