"""Text and codes, watched as the shares of their values."""

import warnings

import numpy as np
import pytest

from shiftwatch import InputError, Monitor
from shiftwatch.stream.feed import Feed
from tests.statuses import KINDS, STATUSES, TABLE, TIMES, drawn


def refined(events):
    return [event for event in events if event.kind == "refined"]


@pytest.mark.parametrize(
    ("shares", "name"), [([0.71, 0.09, 0.2, 0], "status=error"), ([0.7, 0.09, 0.01, 0.2], "status=gone")]
)
def test_another_mix_or_a_new_value_is_told_by_its_name_within_a_warm_up(shares, name):
    def is_told(rng):
        cells = [*drawn(rng, 1000), *drawn(rng, 200, shares)]
        events = Monitor(kinds=KINDS).update_many({"status": cells})
        return any(name in event.channels and 1000 <= event.at < 1100 for event in events)

    assert np.mean([is_told(np.random.default_rng(seed)) for seed in range(100, 130)]) >= 0.8


def test_rare_values_keep_the_budget():
    """100,000 rows are allowed one alarm, and over 4 would come by chance once in 270 runs."""
    shares, alarms = [0.98, 0.014, 0.005, 0.001], 0
    for seed in range(100, 110):
        cells = drawn(np.random.default_rng(seed), 10_000, shares)
        alarms += len(refined(Monitor(kinds=KINDS).update_many({"status": cells})))
    assert alarms <= 4


@pytest.mark.parametrize("options", [{}, {"every": "3s", "lateness": "4s", "aggregate": "last"}])
def test_batches_and_saving_change_nothing(options):
    whole, cut, single = (Monitor(kinds=KINDS, **options) for _ in range(3))
    events, in_parts, one_by_one = whole.update_many(TABLE, times=TIMES), [], []
    for start in range(0, len(TABLE), 37):
        in_parts += cut.update_many(TABLE[start : start + 37], times=TIMES[start : start + 37])
        cut = Monitor.from_bytes(cut.to_bytes())
    for row, time in zip(TABLE.to_dict("records"), TIMES, strict=True):
        single.update(row, time=time)
        one_by_one += single.events
    assert "status=gone" in refined(events)[0].channels
    assert events == in_parts == one_by_one
    assert whole.to_bytes() == cut.to_bytes() == single.to_bytes()


def test_bars_hold_shares_also_where_a_value_first_comes():
    feed = Feed({"kinds": {"side": "category"}, "every": 4, "warmup": 20, "aggregate": "sum"})
    cells = ["ask"] * 82 + ["bid", "mid"] + ["ask", None, "bid", "bid", "ask"]
    feed.update_many({"side": cells, "size": [2] * len(cells)}, None, np.arange(len(cells)))
    bars = feed.bars()[0]
    assert bars.names == ("side=(other)", "size", "side=ask", "side=bid", "side=mid")
    expected = [[0, 8, 1, np.nan, np.nan], [0, 8, 0.5, 0.25, 0.25], [0, 8, 1 / 3, 2 / 3, 0]]
    np.testing.assert_allclose(bars.values[-3:], expected)


def test_every_form_of_table_gives_the_same_events():
    polars, cells = pytest.importorskip("polars"), TABLE["status"].tolist()
    forms = [
        {"status": cells},
        [{"status": cell} for cell in cells],
        TABLE["status"].astype("category"),
        TABLE[["status"]].astype("string"),
        polars.DataFrame({"status": cells}),
        np.array([(cell,) for cell in cells], [("status", "U8")]),
    ]
    first, *others = (Monitor(kinds=KINDS).update_many(form) for form in forms)
    assert first
    assert all(events == first for events in others)
    assert TABLE["status"].tolist() == cells
    for bare in (cells, np.array(cells)):
        events = Monitor(kinds="category").update_many(bare)
        assert [event.channels[0] for event in events] == [
            e.channels[0].replace("status", "0") for e in first
        ]


def test_a_code_is_one_value_in_any_type_and_learnt_shows_the_kind():
    monitor = Monitor(kinds={"http.*": "category"})
    for cell in (404, 404.0, " 404", np.int16(404), None, float("nan"), "", True, 2**70 + 1):
        monitor.update({"http.code": cell, "ms": 1.5})
    values = [f"http.code={value}" for value in ("(other)", 404, "true", 2**70 + 1)]
    assert [name for name, own in monitor.learnt.items() if own["kind"] == "category"] == values


def test_filters_know_a_category_by_its_name_and_a_value_by_its_own():
    def named(**options):
        monitor = Monitor(kinds=KINDS)
        monitor.update_many(TABLE[:500])
        events = Monitor.from_bytes(monitor.to_bytes(), **options).update_many(TABLE[500:])
        return {name for event in refined(events) for name in event.channels}

    assert named() == {"status=gone", "status=ok"}
    assert named(direction={"status": "up"}) == {"status=gone"}
    assert named(min_change={"status": 2, "status=ok": 0.1}) == {"status=ok"}


def test_endless_values_are_pooled_with_one_warning():
    monitor, ids = Monitor(kinds=KINDS), [f"id-{n}" for n in range(6000)]
    with pytest.warns(UserWarning, match=r"'status' has over 20 values.*status=\(other\)") as caught:
        monitor.update_many({"status": ids[:3000]})
    monitor = Monitor.from_bytes(monitor.to_bytes())
    with warnings.catch_warnings(action="error"):
        monitor.update_many({"status": ids[3000:]})
    assert (len(caught), len(monitor.channels)) == (1, 21)
    assert b"id-19" in monitor.to_bytes()
    assert b"id-20" not in monitor.to_bytes()


def test_bad_input_is_refused_and_leaves_no_value_behind():
    with pytest.raises(InputError, match="only under the model 'auto'"):
        Monitor("var", kinds=KINDS)
    monitor = Monitor(kinds={"s*": "category"}, period="1d")
    fresh = monitor.to_bytes()
    for row, message in [
        ({"status": "ok", "note": "hello"}, "'hello', not a number"),
        ({"status": ["ok"]}, "one in each row"),
        ({"status": "ok"}, "needs the time"),
        ({f"s{n}": "ok" for n in range(51)}, "'s50', past the limit of 50"),
    ]:
        with pytest.raises(InputError, match=message):
            monitor.update(row)
    assert monitor.to_bytes() == fresh


def test_a_forecaster_learns_the_shares():
    feed = Feed({"kinds": KINDS}, forecasting=True)
    feed.update_many(TABLE[:500], None, None)
    feed.flush()
    values = feed.forecast(1)[0]["values"]
    assert feed.forecaster.rows == 500
    assert abs(values[f"status={STATUSES[0]}"] - 0.9) < 0.1
