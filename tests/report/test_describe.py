from dataclasses import replace
from datetime import datetime

import numpy as np
import pytest

import shiftwatch as sw
from shiftwatch.data.panel import Panel
from shiftwatch.report.condense import Buckets
from shiftwatch.report.describe import describe
from shiftwatch.report.recording import MAX_TRACES
from shiftwatch.report.wording import told_apart
from tests.report.examples import CHANGE, SHOWN, chain, event, example, feed, recorded, segmented


def lines(result, section=0):
    table = describe(result).sections[section].table
    return [dict(zip(table.columns, row, strict=True)) for row in table.rows]


def strongest(result):
    """The first channel of the first change."""
    line = {name: cell.split("\n")[0] for name, cell in lines(result)[0].items()}
    return line["Channel"], line["What changed"], float(line["Before"]), float(line["After"])


def near(*values):
    return tuple(pytest.approx(value, abs=0.25) for value in values)


def test_a_run_lists_each_change_once_with_its_alarm():
    refined, pending = lines(example("watch"))
    assert list(refined.values()) == ["300", SHOWN[2], "level", "0", "5", "298 to 303", "304"]
    assert (pending["95% interval"], pending["Alarm at row"]) == ("not yet refined", "554")


def test_edges_factors_and_terms_mark_their_channels():
    data = Panel(feed().values, ("a", "b~c", "d", 7))
    events = [
        event(100, ("d~b~c",), aspect="edges"),
        event(200, ("factor 1",), terms=("factor 2[t-1]",), before=(None,)),
        event(300, (7,)),
    ]
    recording = recorded(data, events)
    strips = describe(recording).sections[0].timeline.strips
    marked = [("d", [0, 1]), ("channel 7", [1, 2]), ("b~c", [0, 1]), ("a", [1]), ("alarm score", [0, 1, 2])]
    assert [(strip.name, strip.marks) for strip in strips] == marked
    assert lines(recording)[1]["What changed"] == "coefficient of factor 2[t-1]"
    recording.traces[None].channels.targets = 1
    assert describe(recording).sections[0].timeline.strips[0].name == "a"


def test_forecasts_of_a_run_are_not_joined_across_a_gap():
    *_, band, line = describe(example("watch")).sections[0].timeline.strips[0].curves
    np.testing.assert_array_equal(line.rows, [400, 401, 600, 601, 602])
    np.testing.assert_array_equal(band.high, [7, np.nan, 7, 7, 7])


def test_keys_past_the_limit_still_have_their_changes_listed():
    recording = recorded(feed(100), [], keys=map(str, range(MAX_TRACES + 2)))
    recording.add(event(50, ("x",)).for_key(str(key)) for key in (MAX_TRACES, MAX_TRACES + 1))
    assert [line["Key"] for line in lines(recording, -1)] == [str(MAX_TRACES), str(MAX_TRACES + 1)]


def test_keys_that_changed_together_are_one_line_and_the_most_severe_is_drawn_first():
    recording = recorded(feed(100), [], keys=map(str, range(MAX_TRACES + 10)))
    recording.add(event(50, ("x",), severity=key / 10).for_key(str(key)) for key in range(5, MAX_TRACES + 10))
    assert list(lines(recording)[0].values()) == [
        "level of x up",
        "55 of 60",
        "row 50",
        "5.9",
        "59, 58, 57, 56, 55, 54 and 49 more",
    ]
    headings = [section.heading for section in describe(recording).sections]
    assert (headings[1], len(headings)) == ("49: 1 change", 1 + MAX_TRACES)


def test_a_segmentation_says_what_moved():
    assert strongest(example("segment")) == (SHOWN[2], "level", *near(0, 5))
    turned = sw.segment(chain(5), method="mosum-wald", order=1)
    assert strongest(turned) == (SHOWN[1], f"coefficient of {SHOWN[0]}[t-1]", *near(0.6, -0.6))
    X, later = np.random.default_rng(0).normal(size=(600, 3)), np.arange(600) >= CHANGE
    regression = sw.segment(X[:, :2], X[:, 2] + X[:, 1] * (1 + 2 * later), method="mosum-wald")
    assert strongest(regression) == ("channel 1", "coefficient in y", *near(1, 3))
    assert strongest(replace(regression, channels=[("intercept",)])) == (
        "intercept",
        "coefficient in y",
        *near(0, 0),
    )
    spread = segmented(Panel(X * (1 + 2 * later[:, None]), ("a", "b", "c")), [CHANGE], [("a",)])
    assert strongest(spread) == ("a", "spread", *near(1, 3))


