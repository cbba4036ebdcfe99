import numpy as np
import pandas as pd
import pytest

import shiftwatch as sw


def levels(*means, rows=300, noise=0.4, seed=0):
    spreads = np.repeat(np.broadcast_to(noise, len(means)), rows)
    return np.repeat(means, rows) + spreads * np.random.default_rng(seed).standard_normal(len(spreads))


def places(x, *others, **options):
    return [round(change, -1) for change in sw.segment(x, *others, **options).changes]


def test_the_table_gives_the_values_before_and_after():
    frame = sw.segment(levels(5, 9, 9, noise=[0.4, 0.4, 2])).to_frame()
    assert frame.aspect.tolist() == ["level", "spread"]
    assert np.hstack([*frame.before, *frame.after]) == pytest.approx([5, 0.4, 9, 2], abs=0.2)


def test_a_coefficient_is_given_with_its_term():
    x = pd.DataFrame(np.random.default_rng(1).standard_normal((600, 3)), columns=["a", "b", "c"])
    y = np.repeat([1, -2], 300) * x.b + levels(0, 0)
    (record,) = sw.segment(x, y).records()
    assert (record["channels"], record["aspect"], record["terms"]) == (("b",), "coefficients", ("b",))
    assert record["before"] + record["after"] == pytest.approx((1, -2), abs=0.1)
    assert (places(x, y, direction="down"), places(x, y, min_change=4)) == ([300], [])


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({}, [300, 600, 900]),
        ({"min_change": "5%"}, [600, 900]),
        ({"min_change": 10, "direction": "up"}, [900]),
        ({"direction": "down"}, [600]),
        ({"aspects": "spread"}, []),
        ({"min_change": 30, "method": "mosum-wald"}, [900]),
    ],
)
def test_only_the_changes_that_matter(options, expected):
    assert places(levels(200, 201, 180, 215), **options) == expected


def test_small_steps_that_add_up_are_reported_from_where_they_began():
    result = sw.segment(levels(100, 104, 108, 112, 109, noise=0.2), min_change=10)
    assert (result.changes, result.settings["held_back"], len(result.segments)) == ([900], 3, 5)
    assert result.moves[0][0][2:4] == pytest.approx((100, 112), abs=0.2)


def test_an_aspect_is_reported_even_where_another_moved_more():
    (record,) = sw.segment(levels(0, 50, noise=[1, 3]), aspects="spread").records()
    assert record["aspect"] == "spread"
    assert record["before"] + record["after"] == pytest.approx((1, 3), rel=0.15)


def test_rules_by_channel():
    table = {"flow": levels(0, 5, 5), "heat": levels(0, 5, 0, seed=1)}
    result = sw.segment(table, min_change={"flow": 10}, direction={"heat": "up"})
    assert (result.changes, result.channels) == ([300], [("heat",)])


@pytest.mark.parametrize(("option", "value"), [("min_change", 2), ("direction", "up"), ("aspects", "level")])
def test_a_rule_for_no_channel_is_refused(option, value):
    table = {"pump.flow": np.random.default_rng(0).normal(size=200) + 5 * (np.arange(200) >= 100)}
    assert sw.segment(table, **{option: {"flow": value, "pump*": value}}).changes == [100]
    with pytest.raises(sw.InputError, match=f"{option} names 'flwo', which matches no channel"):
        sw.segment(table, **{option: {"flwo": value}})
