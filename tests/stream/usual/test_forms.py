"""Prices and running totals."""

import numpy as np
import pandas as pd
import pytest

import shiftwatch as sw
from tests.feeds import NOISES, autoregressive
from tests.stream.watching import failures, refined


def prices(rng, sizes):
    return 80 * np.exp(np.cumsum(sizes * rng.standard_t(4, np.shape(sizes)), axis=0))


def total(rng, rates, resets=()):
    return np.concatenate([part.cumsum() for part in np.split(rng.poisson(rates) * 1.0, resets)])


def kinds(x, **options):
    monitor = sw.Monitor(**options)
    monitor.update_many(x)
    return [one["kind"] for one in monitor.learnt.values()]


def is_one(events, aspect, row, slack):
    found = [(event.aspect, event.change) for event in events]
    return (len(found) == 1 and found[0][0] == aspect and abs(found[0][1] - row) <= slack) or found


def test_a_price_that_grows_wilder_is_one_change_in_spread():
    def check(rng):
        x = pd.DataFrame({"x": prices(rng, np.repeat([0.01, 0.03], [1000, 200]))})
        return is_one(refined(x, aspects="spread"), "spread", 1000, 20)

    assert len(failures(check, 10)) <= 2


def test_a_price_s_spread_is_that_of_its_returns_even_while_it_seems_to_revert(rng):
    logs = autoregressive(rng.normal(size=1000), 0.9) * 0.01 / np.sqrt(1 - 0.9**2)
    logs = np.append(logs, logs[-1] + 0.04 * rng.normal(size=100).cumsum())
    monitor = sw.Monitor(aspects="spread", kinds="price")
    event = monitor.update_many({"close": 80 * np.exp(logs)})[1]
    assert monitor.learnt["close"]["kind"] == "price"
    assert event.before + event.after == pytest.approx((0.01, 0.04), rel=0.35)


def test_a_jump_in_a_price_is_told_in_prices(rng):
    x = prices(rng, np.full(900, 0.002)) * np.repeat([1, 0.8], [700, 200])
    (event,) = refined(pd.DataFrame({"price": x}), min_change="10%", direction="down")
    assert event.change == 700
    assert event.before + event.after == pytest.approx(x[699:701], rel=0.03)


def test_a_panel_of_prices_is_modelled_by_its_returns():
    def check(rng):
        market, returns = rng.normal(size=(900, 1)), 0.5 * rng.normal(size=(900, 12))
        returns += market
        returns[600:, 4] -= 2 * market[600:, 0]
        x = rng.uniform(10, 500, 12) * np.exp(0.01 * returns.cumsum(axis=0))
        if set(kinds(x, model="factor")) != {"price"}:
            return "not prices"
        # Until they are recognised they are random walks, which may ring.
        events = [event for event in refined(x, model="factor") if event.at >= 500]
        return (is_one(events, "loadings", 600, 20) is True and events[0].channels[0] == 4) or str(events)

    assert len(failures(check, 3)) <= 1


def test_a_lost_price_in_a_panel_gives_the_same_state_in_any_batches(rng):
    prices = 50 * np.exp(0.01 * rng.standard_t(4, (700, 4)).cumsum(axis=0))
    prices[450, 2] = 0.0
    whole, single = sw.Monitor("var"), sw.Monitor("var")
    whole.update_many(prices)
    for row in prices:
        single.update(row)
    assert whole.learnt[2]["kind"] == "price"
    assert whole.to_bytes() == single.to_bytes()


@pytest.mark.parametrize("resets", [[], [700], [60, 300, 310, 950], range(50, 1200, 50)], ids=str)
def test_a_total_changes_with_its_rate_and_not_with_its_resets(resets):
    def check(rng):
        events = refined(total(rng, np.repeat([20, 35], [1000, 200]), list(resets)))
        if (found := is_one(events, "level", 1000, 5)) is not True:
            return found
        return events[0].before + events[0].after == pytest.approx((20, 35), abs=3)

    assert len(failures(check, 5)) <= 1


def test_a_total_that_stops_is_a_change(rng):
    assert is_one(refined(total(rng, np.repeat([20, 0], [600, 600]))), "level", 600, 1) is True


def test_lost_rows_are_no_leap_in_a_total(rng):
    x = pd.Series(total(rng, np.full(1500, 50)), pd.date_range("2025-06-02", periods=1500, freq="min"))
    assert refined(x[(rng.random(1500) > 0.3) | (np.arange(1500) < 700)]) == []


@pytest.mark.parametrize("noise", ["normal", "skewed", "counts", "autoregressive"])
def test_other_positive_feeds_are_neither(noise, rng):
    assert set(kinds(100 + NOISES[noise](rng, (600, 8)))) <= {"steady", "wandering"}


def test_a_declared_transform_wins(rng):
    x = pd.DataFrame({"price": prices(rng, np.full(600, 0.01)), "count": total(rng, np.full(600, 9), [300])})
    assert kinds(x) == ["price", "total"]
    assert not {"price", "total"} & set(kinds(x, transform="none"))
    assert kinds(x, transform="log-return") == ["price", "price"]
