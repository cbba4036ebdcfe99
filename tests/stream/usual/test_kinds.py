"""Kinds that are declared."""

import numpy as np
import pandas as pd
import pytest

import shiftwatch as sw
from tests.feeds import HABITS
from tests.stream.watching import refined

AFTER = np.arange(1500) >= 1000


def kinds_of(x, **options):
    monitor = sw.Monitor(**options)
    monitor.update_many(x)
    return {name: learnt["kind"] for name, learnt in monitor.learnt.items()}


@pytest.mark.parametrize("kinds", [None, "angle"])
@pytest.mark.parametrize(("turn", "least"), [(360, 0), (360, -180), (2 * np.pi, 0)])
def test_an_angle_that_wraps_is_no_change_and_one_that_turns_is_told_in_its_range(kinds, turn, least, rng):
    x = least + turn * ((0.02 * rng.normal(size=1500) - 0.25 * AFTER) % 1)
    (event,) = refined(x, kinds=kinds)
    assert (event.aspect, event.change) == ("level", 1000)
    before, after = ((level - least) / turn for level in (*event.before, *event.after))
    assert 0 <= before < 0.02 or 0.98 < before <= 1
    assert after == pytest.approx(0.75, abs=0.02)


def test_an_angle_moves_the_short_way_round(rng):
    x = (340 + 2 * rng.normal(size=1500) + 40 * AFTER) % 360
    assert len(refined(x, kinds="angle", direction="up", min_change=30)) == 1
    assert refined(x, kinds="angle", min_change=50) == refined(x, kinds="angle", direction="down") == []


def test_a_price_is_watched_by_its_returns_and_told_in_prices(rng):
    x = 20 * np.exp(np.cumsum(0.003 + 0.005 * rng.normal(size=1500)) - 0.5 * AFTER)
    (event,) = refined(x, kinds="price")
    assert (event.aspect, event.change) == ("level", 1000)
    assert (*event.before, *event.after) == pytest.approx(x[999:1001], rel=0.1)


def test_a_total_is_told_by_its_rate_and_may_be_reset(rng):
    x = rng.poisson(np.where(AFTER, 80, 20)).cumsum() * 1.0
    x[600:] -= x[600]
    (event,) = refined(x, kinds="total")
    assert (event.aspect, event.change) == ("level", 1000)
    assert (*event.before, *event.after) == pytest.approx((20, 80), rel=0.1)


def test_a_gauge_is_told_as_it_is_though_it_only_rises(rng):
    x = rng.poisson(20, 1500).cumsum() + 5000.0 * AFTER
    event = refined(x, kinds="gauge")[0]
    assert (event.aspect, event.change) == ("level", 1000)
    assert (*event.before, *event.after) == pytest.approx(x[999:1001], rel=0.05)


def test_kinds_go_by_pattern_and_the_other_channels_are_recognised(rng):
    habits = {"wind_a": "normal", "wind_b": "angle", "meter": "total", "sent": "total", "close": "price"}
    x = pd.DataFrame({name: HABITS[habit](rng, (1000, 1))[:, 0] for name, habit in habits.items()})
    kinds = kinds_of(x, kinds={"wind*": "angle", "meter": "gauge"})
    assert kinds.pop("meter") in ("steady", "wandering")
    assert kinds == {"wind_a": "angle", "wind_b": "angle", "sent": "total", "close": "price"}


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"kinds": "counter"}, "kinds must be one of gauge, price, total, angle.*'counter'"),
        ({"kinds": {"wind*": "degrees"}}, r"wind\*.*'degrees'"),
        ({"kinds": 3}, "kinds"),
        ({"kinds": "price", "transform": "diff"}, "kinds has no use"),
    ],
)
def test_a_bad_kind_is_refused(options, cause):
    with pytest.raises(sw.InputError, match=cause):
        sw.Monitor(**options)