@pytest.mark.parametrize(
    ("aspect", "what", "before", "after"),
    [
        ("trend", "slope per row", 0, 1),
        ("spread", "spread", 1, 2),
        ("correlation", "correlation with b", 0, 1),
    ],
)
def test_a_trend_says_what_moved_around_its_lines(aspect, what, before, after):
    values = np.random.default_rng(0).normal(size=(600, 2))
    values[CHANGE:, 0] = 2 * values[CHANGE:, 1] + np.arange(300)
    result = segmented(Panel(values, ("a", "b")), [CHANGE], [("a", "b")])
    parts = [
        replace(part, coefficients=np.array([[0, k], [0, 0.0]])) for k, part in enumerate(result.segments)
    ]
    result = replace(result, segments=parts, regressors=("level", "slope"), settings={"aspects": [aspect]})
    assert strongest(result) == ("a", what, *near(before, after))


def test_a_forecast_follows_its_past():
    result = example("forecast")
    outlook, weights = (section.timeline for section in describe(result).sections)
    _, band, line = outlook.strips[2].curves
    np.testing.assert_array_equal(line.rows, np.arange(600, 612))
    np.testing.assert_array_equal([band.low, band.high], [result.lower[:, 2], result.upper[:, 2]])
    assert weights.strips[-1].curves[-1].low.sum() == pytest.approx(100)


def test_a_backtest_ends_at_its_tables_figures():
    errors = {record["weights"]: record["relative_mse"] for record in example("backtest").records()}
    for curve in describe(example("backtest")).sections[0].timeline.strips[-1].curves:
        assert curve.low[-1] == pytest.approx(100 * (1 - errors[curve.label]))


def test_arrows_point_from_the_source_to_the_target():
    granger = describe(example("network")).sections[0].tiles[0]
    edge = next(edge for edge in granger.edges if edge.ends == (2, 3))
    assert abs(edge.head[0] - np.exp(1j * granger.nodes[3].angle)) < 0.1
    assert (3, 2) not in [edge.ends for edge in granger.edges]
    matrix = describe(example("matrix")).sections[0].tiles[0]
    assert (matrix.x.title, matrix.values[3, 2] > 0.3, matrix.values[2, 3]) == ("source", True, 0)


def test_buckets_lose_no_spike_and_keep_the_rows_near_a_change():
    values = np.random.default_rng(0).standard_cauchy(500_003)
    values[1000:2000] = np.nan
    buckets = Buckets(np.arange(len(values) + 1), 200, [0, 250_000])
    curve, parts = buckets.curve(values), np.split(values, buckets.starts[1:])
    assert len(parts) <= 1500
    np.testing.assert_array_equal(curve.low, [np.fmin.reduce(part) for part in parts])
    np.testing.assert_array_equal(curve.high, [np.fmax.reduce(part) for part in parts])
    assert set(range(249_900, 250_100)) <= set(curve.rows)


@pytest.mark.parametrize(
    ("values", "texts"),
    [
        ((0.0196, 0.04921), ["0.0196", "0.0492"]),
        ((1e9 + 0.125, 1e9 + 0.5), ["1,000,000,000.12", "1,000,000,000.50"]),
        ((-0.001, 20.0), ["0.0", "20.0"]),
        ((-1.7e308, 1.7e308), ["-1.70e+308", "1.70e+308"]),
        ((2.0, None), ["2", "-"]),
        ((np.nan, None), ["-", "-"]),
    ],
)
def test_values_are_told_apart(values, texts):
    assert told_apart(*values) == texts


def test_a_table_numbers_incidents_and_calls_back_only_a_regime_that_lasted():
    steps = [(1, 110, "a"), (2, None, "b"), (1, None, "b"), (0, None, "c")]
    events = [
        event(
            100 * n,
            ("x",),
            regime=regime,
            until=until,
            incident=incident,
            change_time=datetime(2024, 1, n, n - 1),
        )
        for n, (regime, until, incident) in enumerate(steps, 1)
    ]
    table = lines(recorded(feed(), events))
    assert [(line["Regime"], line["Incident"]) for line in table] == [
        ("1", "-"),
        ("2", "1"),
        ("1", "1"),
        ("back to 0", "-"),
    ]
    assert table[0]["Time"] == "2024-01-01 00:00:00"
