import json
import pickle

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import shiftwatch as sw
from shiftwatch.cli.main import main


@pytest.fixture
def returns(rng):
    """s0 leads s1."""
    x = rng.normal(size=(700, 6))
    x[1:, 1] += 0.6 * x[:-1, 0]
    return pd.DataFrame(0.01 * x).add_prefix("s")


def prices(returns):
    return np.exp(returns.cumsum()) * [5, 20, 300, 40, 1000, 8]


def links(fit):
    return [edge[:2] for edge in fit.edges("granger")]


def test_prices_are_fitted_by_their_returns_and_forecast_as_prices(returns):
    table = prices(returns)
    fit = sw.network(table)
    assert links(fit) == [("s0", "s1")]
    assert fit.notes == ("Read as prices, by their returns: 's0', 's1', 's2' and 3 more.",)
    assert fit.notes[0] in repr(fit)
    np.testing.assert_allclose(pickle.loads(pickle.dumps(fit)).forecast(2)[-1], table.iloc[-1], rtol=0.05)
    regimes = sw.network(table, changes=[350])
    np.testing.assert_allclose(regimes.networks[0].forecast()[0], table.iloc[349], rtol=0.05)
    assert regimes.notes == fit.notes


def test_a_total_with_a_reset_beside_gauges(returns):
    rises = 10 + 100 * returns.s0
    table = returns.assign(s0=rises.groupby(returns.index // 400).cumsum())
    fit = sw.network(table)
    assert (links(fit), fit.notes) == ([("s0", "s1")], ("Read as running totals, by their rises: 's0'.",))
    assert fit.forecast(5)[-1, 0] - table.s0.iloc[-1] == pytest.approx(50, rel=0.1)


def test_other_walks_get_advice_that_works(returns):
    walks = returns.cumsum() - returns.cumsum().mean()
    assert "try transform diff" in sw.network(walks).notes[0]
    fit = sw.network(walks, transform="diff")
    assert (links(fit), fit.notes) == ([("s0", "s1")], ())
    assert links(sw.network(walks, **fit.settings)) == links(fit)
    assert sw.network(returns).notes == ()


@pytest.mark.parametrize(("transform", "message"), [("log", "must be one of"), ("log-return", "above 0")])
def test_a_bad_transform_is_named(returns, transform, message):
    with pytest.raises(sw.InputError, match=message):
        sw.network(returns - 1, transform=transform)


@pytest.mark.parametrize("flags", [[], ["--transform", "none"]])
def test_the_command_says_so_and_can_be_told_not_to(returns, tmp_path, flags):
    prices(returns).to_csv(tmp_path / "prices.csv", index=False)
    run = CliRunner().invoke(main, ["network", str(tmp_path / "prices.csv"), "--kind", "granger", *flags])
    edges = [json.loads(line) for line in run.stdout.splitlines()]
    assert ("Read as prices" in run.stderr) == (not flags)
    assert any(edge["source"] == edge["target"] for edge in edges) == bool(flags)
